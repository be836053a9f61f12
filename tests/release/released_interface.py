"""The public interface as plain data, read through public names alone."""

import dataclasses
import inspect
import warnings

import click
import numpy as np
import pandas as pd

import fracframe as ff
from fracframe import cli, testing

SPECIAL = {"__call__", "__getitem__", "__iter__", "__len__", "__bool__", "__float__", "_repr_html_"}
SIRS = ff.Model(
    states={"S": 990, "I": 10, "R": 0},
    parameters={"beta": 0.3, "gamma": 0.1},
    flows={"-> S": 10, "S -> I": "beta*S*I/1000", "I -> R": "gamma*I"}
    | {f"{name} ->": f"0.01*{name}" for name in "SIR"},
    noise={"S -> I": "0.01*I"},
    infected=["I"],
    t_end=20,
)


def signature(function):
    """The name, the kind and the default's repr of each parameter."""
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def members(thing):
    """Each public member, with its signature if it is a method that fracframe defines."""
    kind = thing if isinstance(thing, type) else type(thing)
    built_in = {
        name for base in kind.__mro__ if base.__module__ == "builtins" for name in vars(base)
    }
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    found = {}
    for name in sorted({*dir(thing), *(field.name for field in fields)}):
        if name in SPECIAL or not (name.startswith("_") or name in built_in):
            member = getattr(kind, name, None)
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            found[name] = signature(member) if is_method else None
    return found


def public_names():
    named = {name: getattr(ff, name) for name in ff.__all__}
    named |= {f"testing.{name}": getattr(testing, name) for name in testing.__all__}
    return {name: _public(name, thing) for name, thing in named.items()}


def _public(name, thing):
    if inspect.isfunction(thing):
        return {"call": signature(thing)}
    if not isinstance(thing, type):
        return {}
    bases = [base.__name__ for base in thing.__mro__ if base.__module__ == "builtins"]
    bases += [base.__name__ for base in thing.__mro__ if base.__name__ in ff.__all__]
    found = {"bases": dict.fromkeys(bases)}
    if name in ("Solution", "Problem"):  # only runs make these, so `results` describes them
        return found
    found["members"] = members(thing)
    if inspect.isfunction(thing.__init__) or issubclass(thing, tuple):
        found["call"] = signature(thing)
    found["must define"] = sorted(getattr(thing, "__abstractmethods__", ()))
    return found


def _problem():
    seen = []

    class Watching(ff.Method):
        name = "watching"

        def solve(self, problem):
            seen.append(problem)
            return [problem.t_start, problem.t_end], np.transpose([problem.y0] * 2)

    ff.run(SIRS, method=Watching)
    return seen[0]


def _results():
    times = np.arange(1.0, 13)
    cases = np.round(ff.run(SIRS, t_eval=times)["I"])
    data = pd.DataFrame({"t": times, "cases": cases})
    fitting = {"observe": {"cases": "I"}, "free": {"beta": (0.2, 0.4)}, "starts": 1}
    fit, matrices = ff.fit(SIRS, "classical", data, **fitting), ff.next_generation(SIRS)
    diagram = ff.bifurcation("covid-comorbidity", "beta", (0, 0.005))
    findings = ff.check(SIRS.replace(parameters={"idle": 1}))
    ranges = {"beta": (0.2, 0.4), "gamma": (0.05, 0.1)}
    solution, equilibrium = ff.run(SIRS, "caputo", order=0.9), ff.equilibria(SIRS)[-1]
    return {
        "model": SIRS,
        "solution": solution,
        "solution.settings": dict(solution.settings),
        "solution.stats": dict(solution.stats),
        "solution.stats of pece": dict(ff.run(SIRS, method="pece", step=1).stats),
        "solution.to_pandas": solution.to_pandas(),
        "problem": _problem(),
        "solver error": ff.SolverError("message", 1.0),
        "check": findings,
        "check[0]": findings[0],
        "next_generation": matrices,
        "next_generation.parts[0]": matrices.parts[0],
        "equilibria[0]": equilibrium,
        "stability": ff.stability(SIRS, "caputo", equilibrium, order=0.9),
        "bifurcation": diagram,
        "bifurcation.branches[0]": diagram.branches[0],
        "bifurcation.folds[0]": diagram.folds[0],
        "contraction": ff.contraction(SIRS),
        "lyapunov": ff.lyapunov(SIRS, samples=200),
        "read_data": ff.read_data(data, "cases"),
        "fit": fit,
        "fit.residuals": fit.residuals,
        "fit.forecast": fit.forecast(2),
        "rank_operators": ff.rank_operators(SIRS, ["classical"], data, **fitting),
        "sweep": ff.sweep(SIRS, "classical", {"I": [1]}, summaries="peak(I/S)", t_eval=[1]),
        "ensemble": ff.ensemble(SIRS, step=1, paths=2, seed=1),
        "prcc": ff.prcc(SIRS, "classical", ranges, "r0", samples=8),
        "sobol": ff.sobol(SIRS, "classical", ranges, "r0", samples=16),
    }


def results():
    """The members, keys, columns or variables of what the public functions return."""
    with warnings.catch_warnings(action="ignore"):
        return {name: _contents(result) for name, result in _results().items()}


def _contents(result):
    if isinstance(result, dict):
        return dict.fromkeys(result)
    if isinstance(result, pd.DataFrame):
        parts = {"columns": result.columns, "attrs": result.attrs}
        return {key: dict.fromkeys(names) for key, names in parts.items()}
    if hasattr(result, "data_vars"):
        dims = {name: " ".join(one.dims) for name, one in result.variables.items()}
        return {"variables": dims, "attrs": dict.fromkeys(result.attrs)}
    return members(result)


def catalogue(registry):
    """The bundled names: each model's states and parameters, and the others' options."""
    found = {"model": {}, "operator": {}, "method": {}}
    for name in ff.list_models():
        model = ff.get_model(name)
        found["model"][name] = {"states": " ".join(model.states)} | dict.fromkeys(model.parameters)
    for kind in ("operator", "method"):
        for name, offers in registry.offers[kind].items():
            found[kind][name] = {"call": signature(offers[0].item)}
    return found


def hooks(hookspecs):
    names = [name for name in vars(hookspecs) if name.startswith("fracframe_")]
    return {name: {"call": signature(getattr(hookspecs, name))} for name in names}


def commands():
    """For each command, its arguments in their order, and how each flag is used."""
    (root,) = (one for one in vars(cli).values() if isinstance(one, click.Group))
    found = {}
    named = {name: root.get_command(None, name) for name in root.list_commands(None)}
    for name, command in {"": root, **named}.items():
        options = [one for one in command.params if isinstance(one, click.Option)]
        flags = {
            flag: "switch" if one.is_flag else "repeated" if one.multiple else "value"
            for one in options
            for flag in (*one.opts, *one.secondary_opts)
        }
        needed = [one.opts[0] for one in options if one.required]
        arguments = [one.required for one in command.params if one not in options]
        found[name] = {
            "flags": flags,
            "must give": needed + [f"argument {k}" for k in range(sum(arguments))],
            "arguments": {str(place): None for place in range(len(arguments))},
        }
    return found
