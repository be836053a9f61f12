"""Costs and constraints along a solution of `radau`, which knows nothing of the search's mesh."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from fracframe.control.memory import NODES, WEIGHTS
from fracframe.control.problem import Problem
from fracframe.control.refinement import Guess
from fracframe.formulas.parser import resolve_name
from fracframe.methods.dense import Dense
from fracframe.running.solution import trajectory_of
from fracframe.support.validation import Floats

_TIGHTER = 1e-3  # than the user's tolerances
_TIGHTEST = 1e-12
_MOST_HALVINGS = 30
_MOST_INTERVALS = 100_000


class Course(NamedTuple):
    """The states under some controls; without a guess, under the model's own values."""

    problem: Problem
    dense: Dense
    guess: Guess | None

    def rows(self, elapsed: Floats) -> Floats:
        """The Hamiltonian's inputs."""
        problem = self.problem
        rows = problem.rows(elapsed, self.dense(problem.times(elapsed)))
        if self.guess is not None:
            rows[:, problem.n + problem.free] = self.guess.on(elapsed).x
        return rows

    def quantities(self, elapsed: Floats) -> Floats:
        """The running cost, the final cost, and each constraint's formula."""
        return self.problem.hamiltonian.values(self.rows(elapsed))[:, self.problem.n :]

    def edges(self, stride: int) -> Floats:
        """Times between which the states, the controls and the costs have no sharp feature."""
        problem, samples = self.problem, self.dense.samples()[::stride] - self.problem.start
        known = problem.first_edges() if self.guess is None else self.guess.edges
        return np.union1d(samples[samples < problem.span], known)

    @np.errstate(invalid="ignore")  # a cost may be infinite with no control
    def integral(self, integrand: Callable[[Floats], Floats]) -> float:
        """Over time, by Gauss's rule on intervals that are halved until their halves agree."""

        def rule(left: Floats, width: Floats) -> Floats:
            values = integrand((left[:, None] + width[:, None] * NODES).ravel())
            return np.asarray(values.reshape(len(left), -1) @ WEIGHTS * width)

        edges = self.edges(6)
        left, width, total = edges[:-1], np.diff(edges), 0.0
        whole = rule(left, width)
        allowed = _TIGHTER * self.problem.tolerance * np.abs(whole).sum() / 10
        for _ in range(_MOST_HALVINGS):
            left, width = np.append(left, left + width / 2), np.tile(width / 2, 2)
            halves = rule(left, width)
            open_ = np.tile(np.abs(halves.reshape(2, -1).sum(axis=0) - whole) > allowed, 2)
            total += halves[~open_].sum()
            left, width, whole = left[open_], width[open_], halves[open_]
            if not 0 < len(left) < _MOST_INTERVALS:
                break
        return float(total + whole.sum())

    def total(self, quantity: int) -> float:
        return self.integral(lambda elapsed: self.quantities(elapsed)[:, quantity])

    def final(self, quantity: int) -> float:
        return float(self.quantities(np.array([self.problem.span]))[0, quantity])

    def cost(self) -> float:
        return self.total(0) + self.final(1)

    def reached(self) -> list[float]:
        """The most that each constraint's formula comes to, in the way that it is limited."""
        found = []
        for place, one in enumerate(self.problem.statement.constraints, start=2):
            if one.kind == "ceiling":
                edges = self.edges(1)
                inside = edges[:-1, None] + np.diff(edges)[:, None] * NODES
                # Under a continuous start, the controls come on only after the first instant.
                times = np.append(inside[inside > 2 * self.problem.pause], edges[-1])
                found.append(float(self.quantities(times)[:, place].max()))
            else:
                found.append(self.total(place) if one.kind == "integral" else self.final(place))
        return found

    def is_feasible(self) -> bool:
        problem = self.problem
        limits = zip(self.reached(), problem.statement.constraints, problem.scales, strict=True)
        return all(value - one.limit <= problem.tolerance * scale for value, one, scale in limits)


def course_of(problem: Problem, guess: Guess | None = None) -> Course:
    """Solved far more closely than the costs need. It raises a SolverError if there is none."""
    method = problem.method
    job = problem.job_with(
        problem.spec.parameters if guess is None else parameters_of(problem, guess),
        rtol=max(_TIGHTER * problem.tolerance, _TIGHTEST),
        atol=(_TIGHTER * np.asarray(method.atol)).tolist(),
        estimate_error=False,
        events=None,
        t_eval=None,
        t_end=problem.setup.t_end,
    )
    return Course(problem, trajectory_of(job.execute()).dense, guess)


def parameters_of(problem: Problem, guess: Guess) -> Mapping[str, object]:
    """The run's own parameters, and each free control as a table over time."""
    tables, own = {}, problem.own(np.zeros(1))[0]
    for name, column, before in zip(problem.names, guess.x.T, own, strict=True):
        flat = np.pad((column[1:-1] == column[:-2]) & (column[1:-1] == column[2:]), 1)
        times, values = problem.start + guess.knots[~flat], column[~flat]
        times[-1] = problem.setup.t_end
        # A run takes times that only rounding tells apart for one, at which the control jumps.
        ramps = np.flatnonzero(np.isin(guess.knots[~flat][:-1], problem.jumps))
        ramps = ramps[times[ramps + 1] - times[ramps] < 2 * problem.jump_width]
        times[ramps + 1] = np.nextafter(times[ramps], np.inf)
        if problem.switches_on and values[0] != before:
            on = problem.start + min(problem.pause, (times[1] - times[0]) / 2)
            times = np.concatenate([[problem.start, on, np.nextafter(on, np.inf)], times[1:]])
            values = np.append([before, before], values)
        tables[name] = {
            "times": times.tolist(),
            "values": values.tolist(),
            "interpolation": "linear",
        }
    given = {} if problem.spec.parameters is None else dict(problem.spec.parameters.items())
    return {k: v for k, v in given.items() if resolve_name(k, tables) is None} | tables
