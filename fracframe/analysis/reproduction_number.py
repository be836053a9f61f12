"""R0 by the next-generation matrix, its sensitivity, and its value along a solution."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fracframe.analysis.disease_free import DiseaseFree, cured, disease_free, pinned_matrix
from fracframe.analysis.generation import spectral_radius, transitions
from fracframe.analysis.infections import NewInfections, by_target, infection_flows
from fracframe.analysis.per_capita import per_capita
from fracframe.analysis.subject import Subject, gradients
from fracframe.formulas.derivative import derivative, with_derivatives
from fracframe.formulas.nodes import TIME, ZERO, Node, Number, difference, product, total
from fracframe.formulas.printing import as_text
from fracframe.running.registry import get_model
from fracframe.running.solution import Solution
from fracframe.running.spec import ModelLike
from fracframe.support.display import view
from fracframe.support.errors import InputError, listing, warn
from fracframe.support.validation import Floats, Indices, require_memory


@dataclass(frozen=True)
class Part:
    """Infected states that keep an infection going between them: one disease, or one host."""

    states: tuple[str, ...]
    r0: float
    _matrices: NextGeneration = field(repr=False, compare=False)

    @property
    def formula(self) -> str | None:
        """R0 in the parameters, and `S_dfe` for a disease-free value; None if none was found."""
        return None if self._tree is None else as_text(self._tree)

    @cached_property
    def _tree(self) -> Node | None:
        from fracframe.analysis.formula import r0_formula

        found = self._matrices
        return r0_formula(found._subject, found._free, found._rates, self.states, self.r0)


@dataclass(frozen=True, eq=False, repr=False)
class NextGeneration:
    """F and V over the `infected` states at the `disease_free` state. `r0` is the top part's."""

    infected: tuple[str, ...]
    F: Floats
    V: Floats
    _subject: Subject
    _free: DiseaseFree
    _rates: list[Node]

    def __repr__(self) -> str:
        return view("text", self)

    @property
    def r0(self) -> float:
        return self.parts[0].r0 if self.parts else 0.0

    @property
    def formula(self) -> str | None:
        formulas = [part.formula for part in self.parts]
        if not formulas or None in formulas:
            return None
        return formulas[0] if len(formulas) == 1 else f"max({', '.join(map(str, formulas))})"

    @property
    def disease_free(self) -> dict[str, float]:
        return self._subject.by_name(self._free.y)

    @property
    def new_infections(self) -> dict[str, str]:
        """The rate of new infections into each state that has any."""
        rates = zip(self.infected, self._rates, strict=True)
        return {name: as_text(rate) for name, rate in rates if rate != ZERO}

    @cached_property
    def parts(self) -> list[Part]:
        """Largest first."""
        parts = []
        for block in strong_blocks((self.F != 0) | (self.V != 0)):
            within = np.ix_(block, block)
            if self.F[within].any():
                radius = spectral_radius(np.linalg.solve(self.V[within], self.F[within]))
                parts.append(Part(tuple(self.infected[i] for i in block), radius, self))
        return sorted(parts, key=lambda part: -part.r0)

    def _perron_vectors(self) -> tuple[Floats, Floats]:
        """w and x on the largest part, with w F = R0 w V, F x = R0 V x, and w V x = 1."""
        block = [self.infected.index(name) for name in self.parts[0].states]
        within = np.ix_(block, block)
        left, _, right = np.linalg.svd(self.F[within] - self.r0 * self.V[within])
        w, x = np.zeros((2, len(self.infected)))
        w[block], x[block] = np.abs(left[:, -1]), np.abs(right[-1])
        return w / (w @ self.V @ x), x


def strong_blocks(linked: Any) -> list[Indices]:
    """The sets of indices that can all reach each other."""
    reach = linked | np.eye(len(linked), dtype=bool)
    while not np.array_equal(reach, wider := reach.astype(np.float32) @ reach > 0):
        reach = wider
    labels = (reach & reach.T).argmax(axis=1)
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def next_generation(
    model: ModelLike,
    parameters: Mapping[str, Any] | None = None,
    *,
    initial: Mapping[str, float] | None = None,
    new_infections: NewInfections = None,
) -> NextGeneration:
    """F, V and all that follows from them.

    `new_infections` overrides what is inferred: flows as ["S -> E"], or rates as {"E": "b*S*I"}.
    """
    result = matrices(Subject(get_model(model), parameters, initial), new_infections)
    if result._free.note and any(flow.source is None for flow in result._subject.ledger.flows):
        warn(result._free.note)
    return result


