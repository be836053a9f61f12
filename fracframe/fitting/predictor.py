"""The observed series as a smooth function of the free quantities."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from time import perf_counter
from typing import NamedTuple

import numpy as np

from fracframe import _core
from fracframe.data.cells import Mask
from fracframe.fitting.freeing import freed
from fracframe.fitting.observables import Kind, Observable, observed
from fracframe.fitting.question import Question
from fracframe.fitting.ranges import Ranges
from fracframe.fitting.targets import Windows
from fracframe.formulas.nodes import TIME, is_condition, names_in, walk
from fracframe.methods.base import Begun
from fracframe.methods.setup import Mesh
from fracframe.modeling.model import Model, structure_of
from fracframe.running import registry
from fracframe.running.job import Job
from fracframe.running.runner import prepare
from fracframe.running.solution import Solution, trajectory_of
from fracframe.running.spec import RunSpec
from fracframe.studies.counters import Counted, padded_for_counters
from fracframe.studies.inputs import Input, spec_with
from fracframe.studies.parallel import in_order, thread_count
from fracframe.support.errors import FracframeError, SolverError
from fracframe.support.options import option_defaults
from fracframe.support.validation import Floats

_SHIFT = 1e-5  # of a range, for differences
_ROUGH_ORDER = 0.99  # the steps for order 1 would not resolve the start at any order below it
_STENCILS = (
    ((-1, -0.5), (1, 0.5)),
    ((0, -1.5), (1, 2), (2, -0.5)),
    ((0, 1.5), (-1, -2), (-2, 0.5)),
)
_ROUGH_STENCILS = (((0, -1), (1, 1)), ((0, 1), (-1, -1)))
_RUNS_TOGETHER = 32
_WORTH_THREADS = 2e-3  # seconds of solving


class Prediction(NamedTuple):
    means: Floats  # by series and row
    mesh: Mesh | None  # the steps taken


@dataclass(frozen=True)
class Predictor:
    """`counted` is `plain` with a counter for each accumulation. Arguments are shares of ranges."""

    plain: Model
    counted: Counted
    spec: RunSpec
    inputs: Sequence[Input]
    ranges: Ranges
    observables: Sequence[Observable]
    warnings: Sequence[str] = ()

    @classmethod
    def of(cls, question: Question, start: float = 0.0) -> Predictor:
        plain, spec, inputs, ranges, warnings = freed(question)
        counted, observables = observed(plain, question.observe, spec)
        spec = padded_for_counters(spec, counted).varied(t_start=start)
        method: type = registry.find_method(spec.method)
        options = dict(spec.options)
        if "rtol" in option_defaults(method):
            options = {"rtol": 1e-8, "max_steps": 5000} | options
        if "estimate_error" in option_defaults(method):  # only the final run pays for it
            options["estimate_error"] = False
        return cls(
            plain, counted, replace(spec, options=options), inputs, ranges, observables, warnings
        )

    @property
    def model(self) -> Model:
        return self.counted.model

    @property
    def names(self) -> list[str]:
        return [one.label for one in self.inputs]

    @property
    def series(self) -> list[str]:
        return [one.name for one in self.observables]

    @property
    def is_order(self) -> Mask:
        return np.array([one.is_an_order for one in self.inputs], dtype=bool)

    @property
    def is_switch(self) -> Mask:
        """Which quantities set a time at which a rate or a state jumps."""
        structure = structure_of(self.model)
        nodes = (
            n for root in (*structure.definitions.values(), *structure.rhs) for n in walk(root)
        )
        tests = [n for n in nodes if is_condition(n) and structure.inputs_of(n) == {TIME}]
        names = set().union(*map(names_in, [*tests, *(one.time for one in structure.transfers)]))
        return np.array([s == "parameters" and name in names for _, s, name in self.inputs], bool)

    def guess(self) -> Floats:
        """The model's own values, or the middle of a range for which it has none."""
        known: dict[str, Mapping[str, object]] = {
            "parameters": {**self.plain.parameters, **(self.spec.parameters or {})},
            "initial": {**self.plain.states, **(self.spec.initial or {})},
            "option": self.spec.keywords(),
        }
        middles = self.ranges.values(np.full(len(self.inputs), 0.7))
        given = [known[section].get(name) for _, section, name in self.inputs]
        values = [
            v if isinstance(v, int | float) else m for v, m in zip(given, middles, strict=True)
        ]
        shares = self.ranges.shares(np.array(values, dtype=float))
        return np.asarray(np.where((shares > 0) & (shares < 1), shares, shares.clip(0.02, 0.98)))

    def spec_at(self, shares: Floats) -> RunSpec:
        return spec_with(self.spec, self.inputs, self.ranges.values(shares).tolist())

    def job(self, shares: Floats, windows: Windows, mesh: Mesh | None = None) -> Job:
        spec = replace(self.spec_at(shares), t_end=windows.times[-1], t_eval=windows.times)
        return prepare(self.model, spec, self.counted.wishes._replace(mesh=mesh))

    def solution(self, shares: Floats, end: float) -> Solution:
        """With an estimate of its error, if the method can give one."""
        spec = self.spec_at(shares).varied(t_end=end)
        if "estimate_error" in spec.options:
            spec = spec.varied(estimate_error=True)
        return prepare(self.model, spec, self.counted.wishes).execute()

    def predict(self, shares: Floats, windows: Windows, mesh: Mesh | None = None) -> Prediction:
        _core.stop_if_abandoned()
        return self._read(self.job(shares, windows, mesh).execute(), windows)

    def predict_many(self, rows: Floats, windows: Windows, workers: int | None) -> Floats:
        """The means for each row of shares, and NaN where a run fails."""
        means = np.full((len(rows), *windows.closes.shape), np.nan)
        for first in range(0, len(rows), _RUNS_TOGETHER):
            begun: dict[int, tuple[Job, Begun]] = {}
            for index, shares in enumerate(rows[first : first + _RUNS_TOGETHER], first):
                try:
                    job = self.job(shares, windows)
                    begun[index] = job, job.begin()
                except FracframeError:
                    continue
            _solve([solver for _, one in begun.values() for solver in one.solvers], workers)
            for index, (job, one) in begun.items():
                try:
                    means[index] = self._read(job.solution(one.finish()), windows).means
                except FracframeError:
                    continue
        return means

    def _read(self, solution: Solution, windows: Windows) -> Prediction:
        path, counters = trajectory_of(solution), len(structure_of(self.plain).states)
        means, t = np.empty(windows.closes.shape), windows.times
        for row, one, opens, closes in zip(means, self.observables, *windows[1:], strict=True):
            y = solution.y[:, closes]
            if one.kind is Kind.COUNT:
                y[counters:] -= solution.y[counters:, opens]
            row[:] = path.evaluate(one.formula, t[closes], y)
            if one.kind is Kind.TOTAL:
                row -= path.evaluate(one.formula, t[opens], solution.y[:, opens])
        if not np.abs(means).max() < 1e100:
            raise SolverError("An observed formula is not finite along the solution.")
        return Prediction(means, path.mesh)

    def slopes(
        self,
        shares: Floats,
        windows: Windows,
        mesh: Mesh | None,
        moving: Mask | None = None,
        rough: bool = False,
    ) -> Floats:
        """By series, row and quantity. All runs take the same steps, so no solver noise enters.

        `rough` slopes have five digits rather than eight, and take about half the runs.
        """
        moving = np.ones(len(shares), dtype=bool) if moving is None else moving
        values, order = self.ranges.values(shares), self.is_order & moving
        order &= (values > _ROUGH_ORDER) & (values <= 1)
        if mesh is not None and order.any():
            below = self.ranges.shares(np.where(order, _ROUGH_ORDER, values))
            with suppress(FracframeError):
                mesh = self.predict(below, windows).mesh

        @cache
        def shifted(index: int, count: int) -> Floats:
            unit = _SHIFT * np.eye(len(shares))[index]
            return self.predict(shares + count * unit, windows, mesh).means

        def slope(index: int) -> Floats:
            """Beside a bound or a failure, from one side."""
            for stencil in _ROUGH_STENCILS if rough else _STENCILS:
                if all(0 <= shares[index] + k * _SHIFT <= 1 for k, _ in stencil):
                    with suppress(FracframeError):
                        terms = [w * shifted(index if k else 0, k) for k, w in stencil]
                        return np.asarray(np.sum(terms, axis=0) / _SHIFT)
            return np.zeros(windows.closes.shape)

        slopes = list(map(slope, np.flatnonzero(moving).tolist()))
        return np.reshape(slopes, (len(slopes), *windows.closes.shape)).transpose(1, 2, 0)


def _solve(solvers: list[_core.Radau], workers: int | None) -> None:
    """Without the GIL. The first shows whether the rest repay the starting of threads."""
    began = perf_counter()
    _core.run_together(solvers[:1])
    threads, rest = thread_count(workers), solvers[1:]
    if threads > 1 and (perf_counter() - began) * len(rest) > _WORTH_THREADS * threads:
        in_order(_core.run_together, [rest[k::threads] for k in range(threads)], threads)
    else:
        _core.run_together(rest)
