"""Fits and posteriors: their speed, and by simulation whether they can be believed."""

import os
from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal, stats

import fracframe as ff
from benchmarks.measure import best_times, row, timed

DATA = Path(os.environ.get("FRACFRAME_DATA", "../shared/data"))
SCHOOL = DATA / "school-influenza-1978.csv"
OPERATORS = ["caputo", "caputo-fabrizio", "atangana-baleanu"]


def fits():
    if not DATA.is_dir():
        print(f"| Fits to real data are skipped: FRACFRAME_DATA names no folder ({DATA}) | | |")
        return
    free = {"beta": (0.1, 5), "gamma": (0.05, 2), "order": (0.5, 1)}
    school = partial(ff.fit, "sir", data=SCHOOL, observe={"in_bed": "I"})
    ordered = partial(school, "caputo", free=free, initial={"S": 760, "I": 3, "R": 0})
    row("The school outbreak, with its order free", best_times(ordered)[0], "s", at_most=1)
    fit = school(
        "classical",
        free={"beta": (0, 10), "gamma": (0, 5)},
        initial={"S": 762, "I": 1},
        origin="1978-01-21",
        likelihood="negative-binomial",
    )
    priors = {"beta": stats.norm(2, 1), "gamma": stats.norm(0.4, 0.5)}
    priors["1/dispersion"] = stats.expon(scale=1 / 5)
    seconds, draws = timed(partial(fit.posterior, priors, seed=1, progress=False))
    row(f"Its posterior, with {draws.ess_bulk:,.0f} effective draws", seconds, "s", at_most=10)
    for name, stan in (("beta", "1.7349, sd 0.0529"), ("gamma", "0.5420, sd 0.0454")):
        print(f"| - {name} | {draws[name].mean():.4f}, sd {draws[name].std():.4f} | {stan} |")
    for label, question in ITALY.items():
        seconds, ranking = timed(partial(italy, **question))
        what = f"Italy's first wave {label}, under four operators, each fitted twice"
        row(what, seconds, "s", at_most=30)
        for name, scores in ranking.iterrows():
            what = f"{name}, order {np.nan_to_num(scores.order, nan=1):.3f}"
            print(
                f"| - {what} | AIC {scores.aic:.1f}, held-out error {scores.holdout_rmse:.0f} | |"
            )


italy = partial(
    ff.rank_operators,
    "sir",
    OPERATORS,
    DATA / "covid-italy-2020.csv",
    observe={"nuovi_positivi": "incidence(S -> I)"},
    until="2020-06-28",
    every="week",
    likelihood="negative-binomial",
)
ITALY = {
    "with no lockdown": {
        "parameters": {"gamma": 0.2},
        "free": {"beta": (0.1, 3), "S": (1e5, 6e7), "I": (10, 1e5)},
    },
    "with a lockdown": {
        "parameters": {
            "gamma": 0.2,
            "beta": {"times": [14, 35], "values": [0.3, 0.1], "interpolation": "linear"},
        },
        "initial": {"S": 6e7},
        "free": {
            "beta.values": (0.02, 3),
            "beta.times[0]": (0, 20),
            "beta.times[1]": (20, 60),
            "I": (10, 1e5),
        },
    },
}


def coverage(repeats=200):
    truth = {"beta": 0.45, "gamma": 0.15, "order": 0.8}
    t, generator = np.arange(0.0, 81, 2), np.random.default_rng(0)
    rates = {"beta": 0.45, "gamma": 0.15}
    mean = ff.run("sir", "caputo", order=0.8, parameters=rates, t_eval=t)["I"]
    free = {"beta": (0.1, 2), "gamma": (0.02, 1), "order": (0.4, 1)}
    quick = partial(ff.fit, "sir", "caputo", observe={"cases": "I"}, free=free, starts=1, workers=1)
    noises = {
        "normal": lambda: mean + generator.normal(0, 8, len(t)),
        "poisson": lambda: generator.poisson(mean),
        "negative-binomial": lambda: generator.negative_binomial(30, 30 / (30 + mean)),
    }
    for likelihood, draw in noises.items():
        covered, orders = 0, []
        for _ in range(repeats):
            fit = quick({"t": t, "cases": draw()}, likelihood=likelihood)
            covered += sum(low <= truth[k] <= high for k, (low, high) in fit.intervals.items())
            orders.append(fit.estimates["order"])
        what = f"Coverage of 95% intervals in {repeats} repeats, {likelihood}"
        what += f" (mean order {np.mean(orders):.3f}, true 0.8)"
        row(what, 100 * covered / (3 * repeats), "%")


def poisson(mean, generator):
    return generator.poisson(mean)


def overdispersed(mean, generator):
    return generator.negative_binomial(10, 10 / (10 + mean))


def drifting(mean, generator):
    """Reporting that wanders by a fifth, with an autocorrelation of 0.7."""
    drift = signal.lfilter([0.2 * np.sqrt(1 - 0.7**2)], [1, -0.7], generator.normal(size=len(mean)))
    return generator.poisson(mean * np.exp(drift))


# How the counts scatter, whether the file has their totals, the formula, and the likelihood.
WAYS = {
    "totals as cumulative(...), Poisson": (poisson, True, "cumulative(S -> I)", "poisson"),
    "totals as cumulative(...), normal": (poisson, True, "cumulative(S -> I)", "normal"),
    "totals as I + R, normal": (poisson, True, "I + R", "normal"),
    "totals as incidence(...), normal": (poisson, True, "incidence(S -> I)", "normal"),
    "overdispersed counts, Poisson": (overdispersed, False, "incidence(S -> I)", "poisson"),
    "overdispersed counts, normal": (overdispersed, False, "incidence(S -> I)", "normal"),
    "overdispersed counts, negative binomial": (
        overdispersed,
        False,
        "S -> I",
        "negative-binomial",
    ),
    "drifting reports, negative binomial": (drifting, False, "S -> I", "negative-binomial"),
}


def false_memory(repeats=200, ways=tuple(WAYS)):
    """Outbreaks of 60 days that have no memory, fitted under caputo with the order free."""
    t, initial = np.arange(61.0), {"S": 9990, "I": 10}
    mean = -np.diff(ff.run("sir", initial=initial, t_eval=t, rtol=1e-10)["S"])
    free = {"beta": (0.05, 2), "gamma": (0.02, 1), "order": (0.5, 1)}
    quick = partial(ff.fit, "sir", "caputo", free=free, initial=initial, starts=1, workers=1)
    for way in ways:
        noise, total, formula, likelihood = WAYS[way]
        generator, claimed, warned = np.random.default_rng(0), 0, 0
        for _ in range(repeats):
            new = np.append(0, noise(mean, generator))
            data = {"t": t, "cases": 10 + np.cumsum(new) if total else new}
            fit = quick(data, observe={"cases": formula}, likelihood=likelihood)
            doubts = [text for text in fit.warnings if "cases" in text]  # not those of bounds
            claimed += "fits better than 1" in fit.memory and not doubts
            warned += bool(doubts)
        what = f"Memory claimed in {repeats} outbreaks with none: {way} ({warned} warned of)"
        row(what, 100 * claimed / repeats, "%", at_most=7)
