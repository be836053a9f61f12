"""radau at its defaults on generated models, against a tight run and against SciPy.

python -m stress.solver [RUNS] [FIRST SEED] [WORKERS]
"""

import signal
import sys
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

import fracframe as ff
from fracframe.running.runner import prepare
from fracframe.running.spec import RunSpec
from stress import epidemics

RTOL, ATOL = 1e-6, 1e-9
TIGHT = {"rtol": 1e-10, "atol": 1e-14, "max_steps": 1_000_000}
FAR_ABOVE = 10
MOST_SECONDS = 20  # for one trial, its tight run included
_SMALLEST = 1e-285  # the atol of infected states, which are held to rtol alone
SHARES = np.linspace(0, 1, 41)[1:] - 0.00377  # of the run; off any round time
# Warnings that the numbers are not to be trusted, rather than that they may not be what was meant.
DOUBTS = ("times the tolerance", "double precision", "flips too fast", "in doubt", "good only")
ILL_POSED = ("turns singular", "jump at the start has no end", "no root that continues")


class Trial(NamedTuple):
    seed: int
    verdict: str  # sound, warned, ill-posed, slow; or the faults: wrong, failed, unchecked
    error: float  # in tolerances
    independent: float  # the same against SciPy; NaN where that does not apply
    seconds: float
    note: str


def trial(seed):
    case = epidemics.case(seed)
    t = SHARES * case.keywords["t_end"]
    prepare(case.model, RunSpec.of(**_of_model(case))).begin()  # compiles it
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ff.FracframeWarning)
        began = time.process_time()
        try:
            solution = case.run(t_eval=t)
        except ff.SolverError as error:
            verdict = "ill-posed" if _is_ill_posed(case, error) else "failed"
            return Trial(seed, verdict, np.nan, np.nan, time.process_time() - began, str(error))
        seconds, doubts = time.process_time() - began, _doubts(solution)
        if doubts:
            return Trial(seed, "warned", np.nan, np.nan, seconds, doubts[0])
        try:
            tight = case.run(t_eval=t, **TIGHT)
        except ff.SolverError as error:
            return Trial(seed, "unchecked", np.nan, np.nan, seconds, str(error))
    smooth = not {*case.features} & {*epidemics.SWITCHES}
    atol = np.where(_held_to_rtol(case, tight), _SMALLEST, ATOL)
    if not smooth:  # a state that meets 0 at a switch has no relative error to speak of there
        atol = atol + RTOL * _size_near_zero(tight, t)
    error, outside = in_tolerances(solution.y, tight.y, atol), np.nan
    if case.operator == "classical" and smooth and not {*case.features} & {*epidemics.DELAYS}:
        right = in_logarithms(case, t, 1e-13)
        outside = in_tolerances(solution.y, right, atol)
        if outside > FAR_ABOVE and in_tolerances(in_logarithms(case, t, 3e-13), right, atol) > 1:
            outside = np.nan  # SciPy's own answer is not settled
    verdict = "wrong" if error > FAR_ABOVE or outside > FAR_ABOVE else "sound"
    return Trial(seed, verdict, error, outside, seconds, "")


def limited_trial(seed):
    """A delayed switch that flips for decades can take its tight run millions of steps."""

    def give_up(*_):
        raise KeyboardInterrupt

    signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, MOST_SECONDS)
    try:
        return trial(seed)
    except KeyboardInterrupt:
        if signal.getitimer(signal.ITIMER_VIRTUAL)[0]:  # it was the user
            raise
        return Trial(seed, "slow", np.nan, np.nan, np.nan, "")
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def _held_to_rtol(case, solution):
    """Infected states once they have fallen, unless they follow an S that is held only to atol."""
    infected = np.isin(solution.states, case.model.infected)[:, None]
    fallen = solution.y < np.maximum.accumulate(solution.y, axis=1)
    return (
        infected
        & fallen
        & (solution.y.min() > -ATOL)  # or they are no compartments
        & ("doses" not in case.features)
        & (np.minimum.accumulate(solution["S"]) > ATOL / RTOL)
    )


