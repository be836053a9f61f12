"""piecewise, multi-term, distributed-order, and fractal-fractional with its other kernels."""

import json

import mpmath
import numpy as np
import pytest
from helpers import DATA, DECAY, may_warn, relative_error

import fracframe as ff

MEMORY = json.loads((DATA / "memory.json").read_text())
MODELS = {name: ff.Model(name, **keys) for name, keys in MEMORY["models"].items()}
SIR = MODELS["sir"].replace(t_end=19)
STAGES = [{"operator": "classical", "until": 5}, {"operator": "caputo", "order": 0.8}]
CASES = pytest.mark.parametrize("case", MEMORY["cases"], ids=lambda case: case["operator"])


def solved(case, **method):
    model = MODELS[case["model"]]
    return ff.run(model, case["operator"], t_eval=MEMORY["t"], **case["options"], **method)


@CASES
def test_the_reference_values(case):
    run = solved(case, rtol=1e-8)
    assert relative_error(run.y, case["y"]) < 1e-7
    assert relative_error(solved(case).y, case["y"]) < 1e-5
    assert relative_error(solved(case, method="pece", step=0.002).y, case["y"]) < 1e-3
    run.save("run.npz")
    loaded = ff.load_solution("run.npz")
    assert np.array_equal(loaded([0.5, 7]), run([0.5, 7]))
    assert loaded.peak(run.states[-1]) == run.peak(run.states[-1])
    assert np.array_equal(ff.run(loaded.model, **loaded.settings).y, run.y)


@pytest.mark.parametrize(
    ("case", "method"),
    [(3, "atangana-seda"), (3, "adams-bashforth"), (4, "toufik-atangana")],
)
def test_the_papers_schemes_converge_under_the_fractal_kernels(case, method):
    case = MEMORY["cases"][case]
    coarse, fine = (
        relative_error(solved(case, method=method, step=step).y, case["y"]) for step in (0.01, 1e-3)
    )
    assert np.log10(coarse / fine) == pytest.approx(0.9, abs=0.1)  # they miss step**dimension


@may_warn
@pytest.mark.parametrize("dimension", [0.3, 0.6, 0.9])
def test_the_layer_at_the_start_of_a_linear_equation(dimension):
    """With u = y + a w y, the exponential kernel gives u' = -b w u/(1 + a w)."""
    a, b = 0.4, 0.6
    weight = lambda t: dimension * t ** (dimension - 1)  # noqa: E731
    fall = mpmath.quad(lambda t: b / (1 / weight(t) + a), [0, 1e-6, 1e-3, 1, 5])
    wanted = float(mpmath.exp(-fall) / (1 + a * weight(5)))
    options = {"order": b, "dimension": dimension, "kernel": "exponential"}
    run = ff.run(DECAY, "fractal-fractional", rtol=1e-9, atol=1e-12, **options)
    assert run["y"][-1] == pytest.approx(wanted, rel=1e-8)


def test_a_layer_is_no_peak_and_is_named_where_it_shows():
    options = {"order": 0.8, "kernel": "exponential", "t_end": 3, "events": "I > 100"}
    run = ff.run(SIR, "fractal-fractional", dimension=0.9, **options)
    assert run.peak("I") == (3, run["I"][-1])
    assert not len(run.events["I > 100"])
    with pytest.warns(ff.FracframeWarning, match="layer"):
        ff.run(SIR, "fractal-fractional", dimension=0.4, **options)


@pytest.mark.parametrize(
    ("operator", "options", "symbol"),
    [
        ("multi-term", {"orders": [1, 0.01], "coefficients": [1, 5]}, lambda s: s + 5 * s**0.01),
        ("multi-term", {"orders": [0.999, 0.998, 0]}, lambda s: s**0.999 + s**0.998 + 1),
        ("multi-term", {"orders": [0.1, 0.05]}, lambda s: s**0.1 + s**0.05),
        ("multi-term", {"orders": 0.7, "coefficients": 2}, lambda s: 2 * s**0.7),
        ("distributed-order", {"orders": [0, 1]}, lambda s: (s - 1) / mpmath.log(s)),
        (
            "distributed-order",
            {
                "orders": [0, 1],
                "density": "where(q > 0.4995, 3, 0) + where(0.3 < q < 0.301, 900, 0)",
            },
            lambda s: (3 * (s - s**0.4995) + 900 * (s**0.301 - s**0.3)) / mpmath.log(s),
        ),
        (
            "distributed-order",
            {"orders": [0, 1], "density": "exp(-((q - 0.63)/0.001)^2)/(0.001*sqrt(pi))"},
            lambda s: s**0.63 * mpmath.exp((0.0005 * mpmath.log(s)) ** 2),
        ),
    ],
)
def test_mixtures_against_their_laplace_transform(operator, options, symbol):
    t = [0.01, 5]
    transform = lambda s: symbol(s) / (s * (symbol(s) + 1))  # noqa: E731
    wanted = [float(mpmath.invertlaplace(transform, time)) for time in t]
    run = ff.run(DECAY, operator, t_eval=t, rtol=1e-10, atol=1e-12, **options)
    assert relative_error(run["y"], wanted) < 1e-9


