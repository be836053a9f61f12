"""Every equilibrium that can be found, stable or not."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fracframe.analysis.balance import Balance, gains_and_losses
from fracframe.analysis.disease_free import ImportedInfectionError, disease_free
from fracframe.analysis.formula import Working
from fracframe.analysis.generation import Generation
from fracframe.analysis.subject import Initial, Parameters, Subject
from fracframe.analysis.susceptibles import Susceptibles
from fracframe.formulas.nodes import ZERO
from fracframe.formulas.printing import as_text
from fracframe.modeling.model import Model
from fracframe.running.registry import get_model
from fracframe.running.spec import ModelLike
from fracframe.support.errors import InputError, warn
from fracframe.support.validation import Floats, Indices

_MOST_FACES = 16
_STARTS = 24
_LARGE_MODEL = 60


@dataclass(frozen=True)
class Equilibrium:
    """`kind` is "disease-free", "single-disease" or "endemic"; the last two are `endemic`."""

    state: dict[str, float]
    kind: str
    infected: tuple[str, ...]  # those that are not 0
    _subject: Subject = field(repr=False, compare=False)

    @property
    def endemic(self) -> bool:
        return bool(self.infected)

    @property
    def formulas(self) -> dict[str, str]:
        """The states in symbols; empty where they have no short form."""
        try:
            working = Working(Generation(self._subject))
        except InputError:
            return {}
        trees = working.equilibrium(np.array(list(self.state.values())), with_r0=False)
        return {name: as_text(tree) for name, tree in trees.items()}


class Found(NamedTuple):
    equilibrium: Equilibrium
    y: Floats
    isolated: bool = True  # or one point of a continuum


def subject_of(equilibrium: Equilibrium, model: Model) -> Subject:
    """The model at the parameters that the equilibrium was found for, if it is of that model."""
    own = equilibrium._subject
    return own if own.given == model else Subject(model)


def equilibria(
    model: ModelLike, parameters: Parameters = None, *, initial: Initial = None
) -> list[Equilibrium]:
    """The disease-free equilibrium, then the others by the number infected.

    They are the same under every operator. A closed population keeps its initial size. The search
    is from many starts, so it is thorough but proves nothing about what it does not find.
    """
    found = all_equilibria(Subject(get_model(model), parameters, initial))
    if not found:
        warn("No equilibrium was found. A population that grows without end has none.")
    if any(not one.isolated for one in found):
        warn("There is a continuum of equilibria here, of which only one point is given.")
    return [one.equilibrium for one in found]


def all_equilibria(subject: Subject) -> list[Found]:
    resting, found = resting_state(subject), []
    faces = supports(subject, resting)
    diseases = [frozenset(np.intersect1d(face, subject.infected).tolist()) for face in faces]
    for support, own in zip(faces, diseases, strict=True):
        smallest = not any(other < own for other in diseases)
        kind = "single-disease" if smallest and len(set(diseases)) > 1 else "endemic"
        balance = Balance(subject, support)
        for x in roots(balance, resting):
            y, infected = balance.state(x), subject.names(sorted(own))
            one = Equilibrium(subject.by_name(y), kind, infected, subject)
            found.append(Found(one, y, balance.isolates(x)))
    found.sort(key=lambda one: one.y[subject.infected].sum())
    if resting is not None:
        free = Equilibrium(subject.by_name(resting), "disease-free", (), subject)
        found.insert(0, Found(free, resting))
    return found


def resting_state(subject: Subject) -> Floats | None:
    """The disease-free equilibrium, if there is one."""
    subject.require_steady()
    try:
        return disease_free(subject).resting
    except ImportedInfectionError:
        return None


def supports(subject: Subject, resting: Floats | None) -> list[Indices]:
    """The sets of states that are positive together once some infection is present."""
    start = Susceptibles(subject).cured(subject.y0)
    base = start if resting is None or not resting.any() else resting
    level = 1e-3 * (np.abs(base).max() or 1.0)
    moving = ~np.isin(subject.states, list(subject.ledger.inert))
    gains = gains_and_losses(subject.model)[0].system(subject.constants, jacobian=False).f
    constant = {index for index, rate in enumerate(subject.structure.rhs) if rate == ZERO}

    def closure(seed: frozenset[int]) -> frozenset[int]:
        present = base > 0
        present[list(seed)] = True
        while True:
            gaining = subject.f(np.where(present, np.maximum(base, level), 0.0)) > 0
            if not (gaining & ~present).any():
                return frozenset(np.flatnonzero(present & moving).tolist())
            present |= gaining

    def sustained(face: frozenset[int]) -> frozenset[int]:
        """Without the states that nothing feeds, as a stage before the one seeded."""
        for _ in subject.states:
            y = np.zeros(len(base))
            y[list(face)] = np.maximum(base, level)[list(face)]
            starved = (
                face.intersection(np.flatnonzero(gains(0, y) + gains(0, y / 2) == 0).tolist())
                - constant
            )
            if not starved:
                break
            face -= starved
        return face

    singles = {sustained(closure(frozenset([index]))) for index in subject.infected.tolist()}
    singles = {face for face in singles if face & set(subject.infected)}
    faces = set(sorted(singles, key=sorted)[:_MOST_FACES])
    for single in list(faces):
        faces |= {closure(single | face) for face in faces if len(faces) < _MOST_FACES}
    if singles:
        faces.add(closure(frozenset[int]().union(*singles)))
    # A predator or an immune response lives on the infection, but only once it is there itself.
    for index in subject.uninfected[(base == 0)[subject.uninfected]].tolist():
        lacking = [face for face in sorted(faces, key=sorted) if index not in face]
        for face in lacking if moving[index] and len(faces) < 2 * _MOST_FACES else ():
            y = np.zeros(len(base))
            y[[*face, index]] = level
            if gains(0, y)[index] > 0:
                faces.add(closure(face | {index}))
    # Infection may also drive out a state that only breeds from itself.
    for index in subject.uninfected[(base > 0)[subject.uninfected]].tolist():
        for face in sorted(faces, key=sorted) if len(faces) < 2 * _MOST_FACES else ():
            y = np.zeros(len(base))
            y[list(face - {index})] = level
            if index in face - constant and not gains(0, y)[index]:
                smaller = sustained(face - {index})
                faces |= {smaller} if smaller & set(subject.infected) else set()
    return [np.array(face, dtype=np.intp) for face in sorted(map(sorted, faces))]


def roots(balance: Balance, resting: Floats | None) -> list[Floats]:
    found: list[Floats] = []
    for start in _starts(balance, resting):
        x = balance.root(start)
        if x is None or any(np.abs(x - other).max() < 1e-6 for other in found):
            continue
        if balance.isolates(x) or all(map(balance.isolates, found)):  # one point of a continuum
            found.append(x)
    return found


def _starts(balance: Balance, resting: Floats | None) -> Iterator[Floats]:
    """Outbreaks of every size in a fresh population, and states spread at random."""
    subject, support = balance.subject, balance.support
    base = (subject.y0 if resting is None else resting)[support]
    size, generator = max(base.max(), 1e-3 * balance.size), np.random.default_rng(0)
    count = _STARTS if len(support) <= _LARGE_MODEL else 4
    for level in np.geomspace(1e-9, 1, count // 2):
        yield np.log(np.where(base > 0, base, level * size))
        yield np.log(size) - generator.uniform(0, 12, len(support))
