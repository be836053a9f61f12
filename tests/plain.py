"""The fixed-step rules as they are printed: whole sums, at a cost quadratic in the steps."""

from functools import cache
from math import gamma

import mpmath
import numpy as np
from scipy.integrate import quad


def root(function, guess):
    """Of y = function(y), by iteration, which the mild test problems allow."""
    for _ in range(500):
        guess, old = function(guess), guess
        if np.abs(guess - old).max() <= 1e-15 * np.abs(guess).max():
            break
    return guess


@cache
def differences(g, most=2501):
    """By lag, from 1. In double precision they would lose more digits than the tests allow."""
    with mpmath.workdps(30):
        lags = np.array([mpmath.mpf(lag) for lag in range(most + 2)])
        powers, g = lags**g, mpmath.mpf(g)
        first = (lags * powers)[:-1] - (lags[:-1] - g) * powers[1:]
        return [row.astype(float) for row in (np.diff(powers), np.diff(lags * powers, 2), first)]


def rectangle(g, h, n):
    """The weights of F at the nodes 0 to n - 1."""
    return h**g / gamma(g + 1) * differences(g)[0][:n][::-1]


def trapezoid(g, h, n):
    """The weights of F at the nodes 0 to n."""
    _, inner, first = differences(g)
    return h**g / gamma(g + 2) * np.concatenate([[first[n - 1]], inner[: n - 1][::-1], [1]])


def two_step_lagrange(g, h, n, rates):
    m = n - 1 - np.arange(n)
    newer = (m + 1) ** g * (m + 2 + g) - m**g * (m + 2 + 2 * g)
    older = (m + 1) ** (g + 1) - m**g * (m + 1 + g)
    return h**g / gamma(g + 2) * (newer @ rates - older @ np.vstack([rates[:1], rates[:-1]]))


def with_memory(method, f, y0, h, steps, g, a=0.0, b=1.0, jump=False, corrections=1):
    """Rows of y at each node, for a power kernel on the plain clock."""
    base = y0 if jump else y0 - a * f(0, y0)
    rows = [y0]
    jumped = y0 if method == "toufik-atangana" else root(lambda y: base + a * f(0, y), y0)
    rates = np.array([f(0, jumped)])
    for n in range(1, steps + 1):

        def solved(known, weight=a, t=n * h):
            return root(lambda z: base + b * known + weight * f(t, z), rows[-1])

        weights = trapezoid(g, h, n)
        if method == "toufik-atangana":
            y = base + a * rates[-1] + b * two_step_lagrange(g, h, n, rates)
        elif method == "trapezoid":
            y = solved(weights[:-1] @ rates, a + b * weights[-1])
        else:
            y = solved(rectangle(g, h, n) @ rates)
            for _ in range(corrections if method == "pece" else 0):
                y = solved(weights[:-1] @ rates + weights[-1] * f(n * h, y))
        rows.append(y)
        rates = np.vstack([rates, f(n * h, y)])
    return np.array(rows)


def picard(f, y0, h, steps, g, iterations):
    rows = np.tile(y0, (steps + 1, 1))
    for _ in range(iterations):
        rates = np.array([f(n * h, y) for n, y in enumerate(rows)])
        sums = [trapezoid(g, h, n) @ rates[: n + 1] for n in range(1, steps + 1)]
        rows = np.vstack([y0, y0 + np.array(sums)])
    return rows


def adams(f, y0, h, steps, length, corrected=False, p=1.0, a=0.0, b=1.0):
    """An Adams rule on the clock t**p/p, with the term a*F from the step before."""
    rows, rates, integral = [y0], [f(0, y0)], 0.0

    def cell(n, nodes, values):
        """The integral over step n of the polynomial through these values."""
        total = 0.0
        for node, value in zip(nodes, values, strict=True):
            others = np.array([other for other in nodes if other != node])

            def basis(s, node=node, others=others):
                return np.prod(((p * s) ** (1 / p) / h - others) / (node - others))

            ends = (np.array([n, n + 1]) * h) ** p / p
            total = total + value * quad(basis, *ends, epsabs=1e-14, epsrel=1e-12)[0]
        return b * total

    for n in range(steps):
        heun = length == 3 and n < 2
        base = y0 + a * (rates[n] - rates[0]) + integral
        nodes = range(n, n - (1 if heun else length), -1)
        change = cell(n, nodes, [rates[max(node, 0)] for node in nodes])
        if corrected or heun:
            change = cell(n, [n, n + 1], [rates[n], f((n + 1) * h, base + change)])
        integral = integral + change
        rows.append(base + change)
        rates.append(f((n + 1) * h, rows[-1]))
    return np.array(rows)
