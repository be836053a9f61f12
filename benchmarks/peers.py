"""fracframe beside pycaputo, fodeint, a Numba predictor-corrector and numbalsoda."""

from functools import cache, partial

import numpy as np

import fracframe as ff
from benchmarks.measure import best_times, error, radau_reaching, row, timed
from benchmarks.problems import ORDER, SCALAR, STANDARD, STIFF, malaria_covid_rates

_LONGEST_RUN = 4.0  # seconds, after which a curve is not refined
_GOAL = 2e-5


def _at_times(problem, rows):
    return rows[np.rint(problem.times / problem.model.t_end * (len(rows) - 1)).astype(int)].T


def _pycaputo(problem, steps):
    from pycaputo.controller import make_fixed_controller
    from pycaputo.derivatives import CaputoDerivative
    from pycaputo.events import StepCompleted
    from pycaputo.fode.caputo import PECE
    from pycaputo.stepping import evolve

    h = problem.model.t_end / steps
    method = PECE(
        ds=(CaputoDerivative(ORDER),) * len(problem.y0),
        control=make_fixed_controller(h, tstart=0.0, nsteps=steps),
        source=problem.rhs,
        y0=(problem.y0,),
        corrector_iterations=1,
    )
    rows = [event.y for event in evolve(method, dtinit=h) if isinstance(event, StepCompleted)]
    return _at_times(problem, np.array(rows)) if len(rows) == steps + 1 else np.nan


def _fodeint(problem, steps):
    from fodeint import caputoEuler

    t = np.linspace(0, problem.model.t_end, steps + 1)
    return _at_times(problem, caputoEuler(ORDER, lambda y, t: problem.rhs(t, y), problem.y0, t))


@cache
def _compiled(rhs):
    from benchmarks.numba_pece import make_solver

    return make_solver(rhs)


def _numba(problem, steps):
    return _at_times(problem, _compiled(problem.rhs)(ORDER, problem.y0, problem.model.t_end, steps))


def _own_pece(problem, steps):
    try:
        return problem.run(method="pece", step=problem.model.t_end / steps)
    except ff.SolverError:
        return np.nan


def _curve(solver, problem, reference):
    """Seconds and error as the steps double."""
    solver(problem, 100)
    points, steps, seconds = [], 250, 0.0
    while seconds < _LONGEST_RUN and steps < 3e5:
        task = partial(solver, problem, steps)
        seconds, y = timed(task)
        if seconds < 0.5:
            (seconds,) = best_times(task, budget=0.2)
        points += [(seconds, miss)] if (miss := error(y, reference)) < 0.1 else []
        steps *= 2
    return points


def _time_to(points, goal):
    """By interpolation in logarithms; None if the curve does not get there."""
    seconds, errors = np.log(points[::-1]).T if points else ([], [])
    if not points or errors.min() > np.log(goal):
        return None
    return float(np.exp(np.interp(np.log(goal), errors, seconds)))


def peers(plot=None):
    solvers = {"fracframe pece": _own_pece, "Numba FFT PECE": _numba}
    solvers |= {"pycaputo PECE": _pycaputo, "fodeint": _fodeint}
    curves = {}
    with np.errstate(all="ignore"):
        for problem in (STANDARD, STIFF, SCALAR):
            reference = problem.reference()
            tasks = [
                partial(problem.run, rtol=10.0**-k, atol=10.0 ** (-k - 3)) for k in range(3, 13)
            ]
            errors = [error(task(), reference) for task in tasks]
            lines = {
                "fracframe radau": list(zip(best_times(*tasks, budget=0.1), errors, strict=True))
            }
            lines |= {name: _curve(solver, problem, reference) for name, solver in solvers.items()}
            curves[problem.title] = lines
            _compare(problem, lines)
    tasks = [partial(solver, STANDARD, 4000) for solver in (_own_pece, _numba)]
    own, compiled = best_times(*tasks)
    theirs = min(timed(partial(_pycaputo, STANDARD, 4000))[0] for _ in range(2))
    row("The same 4,000 `pece` steps: over pycaputo", theirs / own, "x", at_least=2000)
    row("The same 4,000 `pece` steps: over Numba", compiled / own, "x")
    own, compiled = best_times(
        *(partial(solver, STANDARD, 120_000) for solver in (_own_pece, _numba))
    )
    row("The same 120,000 `pece` steps: over Numba", compiled / own, "x")
    _native_callback()
    if plot:
        _draw(curves, plot)


