"""Formulas that are a table over time: straight pieces, and a binary search among them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from fracframe.formulas.nodes import TIME, Call, Name, Node, Number, call


class Piece(NamedTuple):
    """value + slope*(t - start)"""

    value: float
    slope: float = 0.0
    start: float = 0.0


def piecewise(bounds: Sequence[float], pieces: Sequence[Piece]) -> Node:
    """Each piece holds up to its bound, and the last one from there on."""
    if bounds:
        middle = len(bounds) // 2
        return call(
            "where",
            call("<", Name(TIME), Number(bounds[middle])),
            piecewise(bounds[:middle], pieces[: middle + 1]),
            piecewise(bounds[middle + 1 :], pieces[middle + 1 :]),
        )
    value, slope, start = pieces[0]
    if not slope:
        return Number(value)
    elapsed = call("sum", Name(TIME), call("negative", Number(start)))
    return call("sum", Number(value), call("product", Number(slope), elapsed))


def as_pieces(node: Node) -> tuple[list[float], list[Piece]] | None:
    """The bounds and the pieces, if the tree is such as `piecewise` makes."""
    bounds, pieces = list[float](), list[Piece]()

    def read(part: Node) -> bool:
        match part:
            case Call("where", (Call("<", (Name("t"), Number(bound))), before, after)):
                if not read(before) or (bounds and bound <= bounds[-1]):
                    return False
                bounds.append(bound)
                return read(after)
            case Number(value):
                pieces.append(Piece(value))
            case Call("sum", (Number(value), Call("product", (Number(slope), elapsed)))):
                match elapsed:
                    case Call("sum", (Name("t"), Call("negative", (Number(start),)))):
                        pieces.append(Piece(value, slope, start))
        return len(pieces) > len(bounds)

    return (bounds, pieces) if read(node) else None
