"""The weights of schemes that replace the derivative by differences of y.

Solved for y, such a scheme is a convolution of F too. In terms of s = 1 - (the shift by a step),
its transform is a sum of W/(s + x), and each of those is a weight that fades by 1/(1 + x) a step.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from fracframe.calculus.kernels import ExponentialSum, Kernel, checked_exponentials
from fracframe.calculus.resolvent import resolved
from fracframe.methods.weights import TOLERANCE, Weights, packed, with_proxies

Differences: TypeAlias = Callable[[ExponentialSum], ExponentialSum]
_GONE = 36  # a term that fades by exp(-this) in a step is in the newest step alone
_REACH = 60  # steps past its own lag, from which a weight still takes a part of the kernel


def grunwald_letnikov(kernel: ExponentialSum) -> ExponentialSum:
    """The kernel's own transform, at s: for the power law, the binomial series of s**-order."""
    return kernel


def l1(kernel: ExponentialSum) -> ExponentialSum:
    """The derivative of the straight lines through y, by its kernel's mean in each step."""
    weights, z, spike = resolved(kernel)
    means = weights * np.divide(-np.expm1(-z), z, out=np.ones(len(z)), where=z > 0)
    kept = z < _GONE
    direct = spike + float(means[~kept].sum())
    return resolved(ExponentialSum(means[kept] * np.exp(z[kept]), np.expm1(z[kept]), direct))


@lru_cache(maxsize=64)
def difference_weights(
    differences: Differences, kernel: Kernel, scale: float, implicit: bool, h: float, steps: int
) -> Weights:
    """With f at the new node if `implicit`, and otherwise at the one before."""
    terms = checked_exponentials(kernel, 1e-13 * h, h * (2 * steps + _REACH), TOLERANCE)
    in_steps = ExponentialSum(scale * h * terms[0], h * terms[1], scale * terms[2])
    sizes, x, spike = differences(in_steps)
    order = np.argsort(x)
    sizes, z, slow = with_proxies((sizes / (1 + x))[order], np.log1p(x[order]))
    kept = np.exp(-z)
    first = [sizes.sum() + spike, sizes @ kept, sizes @ kept**2]
    near = [*first, 0.0] if implicit else [0.0, *first[:2], 0.0]
    # The core takes F before the start as F there, and an implicit scheme has not even that.
    far, start = sizes * kept ** (2 + implicit), -sizes * (kept + implicit * kept**2)
    near_rows, far_rows, start_rows = (np.array([one, one]) for one in (near, far, start))
    return packed(Weights(near_rows, kept, far_rows, start_rows, False, slow), z)
