"""Many runs, analysis and fitting."""

import subprocess
import sys
import tempfile
from functools import partial

import numpy as np

import fracframe as ff
from benchmarks.measure import best_times, peak_megabytes, row, timed
from benchmarks.problems import ORDER, patches


def sweeps():
    grid = {"order": np.linspace(0.7, 1, 20), "alpha_m": np.linspace(0.05, 0.3, 50)}
    shared = {"t_eval": np.linspace(0, 100, 101), "rtol": 1e-8}
    sweep = partial(ff.sweep, "malaria-covid", "caputo", grid, progress=False, **shared)

    def bare():
        for order in grid["order"].tolist():
            for value in grid["alpha_m"].tolist():
                ff.run(
                    "malaria-covid", "caputo", order=order, parameters={"alpha_m": value}, **shared
                )

    one, two, plain = best_times(
        partial(sweep, workers=1), partial(sweep, workers=2), bare, budget=3
    )
    row("Throughput of 2 workers over 1, on 1,000 runs", one / two, "x", at_least=1.7)
    row("That sweep on 1 worker, over its bare solves", one / plain, "x the time", at_most=1.1)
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


def analysis():
    model = patches(200)
    row("R0 of 200 states, compiling included", timed(partial(ff.r0, model))[0], "s", at_most=2)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "fracframe", "report", "malaria-covid"]
        seconds, _ = timed(
            partial(subprocess.run, command, cwd=folder, check=True, capture_output=True)
        )
    row("`fracframe report malaria-covid`, the whole process", seconds, "s", at_most=10)
