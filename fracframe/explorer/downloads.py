"""The view as a figure, as numbers, as a model file, and as the Python that repeats it."""

from __future__ import annotations

import pprint
import tempfile
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fracframe.explorer.exploration import Exploration
from fracframe.explorer.runs import Run
from fracframe.modeling.model import Model, bind, structure_of
from fracframe.running import registry
from fracframe.running.orders import tied
from fracframe.running.solution import trajectory_of
from fracframe.running.spec import RunSpec
from fracframe.support.csv_files import timed_rows, write_csv
from fracframe.support.errors import FracframeError, InputError, unknown
from fracframe.support.files import file_stem, write_text
from fracframe.views.curves import plot

KINDS = {
    "png": "Figure, PNG",
    "pdf": "Figure, PDF",
    "svg": "Figure, SVG",
    "csv": "Numbers, CSV",
    "toml": "Model with these values",
    "py": "Python that repeats this view",
}
_WIDTH = 96


class Download(NamedTuple):
    name: str
    content: bytes


def download(exploration: Exploration, kind: str) -> Download:
    if kind not in KINDS:
        raise InputError(unknown("download", kind, KINDS))
    if (run := exploration.run) is None:
        raise InputError(
            "There is no run to download. Mend the value that the other message names."
        )
    stem = file_stem(run.model.name) or "model"
    # The ending keeps a script from hiding a module, and a model from replacing its original.
    name = f"{stem}-explored.{kind}"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, name)
        if kind == "csv":
            _write_numbers(exploration, run, path)
        elif kind == "toml":
            changed_model(run).save(path)
        elif kind == "py":
            write_text(path, "\n".join(_script(exploration, run, f"{stem}-explored.png")) + "\n")
        else:
            _write_figure(exploration, run, path)
        return Download(name, path.read_bytes())


def _write_figure(exploration: Exploration, run: Run, path: Path) -> None:
    import pandas as pd

    data = {
        name: pd.Series(one.values, one.t, name=one.column)
        for name, one in exploration.points().items()
    }
    solutions = {label: one.solution for label, one in exploration.drawn().items()}
    keywords = exploration.view.keywords(trajectory_of(run.solution))
    plot(solutions, path, **keywords, data=data or None)


def _write_numbers(exploration: Exploration, run: Run, path: Path) -> None:
    """Every state, and the totals and formulas that are shown. Pinned runs follow below."""
    view, runs = exploration.view, exploration.drawn()
    shown = view.axes if view.kind == "phase" else filter(view.shown.__contains__, view.series)
    names = list(dict.fromkeys([*run.solution.states, *shown]))
    rows: list[list[object]] = []
    for label, one in runs.items():
        columns = np.full((len(names), len(one.solution.t)), np.nan)
        for index, name in enumerate(names):
            with suppress(InputError):  # a pin's model may lack a state
                columns[index] = one.solution[name]
        rows += timed_rows(one.solution.t, columns, *[label] * (len(runs) > 1))
    head = "the run" if "run" in names else "run"
    write_csv(path, [*[head] * (len(runs) > 1), "t", *names], rows)


def changed_model(run: Run) -> Model:
    """With the run's values as its own. A changed value loses its source, and keeps its notes."""
    spec, structure = RunSpec.of(run.operator, **run.keywords), structure_of(run.model)

    def entry(name: str, value: float) -> object:
        notes = {
            key: note for key in ("description", "unit") if (note := structure.note(name, key))
        }
        return {"value": value, **notes} if notes or structure.note(name, "source") else value

    def entries(values: Mapping[str, float]) -> dict[str, object]:
        return {name: entry(name, value) for name, value in values.items()}

    changes: dict[str, object] = {"t_end": spec.t_end or run.model.t_end}
    if parameters := bind(run.model, tied(run.model, spec).parameters).changed:
        changes["parameters"] = entries(parameters)
    return run.model.replace(**changes, states=entries(spec.initial or {}))


def _script(exploration: Exploration, run: Run, figure: str) -> Iterator[str]:
    """Users' text is only ever written by repr, as a string, and never into a comment."""
    runs, points = exploration.drawn(), exploration.points()
    yield from ["import pandas as pd", ""] if points else []
    yield from ["import fracframe as ff", ""]
    models = list(dict.fromkeys(one.model for one in runs.values()))
    names = {model: f"earlier_model_{i}" if i else "model" for i, model in enumerate(models)}
    for model, name in names.items():
        if _is_named(model, exploration.source.name):
            yield f"{name} = ff.get_model({exploration.source.name!r})"
        else:
            yield _call(f"{name} = ff.Model", [], model.to_dict())
    yield "runs = {}"
    for label, one in runs.items():
        call = _call(
            f"runs[{label!r}] = ff.run", [names[one.model], repr(one.operator)], one.keywords
        )
        if one.failure:
            yield from ["try:", textwrap.indent(call, "    ", lambda _: True)]
            yield from ["except ff.SolverError as error:", "    print(error)"]
            yield f"    runs[{label!r}] = error.partial"
        else:
            yield call
    yield from ["data = {}"] if points else []
    for name, (column, t, values) in points.items():
        series = {"data": values.tolist(), "index": t.tolist(), "name": column}
        yield _call(f"data[{name!r}] = pd.Series", [], series)
    keywords = exploration.view.keywords(trajectory_of(run.solution))
    yield _call("figure = ff.plot", ["runs", repr(figure), *["data=data"] * bool(points)], keywords)


def _is_named(model: Model, name: str | None) -> bool:
    """Whether `get_model` gives this very model, also in a new process."""
    offers = registry.registry().offers["model"].get(name or "", ())
    with suppress(FracframeError):
        by_hand = any(offer.origin == "fracframe.register" for offer in offers)
        return name is not None and not by_hand and registry.get_model(name) == model
    return False


def _call(head: str, arguments: list[str], keywords: Mapping[str, object]) -> str:
    """On one line if that is short. The keywords' names are those of fields, never a user's."""
    line = f"{head}({', '.join([*arguments, *(f'{k}={v!r}' for k, v in keywords.items())])})"
    if len(line) <= _WIDTH:
        return line
    lines = [f"    {argument}," for argument in arguments]
    for name, value in keywords.items():
        margin = len(name) + 5
        text = pprint.pformat(value, width=_WIDTH - margin, compact=True, sort_dicts=False)
        lines.append(f"    {name}=" + text.replace("\n", "\n" + " " * margin) + ",")
    return "\n".join([f"{head}(", *lines, ")"])
