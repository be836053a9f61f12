"""How stable an equilibrium is, as one number that is quick enough for a map."""

from __future__ import annotations

import math
from functools import lru_cache

from fracframe.analysis.characteristic import Linear, roots_of
from fracframe.analysis.equilibria import likely_endemic, resting_state
from fracframe.analysis.linearisation import linearised, response_of
from fracframe.analysis.order import under
from fracframe.analysis.stability import is_degenerate
from fracframe.analysis.subject import Subject
from fracframe.modeling.model import Model
from fracframe.running.spec import RunSpec
from fracframe.support.errors import InputError, unknown

KINDS = ("disease-free", "endemic")
_LARGE_MODEL = 60  # states, above which the matrices are not kept


def stability_margin(model: Model, spec: RunSpec, kind: str) -> float:
    """Positive where that equilibrium is stable, 0 on the edge, and NaN where there is none.

    It is continuous across the edge. Of several endemic equilibria, the most stable one counts.
    For d/dt it is the slowest rate of decay.
    """
    if kind not in KINDS:
        raise InputError(unknown("equilibrium", kind, KINDS))
    subject, operator = under(model, spec)
    response = response_of(subject, operator, spec)
    known = _linearisations if len(subject.states) <= _LARGE_MODEL else _linearisations.__wrapped__
    found = []
    for linear, degenerate in known(
        subject.model, tuple(subject.changed.items()), tuple(subject.initial.items()), kind
    ):
        margin = roots_of(linear, response).margin
        found.append(min(margin, 0.0 if degenerate else 1e300))
    return max(found, default=math.nan)


@lru_cache(maxsize=1024)
def _linearisations(
    model: Model,
    parameters: tuple[tuple[str, float], ...],
    initial: tuple[tuple[str, float], ...],
    kind: str,
) -> list[tuple[Linear, bool]]:
    subject = Subject(model, dict(parameters), dict(initial))
    resting = resting_state(subject)
    states = likely_endemic(subject, resting) if kind == "endemic" else [resting]
    return [
        (linear, is_degenerate(subject, y, linear))
        for y in states
        if y is not None and (linear := linearised(subject, y))
    ]
