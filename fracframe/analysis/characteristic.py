"""The roots of det(I - G(s) J(s)) that grow, for any kernels and any lags.

G is the Laplace transform of the operator's integral, state by state, and J(s) is the Jacobian with
exp(-s*lag) on its delayed parts. The roots are counted by the argument principle, along the edge of
a quarter ring in z = log(s) that holds all of them but 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fracframe.calculus.form import VolterraForm
from fracframe.calculus.groups import Group
from fracframe.calculus.kernels import Kernel, PowerKernel, checked_exponentials
from fracframe.calculus.mixture import Mixture
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats, Indices

Complexes: TypeAlias = NDArray[np.complex128]

ZERO_SHARE = 1e-11  # of the largest eigenvalue, below which one is 0
_AXIS = math.pi / 2 + 1e-12  # so that a root on the axis counts as growing
_SHIFT = 1e-14  # of the fastest rate
_ARC = np.linspace(0, _AXIS, 7)[:-1]
_LARGEST_LOG = 600.0
_SMOOTH = 0.6  # the most that the logarithm may change by from one sample to the next
_FEW = 30
_ROUNDS = 22
_MOST_SAMPLES = 40_000
_ENTRIES_AT_ONCE = 500_000
_SPARE_TURNS = 20


class Linear(NamedTuple):
    """How small disturbances change the rates. `past` is the delayed part of `whole`."""

    whole: Floats
    eigenvalues: Complexes  # of `whole`, with exact zeros
    past: Floats  # a column for each delay
    delayed: Indices  # its state
    lags: Floats


class Roots(NamedTuple):
    growing: float  # how many; infinite for a great many, and any odd number may be given as 1
    margin: float  # positive if none does, and 0 where one crosses
    oscillating: bool  # whether the one that is nearest to crossing is complex
    frequency: float = 0.0  # the highest at which some lag could make one cross; 0 if none


class Response:
    """An operator as it acts at the end of a run, where its weight and its clock are held."""

    def __init__(self, groups: Sequence[Group]) -> None:
        weighted = [(g.form, float(g.timing.native.weight(g.timing.span))) for g in groups]
        self.kinds = list(dict.fromkeys(weighted))
        kinds = [self.kinds.index(one) for one in weighted]
        self.of_state = np.repeat(kinds, [group.size for group in groups])
        self.direct = np.array([weight * form.instantaneous for form, weight in self.kinds])
        self.lowest_order = min(min(_orders_of(form.kernel)) for form, _ in self.kinds)
        timing = groups[0].timing
        before, after = timing.clock_at(timing.span * np.array([1 - 1e-6, 1]))
        pace = (after - before) / (1e-6 * timing.span)
        self.pace = 1 / timing.unit if timing.plain_clock else float(pace)

    @property
    def is_one_power(self) -> bool:
        return len(self.kinds) == 1 and isinstance(self.kinds[0][0].kernel, PowerKernel)

    def memory(self, reach: float) -> Callable[[Complexes], Complexes]:
        """G less its instantaneous part, as a column for each kind, for |log s| up to `reach`."""
        parts = [(w * form.scale, _transform(form.kernel, reach)) for form, w in self.kinds]
        return lambda z: np.stack([size * transform(z) for size, transform in parts], axis=1)


def _orders_of(kernel: Kernel) -> Sequence[float]:
    return kernel.orders if isinstance(kernel, Mixture) else [kernel.order]


def _transform(kernel: Kernel, reach: float) -> Callable[[Complexes], Complexes]:
    if isinstance(kernel, PowerKernel):
        return lambda z: _exp(-kernel.order * z)
    if isinstance(kernel, Mixture):
        return lambda z: 1 / (_exp(z[:, None] * kernel.orders) @ kernel.weights)
    longest = math.exp(min(reach + 8, _LARGEST_LOG / 2))
    weights, rates, spike = checked_exponentials(kernel, 1 / longest, longest, 1e-10)

    def transform(z: Complexes) -> Complexes:
        s = _exp(z)
        whole = spike + (1 / (s[:, None] + rates)) @ weights
        return np.asarray(whole / s if kernel.order > 1 else whole)

    return transform


def _exp(z: Complexes) -> Complexes:
    return np.asarray(np.exp(z.real.clip(-_LARGEST_LOG, _LARGEST_LOG) + 1j * z.imag))


def margins(form: VolterraForm, values: Complexes) -> Floats:
    """|arg(b l/(1 - a l))| - g pi/2. That it be positive is, for a = 0, Matignon's test."""
    angles = np.angle(values * np.conj(1 - form.instantaneous * values))
    return np.asarray(np.abs(angles) - form.kernel.order * math.pi / 2)


