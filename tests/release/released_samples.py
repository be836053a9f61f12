"""The calls that made the release's stores and saved solutions.

A store holds digests of the functions below, so an edit to one of them orphans its sample.
"""

import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import fracframe as ff

EVERY_KEY = Path(__file__).parents[1] / "samples/format-1/model.toml"
BETAS = {"beta": [0.2, 0.3]}
RANGES = {"beta": (0.2, 0.4), "order": (0.7, 1)}
BEDS = 100
WEIGHTS = np.array([0.0, 1.0, 0.5])


def days_over(solution):
    return (solution["I"] > BEDS).sum()


def weighted(solution, day=10, *, scale=1.0):
    return scale * math.fsum(abs(value) for value in np.multiply(WEIGHTS, solution(day)))


def above(level):
    return lambda t, y: y[1] - level


@dataclass(frozen=True)
class Final:
    state: str

    def __call__(self, solution):
        return solution[self.state][-1]


@dataclass(frozen=True)
class Hadamard(ff.Operator):
    name = "hadamard"
    order: float

    def form(self):
        return ff.VolterraForm(ff.PowerKernel(self.order), clock="log(1 + t)")


def sweep(operator, over, model="sir", **keywords):
    return partial(ff.sweep, model, operator, over, **keywords)


def studies(method):
    """Each study, short of its store. `method` gives the class of a bundled method's name."""
    formulas = ["peak(I/N)", "peak_time(I)", "final(R)", "peak", "final(min(S, 2^3, -log10(I)))"]
    sizes = ["final_size", "final_size(S -> I)", "final_size(gamma*I)", "r0"]
    short = {"summaries": "final(I)", "t_end": 5}
    operators = {
        "atangana-baleanu": {"order": 0.9, "normalization": 2.0},
        "caputo": {"order": 0.9},
        "caputo-fabrizio": {"order": 0.9},
        "classical": {},
        "conformable": {"order": 0.9},
        "conformable-caputo": {"order": 0.9},
        "fractal-fractional": {"order": 0.9, "dimension": 0.8},
        "global": {"order": 0.9, "g": "2*t"},
        "psi-caputo": {"order": 0.9, "psi": "log(1 + t)"},
    }
    made = [ff.get_operator(name, **options) for name, options in operators.items()]
    stepped = "pece euler trapezoid toufik-atangana adams-bashforth adams-pece atangana-seda picard"
    return {
        "grid": sweep("caputo", {"order": [0.8, 1], "I": [1, 5]}),
        "several runs a batch": sweep("classical", {"beta": np.arange(1, 131) / 256}, **short),
        "table": sweep("classical", pd.DataFrame(BETAS | {"S": [900, 990]}), t_eval=range(5)),
        "rows": sweep("caputo", [{"order": 0.8, "operator": "conformable"}], t_eval=[1, 2.5]),
        "formulas": sweep("classical", BETAS, summaries=formulas, t_eval=np.arange(3.0)),
        "counters": sweep("caputo", BETAS, order=0.9, summaries=sizes, atol=[1e-8] * 3),
        "slopes": sweep(
            "caputo", BETAS, order=1.1, initial_slope=dict.fromkeys("SIR", 0), summaries=sizes[0]
        ),
        "keywords": sweep(
            "classical",
            {"time_scale": [1, 2]},
            t_start=0.0,
            t_end=None,
            parameters={"gamma": "1/7", "beta": {0: 0.4, 5: 0.3}},
            initial={"I": np.float64(3)},
            events={"up": "I > 50"},
            stop="R > 99",
            rtol=1e-7,
            summaries={"top": "peak(I)"},
        ),
        "failures": sweep("caputo", {"order": [0.9, 7]}, **short),
        "compared": sweep(["classical", "caputo"], {}, order=0.8, **short),
        "operator objects": sweep(made, {}, **short),
        "operator class": sweep(type(made[1]), {"order": [0.8]}, **short),
        "own operator": sweep(Hadamard(0.8), BETAS, **short),
        "orders by state": sweep(
            ff.get_operator("caputo", order={"S": 1, "I": 0.9, "R": 0.9}), BETAS, **short
        ),
        "method name": sweep("classical", {"step": [0.5, 1]}, method="pece", **short),
        "radau object": sweep("classical", BETAS, method=method("radau")(rtol=1e-7), **short),
        **{
            f"{name} object": sweep("classical", {"I": [1]}, method=method(name)(0.5), **short)
            for name in stepped.split()
        },
        "noisy sweep": sweep(
            "classical", {"gamma": [0.1]}, EVERY_KEY, method=method("euler-maruyama")(0.5, 3)
        ),
        "ensemble": partial(ff.ensemble, EVERY_KEY, "caputo", order=0.8, step=0.5, paths=3, seed=1),
        "drawn seed": partial(ff.ensemble, EVERY_KEY, step=0.5, paths=2, summaries=sizes[1]),
        "prcc": partial(ff.prcc, "sir", "caputo", RANGES, "peak(I)", samples=8),
        "sobol": partial(ff.sobol, "sir", "caputo", RANGES, ["final(R)", "r0"], samples=16),
        "python functions": sweep("classical", BETAS, summaries=[days_over, weighted]),
        "python objects": sweep(
            "classical",
            BETAS,
            summaries={"a": Final("R"), "b": partial(weighted, day=3), "c": Final("S").__call__},
            stop=above(50),
        ),
    }


def model_study(name):
    """A bundled model is part of a store's digest, to the letter."""
    return sweep("classical", {"time_scale": [1]}, name, t_end=0.01, t_eval=[0.01])


def solutions():
    own = partial(ff.run, EVERY_KEY)
    return {
        "jump": own("atangana-baleanu", order=0.8, events={"up": "I > 50"}),
        "noise": own("caputo", order=0.8, method="euler-maruyama", step=0.5, seed=2**100),
        "estimate": own("caputo", order=0.8, method="pece", step=0.5, estimate_error=True),
        "clock": own(
            "psi-caputo", order=0.8, psi="log(1 + t)", time_scale=2, t_start=1, t_eval=[9]
        ),
        "steps on a clock": ff.run("sir", "conformable-caputo", order=0.8, method="pece", step=8),
        "orders": ff.run("sir", "caputo", order=[1.2, 1, 0.9], initial_slope=0, t_eval=[1, 5]),
        "stop": ff.run("sir", parameters={"beta": 0.4}, initial={"I": 3}, stop="R > 9", t_eval=[1]),
        "function": ff.solve(lambda t, y: -y, (0, 2), [1], breaks=[1], t_eval=[2]),
    }


def facts_of_solution(solution):
    return {
        "y": solution.y,
        "between": solution(np.linspace(solution.t[0], solution.t[-1], 7)),
        "peak": np.array(solution.peak(solution.states[-1])),
        "jump": np.array(list(solution.jump.values())),
    }


def facts_of_model(model):
    y = np.array(list(model.states.values()))
    return {"y0": y, "f": model.rhs(1.0, y + 1)}


def facts_of_study(dataset):
    return {f"variable {k}": one.values for k, one in enumerate(dataset.data_vars.values())}
