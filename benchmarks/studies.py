"""Many runs, analysis and fitting."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import fracframe as ff
from benchmarks.measure import best_times, peak_megabytes, row, timed
from benchmarks.problems import ORDER, patches

DATA = Path(os.environ.get("FRACFRAME_DATA", "../shared/data"))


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


def fits():
    if not DATA.is_dir():
        print(f"| Fits to real data are skipped: FRACFRAME_DATA names no folder ({DATA}) | | |")
        return
    school = partial(
        ff.fit,
        "sir",
        "caputo",
        DATA / "school-influenza-1978.csv",
        observe={"in_bed": "I"},
        free={"beta": (0.1, 5), "gamma": (0.05, 2), "order": (0.5, 1)},
        initial={"S": 760, "I": 3, "R": 0},
    )
    row("The school outbreak, with its order free", best_times(school)[0], "s", at_most=1)
    seconds, ranking = timed(italy)
    row("Italy's first wave under four operators, each fitted twice", seconds, "s", at_most=30)
    for name, scores in ranking.iterrows():
        what = f"{name}, order {np.nan_to_num(scores.order, nan=1):.3f}"
        print(f"| - {what} | AIC {scores.aic:.1f}, held-out error {scores.holdout_rmse:.0f} | |")


def italy():
    """Daily new cases as the incidence of an SIR model, whose population is fitted too."""
    return ff.rank_operators(
        "sir",
        ["caputo", "caputo-fabrizio", "atangana-baleanu"],
        DATA / "covid-italy-2020.csv",
        observe={"nuovi_positivi": "incidence(S -> I)"},
        free={
            "beta": (0.05, 5),
            "gamma": (0.005, 2),
            "S": (1e5, 6e7),
            "I": (1, 1e5),
            "order": (0.3, 1),
        },
        likelihood="negative-binomial",
    )


def coverage(repeats=200):
    truth = {"beta": 0.45, "gamma": 0.15, "order": 0.8}
    t, generator = np.arange(0.0, 81, 2), np.random.default_rng(0)
    mean = ff.run("sir", "caputo", order=0.8, parameters={"beta": 0.45, "gamma": 0.15}, t_eval=t)[
        "I"
    ]
    free = {"beta": (0.1, 2), "gamma": (0.02, 1), "order": (0.4, 1)}
    noises = {
        "normal": lambda: mean + generator.normal(0, 8, len(t)),
        "poisson": lambda: generator.poisson(mean),
        "negative-binomial": lambda: generator.negative_binomial(30, 30 / (30 + mean)),
    }
    for likelihood, draw in noises.items():
        covered, orders = 0, []
        for _ in range(repeats):
            data = {"t": t, "cases": draw()}
            fit = ff.fit(
                "sir",
                "caputo",
                data,
                observe={"cases": "I"},
                free=free,
                likelihood=likelihood,
                starts=1,
                workers=1,
            )
            covered += sum(
                low <= truth[name] <= high for name, (low, high) in fit.intervals.items()
            )
            orders.append(fit.estimates["order"])
        what = f"Coverage of 95% intervals in {repeats} repeats, {likelihood}"
        row(
            f"{what} (mean order {np.mean(orders):.3f}, true 0.8)",
            100 * covered / (3 * repeats),
            "%",
        )
