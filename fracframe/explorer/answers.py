"""R0, the equilibria and their stability: a glance as a slider moves, a search as it rests."""

from __future__ import annotations

import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fracframe.analysis.disease_free import disease_free
from fracframe.analysis.equilibria import followed, resting_state, search
from fracframe.analysis.r0_table import r0_table
from fracframe.analysis.subject import Subject
from fracframe.explorer.runs import Run
from fracframe.running.spec import RunSpec
from fracframe.support.errors import FracframeError
from fracframe.support.validation import Floats
from fracframe.views.phase_marks import Verdict, is_same, subject_of_run, verdict_in

FREE = "disease-free"
_PROMPT = 0.1  # seconds of work that may stand between a slider and its curves
_COMPILING = 1.0  # seconds that the first glance may take beyond that


class Rest(NamedTuple):
    """An equilibrium."""

    kind: str
    y: Floats
    verdict: Verdict = Verdict(None, ())


class Known(NamedTuple):
    """What is known of a run. `key` is all that its equilibria depend on."""

    run: Run | None = None
    key: Hashable = None
    r0: float | None = None
    no_r0: str = ""
    rests: Sequence[Rest] = ()
    no_rests: str = ""
    caution: str = ""
    searched: bool = False
    cost: float = 0.0  # of the glance, in seconds


class Answers:
    """`ask` takes a glance, unless that has been slow. The rest is left `pending`, for a `job`."""

    def __init__(self) -> None:
        self._run: Run | None = None
        self._last = Known()

    @property
    def known(self) -> Known:
        """Of the present run, and never of an earlier one."""
        return self._last if self._run and self._last.run is self._run else Known()

    @property
    def pending(self) -> bool:
        return self._run is not None and not self.known.searched

    def ask(self, run: Run | None) -> None:
        self._run = run
        if run and self._last.run and self._last.cost < _PROMPT:
            self.accept(_glance(run, self._last))

    def job(self) -> Callable[[], Known]:
        """The next step, which any thread may take. It ends early if the run changes."""
        run, last = self._run, self._last
        assert run is not None

        def step() -> Known:
            with np.errstate(all="ignore"):
                if last.run is run:
                    return _searched(run, last, lambda: self._run is run)
                known = _glance(run, last)
                return known if last.run else known._replace(cost=known.cost - _COMPILING)

        return step

    def accept(self, known: Known) -> None:
        if known.run is self._run or self._last.run is not self._run:
            self._last = known

    def give_up(self) -> None:
        self._last = self.known._replace(run=self._run, searched=True)


def _glance(run: Run, before: Known) -> Known:
    """Equilibria are only followed from where they were, so one that is new is missed."""
    began, subject = time.thread_time(), subject_of_run(run.solution)
    known = Known(run, (subject.model, tuple(subject.constants.values()), subject.y0.tobytes()))
    if known.key == before.key:  # only the operator has changed
        known = before._replace(run=run)
    else:
        (r0,), (reason,) = r0_table(run.model, [RunSpec.of(run.operator, **run.keywords)])
        known = known._replace(
            r0=None if reason else float(r0), no_r0=reason, caution=before.caution
        )
        near = before.rests if before.run and before.run.model == run.model else ()
        try:
            known = known._replace(rests=list(_moved(subject, near)))
        except FracframeError as error:
            known = known._replace(no_rests=str(error))
    rests = _judged(run, subject, known.rests)
    return known._replace(rests=rests, cost=time.thread_time() - began)


def _moved(subject: Subject, near: Sequence[Rest]) -> Iterator[Rest]:
    if (resting := resting_state(subject)) is not None:
        yield Rest(FREE, resting)
    seen: list[Floats] = []
    for rest in (rest for rest in near if rest.kind != FREE):
        y = followed(subject, rest.y)
        if y is not None and not any(is_same(y, other) for other in seen):
            seen.append(y)
            yield Rest(rest.kind, y)


def _searched(run: Run, known: Known, wanted: Callable[[], bool]) -> Known:
    subject, caution, rests = subject_of_run(run.solution), "", []
    try:
        for found in search(subject, [rest.y for rest in known.rests]):
            if not wanted():
                return known
            rests = [Rest(one.equilibrium.kind, one.y) for one in found]
    except FracframeError as error:
        known = known._replace(no_rests=str(error))
    with suppress(FracframeError):  # which is why there is no R0
        free = disease_free(subject)
        caution = free.note if free.susceptibles.born else ""  # as `r0` warns
    return known._replace(rests=_judged(run, subject, rests), caution=caution, searched=True)


def _judged(run: Run, subject: Subject, rests: Sequence[Rest]) -> list[Rest]:
    return [rest._replace(verdict=verdict_in(run.solution, subject, rest.y)) for rest in rests]
