"""The strongest fair baseline: PECE in Numba, with its history by FFT in n log^2 n time.

It follows Hairer, Lubich and Schlichte (1985): whenever a block of 2^k steps ends a left half,
one FFT adds its share to all the steps of the right half.
"""

import math

import numba
import numpy as np
from numba.extending import register_jitable
from scipy import fft

from benchmarks.problems import malaria_covid_rates

register_jitable(fastmath=True)(malaria_covid_rates)
_DIRECT = 64  # steps whose sums are taken plainly


def _differences(order, room):
    """For n from 1: n^q - (n - 1)^q, and what (n -+ 1)^(q + 1) has beyond its tangent at n.

    The textbook's differences of powers lose n^2 roundings, which stalls the error near 1e-7.
    """
    n, power = np.arange(1.0, room), order + 1
    with np.errstate(divide="ignore"):
        rectangle = -(n**order) * np.expm1(order * np.log1p(-1 / n))
        bends = [n**power * (np.expm1(power * np.log1p(x)) - power * x) for x in (-1 / n, 1 / n)]
    return rectangle, *bends


def make_solver(rhs):
    f = numba.njit(rhs, fastmath=True)

    @numba.njit(fastmath=True)
    def leaf(first, stop, h, y, rates, sums, weights, newest):
        size = y.shape[1]
        predicted, corrected = np.empty(size), np.empty(size)
        for n in range(max(first, 1), stop):
            for i in range(size):
                one, two = sums[0, i, n], sums[1, i, n]
                for j in range(first, n):
                    one += weights[0, n - j] * rates[i, j]
                    two += weights[1, n - j] * rates[i, j]
                predicted[i], corrected[i] = one, two
            rate = f(n * h, predicted)
            for i in range(size):
                y[n, i] = corrected[i] + newest * rate[i]
            rates[:, n] = f(n * h, y[n])

    def solve(order, y0, t_end, steps):
        h, room = t_end / steps, max(2 ** math.ceil(math.log2(steps + 1)), _DIRECT)
        newest, weights = h**order / math.gamma(order + 2), np.zeros((2, room))
        rectangle, behind, ahead = _differences(order, room)
        weights[:, 1:] = newest * np.array([(order + 1) * rectangle, behind + ahead])
        y, rates = np.tile(y0, (steps + 1, 1)), np.zeros((len(y0), room))
        rates[:, 0] = f(0.0, y0)
        sums = np.tile(y0[None, :, None], (2, 1, room))
        sums[1, :, 1:] -= rates[:, :1] * (newest * ahead)
        spectra = {}
        for first in range(0, steps + 1, _DIRECT):
            stop = first + _DIRECT
            leaf(first, min(stop, steps + 1), h, y, rates, sums, weights, newest)
            if stop <= steps:
                width = stop & -stop
                if width not in spectra:
                    spectra[width] = fft.rfft(weights[:, None, : 2 * width])
                past = fft.rfft(rates[:, stop - width : stop], 2 * width)
                sums[:, :, stop : stop + width] += fft.irfft(past * spectra[width])[:, :, width:]
        return y

    return solve
