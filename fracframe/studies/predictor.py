"""The observed series as a smooth function of the free quantities."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from fracframe import registry
from fracframe.errors import FracframeError, InputError, SolverError, shorten
from fracframe.methods.problem import Mesh
from fracframe.modeling.model import Model
from fracframe.modeling.nodes import TIME, names_in
from fracframe.modeling.parser import parse
from fracframe.options import option_defaults
from fracframe.runner import Job, OperatorLike, prepare
from fracframe.studies.counters import padded_for_counters, with_counter
from fracframe.studies.inputs import applied, resolve_inputs
from fracframe.validation import Floats, interval

_SHIFT = 1e-5  # of a range, for differences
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
        if not isinstance(free, Mapping) or not free:
            raise InputError(f'free must be like {{"beta": (0.1, 5)}}, not {shorten(free)}.')
        self.operator, self.names, self.series = operator, list(free), list(observe)
        self.bounds = np.array([interval(v, f"The bounds of {k}") for k, v in free.items()])
        self.logarithmic = (20 * self.bounds[:, 0] > 0) & (
            20 * self.bounds[:, 0] <= self.bounds[:, 1]
        )
        kind: type = registry.find_operator(operator)
        words = {word for text in observe.values() for word in re.findall(r"\w+", str(text))}
        fresh = (words & free.keys()) - {*model._structure.names, *option_defaults(kind)}
        self.plain = model.replace(parameters=dict.fromkeys(sorted(fresh), 1)) if fresh else model
        self.inputs = resolve_inputs(self.plain, [kind], free)
        self.model, self.counters = self.plain, list[str]()
        texts = [self._with_counters(str(text), keywords) for text in observe.values()]
        self.formulas = [parse(text, self.model._structure.names) for text in texts]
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
            self.model, name = with_counter(self.model, text[match.end() : end], keywords)
            self.counters.append(name)
            text = text[: match.start()] + name + text[end + 1 :]
        return text

    def values(self, shares: Floats) -> Floats:
        low, high = self.bounds.T
        ratio = np.where(self.logarithmic, high, 1) / np.where(self.logarithmic, low, 1)
        values = np.where(self.logarithmic, low * ratio**shares, low + (high - low) * shares)
        return np.asarray(np.where(shares >= 1, high, values))

    def shares(self, values: Floats) -> Floats:
        ends = np.column_stack([self.bounds, np.clip(values, *self.bounds.T)])
        ends[self.logarithmic] = np.log(ends[self.logarithmic])
        return np.asarray((ends[:, 2] - ends[:, 0]) / (ends[:, 1] - ends[:, 0]))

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
        return self.shares(np.array(values)).clip(0.02, 0.98)

    def settings(self, shares: Floats) -> dict[str, Any]:
        return applied(self.keywords, self.inputs, self.values(shares).tolist())

    def job(self, shares: Floats, t: Floats) -> Job:
        return prepare(
            self.model, self.operator, **self.settings(shares) | {"t_end": t[-1], "t_eval": t}
        )

    def predict(
        self, shares: Floats, t: Floats, mesh: Mesh | None = None
    ) -> tuple[Floats, Mesh | None]:
        """A row for each series, and the steps taken. `t[0]` only opens the first interval."""
        job = self.job(shares, t)
        job.problem._mesh = mesh
        solution = job.execute()
        values = {
            **solution._constants,
            **dict(zip(solution.states, solution.y[:, 1:], strict=True)),
        }
        values |= {TIME: t[1:], **{name: np.diff(solution[name]) for name in self.counters}}
        rows = np.empty((len(self.formulas), len(t) - 1))
        assert solution.model is not None
        for row, formula in zip(rows, self.formulas, strict=True):
            row[:] = solution.model._structure.evaluate(formula, values)
        if not np.abs(rows).max() < 1e100:
            raise SolverError("An observed formula is not finite along the solution.")
        return rows, solution._mesh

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
        return np.stack([self._slope(shares, t, mesh, index) for index in chosen.tolist()], axis=-1)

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