def r0(
    model: ModelLike,
    parameters: Mapping[str, Any] | None = None,
    *,
    initial: Mapping[str, float] | None = None,
    new_infections: NewInfections = None,
) -> float:
    """The basic reproduction number, which no operator changes."""
    return next_generation(model, parameters, initial=initial, new_infections=new_infections).r0


def matrices(subject: Subject, new_infections: NewInfections = None) -> NextGeneration:
    free, infected, structure = disease_free(subject), subject.infected, subject.structure
    rates = by_target(subject, infection_flows(subject, new_infections))
    if all(rate == ZERO for rate in rates):
        raise InputError(
            "No flow into an infected state depends on one, so nobody is infected anew. Check "
            "infected, or give new_infections."
        )
    losses = transitions(subject, rates)
    definitions = structure.needed_by([*rates, *losses])
    rows = gradients(
        definitions, rates + losses, subject.values(free.y), subject.state_seeds(infected)
    )
    gains, moves = np.array(rows[: len(rates)]), np.array(rows[len(rates) :])
    moves[np.abs(moves) <= 1e-14 * np.abs(gains)] = 0  # what rounding leaves of F - (F - V)
    _require_assumptions(subject.names(infected), gains, moves)
    _require_no_relapse(subject, free.y)
    return NextGeneration(subject.names(infected), gains + 0.0, moves + 0.0, subject, free, rates)


def _require_no_relapse(subject: Subject, y: Floats) -> None:
    structure, infected = subject.structure, set(subject.names(subject.infected))
    for source, target, rate in subject.ledger.flows:
        inward = source is not None and source not in infected and target in infected
        alone = inward and not structure.inputs_of(rate) & infected
        if alone and structure.evaluate(rate, {**subject.values(y), str(source): 1.0}):
            raise InputError(
                f"{source} passes into {target} with no contact, so R0 must count it as infected. "
                "Add it to infected."
            )


def _require_assumptions(names: tuple[str, ...], gains: Floats, moves: Floats) -> None:
    def among(rows: Any) -> str:
        return listing(name for name, row in zip(names, rows, strict=True) if row)

    remedy = "Change the parameters, or give new_infections."
    if not np.isfinite(gains + moves).all():
        raise InputError(
            "The rates have no finite slope at the disease-free state, so R0 has none."
        )
    if (gains < 0).any():
        raise InputError(f"New infections into {among((gains < 0).any(1))} are negative. {remedy}")
    if (crossed := (moves - np.diag(moves.diagonal()) > 0).any(axis=1)).any():
        raise InputError(
            f"V is no M-matrix, so R0 has no meaning: {among(crossed)} loses in proportion to "
            f"another infected state. {remedy}"
        )
    for block in strong_blocks(moves != 0):
        within = moves[np.ix_(block, block)]
        if np.linalg.eigvals(within).real.min() <= 1e-14 * np.abs(within).max():
            raise InputError(
                f"V is no M-matrix, so R0 has no meaning: {listing(names[i] for i in block)} "
                "persists or grows without any new infection, and the disease-free state is not "
                f"stable whatever a formula says. {remedy}"
            )


def r0_sensitivity(
    model: ModelLike,
    parameters: Mapping[str, Any] | None = None,
    *,
    initial: Mapping[str, float] | None = None,
    new_infections: NewInfections = None,
) -> dict[str, float]:
    """(p / R0) dR0/dp for every parameter, from exact derivatives."""
    found = next_generation(model, parameters, initial=initial, new_infections=new_infections)
    if found.parts[1:] and found.parts[1].r0 > found.r0 * (1 - 1e-9):
        warn("Two parts share the largest R0, where it has no derivative. These are the first's.")
    return sensitivity(found)


