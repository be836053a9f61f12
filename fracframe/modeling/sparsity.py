"""Plan a sparse Jacobian: which columns are found together, and where its LU factors fill in.

Sets of indices are held as the bits of Python integers, which keeps dense patterns quick too.
"""

from __future__ import annotations

import heapq
from functools import lru_cache

import numpy as np

from fracframe import _core
from fracframe.support.validation import Floats, Indices, require_memory

_BYTES_PER_SLOT = 160


def make_pattern(size: int, rows: Indices, columns: Indices) -> _core.Pattern:
    """The plan for a square matrix with entries at these places, none given twice."""
    below, beside = _bit_sets(size, columns, rows), _bit_sets(size, rows, columns)
    colour_of = _colours(below)
    by_colour = np.argsort(colour_of[columns], kind="stable")
    rows, columns = rows[by_colour], columns[by_colour]
    order, later = _elimination([a | b for a, b in zip(below, beside, strict=True)])
    _require_room(size + 2 * sum(map(len, later)))
    place = np.argsort(order)
    pivots = np.repeat(np.arange(size), [len(members) for members in later])
    others = place[np.concatenate(later)]
    diagonal = np.arange(size) * (size + 1)
    filled = np.sort(np.concatenate([diagonal, pivots * size + others, others * size + pivots]))
    return _core.Pattern(
        rows,
        columns,
        np.searchsorted(filled, place[rows] * size + place[columns]),
        colour_of,
        order,
        np.searchsorted(filled, np.arange(size + 1) * size),
        np.searchsorted(filled, diagonal),
        filled % size,
    )


@lru_cache(maxsize=8)
def full_pattern(size: int) -> _core.Pattern:
    _require_room(size * size)
    rows, columns = np.divmod(np.arange(size * size), size)
    return make_pattern(size, rows, columns)


def dense_jacobian(system: _core.System, t: float, y: Floats) -> Floats:
    """The matrix of df_i/dy_j, with any unknowns beyond the states eliminated."""
    n, rows, columns = system.size, system.pattern.rows, system.pattern.columns
    size = max(n, rows.max(initial=0) + 1)
    matrix = np.zeros((size, size))
    matrix[rows, columns] = system.entries_at(t, y)
    if size == n:
        return matrix
    shared = np.linalg.solve(np.eye(size - n) - matrix[n:, n:], matrix[n:, :n])
    return np.asarray(matrix[:n, :n] + matrix[:n, n:] @ shared)


def _require_room(slots: int) -> None:
    require_memory(
        _BYTES_PER_SLOT * slots,
        f"A Jacobian whose factors have {slots:,} entries",
        "Use fewer states, or an explicit method; for a function, give jac_sparsity.",
    )


def _bit_sets(size: int, owners: Indices, members: Indices) -> list[int]:
    bits = np.zeros((size, (size + 7) // 8), dtype=np.uint8)
    np.bitwise_or.at(bits, (owners, members >> 3), (1 << (members & 7)).astype(np.uint8))
    return [int.from_bytes(row.tobytes(), "little") for row in bits]


def _members(bits: int) -> Indices:
    packed = np.frombuffer(bits.to_bytes((bits.bit_length() + 7) // 8, "little"), dtype=np.uint8)
    return np.flatnonzero(np.unpackbits(packed, bitorder="little"))


def _colours(rows_of_column: list[int]) -> Indices:
    """Columns that share no row get one colour, and need one evaluation between them."""
    taken: list[int] = []
    colours = []
    for rows in rows_of_column:
        colour = next((c for c, used in enumerate(taken) if not used & rows), len(taken))
        if colour == len(taken):
            taken.append(0)
        taken[colour] |= rows
        colours.append(colour)
    return np.array(colours, dtype=np.intp)


def _elimination(neighbours: list[int]) -> tuple[Indices, list[Indices]]:
    """A minimum-degree order, and for each pivot the later ones that it touches."""
    neighbours = [bits & ~(1 << index) for index, bits in enumerate(neighbours)]
    queue = [(bits.bit_count(), index) for index, bits in enumerate(neighbours)]
    heapq.heapify(queue)
    left = set(range(len(neighbours)))
    order: list[int] = []
    later: list[Indices] = []
    while left:
        degree, pivot = heapq.heappop(queue)
        bits = neighbours[pivot]
        if pivot not in left or degree != bits.bit_count():
            continue
        if degree > 0.7 * len(left):  # what remains is as good as dense
            rest = np.array(sorted(left), dtype=np.intp)
            order += rest.tolist()
            later += [rest[index + 1 :] for index in range(len(rest))]
            break
        left.remove(pivot)
        order.append(pivot)
        later.append(_members(bits))
        for other in later[-1].tolist():
            neighbours[other] = (neighbours[other] | bits) & ~(1 << other | 1 << pivot)
            heapq.heappush(queue, (neighbours[other].bit_count(), other))
    return np.array(order, dtype=np.intp), later
