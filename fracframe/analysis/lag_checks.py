"""States that a delayed loss can take below 0, which does not show once the lags are dropped."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fracframe.analysis.slopes import values_of
from fracframe.analysis.subject import Subject
from fracframe.analysis.waiting import apart, lags_in
from fracframe.formulas.nodes import Node, total
from fracframe.formulas.printing import as_text
from fracframe.formulas.terms import unsigned, written_terms
from fracframe.modeling.shapes import grouped, net
from fracframe.running.runner import prepare
from fracframe.running.solution import trajectory_of
from fracframe.running.spec import RunSpec
from fracframe.support.errors import FracframeError, SolverError


def delayed_losses(subject: Subject) -> Iterator[str]:
    """Such a loss is safe only as a share of an earlier gain, and if the history made that gain."""
    structure, short = subject.structure, {}
    for index, name in enumerate(subject.states if subject.delayed else ()):
        origins = list(written_terms(structure.rhs[index]))
        losses = [one for one in origins if lags_in(structure, one) and _drains(subject, name, one)]
        if not losses:
            continue
        terms = [term for one in origins for term in subject.ledger.expander.terms(name, one)]
        shapes = grouped((t for t in terms if t.value > 0 or t.origin in losses), lambda t: t.shape)
        unpaid = (t.origin for alike in shapes.values() if net(alike) < 0 for t in alike)
        if drains := dict.fromkeys(
            one for one in unpaid if one in losses and _is_own(subject, name, one)
        ):
            lost = as_text(total(*(unsigned(one)[1] for one in drains)))
            yield (
                f"{name} can go negative: it still loses {lost} when it is 0. A loss needs the "
                f"present {name} as a factor, unless it is a delayed share of a gain."
            )
            continue
        deaths = [term for term in terms if term.own and not lags_in(structure, term.origin)]
        decay = max(-net(deaths) / subject.ledger.expander.sample[name], 0)
        if subject.y0[index] < (owed := -subject.transit.at_the_start(index, decay)) * (1 - 1e-6):
            short[name] = owed
    yield from _overdrawn(subject, short) if short else ()


def _drains(subject: Subject, state: str, term: Node) -> bool:
    """Whether it is a loss even when the state, though not its past, is 0."""
    sample, structure = subject.ledger.expander.sample, subject.structure
    past = {name: sample[delay.of] for name, delay in structure.delays.items()}
    values = {**subject.values(subject.y0), **sample, **past, state: 0.0}
    return bool(values_of(apart(structure, [term]), values)[0] < 0)


def _is_own(subject: Subject, state: str, term: Node) -> bool:
    """Whether it vanishes with the state once the lags are dropped. Any other shows there too."""
    values = {**subject.values(subject.y0), **subject.ledger.expander.sample, state: 0.0}
    return not np.nan_to_num(subject.structure.evaluate(term, values))


def _overdrawn(subject: Subject, owed: dict[str, float]) -> Iterator[str]:
    """Later gains often make up for a short start, so a run under d/dt decides."""
    model = subject.model.replace(order=None) if subject.structure.orders else subject.model
    spec = RunSpec(t_end=model.t_end or 100.0, parameters=subject.changed, initial=subject.initial)
    try:
        solution = prepare(model, spec).execute()
    except SolverError as error:  # a class that is overdrawn can make the run blow up
        solution = error.partial
    except FracframeError:
        return
    if solution is None:
        return
    times, rows = trajectory_of(solution).dense.sampled()
    for name, amount in owed.items():
        if len(below := np.flatnonzero(rows[:, subject.index[name]] < -1e-3 * amount)):
            yield (
                f"{name} goes negative near t = {times[below[0]]:.3g}. By the history, it holds "
                f"{amount:.6g} who are still to leave, but it starts at "
                f"{subject.y0[subject.index[name]]:g}. Start it with them, or change the history."
            )
