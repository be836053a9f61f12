"""Optimal control."""

import itertools
from functools import partial

import fracframe as ff
from benchmarks.measure import best_times, row

SIR = ff.Model(
    states={"S": 990, "I": 10, "R": 0},
    parameters={"v": 0, "d": 0},
    flows={"S -> I": "0.5*(1 - d)*S*I/1000", "I -> R": "0.1*I", "S -> R": "v*S"},
    infected=["I"],
    t_end=60,
    control={"controls": {"v": [0, 0.05], "d": [0, 0.6]}, "cost": "I + 20000*v^2 + 300*d^2"},
)
# From a product trapezoid rule with the whole history, extrapolated; good to about 1e-7.
LEAST_COSTS = [
    ("classical", {}, 4066.0621),
    ("caputo", {"order": 0.8}, 6115.7261),
    ("atangana-baleanu", {"order": 0.8}, 6300.6731),
    ("caputo-fabrizio", {"order": 0.8, "start": "jump"}, 4752.4396),
]
MALARIA_COVID = {
    "controls": {"epsilon": (0.5, 1), "lambda_m": (0.25, 0.8), "eta": (1 / 21, 0.3)},
    "cost": "I_c + I_m + I_mc + 100*(epsilon - 0.5)^2 + 200*(lambda_m - 0.25)^2"
    " + 2000*(eta - 1/21)^2",
}
_NAMES = itertools.count()


def afresh(task, model, *arguments, **keywords):
    """The time of a task on a model that has never been compiled, so that no cache helps."""

    def renamed():
        task(model.replace(name=f"model {next(_NAMES)}"), *arguments, **keywords)

    return best_times(renamed)[0]


def control():
    for operator, options, least in LEAST_COSTS:
        best = ff.optimal_control(SIR, operator, **options)
        what = f"Two controls of SIR under `{operator}`"
        row(f"{what}: error of the cost", abs(best.cost / least - 1), at_most=1e-6)
        seconds = afresh(ff.optimal_control, SIR, operator, **options)
        row(f"{what}, compiling included", seconds, "s", at_most=0.5)
    caputo = partial(afresh, ff.optimal_control, SIR, "caputo", order=0.8)
    row("The same under `caputo`, bang-bang", caputo(cost="I + 2000*v + 150*d"), "s")
    row("The same with a budget", caputo(constraints="integral(v*S) <= 300"), "s")
    row("The same with a ceiling", caputo(constraints="I <= 35"), "s")
    row("Its table of strategies", afresh(ff.compare_controls, SIR, "caputo", order=0.8), "s")
    for operator in ("caputo", "atangana-baleanu"):
        model = ff.get_model("malaria-covid")
        seconds = afresh(ff.optimal_control, model, operator, order=0.9, **MALARIA_COVID)
        what = f"Three controls of `malaria-covid` under `{operator}`, compiling included"
        row(what, seconds, "s", at_most=5)
