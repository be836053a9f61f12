"""Single numbers that sum up a run."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from fracframe import _core
from fracframe.analysis import margin
from fracframe.analysis.r0_table import r0_table
from fracframe.analysis.subject import Subject
from fracframe.formulas.nodes import Name, Node, total
from fracframe.formulas.parser import parse
from fracframe.modeling.model import Model, structure_of
from fracframe.running.solution import Solution, trajectory_of
from fracframe.running.spec import RunSpec
from fracframe.studies.counters import Counted, with_counter
from fracframe.support.errors import FracframeError, InputError, shorten, unknown
from fracframe.support.validation import Floats, finite

SummaryLike: TypeAlias = str | Callable[[Solution], float]
Summaries: TypeAlias = SummaryLike | Sequence[SummaryLike] | Mapping[str, SummaryLike]
Peaks: TypeAlias = dict[Node, tuple[float, float]]
_KINDS = ("peak", "peak_time", "final", "final_size", "r0", "stability")


class Summary(NamedTuple):
    label: str
    kind: str
    of: Node | Callable[[Solution], float] | None
    given: SummaryLike

    @property
    def needs_a_run(self) -> bool:
        return self.of is not None

    @property
    def formula(self) -> Node:
        assert not (self.of is None or callable(self.of))
        return self.of

    @property
    def attributes(self) -> dict[str, str]:
        """Of its variable in a Dataset, by which a plot knows it under any label."""
        return {"summary": self.given} if isinstance(self.given, str) else {}


def parse_summaries(given: Summaries, model: Model, spec: RunSpec) -> tuple[list[Summary], Counted]:
    """The summaries, and the model with the counters that they need."""
    if not isinstance(given, Mapping):
        items = [given] if isinstance(given, str) or callable(given) else list(given)
        labels = [
            item if isinstance(item, str) else getattr(item, "__name__", "") for item in items
        ]
        if len(set(labels)) < len(labels):
            raise InputError("Two summaries have one name. Give them as a mapping by name.")
        given = dict(zip(labels, items, strict=True))
    summaries, counted = [], Counted(model)
    for label, item in given.items():
        if callable(item):
            summaries.append(Summary(label, "function", item, item))
            continue
        match = re.fullmatch(r"\s*(\w+)\s*(?:\((.*)\))?\s*", str(item), re.DOTALL)
        if match is None or match[1].lower() not in _KINDS:
            hint = " Write, for one, peak(I)."
            raise InputError(unknown("summary", match[1] if match else item, _KINDS) + hint)
        kind, argument = match[1].lower(), match[2] or ""
        if kind == "r0":
            if argument.strip():
                raise InputError(f"r0 takes no argument, as {shorten(item)} gives it.")
            summaries.append(Summary(label, kind, None, item))
        elif kind == "stability":
            if argument.strip() not in margin.KINDS:
                raise InputError(f"In {item}: " + unknown("equilibrium", argument, margin.KINDS))
            summaries.append(Summary(label, argument.strip(), None, item))
        elif kind == "final_size":
            counted = with_counter(counted, argument, spec)
            summaries.append(Summary(label, kind, Name(counted.latest), item))
        elif argument.strip():
            summaries.append(Summary(label, kind, parse(argument, structure_of(model).names), item))
        else:
            infected = Subject(model).named_infected
            summaries.append(Summary(label, kind, total(*map(Name, infected)), item))
    return summaries, counted


def summarise(summary: Summary, solution: Solution, peaks: Peaks) -> float:
    """`peaks` keeps what is found, for the summary that wants the other half of it."""
    kind, of, path = summary.kind, summary.of, trajectory_of(solution)
    assert of is not None
    if callable(of):
        value = of(solution)
        value = int(value) if isinstance(value, bool | np.bool_) else value
        return finite(value, f"The summary {summary.label}")
    if kind in ("final", "final_size"):
        value = float(path.along(of, np.array([path.dense.end]))[0])
    else:
        if of not in peaks:
            peaks[of] = path.peak(of)
        value = peaks[of][kind == "peak"]
    return finite(value, f"The summary {summary.label}")


def of_the_model(
    summary: Summary, model: Model, specs: Sequence[RunSpec]
) -> tuple[Floats, list[str]]:
    """A summary that needs no run, for each of these: its value, or NaN and the reason."""
    if summary.kind == "r0":
        return r0_table(model, specs)
    values, reasons = np.full(len(specs), np.nan), [""] * len(specs)
    for row, spec in enumerate(specs):
        _core.stop_if_abandoned()
        try:
            values[row] = margin.stability_margin(model, spec, summary.kind)
        except FracframeError as error:
            reasons[row] = str(error)
    return values, reasons
