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
_SMALL = 40  # up to this size, a pattern is taken to be symmetric
_AS_GOOD_AS_DENSE = 0.7


def make_pattern(size: int, rows: Indices, columns: Indices) -> _core.Pattern:
    """The plan for a square matrix with entries at these places, none given twice."""
    below, beside = _bit_sets(size, columns, rows), _bit_sets(size, rows, columns)
    colour_of = _colours(below)
    by_colour = np.argsort(colour_of[columns], kind="stable")
    rows, columns = rows[by_colour], columns[by_colour]
    if size <= _SMALL:
        below = beside = [a | b for a, b in zip(below, beside, strict=True)]
    order, lower, upper = _elimination(below, beside)
    _require_room(size + sum(map(len, (*lower, *upper))))
    place, diagonal = np.argsort(order), np.arange(size) * (size + 1)
    filled = [diagonal]
    for later, (across, down) in ((lower, (1, size)), (upper, (size, 1))):
        pivots = np.repeat(np.arange(size), list(map(len, later)))
        filled.append(across * pivots + down * place[np.concatenate(later)])
    slots = np.sort(np.concatenate(filled))
    return _core.Pattern(
        rows,
        columns,
        np.searchsorted(slots, place[rows] * size + place[columns]),
        colour_of,
        order,
        np.searchsorted(slots, np.arange(size + 1) * size),
        np.searchsorted(slots, diagonal),
        slots % size,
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


def _elimination(
    below: list[int], beside: list[int]
) -> tuple[Indices, list[Indices], list[Indices]]:
    """Diagonal pivots in Markowitz's order, and for each the later rows and columns it touches.

    `below` has the rows of each column's entries, and `beside` the columns of each row's.
    """
    below, beside = ([bits & ~(1 << k) for k, bits in enumerate(one)] for one in (below, beside))
    heights, widths = ([bits.bit_count() for bits in one] for one in (below, beside))
    costs = [height * width for height, width in zip(heights, widths, strict=True)]
    queue = sorted((cost, index) for index, cost in enumerate(costs))
    left = set(range(len(costs)))
    order, lower, upper = list[int](), list[Indices](), list[Indices]()
    while left:
        cost, pivot = heapq.heappop(queue)
        if pivot not in left or cost != costs[pivot]:
            continue
        if cost > (_AS_GOOD_AS_DENSE * len(left)) ** 2:
            rest = np.array(sorted(left), dtype=np.intp)
            later = [rest[index + 1 :] for index in range(len(rest))]
            order, lower, upper = order + rest.tolist(), lower + later, upper + later
            break
        left.remove(pivot)
        order.append(pivot)
        lower.append(_members(below[pivot]))
        upper.append(_members(beside[pivot]))
        rows, columns, gone = lower[-1].tolist(), upper[-1].tolist(), 1 << pivot
        for sets, sizes, touched in ((beside, widths, rows), (below, heights, columns)):
            for other in touched:
                sets[other] = (sets[other] | sets[pivot]) & ~(1 << other | gone)
                sizes[other] = sets[other].bit_count()
        for other in (*rows, *columns):
            if (cost := heights[other] * widths[other]) != costs[other]:
                costs[other] = cost
                heapq.heappush(queue, (cost, other))
    return np.array(order, dtype=np.intp), lower, upper
