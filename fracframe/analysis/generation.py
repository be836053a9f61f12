"""The split of the infected states' equations into new infections and transitions."""

from __future__ import annotations

import numpy as np

from fracframe.analysis.subject import Subject
from fracframe.formulas.nodes import Node, difference, total
from fracframe.formulas.terms import written_terms
from fracframe.support.validation import Floats


def spectral_radius(matrix: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def transitions(subject: Subject, rates: list[Node]) -> list[Node]:
    """What each infected state loses, less what it gains other than by new infections."""
    losses = []
    for index, rate in zip(subject.infected, rates, strict=True):
        terms, unmatched = list(written_terms(subject.structure.rhs[index])), []
        for gain in written_terms(rate):  # cancelled as written, since F may dwarf V
            terms.remove(gain) if gain in terms else unmatched.append(gain)
        losses.append(difference(total(*unmatched), total(*terms)))
    return losses
