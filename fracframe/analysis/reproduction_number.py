"""R0 by the next-generation matrix, its sensitivity, and its value along a solution."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fracframe.analysis.formula import Working
from fracframe.analysis.generation import (
    Block,
    Generation,
    renewing_blocks,
    require_assumptions,
)
from fracframe.analysis.infections import NewInfections, infection_flows, split
from fracframe.analysis.order import Order, at_order
from fracframe.analysis.per_capita import per_capita
from fracframe.analysis.sensitivity import indices
from fracframe.analysis.subject import Initial, Parameters, Subject
from fracframe.formulas.nodes import TIME, ZERO, Node
from fracframe.formulas.printing import as_text
from fracframe.modeling.model import structure_of
from fracframe.running.solution import Solution, trajectory_of
from fracframe.running.spec import ModelLike
from fracframe.support.display import view
from fracframe.support.errors import InputError, warn
from fracframe.support.validation import Floats, require_memory


@dataclass(frozen=True)
class Part:
    """Infected states that keep an infection going between them: one disease, or one host.

    Attributes:
        states: Their names.
        r0: Their reproduction number.
    """

    states: tuple[str, ...]
    r0: float
    _block: Block = field(repr=False, compare=False)
    _working: Working = field(repr=False, compare=False)

    @property
    def formula(self) -> str | None:
        """R0 in the parameters, and `S_dfe` for a disease-free value; None if none was found."""
        tree = self._working.r0(self._block)
        return None if tree is None else as_text(tree)

    @cached_property
    def sensitivity(self) -> dict[str, float]:
        """(p / R0) dR0/dp of this part's R0, for every parameter."""
        return indices(self._working.generation, self._block)


@dataclass(frozen=True, eq=False, repr=False)
class NextGeneration:
    """The infected states' equations at the disease-free state, as F - V.

    Attributes:
        infected: The states of the rows and the columns.
        F: The slopes of the new infections.
        V: The slopes of the transitions.
    """

    infected: tuple[str, ...]
    F: Floats
    V: Floats
    _working: Working

    def __repr__(self) -> str:
        return view("text", self, working=self._working)

    @property
    def r0(self) -> float:
        """The largest of the parts' reproduction numbers."""
        return self._working.generation.r0

    @property
    def formula(self) -> str | None:
        """R0 in the parameters; None if a part has no short formula."""
        formulas = [part.formula for part in self.parts]
        if not formulas or None in formulas:
            return None
        return formulas[0] if len(formulas) == 1 else f"max({', '.join(map(str, formulas))})"

    @property
    def formulas(self) -> dict[str, list[list[str]] | dict[str, str]]:
        """F, V and disease_free in symbols, as far as they have a short form."""
        working = self._working
        found: dict[str, list[list[str]] | dict[str, str]] = {
            name: [[as_text(entry) for entry in row] for row in rows]
            for name, rows in working.matrices.items()
        }
        if working.disease_free:
            found["disease_free"] = {k: as_text(v) for k, v in working.disease_free.items()}
        return found

    @property
    def notes(self) -> tuple[str, ...]:
        """Each convention and choice that the number rests on."""
        return self._working.generation.notes

    @property
    def disease_free(self) -> dict[str, float]:
        """The state at which R0 is taken."""
        generation = self._working.generation
        return generation.subject.by_name(generation.free.y)

    @property
    def new_infections(self) -> dict[str, str]:
        """The rate of new infections into each state that has any."""
        rates = zip(self.infected, self._working.generation.rates, strict=True)
        return {name: as_text(rate) for name, rate in rates if rate != ZERO}

    @cached_property
    def parts(self) -> list[Part]:
        """Largest first."""
        blocks = self._working.generation.blocks
        return [Part(block.states, block.r0, block, self._working) for block in blocks]


def result_of(working: Working) -> NextGeneration:
    generation = working.generation
    return NextGeneration(generation.infected, generation.F, generation.V, working)


def next_generation(
    model: ModelLike,
    parameters: Parameters = None,
    *,
    initial: Initial = None,
    new_infections: NewInfections = None,
    order: Order = None,
) -> NextGeneration:
    """F, V and all that follows from them.

    Args:
        model: A model, the name of an installed one, or a file.
        parameters: Values in the place of the model's own.
        initial: Initial values in the place of the model's. They set the size of a closed
            population.
        new_infections: What counts as such, in the place of what is inferred: flows as
            `["S -> E"]`, or rates as `{"E": "beta*S*I/N"}`.
        order: The derivative's order, or one for each state. It matters only to a model whose
            rates hold it, and which otherwise keeps its own value.

    Returns:
        R0 and its parts, in numbers and in symbols, with the conventions that they rest on.
    """
    generation = Generation(at_order(model, order, parameters, initial), new_infections)
    free = generation.free
    if free.note and free.susceptibles.born:  # in a closed population it is what papers mean
        warn(free.note)
    return result_of(Working(generation))


