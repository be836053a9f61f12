"""The description of a run: all that `run` is given but the model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from fracframe.calculus.operator import Operator
from fracframe.methods.base import Method
from fracframe.modeling.model import Model
from fracframe.support.files import PathLike

ModelLike: TypeAlias = Model | PathLike
OperatorLike: TypeAlias = Operator | type[Operator] | str
MethodLike: TypeAlias = Method | type[Method] | str
EventLike: TypeAlias = str | Callable[..., object]
EventsLike: TypeAlias = EventLike | Sequence[EventLike] | Mapping[str, EventLike] | None
SlopesLike: TypeAlias = ArrayLike | Mapping[str, float] | None


@dataclass(frozen=True)
class RunSpec:
    """The values are as the user gave them; `prepare` checks them.

    `options` are those of the operator and of the method.
    """

    operator: OperatorLike = "classical"
    t_start: float = 0.0
    t_end: float | None = None
    t_eval: ArrayLike | None = None
    parameters: Mapping[str, object] | None = None
    initial: Mapping[str, float] | None = None
    method: MethodLike = "radau"
    time_scale: float = 1.0
    initial_slope: SlopesLike = None
    events: EventsLike = None
    stop: EventsLike = None
    options: Mapping[str, object] = field(default_factory=dict)

    @classmethod
    def of(cls, operator: OperatorLike = "classical", /, **keywords: object) -> RunSpec:
        """From keywords as `run` takes them."""
        return cls(operator).varied(**keywords)

    def varied(self, /, **keywords: Any) -> RunSpec:
        """With these of `run`'s keywords, or the operator, in the place of its own."""
        own = {name: keywords.pop(name) for name in _FIELDS.intersection(keywords)}
        return replace(self, **own, options={**self.options, **keywords})

    def keywords(self) -> dict[str, object]:
        """What differs from the defaults, as `run` takes it beside the operator."""
        given = {name: getattr(self, name) for name in RUN_KEYWORDS}
        return {k: v for k, v in given.items() if v is not getattr(RunSpec, k)} | {**self.options}


RUN_KEYWORDS = tuple(one.name for one in fields(RunSpec))[1:-1]
_FIELDS = frozenset({"operator", *RUN_KEYWORDS})
