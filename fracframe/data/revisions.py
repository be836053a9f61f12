"""Running totals, and the downward revisions that make them fall or make counts negative."""

from __future__ import annotations

from bisect import bisect_right

import numpy as np

from fracframe.data.cells import Mask
from fracframe.support.validation import Floats

REMEDY = 'If cases were taken back, give revisions="gap" or revisions="spread" (--revisions).'
_FEWEST_RISES = 7


def looks_like_totals(values: Floats) -> bool:
    """Whether a series keeps rising, but for revisions, as counts that scatter would not."""
    steps = np.diff(values[np.isfinite(values)])
    rises, falls = steps[steps > 0], -steps[steps < 0]
    if len(rises) < _FEWEST_RISES:
        return not len(falls) and len(rises) >= 4
    if not len(falls):
        return True
    rare = len(rises) >= 3 * _FEWEST_RISES and len(falls) <= 0.1 * len(rises)
    # Growing counts fall mostly while they are small, and end on their steepest rises.
    slowed = np.median(steps[-5:]) < np.quantile(steps, 0.9)
    return bool(rare and slowed and falls.sum() <= 0.15 * rises.sum())


def taken_back(values: Floats, total: bool) -> Mask:
    """The rows whose count is negative, or whose total is below the one before."""
    if not total:
        return values < 0
    known, falls = np.flatnonzero(np.isfinite(values)), np.zeros(len(values), dtype=bool)
    falls[known[1:]] = np.diff(values[known]) < 0
    return falls


def revised(values: Floats, total: bool, how: str) -> Floats:
    """Values that never fall if they are totals, and are never negative if they are counts."""
    known, result = np.isfinite(values), values.copy()
    if how == "gap":
        result[np.flatnonzero(known)[~_rising(values[known])] if total else values < 0] = np.nan
        return result
    totals = np.maximum(values[known] if total else np.cumsum(values[known]), 0)
    ratios = np.divide(totals[1:], totals[:-1], out=np.ones(len(totals) - 1), where=totals[:-1] > 0)
    totals *= np.append(np.cumprod(np.minimum(ratios, 1)[::-1])[::-1], 1)
    if (values[known] == np.rint(values[known])).all():
        totals = np.rint(totals)
    totals = np.minimum.accumulate(totals[::-1])[::-1]  # against rounding
    result[known] = totals if total else np.diff(totals, prepend=0)
    return result


def _rising(totals: Floats) -> Mask:
    """The most totals that never fall and end with the last, which is the best informed."""
    tops, ends, before = list[float](), list[int](), list[int]()
    for index, value in enumerate(totals.tolist()):
        length = bisect_right(tops, value)
        before.append(ends[length - 1] if length else -1)
        tops[length : length + 1], ends[length : length + 1] = [value], [index]
    kept, index = np.zeros(len(totals), dtype=bool), len(totals) - 1
    while index >= 0:
        kept[index], index = True, before[index]
    return kept
