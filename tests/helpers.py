"""What several test files share."""

import json
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pymittagleffler import mittag_leffler

import fracframe as ff

ROOT = Path(__file__).parents[1]
DATA = Path(__file__).with_name("samples")
CASES = json.loads((DATA / "trajectories.json").read_text())
TIGHT = {"rtol": 1e-11, "atol": 1e-14}
DECAY = ff.Model(states={"y": 1}, parameters={"rate": -1}, equations={"y": "rate*y"}, t_end=5)
FRACTIONAL = sorted(set(ff.list_operators()) - {"classical", "piecewise"})

may_warn = pytest.mark.filterwarnings("ignore::fracframe.FracframeWarning")
posix_only = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX signals")


def mittag(z, order, second=1.0):
    values = np.real(mittag_leffler(np.asarray(z, dtype=complex), order, second))
    return np.where(np.equal(z, 0), 1 / math.gamma(second), values)


def at_order(operator, order):
    """The options of any operator of one equation, with about this order."""
    mixtures = {"multi-term": [order, order / 2], "distributed-order": [order / 2, order]}
    return {"orders": mixtures[operator]} if operator in mixtures else {"order": order}


def relative_error(values, exact):
    return np.abs(np.asarray(values) / exact - 1).max()


def python(*arguments, check=True, **environment):
    """A new interpreter's outcome."""
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"} | environment,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert not (check and done.returncode), done.stdout + done.stderr
    return done


def install(folder, target):
    """Install a distribution for the interpreters that have `target` on PYTHONPATH."""
    flags = ("--quiet", "--no-deps", "--no-build-isolation", "--no-index")
    python("-m", "pip", "install", *flags, "--target", target, folder)


def ring(patches):
    """SIRS in each patch, with fast travel to the next. All patches start alike."""
    states, flows = {}, {}
    for k in range(patches):
        states |= {f"S{k}": 990, f"I{k}": 10, f"R{k}": 0}
        flows[f"S{k} -> I{k}"] = f"beta*S{k}*I{k}/(S{k} + I{k} + R{k})"
        flows |= {f"I{k} -> R{k}": f"gamma*I{k}", f"R{k} -> S{k}": f"0.01*R{k}"}
        if patches > 1:
            flows[f"I{k} -> I{(k + 1) % patches}"] = f"500*I{k}"
    return ff.Model(
        states=states,
        flows=flows,
        parameters={"beta": 0.3, "gamma": 0.1},
        infected=[name for name in states if name[0] == "I"],
        t_end=100,
    )
