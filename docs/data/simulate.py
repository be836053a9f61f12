"""Make the tutorial's data. It is simulated: no such outbreak took place."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np

import fracframe as ff

truth = {
    "order": 0.8,
    "parameters": {"beta": 0.35, "gamma": 0.15},
    "initial": {"S": 49_980, "I": 20},
}
susceptible = ff.run("sir", "caputo", t_eval=range(81), rtol=1e-10, **truth)["S"]
mean = -np.diff(susceptible)
cases = np.random.default_rng(1).negative_binomial(100, 100 / (100 + mean))
lines = [
    "# Simulated by fracframe: sir under caputo, order 0.8, beta 0.35, gamma 0.15",
    "date,cases",
]
lines += [f"{date(2024, 3, 1) + timedelta(day)},{n}" for day, n in enumerate(["", *cases])]
Path(__file__).with_name("simulated-outbreak.csv").write_text("\n".join(lines) + "\n")