def sensitivity(found: NextGeneration) -> dict[str, float]:
    """dR0 = w (dF - R0 dV) x, in which the disease-free state moves with the parameters too."""
    subject, structure = found._subject, found._subject.structure
    if not found.r0:
        raise InputError("R0 is 0, so it has no relative sensitivity. Raise a transmission rate.")
    names, values = list(subject.model.parameters), subject.values(found._free.y)
    seeds = dict(zip(names, np.diag([subject.constants[name] for name in names]), strict=True))
    for name, node in structure.constants.items():
        if name not in subject.changed:  # it follows those that it is derived from
            seeds[name] = seeds[name] + gradients({}, [node], values, seeds)[0]
    seeds |= zip(subject.states, _state_changes(found, values, seeds), strict=True)
    w, x = found._perron_vectors()
    balance = total(
        *(
            product(Number(weight), difference(gain, product(Number(found.r0), loss)))
            for weight, gain, loss in zip(
                w.tolist(), found._rates, transitions(subject, found._rates), strict=True
            )
        )
    )
    program, along = with_derivatives(structure.needed_by([balance]), found.infected, "along ")
    values |= {f"along {name}": part for name, part in zip(found.infected, x, strict=True)}
    (changes,) = gradients(program, [derivative(balance, along)], values, seeds)
    indices = np.where(np.abs(changes) < 1e-14 * found.r0, 0.0, changes / found.r0)
    if not np.isfinite(indices).all():
        raise InputError("The rates have no second derivative at the disease-free state.")
    return dict(zip(names, indices.tolist(), strict=True))


def _state_changes(
    found: NextGeneration, values: Mapping[str, Any], seeds: Mapping[str, Floats]
) -> Floats:
    """How the disease-free state moves along each seed, by the implicit function theorem."""
    subject, structure, free = found._subject, found._subject.structure, found._free.free
    formulas = list(structure.initial.values())
    initial = np.array(gradients(structure.needed_by(formulas), formulas, values, seeds))
    initial[subject.indices(map(structure.state, subject.initial))] = 0
    changes = np.zeros(initial.shape)
    for column in np.flatnonzero(initial.any(axis=0)):  # a complex step, which loses no digits
        changes[:, column] = cured(subject, subject.y0 + 1e-100j * initial[:, column]).imag * 1e100
    if len(free):
        rates = [structure.rhs[index] for index in free]
        pushes = np.array(gradients(structure.needed_by(rates), rates, values, seeds))
        jacobian, invariants = (
            subject.jacobian(found._free.y),
            subject.invariants(free, found._free.y),
        )
        matrix, rate = pinned_matrix(jacobian[np.ix_(free, free)], invariants)
        conserved, changes[free] = changes[free], 0
        pushes += jacobian[free] @ changes
        pushes += invariants.T @ invariants @ (rate * conserved - pushes)
        changes[free] = np.linalg.lstsq(matrix, pushes, rcond=1e-15)[0]
    return changes


def effective_r(solution: Solution, *, new_infections: NewInfections = None) -> Floats:
    """The reproduction number at each of the solution's times.

    New infections are counted per infected individual among the susceptibles of that moment, so
    that SIR gives R0*S/N. Rates may depend on time.
    """
    if not isinstance(solution, Solution) or solution.model is None:
        raise InputError("effective_r takes the Solution of a model, as run returns it.")
    subject = Subject(solution.model, solution.settings.get("parameters"))
    infected, count = subject.infected, len(solution.t)
    require_memory(48.0 * count * len(infected) ** 2, "This", "Give t_eval with fewer times.")
    rates = by_target(subject, infection_flows(subject, new_infections))
    seeds = {name: seed[None] for name, seed in subject.state_seeds(infected).items()}

    def along(nodes: list[Node]) -> Floats:
        states = dict(zip(subject.states, solution.y[:, :, None], strict=True))
        values = {**subject.constants, **states, TIME: solution.t[:, None]}
        return np.stack(per_capita(subject, nodes, values, seeds), axis=1)

    gains, moves = along(rates), along(transitions(subject, rates))
    _require_assumptions(subject.names(infected), np.abs(gains[0]), moves[0])
    if not (np.isfinite(gains + moves).all() and np.linalg.eigvals(moves).real.min() > 0):
        raise InputError("At some times the infected states do not empty, so R has no value there.")
    return np.asarray(np.abs(np.linalg.eigvals(np.linalg.solve(moves, gains))).max(axis=1))
