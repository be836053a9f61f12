"""The strongest fair baseline: PECE in Numba, with its history by FFT in n log^2 n time.

It follows Hairer, Lubich and Schlichte (1985): whenever a block of 2^k steps ends a left half,
one FFT adds its share to all the steps of the right half.
"""

import math

import numba
import numpy as np
from scipy import fft

_DIRECT = 64  # steps whose sums are taken plainly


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
        lag = np.arange(room + 1.0)
        newest = h**order / math.gamma(order + 2)
        weights = np.zeros((2, room))
        weights[0, 1:] = np.diff(lag**order)[:-1] * newest * (order + 1)
        weights[1, 1:] = np.diff(lag ** (order + 1), 2) * newest
        y, rates = np.tile(y0, (steps + 1, 1)), np.zeros((len(y0), room))
        rates[:, 0] = f(0.0, y0)
        sums = np.tile(y0[None, :, None], (2, 1, room))
        n = lag[1:room]
        first_weight = ((n - 1) ** (order + 1) - (n - 1 - order) * n**order) * newest
        sums[1, :, 1:] += rates[:, :1] * (first_weight - weights[1, 1:])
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
