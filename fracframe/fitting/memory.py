"""The verdict on memory: whether a free order fits better than order 1, and can be believed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from fracframe.fitting import uncertainty
from fracframe.fitting.diagnostics import Diagnosis
from fracframe.fitting.estimate import Estimate

_LEVEL = 0.05


def verdict(estimate: Estimate, diagnoses: Sequence[Diagnosis]) -> str | None:
    found, predictor = estimate.memoryless, estimate.predictor
    if found is None:
        return None
    orders = predictor.ranges.values(estimate.best.shares)[predictor.is_order]
    order = ", ".join(f"{one:.3g}" for one in orders)
    faults = "; ".join(fault for one in diagnoses for fault in one.faults)
    doubt = f" But {faults}, so this is not settled." if faults else ""
    if (orders == 1).all():
        return "The order ends on 1: memory does not help here." + doubt
    ratio = max(2 * (estimate.best.log_likelihood - found.log_likelihood), 0)
    threshold = uncertainty.threshold(estimate.objective)
    threshold *= chdtri(len(orders), _LEVEL) / chdtri(1, _LEVEL)
    if ratio <= threshold:
        return (
            f"Order {order} fits no better than 1 (likelihood ratio {ratio:.3g}): memory does "
            f"not help here.{doubt}"
        )
    if not faults and (robust := ratio / _inflation(estimate, diagnoses)) <= threshold:
        faults = f"with the residuals' own scatter and correlation it shrinks to {robust:.2g}"
    if faults:
        return (
            f"The verdict on memory is withheld. Order {order} has a likelihood ratio of "
            f"{ratio:.3g} against order 1, but {faults}."
        )
    return (
        f"Order {order} fits better than 1 (likelihood ratio {ratio:.3g}). Memory may also "
        "stand in for what the model leaves out, such as an intervention."
    )


def _inflation(estimate: Estimate, diagnoses: Sequence[Diagnosis]) -> float:
    """The order's variance from the residuals as they are (the sandwich), over the likelihood's.

    It catches faults that are too mild for a warning, but enough to tip a verdict.
    """
    objective, design, spread = estimate.objective, estimate.design, estimate.spread
    weights = ((design @ spread[estimate.predictor.is_order].T) ** 2).sum(axis=1)
    leverages = np.sum(design @ spread * design, axis=1).clip(0, 0.9)
    squares = objective.residuals(estimate.best.means, estimate.best.scatters)[0] ** 2
    rows = objective.seen.sum(axis=1)
    squares = np.where(np.repeat([one.tested for one in diagnoses], rows), squares, 0)
    variances = squares / (1 - leverages) * np.repeat([d.persistence for d in diagnoses], rows)
    return max(float(weights @ variances / max(weights.sum(), 1e-300)), 1.0)
