"""Product-integration weights: a polynomial through nearby values of F, times the kernel.

Each comes from its integral, taken exactly over the kernel's exponentials. The textbook
differences of powers would lose most of their digits in a long run.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from fracframe.calculus.kernels import Kernel, checked_exponentials
from fracframe.support.validation import Floats

# The polynomial on the step from n to n + 1, in x from 0 to 1. Rows: F at n + 1, n, n - 1, n - 2.
# Columns: the coefficients of 1, x and x**2.
Rule: TypeAlias = tuple[tuple[float, float, float], ...]
_NONE = (0.0, 0.0, 0.0)
RECTANGLE: Rule = (_NONE, (1, 0, 0), _NONE, _NONE)
BACKWARD: Rule = ((1, 0, 0), _NONE, _NONE, _NONE)
TRAPEZOID: Rule = ((0, 1, 0), (1, -1, 0), _NONE, _NONE)
TWO_STEP: Rule = (_NONE, (1, 1, 0), (0, -1, 0), _NONE)
THREE_STEP: Rule = (_NONE, (1, 1.5, 0.5), (0, -2, -1), (0, 0.5, 0.5))

TOLERANCE = 2e-11  # at single lags; it oscillates, and leaves sums some 20 times closer
_SERIES_TERMS = 18
_GRADED_CELLS = 64
_SPELL = 128
_PROXIES = 9


class Slow(NamedTuple):
    """The slowest terms, for which proxies stand in over a spell of steps; see ext/history.pxi."""

    spell: int
    proxy_kept: Floats
    loss: Floats
    to_slow: Floats
    to_proxies: Floats


class Weights(NamedTuple):
    """For a predictor and a corrector, as ext/fixed.pxi reads them."""

    near: Floats
    kept: Floats
    far: Floats
    start: Floats
    cumulative: bool
    slow: Slow | None = None


@lru_cache(maxsize=256)
def memoryless_height(kernel: Kernel) -> float | None:
    """The value of a constant kernel; None for any other."""
    if kernel.order != 1:
        return None
    weights, rates, instantaneous = checked_exponentials(kernel, 1e-6, 1.0, TOLERANCE)
    return None if rates.any() or instantaneous else float(weights.sum())


def local_weights(rules: tuple[Rule, Rule], moments: Floats) -> Floats:
    """The near weights without memory, from each step's integrals of 1, x and x**2."""
    return np.asarray(moments @ np.reshape(rules, (8, 3)).T).reshape(-1, 2, 4)


@lru_cache(maxsize=64)
def convolution_weights(
    kernel: Kernel, scale: float, rules: tuple[Rule, Rule], h: float, steps: int
) -> Weights:
    """The weights on a grid of `steps` equal steps h of the clock."""
    if (height := memoryless_height(kernel)) is not None:
        near = local_weights(rules, scale * height * h * np.array([[1, 1 / 2, 1 / 3]]))[0]
        return Weights(near, np.empty(0), np.empty((2, 0)), np.empty((2, 0)), True)
    weights, rates, spike = checked_exponentials(kernel, 1e-13 * h, h * steps, TOLERANCE)
    spike = scale * spike
    weights, z, slow = with_proxies(scale * h * weights, h * rates)
    phi, kept = _phi_functions(z), np.exp(-z)
    cumulative = kernel.order > 1
    if cumulative:  # k is the exponentials' integral, so k(u) - k(u - h) is a sum of them
        newest = h * (phi[1:] @ weights + spike * np.array([1, 1 / 2]))
        older = h * weights * phi[0]
    else:
        newest, older = phi[:2] @ weights + spike, weights * kept
    linear = np.array(rules)[:, :3, :2]
    first, (a, b, c) = linear @ newest, (linear @ phi[:2] * older).transpose(1, 0, 2)
    near = np.zeros((2, 4))
    near[:, :3] = first
    near[:, 1] += a.sum(axis=1)
    near[:, 2] += (a * kept + b).sum(axis=1)
    # F before the start is taken as F there, so the cells before the start must be taken off.
    far, start = (a * kept + b) * kept + c, -(a + b + a * kept)
    return packed(Weights(near, kept, far, start, cumulative, slow), z)


