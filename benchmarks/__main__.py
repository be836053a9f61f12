"""Measure fracframe and its peers in one run, and print a Markdown table."""

import argparse
import os
import platform
import warnings
from functools import partial
from importlib.metadata import PackageNotFoundError, version

import fracframe as ff
from benchmarks import analysis, control, fits, growth, peers, reading, solvers, studies
from fracframe import _core


def installed(name):
    try:
        return f"{name} {version(name)}"
    except PackageNotFoundError:
        return None


parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("sections", nargs="*", help="by default all")
parser.add_argument("--plot", help="write the work-precision plot here")
arguments = parser.parse_args()
sections = {
    "radau": solvers.radau,
    "delays": solvers.delays,
    "pece": solvers.pece,
    "ordinary": peers.ordinary,
    "peers": partial(peers.peers, arguments.plot),
    "callbacks": solvers.callbacks,
    "sparse": solvers.sparse,
    "start-up": solvers.start_up,
    "sweeps": studies.sweeps,
    "ensembles": studies.ensembles,
    "analysis": analysis.analysis,
    "control": control.control,
    "growth": growth.growth,
    "reading": reading.reading,
    "fits": fits.fits,
    "coverage": fits.coverage,
    "false-memory": fits.false_memory,
}
chosen = arguments.sections or list(sections)
if unknown := set(chosen) - sections.keys():
    parser.error(f"no section {unknown.pop()}; choose from {', '.join(sections)}")
peer_versions = [installed(name) for name in ("pycaputo", "fodeint", "numba")]
if "peers" in chosen and not all(peer_versions):
    parser.error("the peers are missing; install them with: pip install '.[benchmark]'")

warnings.simplefilter("ignore", ff.FracframeWarning)
software = [
    f"Python {platform.python_version()}",
    *map(installed, ("numpy", "scipy")),
    *peer_versions,
]
print(f"{os.cpu_count()} cores, {_core.INSTRUCTIONS} code; {', '.join(filter(None, software))}\n")
print("| What | Measured | Target |\n|---|---|---|")
for name in chosen:
    sections[name]()
