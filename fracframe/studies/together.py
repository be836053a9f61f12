"""The one way in which many runs are solved: checked and set up once, then left to the core.

Runs that differ in constants, initial values and the operator's numbers share one solver. What the
core cannot take so, or flags, is left for the caller to run alone, with its warnings and errors.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from fracframe import _core
from fracframe.calculus.form import VolterraForm
from fracframe.calculus.operator import OrderPerState, operator_options
from fracframe.formulas.native import compile_formulas
from fracframe.formulas.nodes import TIME, Name, Node, Number
from fracframe.methods.batch import Quantities, Rows, Table, solve_rows, takes_batches
from fracframe.methods.radau import Radau
from fracframe.modeling.changes import initial_changes, parameter_changes
from fracframe.modeling.model import Bound, Model, compiled_of, structure_of
from fracframe.modeling.structure import Structure
from fracframe.running.cautions import LARGE_JUMP
from fracframe.running.job import Job
from fracframe.running.spec import RunSpec
from fracframe.studies.designs import Column
from fracframe.studies.inputs import Input
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats, Indices

Values: TypeAlias = Mapping[str, float | Floats]
_NUMBERS_AT_ONCE = 2**24  # of output
_MARKER = 1.2345678901234e-291  # no multiple of it is anybody's value


class Wanted(NamedTuple):
    formula: Node
    peaked: bool


class Solved(NamedTuple):
    """Some of the runs. Each of their `constants` is one number, or has one for each."""

    rows: Indices
    job: Job  # of the first
    constants: Values
    table: Table


class Runs(NamedTuple):
    """`columns` has each input's value in each run."""

    inputs: Sequence[Input]
    columns: Sequence[Column]
    spec_of: Callable[[int], RunSpec]
    prepare: Callable[[RunSpec], Job]

    def job_of(self, row: int) -> Job:
        return self.prepare(self.spec_of(row))


def solve_together(runs: Runs, wanted: Sequence[Wanted] = ()) -> Iterator[Solved]:
    """Whether a run is among these does not depend on which others are asked for with it."""
    pairs = dict(zip(runs.inputs, runs.columns, strict=True))
    numbers = {one: column for one, column in pairs.items() if column.dtype.kind in "iuf"}
    apart = [column for one, column in pairs.items() if one not in numbers]
    for rows in _alike(np.arange(len(runs.columns[0]) if pairs else 0), apart):
        with suppress(Exception):  # a plugin may fail in any way; each run finds its own reason
            yield from _of_one_kind(runs, numbers, rows, wanted)


def _alike(rows: Indices, columns: Sequence[Column]) -> list[Indices]:
    """The rows in sets that agree in these columns."""
    if not columns:
        return [rows] if len(rows) else []
    sets: dict[tuple[object, ...], list[int]] = {}
    cells = [column[rows].tolist() for column in columns]
    for row, key in zip(rows.tolist(), zip(*cells, strict=True), strict=True):
        plain = tuple(one if isinstance(one, int | float | str) else id(one) for one in key)
        sets.setdefault(plain, []).append(row)
    return [np.array(members) for members in sets.values()]


def _of_one_kind(
    runs: Runs, numbers: Mapping[Input, Column], rows: Indices, wanted: Sequence[Wanted]
) -> Iterator[Solved]:
    """Runs that differ in numbers alone."""
    rows, job = _from_first_sound(runs, rows)
    if job is None or not _is_plain(job, wanted):
        return
    options = operator_options(job.operator)
    apart = [
        column
        for one, column in numbers.items()
        if one.section == "option" and one.name not in options
    ]
    for alike in _alike(rows, apart):
        own, lead = (alike, job) if alike[0] == rows[0] else _from_first_sound(runs, alike)
        if lead is not None:
            varied = {one: column[own] for one, column in numbers.items()}
            yield from _with_one_method(runs, varied, own, lead, wanted)


