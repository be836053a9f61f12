"""A quantity at an earlier time, such as I(t - tau). In a tree, that text is its name."""

from __future__ import annotations

from typing import NamedTuple

from fracframe.formulas.nodes import TIME, Call, Name, Node, names_in, negative, total
from fracframe.formulas.printing import as_text
from fracframe.formulas.terms import unsigned, written_terms


class Delay(NamedTuple):
    of: str
    lag: Node

    @property
    def time(self) -> Node:
        return Call("sum", (Name(TIME), *written_terms(negative(self.lag))))

    @property
    def name(self) -> str:
        return f"{self.of}({as_text(self.time)})"


def lag_in(time: Node) -> Node | None:
    """The lag of `t - lag`, however its terms are ordered; None if it has another form."""
    terms = list(written_terms(time))
    if Name(TIME) not in terms:
        return None
    terms.remove(Name(TIME))
    lag = total(*(size if sign < 0 else negative(size) for sign, size in map(unsigned, terms)))
    return None if TIME in names_in(lag) else lag
