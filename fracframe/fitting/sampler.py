"""An ensemble of walkers on emcee, run until its draws are enough."""

from __future__ import annotations

import math
from collections.abc import Callable

import emcee
import numpy as np

from fracframe.fitting import convergence
from fracframe.fitting.density import Density
from fracframe.fitting.straightening import Straightening
from fracframe.support.errors import SolverError
from fracframe.support.validation import Floats

GOOD_R_HAT = 1.01
_SETTLED_R_HAT = 1.12  # ends the warm-up
_ROUND = 40  # steps between looks at the draws, at the least
_MOST_WARM_ROUNDS = 8
_MOST_LEAPS = 0.85  # as a share of the moves
_FREEDOM = 5  # of the Student law of the leaps, whose tails must be the heavier


def walker_count(dimensions: int) -> int:
    """Few, since R-hat needs each to be long, but twice as many as span the space."""
    return max(8, 2 * dimensions + 2)


def sample(
    density: Density, effective: int, most: int, seed: int, done: Callable[[int], None]
) -> Floats:
    """Points by walker, draw and coordinate. `done` hears of each gain in effective draws."""
    generator, dimensions = np.random.default_rng(seed), len(density.names)
    walkers = walker_count(dimensions)
    state = _first_state(density, walkers, generator)
    moves, frame = _moves(None, 0.0), Straightening(state.coords, 0)

    def advance(steps: int) -> tuple[Floats, float]:
        """The points, and the share of the moves that were taken."""
        nonlocal state
        ensemble = emcee.EnsembleSampler(
            walkers, dimensions, lambda x: density(frame.undone(x)), moves=moves, vectorize=True
        )
        state.coords = frame.applied(state.coords)
        state = ensemble.run_mcmc(state, steps, skip_initial_state_check=True)
        state.coords, chain = frame.undone(state.coords), ensemble.get_chain()
        points = frame.undone(chain.reshape(-1, dimensions)).reshape(chain.shape)
        return points.swapaxes(0, 1), ensemble.acceptance_fraction.mean()

    steps = _ROUND
    for turn in range(_MOST_WARM_ROUNDS):
        points, _ = advance(steps)
        strays = _gather_strays(state, generator)
        seen = points[~strays, steps // 4 :].reshape(-1, dimensions)
        frame = Straightening(seen, len(density.estimate.best.shares))
        leap = _Leap(frame.applied(seen))
        moves = [(emcee.moves.MHMove(leap), 1.0)]
        moves = _moves(leap, advance(_ROUND // 8)[1])
        settled = not strays.any() and _worst(points)[0] < _SETTLED_R_HAT
        if (turn and settled) or 4 * steps * walkers > most:
            break
        steps = math.ceil(1.5 * steps)
    points, shown, longest = np.empty((walkers, 0, dimensions)), 0, max(most // walkers, 8)
    while points.shape[1] < longest:
        steps = min(max(_ROUND, points.shape[1] // 8), longest - points.shape[1])
        points = np.concatenate([points, advance(steps)[0]], axis=1)
        r_hat, size = _worst(density.values(points))
        done(max(min(int(size), effective) - shown, 0))
        shown = max(shown, min(int(size), effective))
        if size >= effective and r_hat <= GOOD_R_HAT:
            break
    return points


def _first_state(density: Density, walkers: int, generator: np.random.Generator) -> emcee.State:
    points = density.near_the_maximum(4 * walkers, generator)
    heights = density(points)
    best = np.argsort(-heights)[:walkers]
    if not np.isfinite(heights[best]).all():
        raise SolverError(
            "The model cannot be solved at most points near the estimate that the priors allow. "
            "Narrow the bounds, or widen the priors."
        )
    numbers = np.random.RandomState(generator.integers(2**32)).get_state()
    return emcee.State(points[best], log_prob=heights[best], random_state=numbers)


def _moves(leap: _Leap | None, accepted: float) -> list[tuple[object, float]]:
    """Differential evolution, with leaps as often as they are seen to succeed."""
    share = min(2 * accepted, _MOST_LEAPS)
    # Its jitter is relative, and the rare whole stride carries a walker between two modes.
    moves = [(emcee.moves.DEMove(sigma=0.2), 0.9), (emcee.moves.DEMove(gamma0=1.0), 0.1)]
    moves = [(move, weight * (1 - share)) for move, weight in moves]
    return moves if leap is None else [*moves, (emcee.moves.MHMove(leap), share)]


class _Leap:
    """Proposals from a fixed Student law about some points, wherever a walker stands."""

    def __init__(self, points: Floats) -> None:
        self._centre = points.mean(axis=0)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
        self._axes, self._widths = (
            axes,
            np.sqrt(np.maximum(variances, 1e-14 * variances.max() + 1e-300)),
        )

    def __call__(self, points: Floats, random: np.random.RandomState) -> tuple[Floats, Floats]:
        spreads = np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (len(points), 1)))
        steps = random.standard_normal(points.shape) * spreads * self._widths
        proposed = self._centre + steps @ self._axes.T
        return proposed, self._log_density(points) - self._log_density(proposed)

    def _log_density(self, points: Floats) -> Floats:
        squares = np.sum(((points - self._centre) @ self._axes / self._widths) ** 2, axis=1)
        return np.asarray(-(_FREEDOM + points.shape[1]) / 2 * np.log1p(squares / _FREEDOM))


def _gather_strays(state: emcee.State, generator: np.random.Generator) -> np.ndarray:
    """Move each walker that is stuck far below the others to one of them. Which were?"""
    heights, dimensions = state.log_prob, state.coords.shape[1]
    strays = np.asarray(heights < np.median(heights) - 10 - 2 * dimensions)
    hosts = generator.choice(np.flatnonzero(~strays), strays.sum())
    state.coords[strays], heights[strays] = state.coords[hosts], heights[hosts]
    return strays


def _worst(points: Floats) -> tuple[float, float]:
    """The largest R-hat and the least effective size."""
    columns = points.transpose(2, 0, 1)
    return max(map(convergence.r_hat, columns)), min(map(convergence.bulk_size, columns))
