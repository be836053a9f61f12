"""The observed series as a smooth function of the free quantities."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from fracframe import _core
from fracframe.formulas.nodes import TIME, names_in
from fracframe.formulas.parser import parse
from fracframe.methods.setup import Mesh, Wishes
from fracframe.modeling.model import Model, structure_of
from fracframe.running import registry
from fracframe.running.job import Job
from fracframe.running.runner import prepare
from fracframe.running.solution import trajectory_of
from fracframe.running.spec import OperatorLike, RunSpec
from fracframe.studies.counters import padded_for_counters, with_counter
from fracframe.studies.inputs import applied, resolve_inputs
from fracframe.support.errors import FracframeError, InputError, SolverError, shorten
from fracframe.support.options import option_defaults
from fracframe.support.validation import Floats, interval

_SHIFT = 1e-5  # of a range, for differences
_DEEP = 0.01
_ROUGH_ORDER = 0.99  # the steps for order 1 would not resolve the start at any order below it


class Predictor:
    """Takes each free quantity as a share of its range: of its logarithm's, if that is wide."""

    def __init__(
        self,
        model: Model,
        operator: OperatorLike,
        observe: Mapping[str, str],
        free: Mapping[str, Any],
        keywords: Mapping[str, Any],
    ) -> None:
        self.operator, self.names, self.series = operator, list(free), list(observe)
        ranges = [interval(ends, f"The bounds of {name}") for name, ends in free.items()]
        self.bounds = np.reshape(ranges, (len(free), 2))
        low, high = self.bounds.T
        # A share is even in log(value + offset); with an infinite offset, in the value itself.
        self.offsets = np.where((low > 0) & (20 * low <= high), 0.0, np.inf)
        kind: type = registry.find_operator(operator)
        words = {word for text in observe.values() for word in re.findall(r"\w+", str(text))}
        fresh = (words & free.keys()) - {*structure_of(model).names, *option_defaults(kind)}
        self.plain = model.replace(parameters=dict.fromkeys(sorted(fresh), 1)) if fresh else model
        self.inputs = resolve_inputs(self.plain, [kind], free)
        self.model, self.counters = self.plain, list[str]()
        texts = [self._with_counters(str(text), keywords) for text in observe.values()]
        self.formulas = [parse(text, structure_of(self.model).names) for text in texts]
        self.differenced = [bool(names_in(node) & set(self.counters)) for node in self.formulas]
        self.keywords = padded_for_counters(keywords, model, self.model)
        if "rtol" in option_defaults(registry.find_method(keywords.get("method", "radau"))):
            self.keywords = {"rtol": 1e-8, "max_steps": 5000} | self.keywords
        self.start = float(keywords.get("t_start", 0.0))

    def _with_counters(self, text: str, keywords: Mapping[str, Any]) -> str:
        """The formula with a counter's name for each incidence(...), or for a bare flow."""
        if "->" in text and "incidence" not in text:
            text = f"incidence({text})"
        while match := re.search(r"\bincidence\s*\(", text):
            depths = np.cumsum([(c == "(") - (c == ")") for c in text[match.end() :]])
            if not (depths < 0).any():
                raise InputError(f"A bracket is never closed in {shorten(text)}.")
            end = match.end() + int(np.argmax(depths < 0))
            self.model, name, _ = with_counter(self.model, text[match.end() : end], keywords)
            self.counters.append(name)
            text = text[: match.start()] + name + text[end + 1 :]
        return text

    def values(self, shares: Floats) -> Floats:
        low, high = self.bounds.T
        bend = np.log1p((high - low) / (low + self.offsets))
        part = np.divide(np.expm1(bend * shares), np.expm1(bend), out=shares + 0.0, where=bend > 0)
        return np.asarray(np.where(shares >= 1, high, low + (high - low) * part))

    def shares(self, values: Floats) -> Floats:
        low, high = self.bounds.T
        above = np.clip(values, low, high) - low
        own, bend = np.log1p(np.array([above, high - low]) / (low + self.offsets))
        return np.asarray(np.divide(own, bend, out=above / (high - low), where=bend > 0))

    def magnify(self, shares: Floats) -> bool:
        """Resolve the values that lie deep in a range from 0, such as beta*S*I needs. Any?"""
        deep = (self.bounds[:, 0] == 0) & (shares > 0) & (shares < _DEEP)
        self.offsets = np.where(deep, self.values(shares) / 10, self.offsets)
        return bool(deep.any())

    def guess(self) -> Floats:
        """The model's own values, or the middle of a range for which it has none."""
        known = {
            "parameters": {**self.plain.parameters, **(self.keywords.get("parameters") or {})},
            "initial": {**self.plain.states, **(self.keywords.get("initial") or {})},
            "option": self.keywords,
        }
        middles = self.values(np.full(len(self.names), 0.7))
        given = [known[section].get(name) for _, section, name in self.inputs]
        values = [
            v if isinstance(v, int | float) else m for v, m in zip(given, middles, strict=True)
        ]
        shares = self.shares(np.array(values, dtype=float))
        return np.asarray(np.where((shares > 0) & (shares < 1), shares, shares.clip(0.02, 0.98)))

    def settings(self, shares: Floats) -> dict[str, Any]:
        return applied(self.keywords, self.inputs, self.values(shares).tolist())

    def job(self, shares: Floats, t: Floats, mesh: Mesh | None = None) -> Job:
        spec = RunSpec.of(self.operator, **self.settings(shares) | {"t_end": t[-1], "t_eval": t})
        return prepare(self.model, spec, Wishes(mesh=mesh))

    def predict(
        self, shares: Floats, t: Floats, mesh: Mesh | None = None
    ) -> tuple[Floats, Mesh | None]:
        """A row for each series, and the steps taken. `t[0]` only opens the first interval."""
        _core.stop_if_abandoned()
        solution = self.job(shares, t, mesh).execute()
        values = {
            **trajectory_of(solution).constants,
            **dict(zip(solution.states, solution.y[:, 1:], strict=True)),
        }
        values |= {TIME: t[1:], **{name: np.diff(solution[name]) for name in self.counters}}
        rows = np.empty((len(self.formulas), len(t) - 1))
        assert solution.model is not None
        for row, formula in zip(rows, self.formulas, strict=True):
            row[:] = structure_of(solution.model).evaluate(formula, values)
        if not np.abs(rows).max() < 1e100:
            raise SolverError("An observed formula is not finite along the solution.")
        return rows, trajectory_of(solution).mesh

    def slopes(self, shares: Floats, t: Floats, mesh: Mesh | None, moving: Any = None) -> Floats:
        """By series, time and quantity. All runs take the same steps, so no solver noise enters."""
        order = [i for i, one in enumerate(self.inputs) if one[1:] == ("option", "order")]
        values = self.values(shares)
        try:
            if mesh is not None and order and _ROUGH_ORDER < values[order[0]] <= 1:
                values[order[0]] = _ROUGH_ORDER
                mesh = self.predict(self.shares(values), t)[1]
        except FracframeError:
            pass
        chosen = np.arange(len(shares)) if moving is None else np.flatnonzero(moving)
        slopes = [self._slope(shares, t, mesh, index) for index in chosen.tolist()]
        return np.reshape(slopes, (len(chosen), len(self.series), len(t) - 1)).transpose(1, 2, 0)

    def _slope(self, shares: Floats, t: Floats, mesh: Mesh | None, index: int) -> Floats:
        """Central differences or, beside a bound or a failure, one-sided ones of the same order."""
        stencils = (
            ((-1, -0.5), (1, 0.5)),
            ((0, -1.5), (1, 2), (2, -0.5)),
            ((0, 1.5), (-1, -2), (-2, 0.5)),
        )
        unit = _SHIFT * np.eye(len(shares))[index]
        for stencil in stencils:
            if all(0 <= shares[index] + k * _SHIFT <= 1 for k, _ in stencil):
                try:
                    terms = [w * self.predict(shares + k * unit, t, mesh)[0] for k, w in stencil]
                except FracframeError:
                    continue
                return np.asarray(np.sum(terms, axis=0) / _SHIFT)
        return np.zeros((len(self.formulas), len(t) - 1))
