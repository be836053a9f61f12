"""The observed series as a smooth function of the free quantities."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fracframe import _core
from fracframe.data.cells import Mask
from fracframe.fitting.freeing import freed
from fracframe.fitting.observables import Kind, Observable, observed
from fracframe.fitting.question import Question
from fracframe.fitting.ranges import Ranges
from fracframe.fitting.targets import Windows
from fracframe.formulas.nodes import TIME, Node, is_condition, names_in, walk
from fracframe.methods.batch import DOUBTFUL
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
from fracframe.studies.together import Runs, Solved, solve_together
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
_WORTH_A_THREAD = 64  # runs
_LARGEST_MEAN = 1e100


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
        return self._prepared(self.spec_at(shares), windows, mesh)

    def _prepared(self, spec: RunSpec, windows: Windows, mesh: Mesh | None) -> Job:
        spec = replace(spec, t_end=windows.times[-1], t_eval=windows.times)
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

    def predict_many(
        self, rows: Floats, windows: Windows, workers: int | None, mesh: Mesh | None = None
    ) -> Floats:
        """The means for each row of shares, and NaN where a run fails."""
        threads = min(thread_count(workers), len(rows) // _WORTH_A_THREAD)
        if threads > 1:
            parts = np.array_split(rows, threads)
            return np.vstack(
                in_order(lambda own: self.predict_many(own, windows, 1), parts, threads)
            )
        means = np.full((len(rows), *windows.closes.shape), np.nan)
        alone = np.ones(len(rows), dtype=bool)
        columns = list(np.array([self.ranges.values(shares) for shares in rows]).T)
        runs = Runs(
            self.inputs,
            columns,
            lambda row: self.spec_at(rows[row]),
            lambda spec: self._prepared(spec, windows, mesh),
        )
        for solved in solve_together(runs):
            sound = solved.table.flags & DOUBTFUL == 0
            means[solved.rows[sound]] = self._read_many(solved, windows)[sound]
            alone[solved.rows[sound]] = False
        for row in np.flatnonzero(alone).tolist():
            with suppress(FracframeError):
                means[row] = self.predict(rows[row], windows, mesh).means
        means[~(np.abs(means).max(axis=(1, 2), initial=0) < _LARGEST_MEAN)] = np.nan
        return means

    def _read_many(self, solved: Solved, windows: Windows) -> Floats:
        assert solved.job.bound is not None
        structure = solved.job.bound.structure
        constants = {
            name: value[:, None] if isinstance(value, np.ndarray) else value
            for name, value in solved.constants.items()
        }

        def value(formula: Node, t: Floats, y: Floats) -> Floats:
            known = {**constants, **dict(zip(structure.states, y, strict=True)), TIME: t}
            return np.asarray(structure.evaluate(formula, known))

        with np.errstate(all="ignore"):  # a flagged run has no numbers
            means = self._means(value, solved.table.y.transpose(2, 0, 1), windows)
        return means.transpose(1, 0, 2)

    def _read(self, solution: Solution, windows: Windows) -> Prediction:
        path = trajectory_of(solution)
        means = self._means(path.evaluate, solution.y, windows)
        if not np.abs(means).max() < _LARGEST_MEAN:
            raise SolverError("An observed formula is not finite along the solution.")
        return Prediction(means, path.mesh)

    def _means(
        self, value: Callable[[Node, Floats, Floats], Floats], states: Floats, windows: Windows
    ) -> Floats:
        """By series, any run, and row. `states` are by state, any run, and time."""
        counters, t = len(structure_of(self.plain).states), windows.times
        means = np.empty((len(self.observables), *states.shape[1:-1], windows.closes.shape[1]))
        for row, one, opens, closes in zip(means, self.observables, *windows[1:], strict=True):
            y = states[..., closes]
            if one.kind is Kind.COUNT:
                y[counters:] -= states[counters:][..., opens]
            row[:] = value(one.formula, t[closes], y)
            if one.kind is Kind.TOTAL:
                row -= value(one.formula, t[opens], states[..., opens])
        return means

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

        slopes = np.zeros((len(shares), *windows.closes.shape))
        left = np.flatnonzero(moving).tolist()
        for stencil in (
            _ROUGH_STENCILS if rough else _STENCILS
        ):  # beside a bound or a failure, one side
            inside = [i for i in left if all(0 <= shares[i] + k * _SHIFT <= 1 for k, _ in stencil)]
            points = {(i if k else 0, k): None for i in inside for k, _ in stencil}
            if not points:
                continue
            rows = shares + _SHIFT * np.array([k * np.eye(len(shares))[i] for i, k in points])
            means = dict(zip(points, self.predict_many(rows, windows, 1, mesh), strict=True))
            for i in inside:
                slope = np.sum([w * means[i if k else 0, k] for k, w in stencil], axis=0) / _SHIFT
                if not np.isnan(slope).any():
                    slopes[i] = slope
                    left.remove(i)
        return slopes[moving].transpose(1, 2, 0)
