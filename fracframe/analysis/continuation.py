"""Pseudo-arclength continuation of equilibria in one parameter."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from fracframe.analysis.balance import Balance
from fracframe.analysis.equilibria import resting_state
from fracframe.analysis.subject import Subject
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats, Indices

STRETCH = 20.0  # the length of the parameter's range, beside the logarithms of the states
_MOST_POINTS = 3000
_KEPT = 128  # places of an axis, whose model and disease-free state are remembered
_VANISHED = math.log(1e-11)


class Axis:
    """The range of a parameter, or of several that are equal, as places from 0 to STRETCH."""

    def __init__(self, subject: Subject, names: Iterable[str], low: float, high: float) -> None:
        self.base, self.names, self.low, self.high = subject, tuple(names), low, high
        self.logarithmic = 0 < 20 * low <= high
        self.subject = lru_cache(maxsize=_KEPT)(self._subject)
        self.resting = lru_cache(maxsize=_KEPT)(lambda place: resting_state(self.subject(place)))

    def value(self, place: float) -> float:
        share = float(place) / STRETCH
        if self.logarithmic:
            return float(self.low * (self.high / self.low) ** share)
        return self.low + (self.high - self.low) * share

    def _subject(self, place: float) -> Subject:
        base, values = self.base, dict.fromkeys(self.names, self.value(place))
        return Subject(base.model, base.changed | values, base.initial) if values else base


class Curve:
    """The points z = (log y, place) of a branch, traced both ways from one of them."""

    def __init__(self, axis: Axis, balance: Balance, start: Floats) -> None:
        self.axis, self.first = axis, balance
        self._balance = lru_cache(maxsize=4)(self._balance_at)
        self.folds: list[Floats] = []
        tangent = self._tangent(start, np.ones(len(start)))
        ahead, closed = self._trace(start, tangent)
        behind = [] if closed else self._trace(start, -tangent)[0]
        self.points = np.array([*behind[::-1], start, *ahead])

    def passes(self, support: Indices, z: Floats) -> bool:
        if not np.array_equal(support, self.first.support):
            return False
        starts, chords = self.points[:-1], np.diff(self.points, axis=0)
        shares = ((z - starts) * chords).sum(axis=1) / ((chords**2).sum(axis=1) + 1e-300)
        gaps = np.linalg.norm(starts + shares.clip(0, 1)[:, None] * chords - z, axis=1)
        return bool(gaps.min(initial=math.inf) < 0.05)

    def _balance_at(self, place: float) -> Balance:
        return Balance(self.axis.subject(place), self.first.support, self.first.invariants)

    def _linearised(self, z: Floats) -> tuple[Floats, Floats]:
        x = z[:-1]
        try:
            residual, jacobian = self._balance(z[-1]).linearised(x)
        except InputError:  # past the end of the range, as for a lag below 0
            residual = np.full(len(x) + len(self.first.invariants), math.nan)
        if not np.isfinite(residual).all():
            return residual, np.full((len(residual), len(z)), math.nan)
        shift = 1e-7 * (min(max(z[-1], 1e-6), 1) if z[-1] < STRETCH / 2 else -1)
        slope = (self._balance(z[-1] + shift).residual(x) - residual) / shift
        return residual, np.column_stack([jacobian, slope])

    def _tangent(self, z: Floats, previous: Floats, known: Floats | None = None) -> Floats:
        matrix = self._linearised(z)[1] if known is None else known
        if not np.isfinite(matrix).all():  # where a rate, and so a state, vanishes
            return previous / float(np.linalg.norm(previous))
        tangent = np.linalg.svd(matrix)[2][-1]
        return np.asarray(tangent if tangent @ previous > 0 else -tangent)

    def _corrected(self, z: Floats, normal: Floats) -> tuple[Floats, Floats] | None:
        """The point of the branch on the plane through z, and the slopes there."""
        for _ in range(8):
            residual, matrix = self._linearised(z)
            if not np.isfinite(matrix).all():
                return None
            step = np.linalg.lstsq(
                np.vstack([matrix, normal]), np.append(residual, 0), rcond=1e-15
            )[0]
            z = np.asarray(z - step)
            if not np.abs(step).max() < 2:
                return None
            if np.abs(step).max() < 1e-8:
                return z, matrix
        return None

    def _trace(self, start: Floats, tangent: Floats) -> tuple[list[Floats], bool]:
        """The points one way, and whether they come back to the start."""
        points: list[Floats] = []
        z, stride, across = start, 0.1, np.eye(len(start))[-1]
        while len(points) < _MOST_POINTS and stride > 1e-7:
            guess = z + stride * tangent
            leaves = not 0 <= guess[-1] <= STRETCH
            if leaves:
                edge = 0.0 if guess[-1] < 0 else STRETCH
                guess = z + (edge - z[-1]) / tangent[-1] * tangent
                guess[-1] = edge
            found = self._corrected(guess, across if leaves else tangent)
            if (
                found is None
                or (turned := self._tangent(found[0], tangent, found[1])) @ tangent < 0.97
            ):
                stride /= 2
                continue
            reached = found[0]
            if turned[-1] * tangent[-1] < 0 and abs(turned[-1] - tangent[-1]) > 1e-9:
                points.append(self._fold(z, reached, tangent))
                self.folds.append(points[-1])
            if leaves:
                reached[-1] = edge
            points.append(reached)
            z, tangent, sizes = reached, turned, reached[:-1] - math.log(self.first.size)
            stride = min(1.5 * stride, 0.3 / (abs(tangent[-1]) + 0.3))
            if len(points) > 10 and np.linalg.norm(z - start) < stride / 1.5:
                return [*points, start], True
            ended = sizes.min() < _VANISHED and abs(tangent[-1]) < 1e-5
            if leaves or ended or sizes.min() < 4 * _VANISHED or sizes.max() > 40:
                break
        return points, False

    def between(self, before: Floats, after: Floats, share: float) -> Floats:
        """The point of the branch that is this far from one of its points to the next."""
        guess = before + share * (after - before)
        found = self._corrected(guess, after - before)
        return guess if found is None else found[0]

    def _fold(self, before: Floats, after: Floats, tangent: Floats) -> Floats:
        from scipy.optimize import brentq

        def advance(share: float) -> float:
            return float(self._tangent(self.between(before, after, share), tangent)[-1])

        turns = advance(0) * advance(1) < 0
        return self.between(before, after, brentq(advance, 0, 1, xtol=1e-10) if turns else 0.5)
