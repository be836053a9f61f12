"""A run as the page holds it: the present one, or one that is pinned."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fracframe.explorer import typed
from fracframe.explorer.choices import Choices
from fracframe.modeling.model import Model
from fracframe.running.runner import prepare
from fracframe.running.solution import Solution, trajectory_of
from fracframe.running.spec import RunSpec
from fracframe.support.errors import SolverError

_BARE = ("version", "operator", "method")  # whose values need no name


@dataclass(frozen=True, eq=False)
class Run:
    """`run(model, operator, **keywords)` repeats it. `failure` says why it ends early."""

    model: Model
    operator: str
    keywords: Mapping[str, Any]
    solution: Solution
    failure: str
    facts: Mapping[str, str]

    @classmethod
    def of(cls, choices: Choices, version: int) -> Run:
        operator, keywords, failure = choices.operator.name, choices.keywords(), ""
        try:
            solution = prepare(choices.model, RunSpec.of(operator, **keywords)).execute()
        except SolverError as error:
            if error.partial is None or error.partial.t[-1] == error.partial.t[0]:
                raise  # there is no curve, and rates that may be NaN have no answers
            solution, failure = error.partial, str(error)
        facts = {"version": f"version {version}", **choices.facts()}
        return cls(choices.model, operator, keywords, solution, failure, facts)

    @property
    def values(self) -> dict[str, float]:
        """Of every constant, and of every state at the start."""
        path = trajectory_of(self.solution)
        start = self.solution(path.dense.start).tolist()
        return {**path.constants, **dict(zip(path.states, start, strict=True))}

    def fact(self, name: str) -> str:
        """Also one that was not chosen, but left at the model's value."""
        if name in self.facts:
            return self.facts[name]
        if name.startswith("factor of "):
            return "1"
        return typed.shown(self.values.get(name.removesuffix("(0)")))


def labels_of(runs: Sequence[Run]) -> list[str]:
    """For each run, what differs among them. No two are alike, and a lone run has none."""
    names = dict.fromkeys(name for run in runs for name in run.facts)
    facts = {name: [run.fact(name) for run in runs] for name in names}
    differing = {name: values for name, values in facts.items() if len(set(values)) > 1}
    labels = [
        ", ".join(
            values[index] if name in _BARE else f"{name} = {values[index]}"
            for name, values in differing.items()
            if values[index]
        )
        for index in range(len(runs))
    ]
    if len(runs) > 1 and (len(set(labels)) < len(runs) or not all(labels)):
        names = dict.fromkeys(["present", *(f"pin {index}" for index in range(1, len(runs)))])
        return [": ".join(filter(None, pair)) for pair in zip(names, labels, strict=True)]
    return labels
