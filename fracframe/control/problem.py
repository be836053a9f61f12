"""A stated problem under one operator over one run, ready to be put on a mesh."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fracframe.control.grid import Forms, merged
from fracframe.control.hamiltonian import compile_hamiltonian
from fracframe.control.statement import Statement
from fracframe.formulas.nodes import TIME, Name
from fracframe.methods.radau import Radau
from fracframe.methods.setup import Wishes
from fracframe.modeling.model import Model, bind, structure_of
from fracframe.modeling.switches import Switches
from fracframe.modeling.tables import MAX_ROWS
from fracframe.running import registry
from fracframe.running.job import Job
from fracframe.running.orders import tied
from fracframe.running.runner import prepare
from fracframe.running.schedules import distinct_breaks
from fracframe.running.solution import Solution, trajectory_of
from fracframe.running.spec import OperatorLike, RunSpec
from fracframe.support.errors import InputError, SolverError
from fracframe.support.validation import Floats

MOST_KNOTS = MAX_ROWS - 2  # a continuous start takes two more rows
_TOLERANCES = (1e-9, 1e-2)  # of the cost, whatever rtol is
_FIRST_INTERVALS = 12
_NARROWEST = 1e-12  # of the largest time; a run takes breaks that are much closer for one
_JUMP_WIDTH = 1e-9  # of the run: the ramp that stands for a jump of a control
_PENALTY = 1e4  # in costs, for an excess as large as a constraint's scale
_PILOT_RTOL = 1e-3
_SAMPLES_A_STEP = 12


class Problem:
    """`free` has the places of the controls that are sought. The rest keep the model's values."""

    def __init__(self, model: Model, spec: RunSpec, table: Mapping[str, Any]) -> None:
        self.model, self.spec = model, spec
        bound = bind(model, tied(model, spec).parameters, spec.initial)
        self.statement = statement = Statement(bound, table)
        _require_plain_run(spec)
        self.job = job = prepare(model, spec, Wishes(dense=True))
        assert isinstance(job.method, Radau)
        self.method, self.setup, self.forms = job.method, job.setup, Forms.of(job.setup.groups)
        self._require_adjoint()
        self.tolerance = float(np.clip(job.method.rtol, *_TOLERANCES))
        self.start, self.span = job.setup.t_start, self.forms.timing.span
        self.narrowest = _NARROWEST * max(abs(self.start), abs(job.setup.t_end))
        self.hamiltonian = compile_hamiltonian(statement, self.forms.of_state)
        self.n, self.free = len(statement.states), np.arange(len(statement.controls))
        self.low, self.high = np.array([*statement.bounds.values()]).T
        self._cost_breaks, self._cost_pulses = Switches(
            bound.structure, statement.quantities
        ).between(bound.constants, self.start, job.setup.t_end)
        times = np.append(job.setup.schedule.breaks, self._cost_breaks)
        self.breaks = distinct_breaks(times, self.start, job.setup.t_end) - self.start
        self.jump_width = max(_JUMP_WIDTH * self.span, 4 * self.narrowest)
        self.jumps = self._jumps()
        self.offsets = self._start_rates()
        self._pilot = self._pilot_run()
        self.scales, self.penalty = self._constraint_scales(), _PENALTY

    @classmethod
    def asked(
        cls,
        model: Model,
        operator: OperatorLike,
        table: Mapping[str, Any],
        keywords: Mapping[str, Any],
    ) -> Problem:
        """With the keywords of `run`. To name the method is to agree that it leaves noise out."""
        if structure_of(model).noise and "method" not in keywords:
            raise InputError(
                f"Optimal control cannot take the noise of {model.name}, since the best control "
                "would then depend on each path. To solve the problem without its noise, give "
                'method="radau" or --option method=radau.'
            )
        return cls(model, RunSpec.of(operator, **keywords), table)

    @property
    def names(self) -> list[str]:
        return [self.statement.controls[index] for index in self.free]

    @property
    def switches_on(self) -> bool:
        """Whether the rates at the very start stay in the equation for good."""
        return bool(self.forms.lasting.any())

    @property
    def pause(self) -> float:
        """How long such a start keeps the model's own values: past all that a run probes there."""
        return float(self.span * (self.setup.margin / self.span) ** (2 / 3))

    def restricted(self, chosen: tuple[int, ...]) -> Problem:
        """With only these of its controls free."""
        twin, kept = copy.copy(self), list(chosen)
        twin.free, twin.low, twin.high = self.free[kept], self.low[kept], self.high[kept]
        return twin

    def stricter(self) -> Problem:
        """With a far higher penalty on a constraint that is not met."""
        twin = copy.copy(self)
        twin.penalty *= _PENALTY
        return twin

    def times(self, elapsed: Floats) -> Floats:
        return np.maximum(self.start + elapsed, self.setup.first_time)

    def rows(self, elapsed: Floats, y: Floats | float) -> Floats:
        """The Hamiltonian's inputs at these times, with every control at the model's own value."""
        bound, t = self.statement.bound, self.times(elapsed)
        rows = np.empty((len(t), self.hamiltonian.values.width))
        rows[:, : self.n], known = y, {**bound.constants, TIME: t}
        for place, name in enumerate(self.statement.controls, start=self.n):
            rows[:, place] = bound.structure.evaluate(Name(name), known)
        rows[:, place + 1], rows[:, place + 2 :] = t, self.forms.gains(elapsed)
        return rows

    def own(self, elapsed: Floats) -> Floats:
        """The model's own values of the free controls, in a row for each time."""
        return self.rows(elapsed, 0.0)[:, self.n + self.free]

    def job_with(self, parameters: Mapping[str, object] | None, **options: object) -> Job:
        spec = replace(self.spec, parameters=parameters).varied(**options)
        return prepare(self.model, spec, Wishes(dense=True))

    def first_knots(self) -> Floats:
        """Even times, and two wherever a rate or a cost jumps, since the controls may too."""
        fixed = np.sort(np.concatenate([[0, self.span], self.jumps, self.jumps + self.jump_width]))
        even = np.linspace(0, self.span, _FIRST_INTERVALS + 1)
        return merged(fixed, even)

    def first_edges(self) -> Floats:
        """The steps of a rough run, which show any stiff layer or pulse, and finer ends."""
        span, power = self.span, min(timing.weight_power for timing in self.forms.timings)
        steps = self._pilot[0][::_SAMPLES_A_STEP] - self.start
        pulses = self._cost_pulses[:, None] - self.start + span * np.array([-1e-3, 0, 1e-3])
        start_digits = 7.0 if power == 1 else 12.0 if self.forms.jumps else min(8 / power, 100)
        ends = [
            span * 10 ** -np.arange(2, start_digits, 1 if power == 1 else 0.6),
            span - span * 10.0 ** -np.arange(2, 13 if self.statement.finals else 7),
        ]
        others = np.concatenate([steps[steps > 1e-2 * span], pulses.ravel(), *ends])
        return merged(np.concatenate([[0], self.breaks, [span]]), others)

    def _jumps(self) -> Floats:
        """The breaks that are more than kinks."""
        margin, width = 4 * self.setup.margin, self.jump_width
        before, after = (self._probe(self.breaks + side * margin) for side in (-1, 1))
        jumps = self.breaks[~np.isclose(before, after, rtol=1e-8, atol=0, equal_nan=True).all(1)]
        jumps = jumps[np.diff(jumps, prepend=0) > 2 * width]
        jumps = jumps[jumps < self.span - 2 * width]
        if 2 * len(jumps) > MOST_KNOTS / 2:
            raise InputError(
                f"The rates jump {len(jumps):,} times in this run, and optimal control can follow "
                f"{MOST_KNOTS // 4:,} jumps. Shorten the run, or use the rates' averages."
            )
        return np.asarray(jumps)

    def _probe(self, elapsed: Floats) -> Floats:
        """The rates and costs, at states and controls where no term happens to vanish."""
        y0 = np.abs(self.setup.y0)
        rows = self.rows(elapsed, y0 + (y0.max() or 1) * np.geomspace(0.1, 0.3, self.n))
        rows[:, self.n + self.free] = self.low + 0.37 * (self.high - self.low)
        return self.hamiltonian.values(rows)

    def _start_rates(self) -> Floats:
        """By state, the a*F(0) that a continuous start takes off, with the controls not yet on."""
        if not self.switches_on:
            return np.zeros(self.n)
        rates = self.hamiltonian.values(self.rows(np.zeros(1), self.setup.y0))[0, : self.n]
        return np.asarray(self.forms.lasting[self.forms.of_state] * rates)

    def _pilot_run(self) -> tuple[Floats, Floats]:
        job = self.job_with(self.spec.parameters, rtol=_PILOT_RTOL, estimate_error=False)
        try:
            solution: Solution = job.execute()
        except SolverError as error:
            solution = error.partial
        return trajectory_of(solution).dense.sampled()

    def _constraint_scales(self) -> list[float]:
        """What each constraint's excess is measured against: its limit, or its usual size."""
        t, y = self._pilot
        rows, sizes = self.rows(t - self.start, y), []
        for share in (0, 0.5) if self.statement.constraints else ():
            own = rows[:, self.n + self.free].clip(self.low, self.high)
            rows[:, self.n + self.free] = own + share * (self.high - own)
            values = np.abs(self.hamiltonian.values(rows)[:, self.n + 2 :])
            sizes.append(np.nan_to_num(np.median(values, axis=0), posinf=0))
        return [
            abs(one.limit) or (self.span if one.kind == "integral" else 1) * (own or other) or 1.0
            for one, own, other in zip(self.statement.constraints, *sizes or ((), ()), strict=True)
        ]

    def _require_adjoint(self) -> None:
        if self.job.stages:
            raise InputError(
                "Optimal control needs one integral equation for the whole run, and "
                f"{self.job.operator.name} has one for each stage. Choose a single operator."
            )
        if self.setup.has_transfers:
            raise InputError(
                "Optimal control cannot take transfers, whose jumps its adjoint leaves out. Write "
                "each as a flow over a short time, or remove them: model.replace(transfers=None)."
            )
        if self.forms.jumps and self.statement.finals:
            raise InputError(
                f"Under {self.job.operator.name} a control moves the states at once, so its value "
                "at the last instant would change a final cost or constraint for free. Weigh the "
                "last days in the running cost instead, as in where(t > 55, 10*I, 0)."
            )


def _require_plain_run(spec: RunSpec) -> None:
    method: type = registry.find_method(spec.method)
    if not issubclass(method, Radau) or "seed" in spec.options:
        raise InputError(
            "Optimal control is deterministic and has a mesh of its own, so it takes no noise and "
            "no method but radau. To try its controls with either, run with "
            "parameters=best.parameters."
        )
    if spec.stop is not None:
        raise InputError("Optimal control needs a fixed end, so it takes no stop. Give t_end.")
