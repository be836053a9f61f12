"""Maps of R0, equilibria and reports. `python -m benchmarks.analysis` runs these alone.

Times are the processor's, so that other work on the machine counts little.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import fracframe as ff
from benchmarks.measure import row, yardstick
from benchmarks.problems import ORDER


def cpu_time(task, repeats=1):
    """The least of some runs."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        task()
        times.append(time.process_time() - start)
    return min(times)


def dense(states, written_out=False):
    """SEIR with births, in groups that all meet each other."""
    count = states // 4
    generator, labels = np.random.default_rng(0), [f"g{k}" for k in range(count)]
    contacts, sizes = (
        generator.uniform(0, 2 / count, (count, count)),
        generator.uniform(1e3, 1e4, count),
    )
    shared = {"name": "dense", "t_end": 200}
    rates = {"beta": 0.4, "sigma": 0.3, "gamma": 0.1, "mu": 1e-3}
    if not written_out:
        return ff.Model(
            **shared,
            groups={"a": labels},
            infected=["E", "I"],
            states={"S[a]": "N[a] - 1", "E[a]": 0, "I[a]": 1, "R[a]": 0},
            parameters={**rates, "N[a]": sizes, "C[a, a]": contacts},
            flows={
                "-> S[a]": "mu*N[a]",
                "S[a] -> E[a]": "beta*S[a]*sum(C[a, j]*I[j]/N[j] for j in a)",
                "E[a] -> I[a]": "sigma*E[a]",
                "I[a] -> R[a]": "gamma*I[a]",
                **{f"{name}[a] ->": f"mu*{name}[a]" for name in "SEIR"},
            },
        )
    initial, flows = {}, {}
    for k, (size, weights) in enumerate(zip(sizes.tolist(), contacts / sizes, strict=True)):
        force = " + ".join(f"{weight:.6g}*I{j}" for j, weight in enumerate(weights))
        initial |= {f"S{k}": size - 1, f"E{k}": 0, f"I{k}": 1, f"R{k}": 0}
        flows |= {f"-> S{k}": f"mu*{size}", f"S{k} -> E{k}": f"beta*S{k}*({force})"}
        flows |= {f"E{k} -> I{k}": f"sigma*E{k}", f"I{k} -> R{k}": f"gamma*I{k}"}
        flows |= {f"{name}{k} ->": f"mu*{name}{k}" for name in "SEIR"}
    infected = [name for name in initial if name[0] in "EI"]
    return ff.Model(**shared, infected=infected, states=initial, parameters=rates, flows=flows)


def r0_map():
    grid = {"alpha_m": np.linspace(0.05, 0.3, 40), "eta": np.linspace(0.02, 0.2, 25)}

    def task():
        ff.sweep(
            "malaria-covid",
            "caputo",
            grid,
            order=ORDER,
            summaries=["r0"],
            workers=1,
            progress=False,
        )

    unit = cpu_time(yardstick, 10)
    row("The yardstick", 1e3 * unit, "ms")
    row(
        "A point of a map of R0, `malaria-covid`",
        cpu_time(task, 3) / 1000 / unit,
        "yardsticks",
        at_most=0.05,
    )


def reports():
    with tempfile.TemporaryDirectory() as folder:
        command, before = [sys.executable, "-m", "fracframe", "report", "malaria-covid"], os.times()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        seconds = sum(os.times()[2:4]) - sum(before[2:4])
        row("`fracframe report malaria-covid`, the whole process", seconds, "s", at_most=3)
        for written_out, how in ((False, "in groups"), (True, "written out")):
            model = dense(500, written_out)
            seconds = cpu_time(lambda model=model: ff.equilibria(model))
            row(f"Equilibria of a dense model of 500 states, {how}", seconds, "s", at_most=5)
            model = dense(500, written_out).replace(name="another, so that nothing is compiled yet")
            seconds = cpu_time(lambda model=model: ff.report(model, Path(folder, "dense.html")))
            row("Its report", seconds, "s", at_most=20)


def analysis():
    r0_map()
    reports()


if __name__ == "__main__":
    warnings.simplefilter("ignore", ff.FracframeWarning)
    analysis()
