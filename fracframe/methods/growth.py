"""How far some small states multiply themselves along a solution, by its linearisation."""

from __future__ import annotations

import math

import numpy as np

from fracframe.methods.dense import Dense
from fracframe.methods.setup import Setup
from fracframe.support.validation import Floats, Indices

LARGEST_EIGENPROBLEM = 200
_GLANCES = 12
_AMPLIFYING = math.log(30)


def growth_rates(setup: Setup, dense: Dense, states: Indices, t: Floats) -> Floats:
    """At each time, the rate by the clock of the fastest mode among these states."""
    states = states[:LARGEST_EIGENPROBLEM]
    blocks = [
        setup.jacobian(time, y)[np.ix_(states, states)]
        for time, y in zip(t.tolist(), dense(t), strict=True)
    ]
    group = next(one for one in setup.groups if states[0] < one.first + one.size)
    form = group.form
    weights = group.timing.native.weight(np.maximum(t, setup.first_time) - setup.t_start)
    with np.errstate(all="ignore"):
        modes = np.linalg.eigvals(np.nan_to_num(blocks)) * weights[:, None]
        rates = (form.scale * modes / (1 - form.instantaneous * modes)).real.max(axis=1)
        return np.asarray(np.sign(rates) * np.abs(rates) ** (1 / form.kernel.order))


def regrow(setup: Setup, dense: Dense, sunk: Indices, depth: Floats) -> bool:
    """Whether these states multiply themselves, and so their errors, while below `depth`."""
    if len(setup.y0) > LARGEST_EIGENPROBLEM:
        return False
    t = np.linspace(dense.start, dense.end, _GLANCES * 20)
    t[0] += (t[1] - t[0]) / 100
    low = np.abs(dense(t)[:, sunk]) < depth[sunk]
    rows = np.flatnonzero(low.any(axis=1))
    for row in rows[:: -(len(rows) // _GLANCES + 1)].tolist():
        rate = growth_rates(setup, dense, sunk[low[row]], t[row : row + 1])[0]
        if rate * (setup.clock(dense.end) - setup.clock(t[rows[0]])) > _AMPLIFYING:
            return True
    return False
