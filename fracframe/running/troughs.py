"""Warnings about a wave that grows from a trough too deep to mean anything."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from fracframe.methods.base import Integration
from fracframe.methods.growth import growth_rates
from fracframe.methods.setup import Setup
from fracframe.support.errors import listing
from fracframe.support.validation import Floats, Indices

_LOST = 1e-290  # the solver sets states below it to 0, once one of them nears underflow
_NOTICED = 1e-9  # of a person
_TINY = 1e-3  # of a person
_FEWEST_PEOPLE = 50  # smaller totals are shares of a population
_SMALLEST_PERSON = 1e-10  # as a share of a population: there are no more people
_SAMPLES = 2000
_GROWTH_SAMPLES = 200
_MOST_TRIED = 5  # troughs


def about_troughs(setup: Setup, result: Integration, named_infected: bool) -> Iterator[str]:
    if not result.underflowed and not (named_infected and result.rebound > 1 / _TINY):
        return
    t = result.dense.landmarks(_SAMPLES)
    rows, traced = result.dense(t), np.flatnonzero(result.traced)
    total = np.abs(rows).sum(axis=1).max()
    person = 1.0 if total >= _FEWEST_PEOPLE else _SMALLEST_PERSON * total
    levels = rows[:, traced]
    peaks = np.maximum.accumulate(levels, axis=0)
    lost = (levels < _LOST) & (peaks >= _LOST)
    for first in _onsets(lost) if result.underflowed else ():
        states = traced[lost[first:][: _SAMPLES // 20].any(axis=0)]
        later, growth = _own_growth(setup, result, states, t[max(first - 1, 0)], t[-1])
        if (back := growth > math.log(_NOTICED * person / _LOST)).any():
            yield (
                f"{listing(setup.states[i] for i in states)} fell below {_LOST:g} by t = "
                f"{t[first]:.6g}, which double precision cannot hold. The equations grow a new "
                f"wave from there, at about t = {later[back.argmax()]:.4g}, which this solution "
                "misses or misplaces. A real infection would have died out: end the run sooner, "
                f'or add imported cases as a flow "-> {setup.states[states[0]]}".'
            )
            return
    tiny = (levels < _TINY * person) & (peaks >= person)
    tiny &= np.maximum.accumulate(levels[::-1], axis=0)[::-1] >= person
    for first in _onsets(tiny) if named_infected else ():
        column = int(np.where(tiny[first], levels[first], np.inf).argmin())
        wave = first + int((levels[first:, column] >= person).argmax())
        trough = first + int(levels[first:wave, column].argmin())
        states = traced[levels[trough] < _TINY * person]
        depth = float(levels[trough, column])
        growth = _own_growth(setup, result, states, t[trough], t[wave])[1]
        if depth > 0 and growth.max() > math.log(person / depth) / 2:
            share = f"{depth:.2g} of one person" if person == 1 else f"a share of {depth:.2g}"
            name = setup.states[traced[column]]
            yield (
                f"The wave of {name} from t = {t[wave]:.6g} grows from {share}, at t = "
                f"{t[trough]:.6g}. That solves the equations, but a real infection would have "
                f'died out. If it is brought in again, add a flow "-> {name}".'
            )
            return


def _onsets(marked: NDArray[np.bool_]) -> list[int]:
    """The first few rows at which some column becomes marked."""
    return list(np.flatnonzero((marked[1:] & ~marked[:-1]).any(axis=1))[:_MOST_TRIED] + 1)


def _own_growth(
    setup: Setup, result: Integration, states: Indices, start: float, end: float
) -> tuple[Floats, Floats]:
    """Times, and the logarithm of the factor by which these states have multiplied themselves."""
    t = np.linspace(start, end, _GROWTH_SAMPLES)
    rates = growth_rates(setup, result.dense, states, t)
    return t[1:], np.cumsum((rates[1:] + rates[:-1]) / 2 * np.diff(setup.clock(t)))
