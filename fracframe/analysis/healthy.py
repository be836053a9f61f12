"""A model without its disease, and where that leads."""

from __future__ import annotations

from collections.abc import Mapping
from enum import Enum, auto
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fracframe.analysis.slopes import Program
from fracframe.analysis.subject import Subject
from fracframe.formulas.nodes import (
    TIME,
    ZERO,
    Call,
    Name,
    Node,
    call,
    difference,
    names_in,
    negative,
    product,
    substitute,
    total,
)
from fracframe.formulas.printing import as_text
from fracframe.modeling.model import Model, compiled_of, structure_of
from fracframe.modeling.sparsity import dense_jacobian
from fracframe.running.runner import prepare
from fracframe.running.solution import Solution
from fracframe.running.spec import RunSpec
from fracframe.support.errors import SolverError
from fracframe.support.validation import Floats, Indices

Groups: TypeAlias = tuple[tuple[str, ...], ...]

UNBOUNDED = 1e30  # times the initial size
_HORIZONS = 10.0 ** np.arange(6, 19, 2)  # in units of the fastest rate
_STEPS_A_RUN = 3000  # a run that needs more goes round a cycle
_NEWTON_STEPS = 80


class Fate(Enum):
    RESTS = auto()
    INVADABLE = auto()  # it rests, but a state that is absent would grow
    CYCLES = auto()  # round the state that is given
    RUNS_AWAY = auto()


class _Reduced(NamedTuple):
    program: Program  # in the model's own names
    model: Model  # in names of its own, so that any model's can be written as text
    aliases: Mapping[str, str]
    affine: bool


def _without(node: Node, empty: set[str]) -> Node:
    if not isinstance(node, Call):
        return ZERO if isinstance(node, Name) and node.name in empty else node
    args = [_without(argument, empty) for argument in node.args]
    if node.op in ("sum", "product"):
        return total(*args) if node.op == "sum" else product(*args)
    if node.op == "negative":
        return negative(args[0])
    return ZERO if node.op == "sqrt" and args[0] == ZERO else Call(node.op, tuple(args))


def _degree(node: Node, degrees: Mapping[str, int]) -> int:
    """0 for a constant, 1 if linear in the states, and more otherwise."""
    if not isinstance(node, Call):
        return degrees.get(node.name, 0) if isinstance(node, Name) else 0
    parts = [_degree(argument, degrees) for argument in node.args]
    if node.op in ("sum", "negative"):
        return max(parts)
    return min(sum(parts), 2) if node.op == "product" else 2 * any(parts)


@lru_cache(maxsize=32)
def _reduced(
    model: Model, absent: tuple[str, ...], moving: tuple[str, ...], kept: Groups
) -> _Reduced:
    structure, empty = structure_of(model), set(absent)
    written, definitions = dict(zip(structure.states, structure.rhs, strict=True)), {}
    for name, node in structure.definitions.items():
        definitions[name] = _without(node, empty)
        if definitions[name] == ZERO:
            empty.add(name)
    rates = {name: _without(written[name], empty) for name in moving}
    for number, group in enumerate(kept):  # growth is taken off each member in proportion
        size = call("reciprocal", total(*map(Name, group)))
        definitions[f"growth {number}"] = product(total(*(rates[name] for name in group)), size)
        for name in group:
            rates[name] = difference(rates[name], product(Name(f"growth {number}"), Name(name)))
    used = set[str]().union(*map(names_in, rates.values()))
    for name in reversed(definitions):
        used |= names_in(definitions[name]) if name in used else set()
    definitions = {name: node for name, node in definitions.items() if name in used}
    degrees = dict.fromkeys(moving, 1)
    for name, node in definitions.items():
        degrees[name] = _degree(node, degrees)
    aliases = {name: f"x{i}" for i, name in enumerate(sorted(used.union(moving) - {TIME}))}
    renamed = {name: Name(alias) for name, alias in aliases.items()}

    def texts(formulas: Mapping[str, Node]) -> dict[str, str]:
        return {aliases[k]: as_text(substitute(node, renamed)) for k, node in formulas.items()}

    fixed = {k: alias for k, alias in aliases.items() if k not in rates and k not in definitions}
    alone = Model(
        states={aliases[name]: 0 for name in moving},
        parameters=dict.fromkeys(fixed.values(), 1),
        definitions=texts(definitions),
        equations=texts(rates),
    )
    affine = all(_degree(rate, degrees) < 2 for rate in rates.values())
    return _Reduced(Program(definitions, list(rates.values())), alone, fixed, affine)


