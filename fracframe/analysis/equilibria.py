"""Every equilibrium that can be found, stable or not."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fracframe.analysis.balance import Balance, gains_and_losses
from fracframe.analysis.disease_free import cured, disease_free
from fracframe.analysis.subject import Subject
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
    _isolated: bool = field(default=True, repr=False)

    @property
    def endemic(self) -> bool:
        return bool(self.infected)

    @property
    def _y(self) -> Floats:
        return np.array(list(self.state.values()))


def equilibria(
    model: ModelLike,
    parameters: Mapping[str, Any] | None = None,
    *,
    initial: Mapping[str, float] | None = None,
) -> list[Equilibrium]:
    """The disease-free equilibrium, then the others by the number infected.

    They are the same under every operator. A closed population keeps its initial size. The search
    is from many starts, so it is thorough but proves nothing about what it does not find.
    """
    found = all_equilibria(Subject(get_model(model), parameters, initial))
    if not found:
        warn("No equilibrium was found. A population that grows without end has none.")
    if any(not one._isolated for one in found):
        warn("There is a continuum of equilibria here, of which only one point is given.")
    return found


def all_equilibria(subject: Subject) -> list[Equilibrium]:
    subject.require_steady()
    resting, found = resting_state(subject), []
    faces = supports(subject, resting)
    diseases = [frozenset(np.intersect1d(face, subject.infected).tolist()) for face in faces]
    for support, own in zip(faces, diseases, strict=True):
        smallest = not any(other < own for other in diseases)
        kind = "single-disease" if smallest and len(set(diseases)) > 1 else "endemic"
        balance = Balance(subject, support)
        for x in roots(balance, resting):
            state, infected = subject.by_name(balance.state(x)), subject.names(sorted(own))
            found.append(Equilibrium(state, kind, infected, subject, balance.isolates(x)))
    found.sort(key=lambda one: one._y[subject.infected].sum())
    if resting is not None:
        found.insert(0, Equilibrium(subject.by_name(resting), "disease-free", (), subject))
    return found


def resting_state(subject: Subject) -> Floats | None:
    """The disease-free equilibrium, if there is one."""
    infected = subject.infected
    try:
        return disease_free(subject).resting
    except InputError:
        if not subject.f(cured(subject, subject.y0))[infected].any():
            raise
        return None  # infection is imported


def supports(subject: Subject, resting: Floats | None) -> list[Indices]:
    """The sets of states that are positive together once some infection is present."""
    base = cured(subject, subject.y0) if resting is None else resting
    level = 1e-3 * (np.abs(base).max() or 1.0)
    moving = ~np.isin(subject.states, list(subject.ledger.inert))
    gains = gains_and_losses(subject.model)[0].system(subject.constants, jacobian=False).f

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
        for _ in subject.infected:
            y = np.zeros(len(base))
            y[list(face)] = np.maximum(base, level)[list(face)]
            starved = face.intersection(
                subject.infected[gains(0, y)[subject.infected] == 0].tolist()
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
