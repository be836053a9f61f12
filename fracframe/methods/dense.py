"""A solution between its steps."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fracframe import _core
from fracframe.calculus.timing import Timing
from fracframe.methods.tableau import nodes
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats, Indices

_DEFAULT_SHARES = np.linspace(0, 1, 501)
_ON_NODE = 1e-7  # of a step


def merged(first: Floats, second: Floats) -> Floats:
    """As np.union1d, whose checks would be a tenth of a short run."""
    both = np.concatenate([first, second])
    both.sort()
    return np.concatenate([both[:1], both[1:][both[1:] > both[:-1]]])


class Dense(ABC):
    """y from `start` to `end`. At a break it has its new value; at the start, y0."""

    start: float
    end: float
    curved = False  # between samples
    whole = True  # no step was dropped
    unseen = 0.0

    @abstractmethod
    def __call__(self, t: Floats) -> Floats:
        """A row for each of these times."""

    @abstractmethod
    def default_output(self) -> tuple[Floats, Floats]:
        """The times and rows of a run that was given no t_eval."""

    @abstractmethod
    def samples(self) -> Floats:
        """Increasing times, close enough that y has no feature between them."""

    def sampled(self) -> tuple[Floats, Floats]:
        t = self.samples()
        return t, self(t)

    def is_unseen(self, t: Floats) -> NDArray[np.bool_]:
        """Which times lie in a layer at the start, and are kept out of peaks."""
        return (self.start < t) & (t < self.start + self.unseen)

    def landmarks(self, most: int) -> Floats:
        """Even times, and about `most` of the samples, which crowd where y is busy."""
        t = self.samples()
        even = self.start + (self.end - self.start) * _DEFAULT_SHARES[:-1]
        return np.union1d(t[t > even[1]][:: -(len(t) // most + 1)], even)

    @abstractmethod
    def after_start(self) -> Floats:
        """y just after the start, which differs from y0 if it jumps."""


@dataclass
class Polynomials(Dense):
    """The polynomial of each Radau step, and exact values at the start and at the breaks."""

    curved = True
    table: Floats
    timing: Timing
    end: float
    mark_times: Floats
    marks: Floats  # y0, and y just after the start; then y after each break
    unseen: float = 0.0  # the time after the start in which there are no samples

    def __post_init__(self) -> None:
        self.start = self.timing.start

    def __call__(self, t: Floats) -> Floats:
        rows = _core.interpolate(self.table, nodes(), self.timing.clock_at(t - self.start))
        if len(self.mark_times):
            nearest = self.mark_times[:-1].searchsorted(t)
            exact = self.mark_times[nearest] == t
            rows[exact] = self.marks[2 + nearest[exact]]
        if len(at_start := (t == self.start).nonzero()[0]):
            rows[at_start] = self.marks[0]
        return rows

    def default_output(self) -> tuple[Floats, Floats]:
        t = self.start + (self.end - self.start) * _DEFAULT_SHARES
        t[-1] = self.end
        if len(breaks := self.mark_times[self.mark_times <= self.end]):
            nearest = np.rint((breaks - self.start) / (t[1] - t[0])).astype(np.intp)
            twins = nearest[np.abs(t[nearest] - breaks) < _ON_NODE * (t[1] - t[0])]
            kept = np.ones(len(t), bool)
            kept[twins] = False
            kept[0] = kept[-1] = True
            t = merged(t[kept], breaks)
        return t, self(t)

    def samples(self) -> Floats:
        clock = self.table[:, :1] + self.table[:, 1:2] * np.linspace(0, 1, 12, endpoint=False)
        t = self.start + self.timing.native.elapsed(clock.ravel())
        before_breaks = self.mark_times - 64 * math.ulp(max(abs(self.start), abs(self.end)))
        t = np.concatenate([t, self.mark_times, before_breaks, [self.end]])
        t = np.unique(t.clip(min(self.start + self.unseen, self.end), self.end))
        return np.append(self.start, t) if self.unseen else t

    def after_start(self) -> Floats:
        return np.asarray(self.marks[1])


@dataclass
class Lines(Dense):
    """Straight lines between nodes, in `timing`'s clock if there is one.

    `limits` has y just after the first node, and just before each other node in `limits_at`.
    Nodes more than `widest` apart have had those between them dropped. A `rough` path takes the
    nearest node's value, since a straight line would average its noise away.
    """

    times: Floats
    values: Floats
    limits_at: Indices
    limits: Floats
    timing: Timing | None = None
    widest: float = math.inf
    rough: bool = False

    def __post_init__(self) -> None:
        self.start, self.end = float(self.times[0]), float(self.times[-1])
        self.whole = self.widest == math.inf

    def __call__(self, t: Floats) -> Floats:
        if len(self.times) == 1:
            return np.repeat(self.values, len(t), axis=0)
        cell = self.times[1:-1].searchsorted(t, "right")
        here, left, right = map(self._position, (t, self.times[cell], self.times[cell + 1]))
        width = right - left
        close = _ON_NODE * np.minimum(width, self.widest)
        at_right = right - here <= close
        rows = self.values[cell + at_right]
        inside = np.flatnonzero(~at_right & (here - left > close))
        if len(inside):
            rows[inside] = self._between(cell[inside], (here - left)[inside], width[inside])
        return rows

    def _between(self, cell: Indices, offset: Floats, width: Floats) -> Floats:
        if width.max() > self.widest:
            raise InputError(
                "To save memory, this run kept its solution only at t_eval. Add the time to "
                "t_eval, or run without t_eval."
            )
        low, high = self.values[cell], self.values[cell + 1]
        low[cell == 0] = self.limits[0]
        limit = self.limits_at[:-1].searchsorted(cell + 1)
        at_break = self.limits_at[limit] == cell + 1
        high[at_break] = self.limits[limit[at_break]]
        shares = np.rint(offset / width) if self.rough else offset / width
        return np.asarray(low + shares[:, None] * (high - low))

    def _position(self, t: Floats) -> Floats:
        return t if self.timing is None else self.timing.native.clock(t - self.start)

    def default_output(self) -> tuple[Floats, Floats]:
        if self.timing is not None:  # as many times as steps, but even in t
            t = np.linspace(self.start, self.times[-1], len(self.times))
            t = np.append(t[t < self.end - _ON_NODE * (t[-1] - t[-2])], self.end)
            return t, self(t)
        if self.end < self.times[-1]:
            t = np.append(self.times[self.times < self.end], self.end)
            return t, self(t)
        return self.times, self.values

    def samples(self) -> Floats:
        return np.append(self.times[self.times < self.end], self.end)

    def sampled(self) -> tuple[Floats, Floats]:
        return (self.times, self.values) if self.end == self.times[-1] else super().sampled()

    def after_start(self) -> Floats:
        return np.asarray(self.limits[0])


class Stages(Dense):
    """Runs that follow each other."""

    def __init__(self, parts: Sequence[Dense]) -> None:
        self.parts, self.start, self.end = parts, parts[0].start, parts[-1].end
        self.curved = any(part.curved for part in parts)

    def is_unseen(self, t: Floats) -> NDArray[np.bool_]:
        return np.asarray(np.any([part.is_unseen(t) for part in self.parts], axis=0))

    def stage_at(self, t: Floats) -> Indices:
        return np.searchsorted([part.start for part in self.parts[1:]], t, "right")

    def __call__(self, t: Floats) -> Floats:
        stages, rows = self.stage_at(t), np.empty((len(t), len(self.after_start())))
        for stage in np.unique(stages).tolist():
            rows[stages == stage] = self.parts[stage](t[stages == stage])
        return rows

    def default_output(self) -> tuple[Floats, Floats]:
        t = self._up_to_end([part.default_output()[0] for part in self.parts])
        return t, self(t)

    def samples(self) -> Floats:
        rounding = 64 * math.ulp(max(abs(self.start), abs(self.end)))
        jumped = np.array([part.start + rounding for part in self.parts if not part.unseen])
        return self._up_to_end([jumped, *(part.samples() for part in self.parts)])

    def _up_to_end(self, times: Sequence[Floats]) -> Floats:
        t = np.unique(np.concatenate(times))
        return np.append(t[t < self.end], self.end)

    def after_start(self) -> Floats:
        return self.parts[0].after_start()


def only_start(start: float, y0: Floats) -> Lines:
    """The solution of a run that could not take a step."""
    return Lines(np.array([start]), y0[None].copy(), np.zeros(1, dtype=np.intp), y0[None].copy())
