"""Many runs: sweeps and ensembles."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from hashlib import pbkdf2_hmac

import numpy as np

import fracframe as ff
from benchmarks.measure import best_times, peak_megabytes, row, yardstick
from benchmarks.problems import ORDER


def _hashes(workers):
    """Work in C that shares nothing, and holds no lock."""
    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(lambda _: pbkdf2_hmac("sha256", b"", b"", 50_000), range(16)))


def sweeps():
    orders = np.linspace(0.7, 1, 100)
    sir = {"order": orders, "beta": np.linspace(0.2, 0.6, 100)}
    malaria = {"order": orders, "alpha_m": np.linspace(0.05, 0.3, 50)}
    r0 = {"alpha_c": np.linspace(0.1, 0.5, 50), "alpha_m": malaria["alpha_m"]}
    sweep = partial(ff.sweep, operator="caputo", progress=False, workers=1)
    quick = partial(sweep, "sir", over=sir, summaries="peak(I)")
    unit, one, two, hashed, both, large, mapped = best_times(
        yardstick,
        quick,
        partial(quick, workers=2),
        partial(_hashes, workers=1),
        partial(_hashes, workers=2),
        partial(sweep, "malaria-covid", over=malaria, summaries="peak"),
        partial(sweep, "malaria-covid", over=r0, summaries="r0", order=ORDER),
        budget=6,
    )
    for what, seconds, runs, most in (
        ("A run in a sweep of `sir`", one, 10_000, 0.018),
        ("A run in a sweep of `malaria-covid`", large, 5000, 0.045),
        ("A point in a map of R0, `malaria-covid`", mapped, 2500, 0.05),
    ):
        row(f"{what} ({1e6 * seconds / runs:.0f} us)", seconds / runs / unit, "yardsticks", most)
    row("Two workers over one, on the sweep of `sir`", one / two, "x", at_least=1.7)
    row("The same for a hash, which shows what the machine allows", hashed / both, "x")
    row("Runs of `sir` a minute, on two workers", 60 * 10_000 / two)


def ensembles():
    for operator in ("caputo", "global"):
        noisy = partial(ff.ensemble, "covid-comorbidity", operator, order=ORDER, step=0.01, seed=1)
        (seconds,) = best_times(partial(noisy, paths=1000, progress=False), budget=4)
        row(f"1,000 noisy paths of 12,000 steps under `{operator}`", seconds, "s", at_most=3)
    code = (
        "import numpy as np, fracframe as ff\n"
        "grid = {'order': np.linspace(0.7, 1, 100), 'beta': np.linspace(0.2, 0.6, 1000)}\n"
        "ff.sweep('sir', 'caputo', grid, summaries=['peak(I)', 'final(R)'])"
    )
    row("Memory of 100,000 summary-only runs", peak_megabytes(code), "MB", at_most=500)
