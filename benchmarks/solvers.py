"""The solvers against the yardstick, and against themselves at other sizes."""

import subprocess
import sys
from functools import partial

import numpy as np

import fracframe as ff
from benchmarks.measure import (
    best_times,
    in_new_process,
    peak_megabytes,
    radau_reaching,
    row,
    timed,
    yardstick,
)
from benchmarks.problems import ORDER, SCALAR, STANDARD, Problem, patches

WITHOUT_AN_ORDER = ("classical", "distributed-order", "multi-term", "piecewise")
standard_run = partial(ff.run, "malaria-covid", "caputo", order=ORDER)


def radau():
    goals = {1e-8: 0.04, 1e-11: None}
    unit, *times = best_times(yardstick, *(radau_reaching(STANDARD, goal) for goal in goals))
    row("The yardstick", 1e3 * unit, "ms")
    for (goal, target), seconds in zip(goals.items(), times, strict=True):
        what = f"`radau` to an error of {goal:g} ({1e3 * seconds:.2f} ms)"
        row(what, seconds / unit, "yardsticks", at_most=target)
    names = [name for name in ff.list_operators() if name not in WITHOUT_AN_ORDER]
    tasks = [partial(ff.run, "malaria-covid", name, order=ORDER, rtol=1e-8) for name in names]
    cost = dict(zip(names, best_times(*tasks, budget=0.3), strict=True))
    dearest = max(cost, key=cost.get)
    row(f"The dearest operator, `{dearest}`", cost[dearest] / cost["caputo"], "x Caputo", at_most=2)


def delays():
    """Over ten lags, beside the same model with its lags dropped."""
    sir = ff.get_model("sir").replace(parameters={"tau": 10}, t_end=100)
    sir = sir.replace(flows={"S -> I": "beta*S*I(t - tau)/N"})
    seir = ff.get_model("seir-delay").replace(parameters={"tau": 20})
    for model, plain in ((sir, ff.get_model("sir")), (seir, ff.get_model("seir"))):
        for operator in ("caputo", "atangana-baleanu"):
            run = partial(ff.run, operator=operator, order=ORDER, t_end=model.t_end)
            delayed, undelayed = best_times(partial(run, model), partial(run, plain), budget=0.3)
            what = f"A delayed `{plain.name}` under `{operator}`, over ten lags"
            row(what, delayed / undelayed, "x the time", at_most=3)


def pece():
    tasks = [partial(standard_run, method="pece", step=100 / n) for n in (120_000, 1_200_000)]
    unit, short, long = best_times(yardstick, *tasks, budget=2)
    row(f"120,000 `pece` steps ({1e3 * short:.0f} ms)", short / unit, "yardsticks", at_most=4)
    row("Ten times as many", long / short, "x the time", at_most=12)
    code = "import fracframe as ff\nff.run('malaria-covid', 'caputo', order=0.9, method='pece', "
    few, many = (peak_megabytes(code + f"step={h}, t_eval=[1, 50, 100])") for h in (0.1, 1e-5))
    row("Memory that 10 million steps add, with `t_eval`", many - few, "MB", at_most=50)
    samples = np.linspace(0, 1, 10_000_000) ** 2
    for apply in (ff.integral, ff.derivative):
        seconds, _ = timed(partial(apply, samples, 1e-7, "caputo", order=0.5))
        row(f"`ff.{apply.__name__}` of 10 million samples", seconds, "s")


def callbacks():
    for problem in (STANDARD, SCALAR):
        span, y0 = (0, problem.model.t_end), problem.y0
        solve = partial(ff.solve, problem.rhs, span, y0, "caputo", order=ORDER, rtol=1e-8)
        calls = solve().stats["evaluations"]

        def bare(rhs=problem.rhs, y0=y0, calls=calls):
            for _ in range(calls):
                rhs(0.0, y0)

        whole, inside = best_times(solve, bare)
        what = f"Share of `ff.solve` spent in a Python f: {problem.title}"
        row(what, 100 * inside / whole, "%", at_least=70 if problem is STANDARD else None)


def sparse():
    times = []
    for size in (50, 500):
        problem = Problem("", patches(size), None)
        first, _ = timed(problem.run)
        times += best_times(radau_reaching(problem, 1e-6))
    row("A stiff 500-state patch model to 1e-6", times[1], "s", at_most=1)
    row("The same at its first run, which compiles it", first, "s")
    row("Its cost over that of 50 states", times[1] / times[0], "x")


def start_up():
    code = "import numpy, time\nstart = time.perf_counter()\nimport fracframe\n"
    code += "print(time.perf_counter() - start)"
    row(
        "`import fracframe`, beyond NumPy",
        min(in_new_process(code) for _ in range(7)),
        "s",
        at_most=0.1,
    )
    command = [sys.executable, "-m", "fracframe", "run", "malaria-covid", "--order", "0.9"]
    (seconds,) = best_times(
        partial(subprocess.run, command, check=True, capture_output=True), budget=4
    )
    row("`fracframe run malaria-covid --order 0.9`, the whole process", seconds, "s", at_most=0.7)
