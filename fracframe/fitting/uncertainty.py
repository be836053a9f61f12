"""How well the data fix the free quantities: profile likelihoods, and the Fisher information."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from fracframe.fitting.objective import Objective, Point
from fracframe.support.errors import listing
from fracframe.support.validation import Floats

LEVEL = 0.95
_INSEPARABLE = 1e-3  # the singular value of the normalised design; a correlation near 0.999999


class ProfileEnd(NamedTuple):
    share: float
    visited: list[Floats]  # the shares of points on the way there


def threshold(objective: Objective) -> float:
    """Twice the fall of the log-likelihood at an interval's ends.

    Where the scatter is estimated it comes from F: chi-squared is too short for few data.
    """
    if objective.likelihood.scatter_name is None:
        return float(special.chdtri(1, 1 - LEVEL))
    freedom = max(objective.size - len(objective.predictor.names), 1)
    return objective.size * math.log1p(special.fdtri(1, freedom, LEVEL) / freedom)


def covariance(design: Floats) -> Floats:
    """Of the shares. Where the data say nothing, it is that of an even spread over the range."""
    return np.asarray(np.linalg.pinv(design.T @ design + 12 * np.eye(design.shape[1]), rcond=1e-15))


def profile_end(
    objective: Objective, best: Point, spread: Floats, index: int, side: int
) -> ProfileEnd:
    """Where one quantity's profile falls to the threshold, or else its bound."""
    goal, centre = math.sqrt(threshold(objective)), float(best.shares[index])
    others, visited = np.arange(len(best.shares)) != index, {centre: best}
    gaps = {centre: -goal}

    def gap(share: float) -> float:
        if share not in gaps:
            near = visited[min(visited, key=lambda known: abs(known - share))].shares
            along = near + spread[index] / spread[index, index] * (share - near[index])
            trials = [objective.point(np.where(others, s.clip(0, 1), share)) for s in (along, near)]
            start = max(filter(None, trials), key=lambda one: one.log_likelihood, default=None)
            gaps[share] = goal  # where nothing can be solved lies outside
            if start is not None:
                visited[share] = found = objective.climb(start, others, 1e-6)
                gaps[share] = (
                    math.sqrt(2 * max(best.log_likelihood - found.log_likelihood, 0)) - goal
                )
        return 0.0 if abs(gaps[share]) < 2e-3 else gaps[share]

    end, stride = centre, goal * math.sqrt(spread[index, index]) + 1e-12
    while end != (side > 0):
        outer = min(max(centre + side * stride, 0.0), 1.0)
        if gap(outer) >= 0:
            end = optimize.brentq(gap, end, outer, xtol=1e-4 * abs(outer - end))
            break
        end, stride = outer, stride * min(1.1 * goal / max(gap(outer) + goal, 1e-9), 3)
    return ProfileEnd(end, [one.shares for share, one in visited.items() if gaps[share] < 0.05])


def about_estimates(objective: Objective, best: Point, design: Floats) -> Iterator[str]:
    """Warnings of estimates on their bounds, and of quantities that the data cannot fix."""
    predictor = objective.predictor
    names = np.array(predictor.names)
    for name, share, value in zip(
        names, best.shares, predictor.ranges.values(best.shares), strict=True
    ):
        if min(share, 1 - share) < 1e-6:
            yield (
                f"{name} ends on its {'upper' if share > 0.5 else 'lower'} bound of {value:g}, so "
                "the data would take it further, and its interval is one-sided."
            )
    sizes = np.linalg.norm(design, axis=0)
    idle = sizes <= 1e-7 * sizes.max(initial=0)
    if idle.any():
        yield f"The data say nothing of {listing(names[idle])}: it moves nothing observed."
    if (~idle).sum() > 1:
        _, singular, rows = np.linalg.svd(design[:, ~idle] / sizes[~idle], full_matrices=False)
        tangled = np.linalg.norm(rows[singular < _INSEPARABLE], axis=0) > 0.1
        if tangled.any():
            yield (
                f"The data cannot tell {listing(names[~idle][tangled])} apart: they are not "
                "identifiable, as other combinations fit as well. Fix one, or observe more."
            )
