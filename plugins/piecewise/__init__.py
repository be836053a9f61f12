"""Atangana and Araz's crossover from one operator to another."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import fracframe as ff

EXAMPLE = [{"operator": "classical", "until": 20}, {"operator": "caputo", "order": 0.8}]
MOST_STAGES = 100


def _one_stage(order: float) -> list[dict[str, Any]]:
    if order != 1:
        message = f"With only an order, piecewise is caputo throughout. Give stages, as {EXAMPLE}."
        warnings.warn(message, ff.FracframeWarning, stacklevel=2)
    return [{"operator": "caputo", "order": order}]


@dataclass(frozen=True)
class Piecewise(ff.Operator):
    """Operators in turn. Each stage starts from the last one's state, with no memory of it."""

    name = "piecewise"
    aliases = ("crossover",)
    stages: Sequence[Mapping[str, Any]] = field(
        hash=False, metadata={"example": EXAMPLE, "from_order": _one_stage}
    )

    def succession(self) -> list[tuple[ff.Operator, float]]:
        stages = self.stages if isinstance(self.stages, list | tuple) else []
        named = all(isinstance(stage, Mapping) and "operator" in stage for stage in stages)
        if not (named and 0 < len(stages) <= MOST_STAGES):
            raise ff.InputError(f"stages must be a list of up to {MOST_STAGES}, as {EXAMPLE} is.")
        found: list[tuple[ff.Operator, float]] = []
        for index, stage in enumerate(stages):
            options = dict(stage)
            until = options.pop("until", math.inf if index + 1 == len(stages) else None)
            try:
                if not isinstance(until, Real) or isinstance(until, bool) or math.isnan(until):
                    raise ff.InputError("until must be the time at which the stage ends.")
                if found and float(until) < found[-1][1]:
                    raise ff.InputError(f"until is {until}, before the stage begins. Raise it.")
                operator = ff.get_operator(options.pop("operator"), **options)
                if operator.succession():
                    raise ff.InputError("A stage cannot have stages. List them all here.")
            except ff.InputError as error:
                raise ff.InputError(f"In stages[{index}]: {error}") from None
            found.append((operator, float(until)))
        return found

    def form(self) -> ff.VolterraForm:
        raise ff.InputError(
            "This needs one integral equation, and piecewise has one for each stage. Give the "
            "operator of a single stage."
        )


@ff.hookimpl
def fracframe_operators() -> list[type[ff.Operator]]:
    return [Piecewise]
