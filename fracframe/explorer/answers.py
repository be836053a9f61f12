"""R0, the equilibria and their stability, worked out in steps between which a slider can move."""

from __future__ import annotations

import time
from collections.abc import Hashable, Iterator
from contextlib import suppress
from typing import NamedTuple

from fracframe.analysis.disease_free import disease_free
from fracframe.analysis.equilibria import Found, search
from fracframe.analysis.r0_table import r0_table
from fracframe.analysis.subject import Subject
from fracframe.explorer.runs import Run
from fracframe.running.solution import Solution
from fracframe.running.spec import RunSpec
from fracframe.support.errors import FracframeError
from fracframe.support.validation import Floats
from fracframe.views.phase_marks import subject_of_run, verdict_in

_PROMPT = 0.05  # seconds of work that may stand between a slider and its curves


class Rest(NamedTuple):
    """An equilibrium. `stable` is None where the notes say why there is no verdict."""

    kind: str
    y: Floats
    stable: bool | None
    notes: tuple[str, ...]
    artefact: bool = False


class Answers:
    """`ask` takes the first step, unless that has been slow. `step` goes on while `pending`.

    Until the first step, the answers are `stale`: those of an earlier run.
    """

    def __init__(self) -> None:
        self.r0: float | None = None
        self.rests: list[Rest] = []
        self.no_r0 = self.no_rests = self.caution = ""
        self.pending = self.stale = False
        self._key: Hashable = None
        self._found: list[Found] = []
        self._search: Iterator[list[Found]] = iter(())
        self._steps: Iterator[bool] = iter(())
        self._costs: list[float] = []

    def ask(self, run: Run) -> None:
        self._steps, self.pending, self.stale = self._work(run), True, True
        # The first time includes compiling, and says nothing of the later ones.
        if len(self._costs) == 1 or (self._costs and self._costs[-1] < _PROMPT):
            self.step()

    def step(self) -> None:
        self.pending = False  # also if the step fails
        self.pending = next(self._steps, False)

    def _work(self, run: Run) -> Iterator[bool]:
        began, solution = time.thread_time(), run.solution
        subject = subject_of_run(solution)
        key = (subject.model, tuple(subject.constants.values()), subject.y0.tobytes())
        if key != self._key:  # as it is not while only the operator changes
            spec = RunSpec.of(run.operator, **run.keywords)
            (number,), (self.no_r0,) = r0_table(run.model, [spec])
            self.r0 = None if self.no_r0 else float(number)
            near = [one.y for one in self._found if one.y.shape == subject.y0.shape]
            self._search = self._searching(subject, near)
            self._found, self._key = next(self._search, []), key
        self._judge(solution, subject)
        self._costs = [*self._costs[-1:], time.thread_time() - began]
        self.stale = False
        yield True
        for found in self._search:
            more, self._found = len(found) != len(self._found), found
            if more:
                self._judge(solution, subject)
            yield True
        self.caution = ""
        with suppress(FracframeError):  # which is why there is no R0
            free = disease_free(subject)
            self.caution = free.note if free.susceptibles.born else ""  # as `r0` warns

    def _searching(self, subject: Subject, near: list[Floats]) -> Iterator[list[Found]]:
        self.no_rests = ""
        try:
            yield from search(subject, near)
        except FracframeError as error:
            self.no_rests = str(error)

    def _judge(self, solution: Solution, subject: Subject) -> None:
        self.rests = [
            Rest(one.equilibrium.kind, one.y, *verdict_in(solution, subject, one.y))
            for one in self._found
        ]
