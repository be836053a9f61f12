"""Equations that balance only where a total holds: with N as a state, or in proportions."""

from __future__ import annotations

import numpy as np

from fracframe.analysis.subject import Subject
from fracframe.support.validation import Floats, Indices

_SAMPLES = 24
_ROUNDING = 1e-11


def counting_states(subject: Subject) -> dict[str, Indices]:
    """The states that count another population, as N does beside S and I, and its members.

    Such a state starts at least as large as that population, and can never fall below it.
    """
    ledger, structure, found = subject.ledger, subject.structure, {}
    lone = {states[0] for states in ledger.populations.values() if len(states) == 1}
    lone = lone.intersection(structure.equations).difference(structure.infected)
    for states in ledger.populations.values() if lone else ():
        members = subject.indices(states)
        read = set[str]().union(*(structure.inputs_of(structure.rhs[i]) for i in members))
        for name in sorted(lone.intersection(read).difference(states)):
            place = subject.index[name]
            if subject.y0[place] >= subject.y0[members].sum() * (1 - _ROUNDING) > 0:
                points = _samples(subject)
                points[:, members] *= (points[:, place] / points[:, members].sum(axis=1))[:, None]
                rates = _rates(subject, points)
                slack = rates[:, place] - rates[:, members].sum(axis=1)
                if (slack >= -_ROUNDING * np.abs(rates[:, members]).sum(axis=1)).all():
                    found[name] = members
    return found


def proportions(subject: Subject) -> set[str]:
    """The states of the populations that keep their initial size, though they keep no other."""
    found = set[str]()
    for states in subject.ledger.populations.values():
        members = subject.indices(states)
        size = subject.y0[members].sum()
        if len(members) < 2 or size <= 0:
            continue
        if _keeps(subject, members, size) and not _keeps(subject, members, size / 2):
            found.update(states)
    return found


def _keeps(subject: Subject, members: Indices, size: float) -> bool:
    points = _samples(subject)
    points[:, members] *= size / points[:, members].sum(axis=1, keepdims=True)
    rates = _rates(subject, points)[:, members]
    return bool((np.abs(rates.sum(axis=1)) <= _ROUNDING * np.abs(rates).sum(axis=1)).all())


def _samples(subject: Subject) -> Floats:
    shape = (_SAMPLES, len(subject.states))
    return subject.size * 10 ** np.random.default_rng(0).uniform(-3, 0, shape)


def _rates(subject: Subject, points: Floats) -> Floats:
    times = np.linspace(0, subject.model.t_end or 100, len(points))
    return np.array([subject.f(y, t) for y, t in zip(points, times, strict=True)])
