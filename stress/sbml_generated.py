"""Random SBML files against libroadrunner: python -m stress.sbml_generated [COUNT] [FIRST SEED]

Each is read and run. Then it is written again, and libroadrunner runs what was written. Every
fifth seed also takes a random epidemic model to TOML and to SBML, and back.
"""

from __future__ import annotations

import multiprocessing
import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import libsbml
import numpy as np
import roadrunner

import fracframe as ff
from fracframe.modeling.model import structure_of
from stress import epidemics
from stress.sbml_models import random_model, sbml

TIMES = np.linspace(0, 4.00003, 14)  # none of them the time of an event
TOLERANCE = 1e-5
PATIENCE = 1.5  # seconds


def simulated(text: str, selections: Sequence[str], times: np.ndarray) -> np.ndarray:
    """libroadrunner's values, a row for each selection."""
    runner = roadrunner.RoadRunner(text)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-10, 1e-12
    runner.integrator.maximum_time_step = times[-1] / 200
    runner.integrator.maximum_num_steps = 10**6
    return np.array(runner.simulate(0, times[-1], len(times), selections=list(selections))).T


def patiently(text: str, selections: Sequence[str]) -> np.ndarray | None:
    """None if libroadrunner fails, or does not end, as with some events."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(simulated(text, selections, TIMES)))
    child.start()
    values = receiver.recv() if receiver.poll(PATIENCE) else None
    child.kill()
    child.join()
    return values


def verdict(seed: int, folder: Path) -> str:
    arguments, path = random_model(seed), folder / "model.xml"
    path.write_text(text := sbml(**arguments))
    names = [*arguments["species"], *arguments["parameters"], *arguments["compartments"]]
    is_amount = {name: one["HasOnlySubstanceUnits"] for name, one in arguments["species"].items()}
    try:
        solution = ff.run(path, t_end=TIMES[-1], t_eval=TIMES, rtol=1e-9, atol=1e-12)
    except ff.InputError:
        return "refused"
    except ff.SolverError:
        return "not solved"
    names = [name for name in names if name in structure_of(solution.model).names]
    found = np.array([solution[name] for name in names])
    wanted = patiently(text, [x if is_amount.get(x, True) else f"[{x}]" for x in names])
    if wanted is None:
        return "without a reference"
    if not np.allclose(found, wanted, TOLERANCE, TOLERANCE):
        return "read wrong"
    solution.model.save(path)
    if (again := patiently(path.read_text(), names)) is None:
        return "read right, and without a second reference"
    return "right" if np.allclose(found, again, TOLERANCE, TOLERANCE) else "written wrong"


def round_trip(seed: int, folder: Path) -> str:
    """Of a random epidemic model. Without our annotation, its SBML must give the same rates."""
    model, path = epidemics.case(seed * epidemics.RUNS_A_SHAPE).model, folder / "model.xml"
    for name in ("model.toml", path.name):
        model.save(folder / name)
        if ff.get_model(folder / name) != model:
            return "came back wrong"
    document = libsbml.readSBML(str(path))
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_MODELING_PRACTICE, False)
    if document.checkConsistency():
        return "validated wrong"
    document.getModel().unsetAnnotation()
    libsbml.writeSBML(document, str(path))
    try:
        bare = ff.get_model(path)
    except ff.InputError:
        return "came back, but only with its annotation"
    y = np.random.default_rng(seed).uniform(1, 100, len(model.states))
    classical = dict.fromkeys(structure_of(model).orders.values(), 1)
    same = all(np.allclose(bare.rhs(t, y), model.rhs(t, y, classical), 1e-10) for t in (0, 7, 60))
    return "came back" if same else "said wrong"


def main(count: int = 300, first: int = 0) -> int:
    warnings.simplefilter("ignore", ff.FracframeWarning)
    counts = Counter[str]()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first, first + count):
            for trial in (verdict, round_trip) if seed % 5 == 0 else (verdict,):
                counts[found := trial(seed, Path(folder))] += 1
                if "wrong" in found:
                    print(f"seed {seed}: {found}", flush=True)
    print(", ".join(f"{number} {found}" for found, number in counts.items()))
    return int(any("wrong" in found for found in counts))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
