"""Timing, errors, and the table that the results go in."""

import subprocess
import sys
import time
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.problems import STANDARD

TURN = 0.05  # seconds; a short task is repeated, since its first call finds the caches cold


def best_times(*tasks, budget=1.0):
    """The shortest warm time of each task. They take turns, so a busy spell slows all alike."""
    for task in tasks:
        task()
    best, end = [np.inf] * len(tasks), time.perf_counter() + budget * len(tasks)
    while True:
        best = [min(old, _best_of_turn(task)) for old, task in zip(best, tasks, strict=True)]
        if time.perf_counter() > end:
            return best


def _best_of_turn(task):
    times = []
    while sum(times) < TURN:
        times.append(timed(task)[0])
    return min(times)


def timed(task):
    start = time.perf_counter()
    result = task()
    return time.perf_counter() - start, result


def error(y, reference):
    """The largest relative error; infinite for a run that has diverged."""
    return float(np.nan_to_num(np.abs(y / reference - 1), nan=np.inf).max())


yardstick = partial(
    solve_ivp, STANDARD.rhs, (0, 100), STANDARD.y0, method="LSODA", rtol=1e-8, atol=1e-10
)


def radau_reaching(problem, goal):
    """The run at the loosest tolerance, in half decades, whose error is within the goal."""
    reference = problem.reference()
    for rtol in 10 ** np.arange(-3, -13.6, -0.5):
        task = partial(problem.run, rtol=float(rtol), atol=float(rtol) / 1e3)
        if error(task(), reference) <= goal:
            return task
    raise RuntimeError(f"radau does not reach {goal:g}")


def in_new_process(code):
    """The number that some code prints."""
    done = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True)
    return float(done.stdout)


def peak_megabytes(code):
    report = (
        "\nprint([line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line][0])"
    )
    return in_new_process(code + report) * 1024 / 1e6


def row(what, value, unit="", at_most=None, at_least=None):
    """Print a line of the Markdown table."""
    shown = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    target = ""
    if at_most is not None:
        target = f"at most {at_most:,g}" + ", MISSED" * (not value <= at_most)
    if at_least is not None:
        target = f"at least {at_least:,g}" + ", MISSED" * (not value >= at_least)
    print(f"| {what} | {shown} {unit}".rstrip() + f" | {target} |", flush=True)
