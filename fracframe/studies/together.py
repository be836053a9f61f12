"""The one way in which many runs are solved: checked and set up once, then left to the core.

Runs that differ in constants, initial values and the operator's numbers share one solver. What the
core cannot take so, or flags, is left for the caller to run alone, with its warnings and errors.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fracframe import _core
from fracframe.calculus.form import VolterraForm
from fracframe.calculus.operator import OrderPerState, operator_options
from fracframe.formulas.native import compile_formulas
from fracframe.formulas.nodes import TIME, Name, Node, Number
from fracframe.methods.batch import Quantities, Rows, Table, solve_rows, takes_batches
from fracframe.methods.radau import Radau
from fracframe.modeling.changes import initial_changes
from fracframe.modeling.model import Bound, Model, compiled_of, structure_of
from fracframe.running.cautions import LARGE_JUMP
from fracframe.running.job import Job
from fracframe.studies.designs import Column
from fracframe.studies.inputs import Input
from fracframe.support.validation import Floats, Indices

Values: TypeAlias = Mapping[str, float | Floats]
_NUMBERS_AT_ONCE = 2**24  # of output


class Wanted(NamedTuple):
    formula: Node
    peaked: bool


class Solved(NamedTuple):
    """Some of the runs. Each of their `constants` is one number, or has one for each."""

    rows: Indices
    job: Job  # of the first
    constants: Values
    table: Table


def solve_together(
    job_of: Callable[[int], Job],
    inputs: Sequence[Input],
    columns: Sequence[Column],
    wanted: Sequence[Wanted] = (),
) -> Iterator[Solved]:
    """`columns` has each input's value in each run, and `job_of` makes any one run."""
    numeric = [column.dtype.kind in "iuf" for column in columns]
    apart = [one for one, is_number in zip(columns, numeric, strict=True) if not is_number]
    numbers = {k: v for k, v, is_number in zip(inputs, columns, numeric, strict=True) if is_number}
    for rows in _alike(np.arange(len(columns[0]) if columns else 0), apart):
        try:
            yield from _with_one_model(job_of, numbers, rows, wanted)
        except Exception:  # a plugin may fail in any way; each run finds its own reason
            continue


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


def _with_one_model(
    job_of: Callable[[int], Job],
    numbers: Mapping[Input, Column],
    rows: Indices,
    wanted: Sequence[Wanted],
) -> Iterator[Solved]:
    job = job_of(int(rows[0]))
    if not _is_plain(job):
        return
    options = operator_options(job.operator)
    others = [v for k, v in numbers.items() if k.section == "option" and k.option not in options]
    others += [column for one, column in numbers.items() if one.is_a_part]
    for own in _alike(rows, others):
        lead = job if own[0] == rows[0] else job_of(int(own[0]))
        assert lead.bound is not None
        varied = {one: column[own].astype(float) for one, column in numbers.items()}
        constants, y0, sound = _numbers_of(lead, lead.bound, varied, len(own))
        forms, form_of = _forms_of(
            lead, {one: column[own] for one, column in numbers.items()}, len(own)
        )
        sound &= form_of >= 0
        clocks = np.array([f"{form.clock}|{form.weight}" for form in forms] + [""], dtype=object)
        keys = [clocks[form_of]] if len(set(clocks)) > 2 else []
        for part in _alike(np.flatnonzero(sound), [*keys, *_in_schedule(lead, constants)]):
            first = lead if part[0] == 0 else job_of(int(own[part[0]]))
            if not (first is job or _is_plain(first)):
                continue
            size = len(lead.setup.y0) * (1 if lead.setup.t_eval is None else len(lead.setup.t_eval))
            for some in np.array_split(
                part, min(len(part), len(part) * size // _NUMBERS_AT_ONCE + 1)
            ):
                values = {
                    k: v[some] if isinstance(v, np.ndarray) else v for k, v in constants.items()
                }
                used, places = np.unique(form_of[some], return_inverse=True)
                table = _solved(first, values, y0[some], [forms[k] for k in used], places, wanted)
                yield Solved(own[some], first, values, table)


def _is_plain(job: Job) -> bool:
    method, bound = job.method, job.bound
    return (
        type(method) is Radau
        and bound is not None
        and not (method.estimate_error or job.events or job.stages or bound.structure.transfers)
        and not isinstance(job.operator, OrderPerState)
        and ("order" not in bound.constants or "order" in bound.structure.orders.values())
        and takes_batches(job.setup)
    )


def _numbers_of(
    job: Job, bound: Bound, varied: Mapping[Input, Floats], runs: int
) -> tuple[Values, Floats, NDArray[np.bool_]]:
    """The constants and y0 of each run, as `bind` gives them, and whether all are finite."""
    structure, set_here = bound.structure, dict[str, Floats]()
    for one in sorted(varied, key=lambda one: one.name in structure.parameters):
        if one.section == "parameters":
            set_here |= dict.fromkeys(structure.members(one.name, "parameters"), varied[one])
        elif one.name == "order" and "order" in operator_options(job.operator):
            set_here |= dict.fromkeys(structure.orders.values(), varied[one])
    constants: dict[str, float | Floats] = {**bound.constants, **set_here}
    for name, formula in structure.constants.items() if set_here else ():
        if not (isinstance(formula, Number) or name in bound.changed):
            value = structure.evaluate(formula, constants)
            constants[name] = value if np.ndim(value) else constants[name]
    y0 = np.tile(bound.y0, (runs, 1))
    given = job.settings.get("initial") or {}
    for place, (name, formula) in enumerate(structure.initial.items()) if set_here else ():
        if not (isinstance(formula, Number) or name in given):  # type: ignore[operator]
            y0[:, place] = structure.evaluate(formula, constants)
    for one in sorted(varied, key=lambda one: one.name in structure.initial):
        for name in initial_changes(structure, {one.name: 0}) if one.section == "initial" else ():
            y0[:, structure.places[name]] = varied[one]
    columns = [value for value in constants.values() if isinstance(value, np.ndarray)]
    return constants, y0, np.isfinite(np.column_stack([y0, *columns])).all(axis=1)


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