def roots_of(linear: Linear, response: Response) -> Roots:
    if len(linear.lags) or not response.is_one_power:
        return Characteristic(linear, response).roots()
    form, weight = response.kinds[0]  # each eigenvalue then has its root in closed form
    values = weight * linear.eigenvalues[linear.eigenvalues != 0]
    if not len(values):
        return Roots(0, math.inf, False)
    sizes = np.abs(values) * np.minimum(np.abs(1 - form.instantaneous * values), 1)
    room = sizes * np.sin(margins(form, values).clip(-math.pi / 2, math.pi / 2))
    return Roots(
        int((room <= 0).sum()), float(room.min()), bool(values[np.abs(room).argmin()].imag)
    )


class _Samples(NamedTuple):
    z: Complexes
    logs: Complexes  # of the function, as a column for each of its known factors
    loop: Complexes  # the part of that which the delays bring; continuous while `bound` is below 1
    gain: Floats  # of the loop through the delays
    bound: Floats  # on that gain, for any lags


class Characteristic:
    def __init__(self, linear: Linear, response: Response) -> None:
        self.linear, self.response, self.lags = linear, response, linear.lags * response.pace
        self.rate = float(max(np.abs(linear.whole).max(), np.abs(linear.past).max(initial=0))) or 1
        sizes = np.abs(linear.eigenvalues)
        self.slowest = float(sizes[sizes > 0].min(initial=self.rate))
        # The zeros of conserved totals are moved to the stable side of their rounding.
        self.whole = linear.whole - _SHIFT * self.rate * np.eye(len(sizes))
        self.spread = np.eye(len(sizes))[linear.delayed]  # from the delays to their states
        self.now = self.whole - linear.past @ self.spread
        reach = (math.log(max(self.rate, 1 / self.rate)) + 28) / min(response.lowest_order, 1)
        self.memory = response.memory(math.ceil(reach))
        self._grid = np.sinh(np.linspace(-1, 1, 300) * math.asinh(reach))
        self._sizes = np.abs(self.memory(self._grid + 0j))

    @property
    def fades(self) -> bool:
        """Whether a kernel has a finite integral."""
        return bool((self._sizes[0] < 1.001 * self._sizes[10]).any())

    def time_scale(self) -> float:
        """Of the slowest mode, with the lags dropped."""
        z = self._grid[self._sizes.min(axis=1) * self.slowest > 1].max(initial=self._grid[0])
        return math.exp(min(-z, _LARGEST_LOG)) / self.response.pace

    def _path(self) -> Complexes:
        direct = self.response.direct[self.response.of_state, None]
        slack = np.linalg.pinv(np.eye(len(direct)) - direct * self.now) if direct.any() else [[1]]
        strength = np.abs(self.now).sum(axis=1) + np.abs(self.linear.past).sum(axis=1)
        strongest = strength.max() * np.abs(slack).sum(axis=1).max()
        faintest = max(1e-9 * self.slowest, ZERO_SHARE * self.rate)
        low = self._grid[self._sizes.min(axis=1) * faintest > 1].max(initial=self._grid[0])
        high = self._grid[self._sizes.max(axis=1) * strongest < 0.01].min(initial=self._grid[-1])
        high = max(high, low + 1)
        if direct.any() and len(self.lags):  # the loop's gain may stay above 1 at every frequency
            high = max(high, math.log(20 * (len(direct) + _SPARE_TURNS) / self.lags.min()))
        change = np.abs(np.diff(np.log(self._sizes + 1e-300), axis=0)).max(axis=1) + 0.01
        along = np.append(0, np.cumsum(change))  # the first samples are even in log G
        first, last = np.interp([low, high], self._grid, along)
        inner = np.interp(np.arange(first, last, 0.4)[1:], along, self._grid)
        axis = np.concatenate([[low], inner, [high]]) + 1j * _AXIS
        return np.concatenate([low + 1j * _ARC, axis, high + 1j * _ARC[::-1]])

    def _sampled(self, z: Complexes) -> _Samples:
        pieces = np.array_split(z, min(1 + len(z) * self.whole.size // _ENTRIES_AT_ONCE, len(z)))
        with np.errstate(all="ignore"):
            return _joined([self._at(piece) for piece in pieces])

    def _at(self, z: Complexes) -> _Samples:
        linear, no_loop = (
            self.linear,
            (np.zeros(len(z), complex), np.zeros(len(z)), np.zeros(len(z))),
        )
        by_kind = self.response.direct + self.memory(z)
        if not len(self.lags) and by_kind.shape[1] == 1:
            return _Samples(z, np.log(1 - by_kind * linear.eigenvalues), *no_loop)
        gains, identity = by_kind[:, self.response.of_state, None], np.eye(len(self.whole))
        s = _exp(z)
        exponents = -(np.maximum(s.real, 0) + 1j * s.imag)[:, None] * self.lags
        slopes = self.whole + (linear.past * np.expm1(exponents)[:, None]) @ self.spread
        units = 1 + gains * np.abs(self.whole.diagonal())[:, None]  # takes out the trend in s
        sign, size = np.linalg.slogdet((identity - gains * slopes) / units)
        logs = (size + 1j * np.angle(sign))[:, None]
        if not len(self.lags):
            return _Samples(z, logs, *no_loop)
        loop = np.linalg.solve((identity - gains * self.now) / units, gains * linear.past / units)
        loop = np.nan_to_num(loop[:, linear.delayed] * np.exp(exponents)[:, None])
        values = np.linalg.eigvals(loop)
        gain = bound = np.abs(values).max(axis=1)
        if np.ptp(self.lags):
            bound = np.abs(np.linalg.eigvals(np.abs(loop))).max(axis=1)
        return _Samples(z, logs, np.log(1 - values).sum(axis=1), gain, bound)

    def roots(self) -> Roots:
        path = self._path()
        first, last = self._sampled(path[[0, -1]]).logs.imag.sum(axis=1)
        if math.cos(last - first) < 0:  # a change of sign along the real axis
            return Roots(1, -self.slowest, False)
        samples = self._sampled(path)
        for _ in range(_ROUNDS):
            z, logs, loop, gain, bound = samples
            frequencies = _exp(z).imag
            widths, on_axis = np.abs(np.diff(frequencies)), _both(z.imag == _AXIS)
            frequency = float(frequencies[(bound > 1 + 1e-6) & (z.imag == _AXIS)].max(initial=0))
            frequency *= self.response.pace
            # While the gain is 1 or more, each turn of exp(-s*lag) brings two more roots.
            turns = widths[_both(gain >= 1) & on_axis].sum() * self.lags.min(initial=_LARGEST_LOG)
            if turns > 2 * math.pi * (len(self.whole) + _SPARE_TURNS):
                return Roots(math.inf, -self.slowest, False, frequency)
            # Below 1 it cannot wind round 0, and its quick turns need not be followed.
            quiet = _both(bound < 1 - 1e-6)
            known = np.where(quiet, np.diff(loop), 0)
            steps = np.diff(logs, axis=0) - known[:, None]
            steps = steps.real + 1j * ((steps.imag + math.pi) % (2 * math.pi) - math.pi)
            changes = np.abs(steps).max(axis=1)
            rough = _and_neighbours(~(changes < _SMOOTH), np.abs(np.diff(z)))
            rough |= ~quiet & (widths * self.lags.max(initial=0) > _SMOOTH)
            rough |= on_axis & _both(np.abs(bound - 1) < 0.3) & (np.abs(np.diff(bound)) > 0.02)
            rough |= on_axis & quiet & (_ceilings(bound, np.abs(np.diff(z))) > 1)
            cells = np.flatnonzero(
                rough & (np.abs(np.diff(z)) > 1e-14 * np.maximum(np.abs(z[1:]), 1))
            )
            if not len(cells):
                break
            if len(z) > _MOST_SAMPLES:
                raise InputError(
                    "The roots of the characteristic equation are too many to be counted: the lags "
                    "are very long beside the fastest rates. Run the model from near this state."
                )
            few = len(cells) * len(self.whole) < _FEW  # then a round costs more than its samples
            shares = np.linspace(0, 1, 17 if few else 5)[1:-1]
            fresh = z[cells, None] + np.diff(z)[cells, None] * shares
            places = np.argsort(np.append(np.arange(len(z)), cells[:, None] + shares))
            samples = _Samples._make(
                a[places] for a in _joined([samples, self._sampled(fresh.ravel())])
            )
        growing = round(-float(steps.imag.sum() + known.imag.sum()) / math.pi)
        dampings = np.where(on_axis, np.abs(np.diff(z)) / (changes + 1e-300), 1)
        damping, nearest = min(float(dampings.min()), 1), z[[dampings.argmin()]]
        # A real root that passes a moved zero makes a pair with it, of the shift's square root.
        real = not self.linear.eigenvalues.all() and (
            np.abs(self.memory(nearest)).min() * self.rate > 0.1 / math.sqrt(_SHIFT)
        )
        margin = self.slowest * damping * (-1 if growing else 1)
        return Roots(growing, margin, damping < 1e-3 and not real, frequency)


def _joined(parts: Sequence[_Samples]) -> _Samples:
    return _Samples(*map(np.concatenate, zip(*parts, strict=True)))


def _both(ends: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return ends[1:] & ends[:-1]


def _ceilings(values: Floats, widths: Floats) -> Floats:
    """How high a peak between two samples may be, by twice the slopes that lead up to it."""
    slopes = 2 * np.diff(values) / (widths + 1e-300)
    rising, falling = np.append(0, slopes[:-1]).clip(0), np.append(-slopes[1:], 0).clip(0)
    return np.asarray(np.minimum(values[:-1] + rising * widths, values[1:] + falling * widths))


def _and_neighbours(rough: NDArray[np.bool_], widths: Floats) -> NDArray[np.bool_]:
    """A double root in the middle of a cell shows only in the cells beside it."""
    wider = rough.copy()
    wider[1:] |= rough[:-1] & (widths[1:] > 0.9 * widths[:-1])
    wider[:-1] |= rough[1:] & (widths[:-1] > 0.9 * widths[1:])
    return wider
