"""Which states can be positive together at an equilibrium."""

from __future__ import annotations

import numpy as np

from fracframe.analysis.balance import gains_and_losses
from fracframe.analysis.subject import Subject
from fracframe.analysis.susceptibles import Susceptibles
from fracframe.formulas.nodes import ZERO
from fracframe.support.validation import Floats, Indices

_MOST_FACES = 16


def supports(subject: Subject, resting: Floats | None) -> list[Indices]:
    """The sets of states that are positive together once some infection is present."""
    start = Susceptibles(subject).cured(subject.y0)
    base = start if resting is None or not resting.any() else resting
    level = 1e-3 * (np.abs(base).max() or 1.0)
    moving = ~np.isin(subject.states, list(subject.ledger.inert))
    moving[subject.waiting] = True
    gains = gains_and_losses(subject.model)[0].system(subject.constants, jacobian=False).f
    constant = {index for index, rate in enumerate(subject.structure.rhs) if rate == ZERO}

    def closure(seed: frozenset[int]) -> frozenset[int]:
        present = base > 0
        present[list(seed)] = True
        while True:
            y = np.where(present, np.maximum(base, level), 0.0)
            gaining = subject.f(y) > 0
            if len(subject.waiting):
                gaining[subject.waiting] = gains(0, y)[subject.waiting] > 0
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