class Healthy:
    """The rates of the `moving` states, with no infected and the others as they are in `start`.

    Each group in `kept` stays at its size, and only its shares change.
    """

    def __init__(self, subject: Subject, start: Floats, moving: Indices, kept: Groups = ()) -> None:
        self.subject, self.start, self.moving = subject, start, moving
        self.size = float(np.abs(start).max()) or 1.0
        self._floor = 1e-4  # the share of that size below which a run does not resolve a state
        absent = subject.names(subject.infected)
        reduced = _reduced(subject.model, absent, subject.names(moving), kept)
        self.program, self.affine, self._model = reduced.program, reduced.affine, reduced.model
        values = subject.values(start)
        self._parameters = {alias: values[name] for name, alias in reduced.aliases.items()}
        compiled = compiled_of(self._model)
        self.steady = compiled.autonomous
        self._system = compiled.system(structure_of(self._model).constant_values(self._parameters))

    def f(self, x: Floats) -> Floats:
        return np.asarray(self._system.f(0.0, x))

    def jacobian(self, x: Floats) -> Floats:
        return dense_jacobian(self._system, 0.0, x)

    @cached_property
    def invariants(self) -> Floats:
        return self.subject.conserved_by(self.f, len(self.moving))

    def pinned(self, x: Floats) -> tuple[Floats, Floats, float]:
        """-J made regular along what is conserved, those totals, and the rate that pins them."""
        matrix = -self.jacobian(x)
        rate = max(float(np.abs(matrix).max()), self.subject.faint_rate)
        if not np.isfinite(rate) or np.linalg.svd(matrix, compute_uv=False)[-1] > 1e-10 * rate:
            return matrix, matrix[:0], rate
        return matrix + rate * self.invariants.T @ self.invariants, self.invariants, rate

    def run(self, x: Floats, end: float, rtol: float, steps: int) -> tuple[Solution | None, bool]:
        """The solution from x, as far as it gets, and whether that is to the end."""
        spec = RunSpec(
            t_end=end,
            parameters=self._parameters,
            initial=dict(zip(self._model.states, x.tolist(), strict=True)),
            options={"rtol": rtol, "atol": self._floor * rtol * self.size, "max_steps": steps},
        )
        try:
            return prepare(self._model, spec).execute(), True
        except SolverError as error:
            return error.partial, False

    def settle(self) -> tuple[Floats, Fate]:
        """The moving states at the end of a run from the start, sharpened by Newton's method."""
        x = self.start[self.moving]
        at_rest = not self.f(x).any()
        if self.affine or at_rest:  # no run is needed to know which root is reached
            root = x if at_rest else self._root(x)
            if root is not None and self._escape(root, np.ones(len(x), dtype=bool)) is None:
                return root, Fate.RESTS
        pace = np.nanmax([*np.abs(self.jacobian(x)).flat, *np.abs(self.f(x)) / self.size])
        for horizon in _HORIZONS / max(pace, 1e-6 * self.subject.faint_rate):
            solution, ended = self.run(x, horizon, 1e-7, _STEPS_A_RUN)
            if solution is None:
                break
            before, x = np.abs(x).max(), solution.y[:, -1].copy()
            if not np.abs(x).max() < UNBOUNDED * self.size:
                break
            if not ended:
                return self._centre(solution)
            if (
                np.abs(x).max() > 2 * before
            ):  # steady births get lost in the rounding of a vast state
                continue
            root = self._root(x)
            if root is None or (np.abs(root - x) > 1e-6 * np.abs(root) + 1e-9 * self.size).any():
                continue
            way_out = self._escape(root, (x != 0) | (root != 0) | (self.start[self.moving] > 0))
            if way_out is None:
                whole = self._escape(root, np.ones(len(x), dtype=bool)) is None
                return root, Fate.RESTS if whole else Fate.INVADABLE
            self._floor = 1e-100  # the run may have lost a state in a deep trough
            side = np.sign(way_out @ (x - root)) or np.sign(way_out.sum()) or 1.0
            x = np.maximum(root + 1e-3 * side * (np.abs(way_out) @ root or self.size) * way_out, 0)
        return x, Fate.RUNS_AWAY

    def _centre(self, solution: Solution) -> tuple[Floats, Fate]:
        """The equilibrium that a run goes round, which it may be slowly nearing."""
        from scipy.optimize import least_squares

        last = solution.t[-1]
        mean = solution(np.linspace(last / 2, last, 2000)).mean(axis=1)
        live, pace = mean > 1e-9 * self.size, np.abs(np.nan_to_num(self.jacobian(mean))).max() or 1

        def state(logs: Floats) -> Floats:
            x = np.zeros(len(mean))
            x[live] = np.exp(np.minimum(logs, 300))
            return x

        def per_head(logs: Floats) -> Floats:  # which, unlike f, no emptier state solves
            x = state(logs)
            with np.errstate(all="ignore"):
                rates = np.nan_to_num(self.f(x)[live] / x[live] / pace).clip(-1e50, 1e50)
            return np.append(rates, self.invariants @ (x - mean) / self.size)

        near = (
            state(least_squares(per_head, np.log(mean[live]), gtol=1e-14).x) if live.any() else mean
        )
        root = self._root(near)
        if root is None:
            return solution.y[:, -1].copy(), Fate.RUNS_AWAY
        values = np.linalg.eigvals(self.pinned(root)[0])
        return root, Fate.RESTS if (values.real > 1e-9 * np.abs(values)).all() else Fate.CYCLES

    def _escape(self, root: Floats, live: NDArray[np.bool_]) -> Floats | None:
        """The direction among the `live` states in which a disturbance grows fastest, if any."""
        matrix = self.jacobian(root)[live][:, live]
        matrix[~np.isfinite(matrix)] = 0
        if not matrix.any():
            return None
        values, vectors = np.linalg.eig(matrix)
        top = values.real.argmax()
        if values[top].real <= 1e-13 * max(np.abs(matrix).max(), self.subject.faint_rate):
            return None
        direction = np.zeros(len(root))
        direction[live] = vectors[:, top].real
        return direction

    def _root(self, x: Floats) -> Floats | None:
        """By Newton's method, with the conserved totals as they are at x."""
        last, (matrix, _, rate) = np.inf, self.pinned(x)
        for _ in range(_NEWTON_STEPS):
            rates = self.f(x)
            if not (np.isfinite(rates).all() and np.isfinite(matrix).all()):
                return None
            if not rates.any():
                break
            step = np.linalg.lstsq(matrix, rates, rcond=1e-15)[0]
            x = x + step
            length = float(np.abs(step).max()) / max(np.abs(x).max(), self.size)
            if length < 1e-14 or 1e-7 > length > 0.9 * last:  # only rounding is left
                break
            last = length
            if not self.affine:
                matrix, _, rate = self.pinned(x)
        x = self._emptied(x)
        allowed = 1e-10 * np.abs(matrix) @ np.abs(x) + 1e-14 * rate * self.size
        at_rest = (np.abs(np.nan_to_num(self.f(x))) <= allowed).all()
        return x if at_rest and (x >= np.minimum(self.start[self.moving], 0)).all() else None

    def _emptied(self, x: Floats) -> Floats:
        """With exact zeros for the traces that nothing keeps up."""
        scale = max(np.abs(x).max(), self.size)
        empty = np.abs(x) < 1e-11 * scale
        while empty.any():
            kept = empty & (x > 0) & (self.f(np.where(empty, 0.0, x)) > 0)
            kept &= x > 1e-30 * scale
            if not kept.any():
                break
            empty &= ~kept
        return np.where(empty, 0.0, x)