def packed(weights: Weights, z: Floats) -> Weights:
    """As the core takes them, four at a time. Each term keeps exp(-z) of itself over a step."""
    near, kept, far, start, cumulative, slow = weights
    alive = int(np.count_nonzero(z < (30 if cumulative else 15)))
    room = (alive + 4) // 4 * 4

    def merged(values: Floats) -> Floats:
        """Terms that die within a step become one, which loses all that it holds."""
        out = np.zeros((2, room))
        out[:, :alive], out[:, alive] = values[:, :alive], values[:, alive:].sum(axis=1)
        return out

    kept = np.pad(kept[:alive], (0, room - alive))
    return Weights(near, kept, merged(far), merged(start), cumulative, slow)


def with_proxies(weights: Floats, z: Floats) -> tuple[Floats, Floats, Slow | None]:
    """The terms with Gauss's nodes in place of those that lose little in a spell, if that pays.

    Over a spell, exp(-z n) is nearly a polynomial in z, and so is known from those nodes.
    """
    count = int(np.searchsorted(z, 1 / _SPELL))
    if count < _PROXIES + 6 or weights[:count].min() <= 0:
        return weights, z, None
    x, mass = _SPELL * z[:count], weights[:count]
    basis = np.linalg.qr(np.sqrt(mass)[:, None] * np.vander(x, _PROXIES, increasing=True))[0]
    nodes, same = np.linalg.eigvalsh(basis.T * x @ basis), np.eye(_PROXIES, dtype=bool)
    with np.errstate(all="ignore"):
        lagrange = np.where(same, 1, (x[:, None, None] - nodes) / (nodes[:, None] - nodes)).prod(2)
        shares = mass @ lagrange
        misses = np.abs(lagrange @ np.exp(-nodes) - np.exp(-x)) + 1e-16 * np.abs(lagrange).sum(1)
    if not (shares.min() > 0 and mass @ misses < 0.01 * TOLERANCE * mass.sum()):
        return weights, z, None
    rows = (0, -count % 4)  # the core takes four at a time
    slow = Slow(
        _SPELL,
        np.exp(-nodes / _SPELL) ** _SPELL,  # with the rounding that the steps have
        np.pad(-np.expm1(-x), rows),
        np.pad(lagrange, (rows, (0, 0))).T,
        np.pad(lagrange * mass[:, None] / shares, (rows, (0, -_PROXIES % 4))),
    )
    return np.append(shares, weights[count:]), np.append(nodes / _SPELL, z[count:]), slow


def _phi_functions(z: Floats) -> Floats:
    """The integrals of exp(-z (1 - x)) times 1, x and x**2/2, for x from 0 to 1."""
    small, large = np.minimum(z, 1), np.maximum(z, 1)
    terms = np.arange(_SERIES_TERMS)
    factorials = np.cumprod(np.arange(1.0, _SERIES_TERMS + 3))
    powers = (-small[:, None]) ** terms
    series = [powers @ (1 / factorials[terms + k]) for k in range(3)]
    first = -np.expm1(-large) / large
    second = (1 - first) / large
    return np.where(z < 1, series, [first, second, (1 / 2 - second) / large])


def cell_moments(density: Callable[[Floats], Floats], h: float, first: int, stop: int) -> Floats:
    """The integrals of 1, x and x**2 against a density over elapsed time, in these cells.

    The density may have an integrable power singularity at 0.
    """
    cells = np.arange(first, stop, dtype=float)
    moments = _gauss(density, h, cells, 0.0, 1.0, 3)
    early = cells[cells < _GRADED_CELLS]
    moments[: len(early)] = _gauss(density, h, early, 0.0, 1.0, 12)
    if first == 0:
        edges = 0.5 ** np.arange(1.0, 61.0)
        pieces = _gauss(density, h, np.zeros(len(edges)), edges, edges, 12)
        moments[0] = pieces.sum(axis=0)
        if pieces[-2, 0] > 0:  # what is left is a geometric series
            ratio = pieces[-1, 0] / pieces[-2, 0]
            moments[0, 0] += pieces[-1, 0] * ratio / (1 - ratio) if ratio < 1 - 1e-9 else math.inf
    return moments


@lru_cache
def gauss_rule(count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre points and weights from 0 to 1."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def _gauss(
    density: Callable[[Floats], Floats],
    h: float,
    cells: Floats,
    low: Floats | float,
    width: Floats | float,
    count: int,
) -> Floats:
    points, weights = gauss_rule(count)
    x = np.reshape(low, (-1, 1)) + np.reshape(width, (-1, 1)) * points
    mass = density(h * (cells[:, None] + x)) * (h * np.reshape(width, (-1, 1)) * weights)
    return np.stack([(mass * x**power).sum(axis=1) for power in range(3)], axis=1)