def _compare(problem, lines):
    (own,) = best_times(radau_reaching(problem, _GOAL))
    for name in ("pycaputo PECE", "fodeint", "Numba FFT PECE"):
        target = 5000 if problem is STANDARD and name.startswith("pycaputo") else None
        what = f"`radau` over {name} at an error of {_GOAL:g}: {problem.title}"
        if (theirs := _time_to(lines[name], _GOAL)) is not None:
            row(what, theirs / own, "x", at_least=target)
        elif lines[name]:
            seconds, best = lines[name][-1]
            row(
                f"{what} (the peer stops at {best:.0e})",
                seconds / own,
                "x or more",
                at_least=target,
            )


def ordinary():
    """The ordinary model beside LSODA with a compiled f, each at its loosest good tolerance."""
    try:
        import numba
        from numba.np.unsafe.ndarray import to_fixed_tuple
        from numbalsoda import lsoda, lsoda_sig
    except ImportError:
        print("| numbalsoda is skipped: `pip install numbalsoda` needs gfortran and CMake | | |")
        return
    y0, asked, size = STANDARD.y0, STANDARD.times, len(STANDARD.y0)
    times, f = np.append(0.0, asked), numba.njit(malaria_covid_rates, fastmath=True)

    @numba.cfunc(lsoda_sig)
    def native(t, y, out, _):
        for index, rate in enumerate(f(t, to_fixed_tuple(numba.carray(y, size), size))):
            out[index] = rate

    def theirs(rtol):
        return lsoda(native.address, y0, times, rtol=rtol, atol=rtol / 1e3)[0][1:].T

    def ours(rtol):
        return ff.run(STANDARD.model, t_eval=asked, rtol=rtol, atol=rtol / 1e3).y

    reference, tolerances = ours(1e-14), (10 ** np.arange(-3, -13.6, -0.5)).tolist()
    own, other = best_times(
        *(
            partial(solver, next(r for r in tolerances if error(solver(r), reference) <= 1e-8))
            for solver in (ours, theirs)
        )
    )
    what = f"`classical` at an error of 1e-8, over numbalsoda's LSODA ({1e3 * other:.2f} ms)"
    row(what, own / other, "x its time", at_most=1.3)


def _native_callback():
    import numba

    f, size = numba.njit(malaria_covid_rates), len(STANDARD.y0)

    @numba.cfunc("void(float64, CPointer(float64), CPointer(float64))")
    def native(t, y, out):
        for index, rate in enumerate(f(t, numba.carray(y, size))):
            out[index] = rate

    options = {"order": ORDER, "rtol": 1e-8, "t_eval": STANDARD.times}
    given, compiled = best_times(
        partial(ff.solve, native, (0, 100), STANDARD.y0, "caputo", **options),
        partial(ff.run, STANDARD.model, "caputo", **options),
    )
    row("`ff.solve` with a Numba cfunc, over the compiled model", given / compiled, "x the time")


def _draw(curves, path):
    from matplotlib.figure import Figure

    figure = Figure((11, 3.9), layout="constrained")
    panels = figure.subplots(1, len(curves), sharey=True)
    for axes, (title, lines) in zip(panels, curves.items(), strict=True):
        for (name, points), marker in zip(lines.items(), "osD^v", strict=True):
            seconds, errors = np.reshape(points, (-1, 2)).T
            axes.loglog(errors, seconds, marker=marker, markersize=4, label=name)
        axes.set(title=title, xlabel="largest relative error")
        axes.invert_xaxis()
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("seconds")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )
    figure.savefig(path, dpi=110)
