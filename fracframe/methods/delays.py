"""The delays of a run, and the past that the core reads them from."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fracframe import _core
from fracframe.support.validation import Floats, Indices


class Slots(NamedTuple):
    """The delays as the core reads them; ext/past.pxi describes each."""

    history: _core.Function
    lags: Floats
    first_slots: Indices
    states: Indices
    places: Indices
    rounding: float


class Delays(NamedTuple):
    """The state and the lag of each delay, in the order in which f takes them."""

    states: Indices
    lags: Floats
    make_history: Callable[[], _core.Function]  # of t and y0; it gives every state
    steady: bool  # the history is constant in time

    def slots(self, shortest: float, margin: float) -> Slots:
        """A lag that is not above `shortest` is 0. `margin` is the run's rounding margin."""
        lags = np.where(self.lags > shortest, self.lags, 0.0)
        places = lags.argsort(kind="stable")
        ordered = lags[places]
        firsts = np.flatnonzero(np.concatenate([[True], ordered[1:] > ordered[:-1], [True]]))
        distinct, states = ordered[firsts[:-1]], self.states[places]
        return Slots(self.make_history(), distinct, firsts, states, places, 3 * margin)

    def echoes(self, times: Floats) -> Floats:
        """Each of these times, a lag later."""
        return np.add.outer(times, np.unique(self.lags)).ravel()
