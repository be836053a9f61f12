"""The equilibria that a phase portrait marks."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fracframe.analysis.equilibria import Found, all_equilibria
from fracframe.analysis.linearisation import linearised
from fracframe.analysis.stability import is_degenerate, stability_at
from fracframe.analysis.subject import Subject
from fracframe.modeling.model import structure_of
from fracframe.running import registry
from fracframe.running.solution import Solution, trajectory_of
from fracframe.running.spec import RunSpec
from fracframe.support.errors import FracframeError
from fracframe.support.options import option_defaults
from fracframe.support.validation import Floats

_TIMES = ("t_start", "t_end", "time_scale")


class Verdict(NamedTuple):
    """`stable` is None where the notes say why the test does not decide."""

    stable: bool | None
    notes: tuple[str, ...]
    artefact: bool = False


class Mark(NamedTuple):
    """An equilibrium in a portrait's coordinates, with its stability in each run that has it."""

    kind: str
    point: Floats
    verdicts: frozenset[bool | None]
    runs: frozenset[int]  # the places of those that have it

    @property
    def verdict(self) -> str:
        if None in self.verdicts:
            return ""
        if len(self.verdicts) > 1:
            return "stable in some runs"
        return "stable" if True in self.verdicts else "unstable"


def marks_of(solutions: Iterable[Solution], names: Sequence[str]) -> list[Mark]:
    """There are none for a user's own function, or where the analysis does not apply."""
    marks: list[tuple[Floats, Mark]] = []
    searched: dict[Hashable, list[Found]] = {}
    for place, solution in enumerate(solutions):
        if not solution.model:
            continue
        with suppress(FracframeError):
            subject = subject_of_run(solution)
            subject.require_steady()
            if (key := _key(subject)) not in searched:
                searched[key] = all_equilibria(subject)
            for found in searched[key]:
                verdicts = frozenset([verdict_in(solution, subject, found.y).stable])
                point = point_of(solution, subject, names, found.y)
                mark = Mark(found.equilibrium.kind, point, verdicts, frozenset([place]))
                twins = [i for i, (y, _) in enumerate(marks) if is_same(y, found.y)]
                if twins:
                    _, twin = marks.pop(twins[0])
                    mark = mark._replace(
                        verdicts=verdicts | twin.verdicts, runs=twin.runs | {place}
                    )
                marks.append((found.y, mark))
    return [mark for _, mark in marks]


def subject_of_run(solution: Solution) -> Subject:
    """With the constants of its last stage, which decides where it comes to rest."""
    model, path = solution.model, trajectory_of(solution)
    constants = (path.constants, *path.later_constants)[-1]
    assert model is not None
    orders = {name: constants[name] for name in structure_of(model).orders.values()}
    settings = solution.settings
    return Subject(model, {**settings.get("parameters", {}), **orders}, settings.get("initial"))


def point_of(solution: Solution, subject: Subject, names: Sequence[str], y: Floats) -> Floats:
    """These formulas at a state of rest, which has always been so."""
    path = trajectory_of(solution)
    values = subject.values(y)
    with np.errstate(all="ignore"):
        return np.array([subject.structure.evaluate(path.formula(name), values) for name in names])


def _key(subject: Subject) -> Hashable:
    """Initial values matter to equilibria only through the totals that are conserved."""
    totals = subject.invariants(np.arange(len(subject.y0)), subject.y0)
    held = totals.T @ (totals @ subject.y0)
    digits = (f"{value:.9g}" for value in np.where(np.abs(held) > 1e-9 * subject.size, held, 0))
    return subject.model, tuple(subject.constants.values()), tuple(digits)


def is_same(first: Floats, second: Floats) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-6, atol=0)


def verdict_in(solution: Solution, subject: Subject, y: Floats) -> Verdict:
    """Of an equilibrium, under the operator of this run, or of its last stage."""
    settings = solution.settings
    times = {name: settings[name] for name in _TIMES if name in settings}
    try:
        kind: type = registry.find_operator(settings["operator"])
        options = {name: settings[name] for name in option_defaults(kind) if name in settings}
        operator = registry.get_operator(kind, **options)
        operator = [operator, *(stage for stage, _ in operator.succession())][-1]
        found = stability_at(subject, operator, y, thorough=False, spec=RunSpec.of(**times))
    except FracframeError as error:  # a saved solution may outlive its operator's plugin
        return Verdict(None, (str(error),))
    if not (found.stable or (found.eigenvalues.real > 0).any()):
        linear = linearised(subject, y)
        if linear is None or is_degenerate(subject, y, linear):
            return Verdict(None, found.notes)
    return Verdict(found.stable, found.notes, found.artefact)
