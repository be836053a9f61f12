"""The analysis on generated models: python -m stress.analysis [--models N] [--typos N]."""

from __future__ import annotations

import argparse
import random
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

import fracframe as ff
from fracframe.analysis.reproduction_number import NextGeneration
from stress.analysis_models import Entry, Sketch

LONG = 3e6  # a hundred of the longest lifetimes


def faults(sketch: Sketch) -> Iterator[str]:
    """What is wrong with the analysis of one sound model, by tests that are independent of it."""
    model, flows = sketch.as_equations(), sketch.as_flows()
    yield from (f"false alarm: {finding}" for finding in (*ff.check(model), *ff.check(flows)))
    try:
        found = ff.next_generation(model)
    except ff.InputError as error:
        if not _never_leaves(sketch, str(error)):
            yield f"refused: {error}"
        return
    if not np.isclose(found.r0, ff.r0(flows), rtol=1e-8):
        yield f"R0 is {found.r0} from the equations and {ff.r0(flows)} from the flows"
    y = np.array(list(found.disease_free.values()))
    rows = [list(model.states).index(name) for name in found.infected]
    growth = np.linalg.eigvals(model.jacobian(0, y)[np.ix_(rows, rows)]).real.max()
    if (found.r0 > 1) != (growth > 0):
        yield f"R0 is {found.r0}, but the leading eigenvalue is {growth}"
    yield from _formula_faults(model, found)
    if sketch.demography != "growing":
        yield from _run_faults(model, found.disease_free, found.infected)


def _never_leaves(sketch: Sketch, message: str) -> bool:
    """Relapse with no death keeps a case infectious for ever, and R0 is then infinite."""
    relapses = any(name.startswith("rho") for name in sketch.parameters)
    return "persists" in message and relapses and sketch.demography == "closed"


def _formula_faults(model: ff.Model, found: NextGeneration) -> Iterator[str]:
    values = {**model.parameters, **{f"{k}_dfe": v for k, v in found.disease_free.items()}}
    for part in found.parts:
        if part.formula is not None:
            probe = ff.Model(states={"y": part.formula}, parameters=values, equations={"y": 0})
            if not np.isclose(probe.states["y"], part.r0, rtol=1e-7):
                yield f"the formula {part.formula} is not {part.r0}"


def _run_faults(
    model: ff.Model, free: dict[str, float], infected: tuple[str, ...]
) -> Iterator[str]:
    """A run without the disease ends at `free`; one with it, at an equilibrium that was found."""
    size, rests = sum(model.states.values()), ff.equilibria(model)
    living = np.array([name != "D" for name in model.states])
    start = {
        **dict.fromkeys(infected, 0.0),
        "S": model.states["S"] + sum(model.states[k] for k in infected),
    }
    end = ff.run(model, initial=start, t_eval=[LONG], t_end=LONG, rtol=1e-9).y[:, 0]
    healthy = not end[np.isin(list(model.states), infected)].any()
    if healthy and not np.allclose(
        end[living], np.array([*free.values()])[living], 1e-5, 1e-7 * size
    ):
        yield f"without the disease a run ends at {end}, not at {free}"
    if rests[0].state != free:
        yield f"equilibria begins with {rests[0].state}, and R0 is taken at {free}"
    try:
        run = ff.run(
            model, t_eval=[LONG / 2, LONG], t_end=LONG, rtol=1e-8, atol=1e-30, max_steps=30_000
        )
    except ff.SolverError:
        return  # it keeps oscillating
    middle, end = run.y[living].T
    if run["N"][-1] < 1e-9 * size:
        return  # the disease has killed every host
    ill = np.isin(list(model.states), infected)[living]
    if (
        end.min() >= 0
        and np.allclose(middle, end, 1e-6, 1e-12 * size)
        and end[ill].sum() > 1e-9 * size
    ):
        left = run.y[:, -1] * living
        if not any(np.isclose(sum(one.state.values()), left.sum()) for one in rests):
            # Births that balance deaths keep whatever size a passing outbreak has left.
            rests += ff.equilibria(model, initial=dict(zip(model.states, left, strict=True)))
        near = [
            one
            for one in rests
            if np.allclose(np.array([*one.state.values()])[living], end, 1e-4, 1e-9 * size)
        ]
        if not near:
            yield f"a run ends at {end}, which equilibria lacks"
        elif not ff.stability(model, "classical", near[0]).stable:
            yield f"a run ends at {near[0].state}, which is called unstable"


def is_decidable(kind: str, entry: Entry) -> bool:
    """Whether the slip leaves anything to find. The others spell a model that is sound too."""
    if entry.role == "flow":
        return not (kind == "dropped" and entry.sign > 0 and entry.linear)
    return kind == "flipped sign" or (
        entry.role == "death" and kind in ("wrong state", "lost state")
    )


def planted(sketch: Sketch, count: int) -> Iterator[tuple[str, Entry, ff.Model, bool]]:
    """Some of a model's typos, and whether `check` finds each other than as an unused parameter."""
    typos = list(sketch.typos())
    for kind, entry, entries in random.Random(sketch.seed).sample(typos, min(count, len(typos))):
        model = sketch.as_equations(entries)
        yield kind, entry, model, any(finding.code != "unused" for finding in ff.check(model))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=200, help="sound models to analyse")
    parser.add_argument("--typos", type=int, default=2000, help="typos to plant, ten a model")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--misses", action="store_true", help="print each typo that is missed")
    given = parser.parse_args()
    warnings.simplefilter("ignore", ff.FracframeWarning)
    failed = 0
    for seed in range(given.first, given.first + given.models):
        found = list(faults(Sketch(seed)))
        failed += bool(found)
        for fault in found:
            print(f"seed {seed}: {fault}")
    print(f"{failed} of {given.models} sound models have a fault")
    tried, caught = Counter[tuple[bool, str]](), Counter[tuple[bool, str]]()
    for seed in range(given.first, given.first + given.typos // 10):
        for kind, entry, model, seen in planted(Sketch(seed), 10):
            key = is_decidable(kind, entry), f"{kind}, in a {entry.role}"
            tried[key] += 1
            caught[key] += seen
            if given.misses and key[0] and not seen:
                equation = model.to_dict()["equations"][entry.state]
                print(f"seed {seed}: {kind}: {entry.text()} in {entry.state}' = {equation}")
        with suppress(ff.FracframeError):  # any other error ends the measurement
            repr(ff.next_generation(model))
            ff.equilibria(model)
    for decidable, title in ((True, "Typos"), (False, "Slips that spell another sound model")):
        keys = sorted(key for key in tried if key[0] == decidable)
        found_all, of = (sum(counter[key] for key in keys) for counter in (caught, tried))
        print(f"{title}: {found_all} of {of} found ({found_all / max(of, 1):.1%})")
        for key in keys:
            print(f"  {key[1]:32}{caught[key]:5} of {tried[key]}")
    print(f"{time.process_time():.0f} s of processor time")


if __name__ == "__main__":
    main()