def test_stages_are_runs_of_their_own():
    stages = [*STAGES[:1], {"operator": "atangana-baleanu", "order": 0.9, "until": 12}, STAGES[1]]
    model = SIR.replace(transfers=[{"time": 5, "flow": "S -> R", "amount": 100}])
    for method in ({}, {"method": "pece", "step": 0.05}):
        first = ff.run(model, t_end=5, **method)
        state = dict(zip("SIR", first.y[:, -1], strict=True))
        second = ff.run(
            SIR, "atangana-baleanu", order=0.9, t_start=5, t_end=12, initial=state, **method
        )
        whole = ff.run(model, "piecewise", stages=stages, estimate_error=True, **method)
        assert relative_error(whole([5, 8, 12]), second([5, 8, 12])) < 1e-12
        truth = ff.run(model, "piecewise", stages=stages, rtol=1e-11)
        error = np.abs(whole.y - truth(whole.t))[:, -1].max()
        assert whole.error[:, -1].max() == pytest.approx(error, rel=0.3)


@pytest.mark.parametrize(("method", "error"), [({}, 1e-5), ({"method": "rk4", "step": 0.05}, 1e-7)])
def test_delays_reach_back_over_a_crossover(method, error):
    stages = [{"operator": "classical", "until": until} for until in (1, 3, 6, 50)]
    run = ff.run(MODELS["sir-delay"], "piecewise", stages=stages, t_eval=MEMORY["t"], **method)
    assert relative_error(run.y, MEMORY["cases"][0]["y"]) < error


def test_a_stop_ends_the_stages():
    run = ff.run(SIR, "piecewise", stages=STAGES, stop="I > 200")
    assert run["I"][-1] == pytest.approx(200)
    run.save("run.npz")
    assert ff.load_solution("run.npz").peak("I") == run.peak("I")


def test_each_stage_has_noise_of_its_own():
    model = ff.Model(states={"y": 0}, equations={"y": 0}, noise={"y": 1}, t_end=2)
    stages = [{"operator": "classical", "until": 1}, {"operator": "classical"}]
    run = ff.run(model, "piecewise", stages=stages, method="euler-maruyama", step=0.01, seed=1)
    assert abs(np.corrcoef(np.diff(run["y"]).reshape(2, -1))[0, 1]) < 0.3


@pytest.mark.parametrize(
    ("operator", "options", "message"),
    [
        ("piecewise", {"stages": STAGES[:1]}, "last stage ends at t = 5"),
        ("piecewise", {"stages": STAGES[::-1]}, r"stages\[0\]: until"),
        ("piecewise", {"stages": [STAGES[0], {"operator": "caputo"}]}, "needs the option order"),
        ("piecewise", {"stages": "caputo"}, "must be a list"),
        ("multi-term", {"orders": [0.5, 1.5]}, "from 0 to 1"),
        ("multi-term", {"orders": [0.5, 1], "coefficients": [1, -1]}, "positive"),
        ("multi-term", {"orders": [0.5, 1], "coefficients": [1]}, "for each order"),
        ("distributed-order", {"orders": [0, 1], "density": "q - 0.5"}, "0 or more"),
        ("distributed-order", {"orders": [0, 1], "density": "1/q"}, "no integral"),
        ("global", {"order": 0.9, "g": "t^0.9"}, 'start="jump"'),
        ("caputo", {"order": 2}, "below 2"),
        ("caputo", {"order": 2.5}, "below 2"),
        ("ABC", {}, "Did you mean 'atangana-baleanu'"),
        ("CF", {}, "Did you mean 'caputo-fabrizio'"),
        ("fde12", {}, "Did you mean method='pece'"),
        ("classical", {"method": "fde12"}, "Did you mean 'pece'"),
    ],
)
def test_what_cannot_be_is_named(operator, options, message):
    with pytest.raises(ff.InputError, match=message):
        ff.run(SIR, operator, **options)


@may_warn
@pytest.mark.parametrize("method", [{}, {"method": "trapezoid", "step": 0.001}])
def test_a_continuous_stage_that_begins_on_the_echo_of_a_jump(method):
    model = ff.Model(states={"y": 1}, equations={"y": "-0.7*y(t - 1)"}, t_end=3)
    stages = [
        {"operator": "atangana-baleanu", "order": 0.8, "until": 2},
        {"operator": "caputo-fabrizio", "order": 0.7},
    ]
    before, after = ff.run(model, "piecewise", stages=stages, **method)([2 - 1e-6, 2.002])[0]
    assert after == pytest.approx(before, abs=5e-4)


def test_a_plugin_is_asked_for_its_form_in_every_run():
    scales = [1.0]

    class Changing(ff.Operator):
        name = "changing"

        def form(self):
            return ff.VolterraForm(ff.PowerKernel(1.0), scale=scales[-1])

    for scale in (1.0, 0.5):
        scales.append(scale)
        assert ff.run(DECAY, Changing)["y"][-1] == pytest.approx(np.exp(-5 * scale), rel=1e-5)


@may_warn
def test_stages_are_checked_as_one_run():
    """No stage has enough flips to be checked alone, and the last amplifies the first's error."""
    model = ff.Model(
        states={"x": 0.3, "u": 0.4, "v": 0, "w": 0},
        equations={
            "x": "where(x(t - 1) > 0, -1, 1)",
            "u": "10*(v - u)",
            "v": "u*(28 - w) - v",
            "w": "u*v - 8*w/3",
        },
    )
    stages = [{"operator": "classical", "until": until} for until in (10, 20, 30)]
    staged = ff.run(model, "piecewise", stages=stages, t_eval=[30], rtol=1e-4)
    exact = ff.run(model, t_eval=[30], rtol=1e-12, atol=1e-14)
    np.testing.assert_allclose(staged.y, exact.y, rtol=1e-3)