def r0(
    model: ModelLike,
    parameters: Parameters = None,
    *,
    initial: Initial = None,
    new_infections: NewInfections = None,
    order: Order = None,
) -> float:
    """The basic reproduction number, which no operator changes unless the rates are periodic.

    Args:
        model: A model, the name of an installed one, or a file.
        parameters: Values in the place of the model's own.
        initial: Initial values in the place of the model's. They set the size of a closed
            population.
        new_infections: What counts as such, in the place of what is inferred: flows as
            `["S -> E"]`, or rates as `{"E": "beta*S*I/N"}`.
        order: The derivative's order, or one for each state. It matters only to a model whose
            rates hold it, and which otherwise keeps its own value.

    Returns:
        The spectral radius of the next-generation matrix.
    """
    return next_generation(
        model, parameters, initial=initial, new_infections=new_infections, order=order
    ).r0


def r0_sensitivity(
    model: ModelLike,
    parameters: Parameters = None,
    *,
    initial: Initial = None,
    new_infections: NewInfections = None,
    order: Order = None,
) -> dict[str, float]:
    """How R0 answers to each parameter. Each of `next_generation`'s parts has its own too.

    Args:
        model: A model, the name of an installed one, or a file.
        parameters: Values in the place of the model's own.
        initial: Initial values in the place of the model's. They set the size of a closed
            population.
        new_infections: What counts as such, in the place of what is inferred: flows as
            `["S -> E"]`, or rates as `{"E": "beta*S*I/N"}`.
        order: The derivative's order, or one for each state. It matters only to a model whose
            rates hold it, and which otherwise keeps its own value.

    Returns:
        (p / R0) dR0/dp for every parameter p.
    """
    found = next_generation(
        model, parameters, initial=initial, new_infections=new_infections, order=order
    )
    if not found.parts:
        raise InputError("R0 is 0, so it has no relative sensitivity. Raise a transmission rate.")
    if found.parts[1:] and found.parts[1].r0 > found.r0 * (1 - 1e-9):
        warn("Two parts share the largest R0, where it has no derivative. These are the first's.")
    return found.parts[0].sensitivity


def effective_r(solution: Solution, *, new_infections: NewInfections = None) -> Floats:
    """The reproduction number at each of the solution's times.

    New infections are counted per infected individual among the susceptibles of that moment, so
    that SIR gives R0*S/N. Rates may depend on time. With delays, it is the number that would hold
    if the states had long been as they are at that moment.

    Args:
        solution: The result of `run`.
        new_infections: What counts as such, in the place of what is inferred: flows as
            `["S -> E"]`, or rates as `{"E": "beta*S*I/N"}`.

    Returns:
        A number for each time in `solution.t`.
    """
    if not isinstance(solution, Solution) or solution.model is None:
        raise InputError("effective_r takes the Solution of a model, as run returns it.")
    constants = trajectory_of(solution).constants
    orders = {name: constants[name] for name in structure_of(solution.model).orders.values()}
    subject = Subject(solution.model, {**solution.settings.get("parameters", {}), **orders})
    infected, count = subject.infected, len(solution.t)
    require_memory(48.0 * count * len(infected) ** 2, "This", "Give t_eval with fewer times.")
    flows = infection_flows(subject, new_infections)
    seeds = {name: seed[None] for name, seed in subject.state_seeds(infected).items()}

    def along(nodes: Sequence[Node]) -> Floats:
        states = dict(zip(subject.states, solution.y[:, :, None], strict=True))
        values = {**subject.constants, **states, TIME: solution.t[:, None]}
        return np.stack(per_capita(subject, nodes, values, seeds), axis=1)

    gains, moves = map(along, split(subject, flows, isinstance(new_infections, Mapping)))
    empties = "At some times the infected states do not empty, so R has no value there."
    if not np.isfinite(gains + moves).all():
        raise InputError(empties)
    require_assumptions(subject.names(infected), np.abs(gains[0]), moves[0])
    numbers = np.zeros(count)
    for block in renewing_blocks(np.abs(gains).max(axis=0), np.abs(moves).max(axis=0)):
        into, out = (matrix[:, block[:, None], block] for matrix in (gains, moves))
        if np.linalg.eigvals(out).real.min() <= 0:
            raise InputError(empties)
        radii = np.abs(np.linalg.eigvals(np.linalg.solve(out, into))).max(axis=1)
        numbers = np.maximum(numbers, radii)
    return numbers
