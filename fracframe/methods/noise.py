"""White noise as the fixed-step loop takes it: an addition to F in each step."""

from __future__ import annotations

import math

import numpy as np

from fracframe.calculus.groups import Group
from fracframe.methods.grid import Grid
from fracframe.methods.weights import gauss_rule, memoryless_height
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats


class Noise:
    """Each step's noise has the exact variance of its integral against the clock and the weight."""

    def __init__(self, grid: Grid, generator: np.random.Generator) -> None:
        setup = grid.setup
        if setup.equations.make_noise is None:
            raise InputError('There is no noise to simulate. Add [noise], such as S = "0.05*S".')
        self.grid, self.generator, self.channels = grid, generator, setup.equations.make_noise()
        for group in setup.groups:
            if group.form.kernel.order <= 0.5:
                raise InputError(
                    f"Noise does not exist at order {group.form.kernel.order:g}: the square of the "
                    "kernel has no integral, so the variance is infinite. Use an order above 1/2."
                )
        if not np.isfinite(self.amplitudes(0, 1)).all():
            raise InputError(
                f"Noise does not exist under this {setup.operator_name} operator: the square of "
                "the clock's rate times the weight has no integral from the start, so the variance "
                "is infinite. Use an order, and any dimension, above 1/2."
            )

    def draw(self, steps: int) -> Floats:
        """Normal numbers by step and channel."""
        repeated = self.grid.setup.wishes.repeated_noises
        own = self.channels[0].outputs - len(repeated)
        normals = self.generator.standard_normal((steps, own))
        if repeated:
            normals = normals.take([*range(own), *repeated], axis=1)
        return normals

    def excess(self, group: Group, mean_weight: float) -> float:
        """Over the newest step the kernel is far from flat; noise needs its root mean square."""
        kernel, h = group.form.kernel, self.grid.clock_step
        if memoryless_height(kernel) is not None:
            return 0.0
        power = 2 * kernel.order - 1
        points, weights = gauss_rule(32)
        lags = np.maximum(h * points ** (1 / power), 1e-200)  # makes the integrand smooth
        square = h**power / power * (weights @ (kernel(lags) * lags ** (1 - kernel.order)) ** 2)
        return group.form.scale * math.sqrt(h * square) - mean_weight

    def amplitudes(self, first: int, stop: int) -> Floats:
        """The factors of the normal numbers, by step and group."""
        grid, groups = self.grid, self.grid.setup.groups
        if grid.timing.plain_clock and all(group.timing.plain_weight for group in groups):
            return np.full((1, len(groups)), grid.timing.unit / math.sqrt(grid.step))
        ticks = np.diff(grid.timing.native.clock(grid.elapsed(np.arange(first, stop + 1))))
        return np.stack([self._spread(group, first, stop) / ticks for group in groups], axis=1)

    def _spread(self, group: Group, first: int, stop: int) -> Floats:
        native = group.timing.native
        return np.sqrt(
            self.grid.integrals(lambda t: (native.weight(t) * native.slope(t)) ** 2, first, stop)
        )
