"""A run under an operator that is others in turn: each stage is a run of its own."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fracframe.calculus.operator import Operator
from fracframe.methods.base import Integration, Integrator, Method, integrator_of
from fracframe.methods.dense import Stages
from fracframe.methods.setup import Setup
from fracframe.modeling.model import Bound
from fracframe.running.cautions import about_run
from fracframe.running.schedules import with_breaks
from fracframe.support.errors import InputError

_SHORTEST = 1e-11  # of the time; a shorter stage is left out
_SUMMED = ("steps", "rejected", "evaluations")


class Stage(NamedTuple):
    """Its setup starts from the model's initial values, until the stage before it is solved."""

    setup: Setup
    bound: Bound | None


def spans(operator: Operator, start: float, end: float) -> Iterator[tuple[Operator, float, float]]:
    """The stages that have a part in the run, and where each begins and ends."""
    least, stages = _SHORTEST * max(abs(start), abs(end)), operator.succession()
    if stages[-1][1] < end - least:
        raise InputError(
            f"The last stage ends at t = {stages[-1][1]:g}, before the run does. Leave its until "
            f"out, or set t_end."
        )
    for own, until in stages:
        if until >= end - least:
            yield own, start, end
            return
        if until > start + least:
            yield own, start, until
            start = until


@dataclass(frozen=True)
class Succession(Integrator):
    method: Method
    stages: Sequence[Stage]

    def check(self, setup: Setup) -> None:
        for stage in self.stages:
            integrator_of(self.method).check(stage.setup)

    def integrate(self, setup: Setup) -> Integration:
        return integrator_of(self.method).as_a_whole(setup, self._in_turn)

    def _in_turn(self, integrator: Integrator) -> Integration:
        results: list[Integration] = []
        for own, bound in self.stages:
            setup = _following(own, results) if results else own
            result = integrator.integrate(setup)
            result.warnings += about_run(setup, bound, self.method, result)
            results.append(result)
            if result.failure:
                break
        return _joined(results)


def _following(setup: Setup, earlier: Sequence[Integration]) -> Setup:
    """The operator forgets the earlier stages, and the delays do not."""
    start, last, schedule = setup.t_start, earlier[-1], setup.schedule
    if (transfer := schedule.transfer) is not None:  # one at the crossover has been made
        schedule = schedule._replace(
            transfer_times=schedule.transfer_times[schedule.transfer_times > start],
            transfer=lambda time, y: transfer(time, y) if time > start else None,
        )
    delays, past = setup.equations.delays, last.past
    if delays is not None and past is not None:
        origins = np.concatenate([one.past.origins() for one in earlier if one.past])
        schedule = with_breaks(schedule, delays.echoes(origins), start, setup.t_end)
        delays = delays._replace(make_history=lambda: past, steady=False)
    y0 = last.dense(np.array([last.dense.end]))[0]
    equations = setup.equations._replace(y0=y0, delays=delays)
    return replace(setup, equations=equations, schedule=schedule, stage=len(earlier))


def _joined(results: Sequence[Integration]) -> Integration:
    stats = dict(results[0].stats)
    stats |= {k: sum(one.stats.get(k, 0) for one in results) for k in _SUMMED if k in stats}
    crossovers = np.array([one.dense.start for one in results[1:]])
    return Integration(
        Stages([one.dense for one in results]),
        stats,
        results[-1].failure,
        any(one.went_negative for one in results),
        list(dict.fromkeys(message for one in results for message in one.warnings)),
        switch_times=np.unique(np.concatenate([crossovers, *(r.switch_times for r in results)])),
        tolerance=results[0].tolerance,
        flips=sum(one.flips for one in results),
        rebound=max(one.rebound for one in results),
        swollen=any(one.swollen for one in results),
        averaged=any(one.averaged for one in results),
    )
