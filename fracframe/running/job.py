"""A run whose arguments are checked, and the making of its solution."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fracframe.calculus.operator import Operator
from fracframe.methods.base import Begun, Estimate, Integration, Integrator, Method, integrator_of
from fracframe.methods.radau import Radau
from fracframe.methods.setup import Setup
from fracframe.modeling.model import Bound
from fracframe.running.cautions import about_run
from fracframe.running.events import Event, holds_at_start, occurrences
from fracframe.running.solution import Solution
from fracframe.running.stages import Stage, Succession
from fracframe.running.trajectory import Trajectory
from fracframe.support.errors import SolverError, warn
from fracframe.support.validation import Floats

_STEP_BUDGETS = (200, 2000, 20_000)


class Job(NamedTuple):
    """`execute` keeps its warnings in the solution."""

    setup: Setup
    operator: Operator
    method: Method
    bound: Bound | None
    settings: Mapping[str, object]
    events: Sequence[Event] = ()
    stages: Sequence[Stage] = ()  # with these, `setup` has the first one's operator

    @property
    def integrator(self) -> Integrator:
        return Succession(self.method, self.stages) if self.stages else integrator_of(self.method)

    def check(self) -> None:
        """Refuse, without solving it, a run that the method cannot take."""
        self.integrator.check(self.setup)

    def begin(self) -> Begun:
        """Set the run up, so that it can be solved with others. `solution` reads the result."""
        return self.integrator.begin(self.setup)

    def execute(self) -> Solution:
        if isinstance(self.method, Radau) and any(event.ends_at for event in self.events):
            # A stop is found afterwards, so short attempts spare most of the way past it.
            for budget in (n for n in _STEP_BUDGETS if n < self.method.max_steps):
                with suppress(SolverError):
                    brief = self._replace(method=replace(self.method, max_steps=budget))
                    return self.solution(brief.integrator.integrate(self.setup))
        return self.solution(self.integrator.integrate(self.setup))

    def execute_and_warn(self) -> Solution:
        """Execute, and raise the warnings, also those of a run that fails."""
        try:
            solution = self.execute()
        except SolverError as error:
            for message in error.partial.warnings if error.partial else ():
                warn(message)
            raise
        for message in solution.warnings:
            warn(message)
        return solution

    def solution(self, result: Integration) -> Solution:
        setup, dense = self.setup, result.dense
        model, constants = self.bound[:2] if self.bound else (None, {})
        later = tuple(stage.bound.constants for stage in self.stages[1:] if stage.bound)
        path = Trajectory(
            dense, setup.states, model, constants, result.mesh, result.went_negative, later
        )
        found = self._find_events(result, path) if self.events else {}
        t, rows = self._output(result)
        estimate = result.estimate(t) if result.estimate and not result.failure else Estimate(None)
        if estimate.rows is not None and estimate.tolerances is not None:
            result.stats["tolerances"] = estimate.tolerances
        cautions = [] if self.stages else about_run(setup, self.bound, self.method, result)
        solution = Solution(
            t=t,
            y=rows.T,
            states=setup.states,
            model=model,
            settings=self.settings,
            stats=result.stats,
            events=found,
            error=None if estimate.rows is None else estimate.rows.T,
            warnings=(*result.warnings, *estimate.warnings, *cautions),
            _trajectory=path,
        )
        if result.failure:
            message = f"The solution ends at t = {dense.end:.6g}. {result.failure}"
            raise SolverError(message, dense.end, solution)
        return solution

    def _output(self, result: Integration) -> tuple[Floats, Floats]:
        dense, t = result.dense, self.setup.t_eval
        if t is None:
            return dense.default_output()
        if dense.end < self.setup.t_end:
            t = t[t <= dense.end]
            if not result.failure and dense.end not in t:  # the moment of the stop
                t = np.append(t, dense.end)
        return t, dense(t)

    def _find_events(self, result: Integration, path: Trajectory) -> dict[str, Floats]:
        """Each event's times. The first stop ends the solution, and any failure after it."""
        found = [(event, occurrences(event, path, result)) for event in self.events]
        result.warnings += [
            f"{event.name} holds from the start, and never turns true after it."
            for event, times in found
            if not len(times) and holds_at_start(event, path)
        ]
        ends = [times[one.ends_at - 1] for one, times in found if 0 < one.ends_at <= len(times)]
        if ends:
            result.dense.end, result.failure = float(min(ends)), None
        return {event.name: times[times <= result.dense.end] for event, times in found}