def _from_first_sound(runs: Runs, rows: Indices) -> tuple[Indices, Job | None]:
    for place, row in enumerate(rows.tolist()):
        with suppress(InputError):
            return rows[place:], runs.job_of(row)
    return rows, None


def _is_plain(job: Job, wanted: Sequence[Wanted]) -> bool:
    method, bound = job.method, job.bound
    if type(method) is not Radau or bound is None or isinstance(job.operator, OrderPerState):
        return False
    structure = bound.structure
    untied = "order" in bound.constants and "order" not in structure.orders.values()
    # Its own switches and pulses may lie between the steps.
    timed = any(one.peaked and TIME in structure.inputs_of(one.formula) for one in wanted)
    asks_more = method.estimate_error or job.events or job.stages
    return not (asks_more or untied or timed or structure.transfers or structure.delays)


def _with_one_method(
    runs: Runs, varied: Mapping[Input, Column], rows: Indices, lead: Job, wanted: Sequence[Wanted]
) -> Iterator[Solved]:
    """They share a solver if they have one clock and one schedule."""
    assert lead.bound is not None
    spec = runs.spec_of(int(rows[0]))
    if (numbers := _numbers_of(lead, lead.bound, spec, varied, len(rows))) is None:
        return
    constants, y0 = numbers
    forms, form_of = _forms_of(lead, varied, len(rows))
    columns = [value for value in constants.values() if isinstance(value, np.ndarray)]
    sound = np.isfinite(np.column_stack([y0, *columns])).all(axis=1) & (form_of >= 0)
    apart = _in_schedule(lead, constants)
    clocks = [f"{form.clock}|{form.weight}" for form in forms]
    if len(set(clocks)) > 1:
        apart.append(np.array(clocks)[form_of])
    outputs = y0.shape[1] * (1 if lead.setup.t_eval is None else len(lead.setup.t_eval))
    for part in _alike(np.flatnonzero(sound), apart):
        job = lead if part[0] == 0 else _from_first_sound(runs, rows[part[:1]])[1]
        if job is None or not takes_batches(job.setup):
            continue
        for first in range(0, len(part), most := max(_NUMBERS_AT_ONCE // outputs, 1)):
            some = part[first : first + most]
            values = {k: v[some] if isinstance(v, np.ndarray) else v for k, v in constants.items()}
            used, places = np.unique(form_of[some], return_inverse=True)
            table = _solved(job, values, y0[some], [forms[k] for k in used], places, wanted)
            yield Solved(rows[some], job, values, table)


def _numbers_of(
    job: Job, bound: Bound, spec: RunSpec, varied: Mapping[Input, Column], size: int
) -> tuple[Values, Floats] | None:
    """The constants and y0 of each run, as `bind` gives them. None if the order's tie may fail."""
    structure, tied = bound.structure, set(bound.structure.orders.values())
    given = _reached(structure, spec, "parameters", varied)
    set_here = {name: value for name, value in given.items() if value is not None}
    order = next((v for k, v in varied.items() if k[1:] == ("option", "order")), None)
    if order is not None and "order" in operator_options(job.operator):
        if tied & given.keys():
            return None
        set_here |= dict.fromkeys(tied, order.astype(float))
    elif tied & set_here.keys():
        return None
    constants: dict[str, float | Floats] = {**bound.constants, **set_here}
    for name, formula in structure.constants.items() if set_here else ():
        if not (isinstance(formula, Number) or name in bound.changed):
            value = structure.evaluate(formula, constants)
            constants[name] = value if np.ndim(value) else constants[name]
    y0, initial = np.tile(bound.y0, (size, 1)), _reached(structure, spec, "initial", varied)
    for place, (name, formula) in enumerate(structure.initial.items()):
        if (column := initial.get(name)) is not None:
            y0[:, place] = column
        elif set_here and not (isinstance(formula, Number) or name in initial):
            y0[:, place] = structure.evaluate(formula, constants)
    return constants, y0


def _reached(
    structure: Structure, spec: RunSpec, section: str, varied: Mapping[Input, Column]
) -> dict[str, Floats | None]:
    """Each flat name that the runs set, with its column if it varies.

    A name may stand for several groups, and be overridden for one. So each input is traced as a
    number of its own through the changes of a single run.
    """
    own = [one for one in varied if one.section == section]
    markers = {one.name: _MARKER * place for place, one in enumerate(own, start=1)}
    given = getattr(spec, section)
    changes = initial_changes if section == "initial" else parameter_changes
    found = changes(structure, {**dict(() if given is None else given.items()), **markers})
    columns = {markers[one.name]: varied[one].astype(float) for one in own}
    return {k: columns.get(v) if isinstance(v, float) else None for k, v in found.items()}


def _forms_of(
    job: Job, numbers: Mapping[Input, Column], runs: int
) -> tuple[list[VolterraForm], Indices]:
    """The operator's distinct forms, and that of each run; -1 where it must be run alone."""
    kind, options = type(job.operator), operator_options(job.operator)
    own = {
        k.name: v.tolist()
        for k, v in numbers.items()
        if k.section == "option" and k.name in options
    }
    if not own:
        return [job.setup.groups[0].form], np.zeros(runs, dtype=np.intp)
    forms, places = list[VolterraForm](), dict[tuple[float, ...], int]()
    settings = list(zip(*own.values(), strict=True))
    for values in dict.fromkeys(settings):
        try:
            form = kind(**options | dict(zip(own, values, strict=True))).form()
        except Exception:  # a plugin may fail in any way, which the run alone will report
            form = None
        places[values] = -1 if form is None or form.kernel.order > 1 else len(forms)
        forms += [form] if form is not None and places[values] >= 0 else []
    return forms, np.array([places[values] for values in settings], dtype=np.intp)


def _in_schedule(job: Job, constants: Values) -> list[Column]:
    """Those that vary, and say when a rate switches or peaks."""
    assert job.bound is not None
    compiled = compiled_of(job.bound.model)
    names = () if compiled.autonomous else compiled.switches.constants
    return [value for name in names if isinstance(value := constants[name], np.ndarray)]


def _solved(
    job: Job,
    constants: Values,
    y0: Floats,
    forms: Sequence[VolterraForm],
    form_of: Indices,
    wanted: Sequence[Wanted],
) -> Table:
    assert isinstance(job.method, Radau)
    assert job.bound is not None
    varying = {k: v for k, v in enumerate(constants.values()) if isinstance(v, np.ndarray)}
    table = np.column_stack([np.empty((len(y0), 0)), *varying.values()])
    rows = Rows(np.array(list(varying), dtype=np.intp), table, y0, forms, form_of)
    limits = job.method.limits(len(job.setup.y0))
    return solve_rows(job.setup, limits, rows, _quantities(job.bound, wanted), LARGE_JUMP)


def _quantities(bound: Bound, wanted: Sequence[Wanted]) -> Quantities:
    places = bound.structure.places
    states = [places.get(node.name, -1) if isinstance(node, Name) else -1 for node, _ in wanted]
    formulas = None
    if nodes := tuple(one.formula for one, at in zip(wanted, states, strict=True) if at < 0):
        values = np.fromiter(bound.constants.values(), dtype=float)
        formulas = _core.Formulas(_compiled(bound.model, nodes), len(places), values)
    peaked = np.array([one.peaked for one in wanted], dtype=np.intp)
    return Quantities(np.array(states, dtype=np.intp), formulas, peaked)


@lru_cache(maxsize=32)
def _compiled(model: Model, nodes: tuple[Node, ...]) -> _core.Compiled:
    structure = structure_of(model)
    inputs = (*structure.states, TIME, *structure.constants)
    return compile_formulas(inputs, structure.needed_by(nodes), nodes)