def _size_near_zero(solution, t):
    """For a state that is 0 within a hundredth of the run from t, its size over that stretch."""
    end = solution.settings["t_end"]
    around = np.abs(solution((t + end * np.linspace(-0.01, 0.01, 5)[:, None]).clip(0, end)))
    return np.where(around.min(axis=1) < ATOL, around.max(axis=1), 0)


def in_tolerances(y, right, atol):
    return float((np.abs(y - right) / (atol + RTOL * np.abs(right))).max())


def in_logarithms(case, t, rtol):
    """SciPy's solution, with the logarithms of the infected states, which cannot underflow."""
    setup = prepare(case.model, RunSpec.of(**case.keywords)).setup
    f, logged = setup.system.f, np.isin(setup.states, case.model.infected)

    def logarithmic(time, z):
        y, logs = z.copy(), z[logged]
        y[logged] = np.exp(logs - np.clip(logs.max() + 200, None, 0))  # so deep, f is linear
        return f(time, y) / np.where(logged, y, 1)

    early = t[0] / 2  # by when every infected state has left 0
    y0 = setup.y0
    y = solve_ivp(f, (0, min(early, 5)), y0, "DOP853", rtol=1e-13, atol=1e-25).y[:, -1]
    y[logged] = np.log(y[logged])
    atol = np.where(logged, 1e-12, 1e-14)
    z = solve_ivp(logarithmic, (min(early, 5), t[-1]), y, "LSODA", t, rtol=rtol, atol=atol).y
    z[logged] = np.exp(z[logged])
    return z


def _of_model(case):
    return {name: case.keywords[name] for name in ("t_end", "parameters")}


def _doubts(solution):
    return [text for text in solution.warnings if any(word in text for word in DOUBTS)]


def _is_ill_posed(case, error):
    """Only an instantaneous term can make these models so, and a tight run must agree on when."""
    options = {k: v for k, v in case.keywords.items() if k not in _of_model(case)}
    operator = ff.get_operator(case.operator, **options)
    forms = [one.form() for one, _ in operator.succession() or [(operator, None)]]
    went_negative = any("went negative" in text for text in error.partial.warnings)
    singular = any(form.instantaneous for form in forms)
    singular &= any(reason in str(error) for reason in ILL_POSED)
    if not (singular or (went_negative and "blows up" in str(error))):
        return False
    try:
        case.run(rtol=1e-8, atol=1e-12)
    except ff.SolverError as again:
        return abs(again.time - error.time) <= 1e-3 * error.time
    return False


def report(trials):
    verdicts = Counter(one.verdict for one in trials)
    print(
        f"{len(trials):,} runs:", ", ".join(f"{n:,} {name}" for name, n in verdicts.most_common())
    )
    for what, values in (
        ("error in tolerances, against a tight run", [one.error for one in trials]),
        ("error in tolerances, against SciPy", [one.independent for one in trials]),
        ("milliseconds", [1e3 * one.seconds for one in trials]),
    ):
        if known := [value for value in values if not np.isnan(value)]:
            median, high, higher, most = np.quantile(known, [0.5, 0.9, 0.99, 1])
            print(
                f"{what} ({len(known):,}): median {median:.2g}, 90% {high:.2g}, "
                f"99% {higher:.2g}, most {most:.2g}"
            )
    warned = (
        word for one in trials if one.verdict == "warned" for word in DOUBTS if word in one.note
    )
    print("warnings:", dict(Counter(warned)))
    faults = [one for one in trials if one.verdict in ("wrong", "failed", "unchecked")]
    for one in faults:
        case = epidemics.case(one.seed)
        print(
            f"seed {one.seed}: {one.verdict}, {one.error:.3g} {one.independent:.3g}, "
            f"{case.operator} {case.keywords.get('order', '')} {' '.join(case.features)}. "
            f"{one.note[:110]}"
        )
    return not faults


def main(runs=12_000, first=0, workers=None):
    with ProcessPoolExecutor(workers) as pool:
        seeds = range(first, first + runs)
        return report(list(pool.map(limited_trial, seeds, chunksize=epidemics.RUNS_A_SHAPE)))


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
