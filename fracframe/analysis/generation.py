"""The infected states' equations at the disease-free state, as new infections less transitions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracframe.analysis.disease_free import disease_free
from fracframe.analysis.infections import (
    NewInfections,
    arriving_flows,
    infection_flows,
    split,
    strong_blocks,
)
from fracframe.analysis.periodic import Seasons
from fracframe.analysis.slopes import (
    TRACE,
    Program,
    gradients,
    is_smooth,
    one_sided,
    positive_side,
    without_slope,
)
from fracframe.analysis.subject import Subject
from fracframe.formulas.nodes import TIME, ZERO, Node
from fracframe.formulas.printing import as_text
from fracframe.modeling.structure import Flow
from fracframe.support.errors import FracframeError, InputError, listing
from fracframe.support.validation import Floats, Indices

_VISIBLE_TRACE = 1e-13  # which rounding does not hide from a switch
_BALANCING_SWEEPS = 200
_REMEDY = "Change the parameters, or give new_infections."


class Block(NamedTuple):
    """Infected states that keep an infection going between them, by their places among those."""

    places: Indices
    states: tuple[str, ...]
    r0: float


class Generation:
    """`program` has the rate of new infections into each infected state, then its transitions."""

    def __init__(self, subject: Subject, new_infections: NewInfections = None) -> None:
        self.subject, self.given = subject, new_infections
        self.infected, self.free = subject.names(subject.infected), disease_free(subject)
        self.flows = infection_flows(subject, new_infections)
        self.rates, losses = split(subject, self.flows, isinstance(new_infections, Mapping))
        if all(rate == ZERO for rate in self.rates):
            raise InputError(
                "No flow into an infected state depends on one, so nobody is infected anew. Check "
                "infected, or give new_infections."
            )
        self.nodes = nodes = [*self.rates, *losses]
        values = subject.values(self.free.y)
        self.program, self.seasons = positive_side(subject.structure, nodes, values), None
        rows = one_sided(self.program, values, subject.states, self.infected)
        self.F, self.V = _cleaned(*rows.reshape(2, -1, len(self.infected)))
        _require_slopes(self.infected, self.F, self.V)
        if self.free.period:
            self.seasons = Seasons(subject, self.free.period, lambda t: self._along(nodes, t))
            self.F, self.V = self.seasons.F, self.seasons.V
            lowest, highest = self.seasons.gains.min((0, 1)), self.seasons.moves.max((0, 1))
            _require_slopes(self.infected, lowest, highest)
            _require_signs(self.infected, lowest, highest)
        require_assumptions(self.infected, self.F, self.V)
        _require_no_relapse(subject, self.free.y)
        self.blocks = self._blocks()

    def _along(self, nodes: Sequence[Node], times: Floats) -> tuple[Floats, Floats]:
        """F and V at these times of the disease-free orbit."""
        subject, healthy = self.subject, self.free.healthy
        y = np.tile(self.free.y[:, None], len(times))
        if healthy and not healthy.steady:
            orbit, ended = healthy.run(self.free.y[healthy.moving], times.max(), 1e-11, 10**6)
            if not (orbit and ended):
                raise InputError("The model cannot be solved without its disease, so it has no R0.")
            y[healthy.moving] = orbit(times)
        trace = TRACE if is_smooth(subject.structure) else _VISIBLE_TRACE
        y[subject.infected] = trace * subject.size
        states = dict(zip(subject.states, y[:, :, None], strict=True))
        seeds = {
            name: np.tile(seed, (len(times), 1))
            for name, seed in subject.state_seeds(subject.infected).items()
        }
        program = Program(subject.structure.needed_by(nodes), nodes)
        rows = gradients(program, {**subject.constants, **states, TIME: times[:, None]}, seeds)
        rows[np.abs(rows) < 1e3 * trace * np.abs(rows).max()] = 0  # only the trace brings these
        return _cleaned(*np.split(rows.swapaxes(0, 1), 2, axis=1))

    def _blocks(self) -> list[Block]:
        """Largest first."""
        found = []
        for places in renewing_blocks(self.F, self.V):
            number = self.radius(places)
            number = self.seasons.r0(places, number) if self.seasons else number
            found.append(Block(places, tuple(self.infected[i] for i in places), number))
        return sorted(found, key=lambda block: -block.r0)

    @property
    def r0(self) -> float:
        return self.blocks[0].r0 if self.blocks else 0.0

    def radius(self, places: Indices) -> float:
        within = np.ix_(places, places)
        return spectral_radius(np.linalg.solve(self.V[within], self.F[within]))

    def perron_vectors(self, block: Block) -> tuple[Floats, Floats]:
        """w and x on a block, with w F = R0 w V, F x = R0 V x, and w V x = 1."""
        within = np.ix_(block.places, block.places)
        singular = self.F[within] - block.r0 * self.V[within]
        units = _balancing_units(singular)
        left, _, right = np.linalg.svd(singular * units / units[:, None])
        w, x = np.zeros((2, len(self.infected)))
        w[block.places], x[block.places] = np.abs(left[:, -1]) / units, np.abs(right[-1]) * units
        return w / (w @ self.V @ x), x

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Each convention and choice that the number rests on."""
        return tuple(filter(None, [self.free.note, *self._on_states(), *self._on_the_split()]))

    def _on_states(self) -> Iterator[str]:
        if added := self.infected[len(self.subject.named_infected) :]:
            yield f"{listing(added)} is counted as infected, since it brings infection back."
        if self.subject.structure.transfers or self.subject.structure.resets:
            yield "Transfers, at a time or on a condition, are left out of R0 and the equilibria."
        if self.subject.delayed:
            yield "R0 is that of the model with its lags dropped. Factors in the lags stay."
        if waiting := self.subject.names(
            np.intersect1d(self.subject.waiting, self.subject.infected)
        ):
            yield f"{listing(waiting)} only holds up a flow, so its members stay for the lag."
        if self.free.period and self.blocks:
            mean = max(self.radius(block.places) for block in self.blocks)
            yield (
                f"The rates are periodic, with period {self.free.period.length:.10g}. R0 is that "
                "of Bacaer and Guernaoui, and of Wang and Zhao; it is a threshold for d/dt. F and "
                f"V are means over a period, and alone would give {mean:.6g}."
            )

    def _on_the_split(self) -> Iterator[str]:
        if self.given is not None:
            return
        subject, arriving = self.subject, arriving_flows(self.subject)
        cycling = {state for block in self.blocks for state in block.states}
        if moves := [f for f in arriving if f not in self.flows and f.target in cycling]:
            yield (
                f"A choice: {_listed(moves)} makes no new host, so it is counted among the "
                f"transitions (V). {self._otherwise(arriving, 'new infections (F)')}"
            )
        sourced = {subject.ledger.population_of[f.target or ""] for f in self.flows if f.source}
        births = [
            flow
            for flow in self.flows
            if not flow.source and subject.ledger.population_of[flow.target or ""] in sourced
        ]
        if births:
            rest = [flow for flow in self.flows if flow not in births]
            yield (
                f"A choice: {_listed(births)} is counted among the new infections (F). "
                + self._otherwise(rest, "transitions (V)")
            )
        for block in self.blocks:
            within = np.ix_(block.places, block.places)
            matrix = self.F[within] @ np.linalg.inv(self.V[within])
            if np.trace(matrix) < 1e-12 * block.r0 < np.trace(matrix @ matrix) / (block.r0 or 1):
                yield (
                    f"A choice: through {listing(block.states)}, each step between two kinds of "
                    "host is a generation. Papers that count the way there and back as one print "
                    f"the square, {block.r0**2:.6g}."
                )

    def _otherwise(self, flows: Sequence[Flow], kind: str) -> str:
        rates = zip(self.infected, split(self.subject, flows)[0], strict=True)
        try:
            other = Generation(self.subject, {name: as_text(rate) for name, rate in rates}).r0
        except FracframeError:
            return "new_infections chooses otherwise."
        return f"Among the {kind}, as new_infections can ask, it would give R0 = {other:.6g}."


def _listed(flows: Sequence[Flow]) -> str:
    targets = listing(dict.fromkeys(flow.target or "" for flow in flows))
    return f"the gain of {targets} at {listing(as_text(flow.rate) for flow in flows)}"


def spectral_radius(matrix: NDArray[np.floating]) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _balancing_units(matrix: Floats) -> Floats:
    """Units of the states in which each gains about as much from the others as it gives them."""
    links, units = np.abs(matrix - np.diag(matrix.diagonal())), np.ones(len(matrix))
    for _ in range(_BALANCING_SWEEPS if len(matrix) > 1 else 0):
        scaled = links * units / units[:, None]
        excess = scaled.sum(axis=1) / scaled.sum(axis=0)
        if np.abs(np.log(excess)).max() < 0.1:
            break
        units *= excess**0.25  # half of the step that each would take alone
    return units


def renewing_blocks(gains: Floats, moves: Floats) -> list[Indices]:
    """The sets of states within which a new infection leads to another."""
    blocks = strong_blocks((gains != 0) | (moves != 0))
    return [block for block in blocks if gains[np.ix_(block, block)].any()]


def _cleaned(gains: Floats, moves: Floats) -> tuple[Floats, Floats]:
    """Without what rounding leaves of F - (F - V), and without negative zeros."""
    return gains + 0.0, np.where(np.abs(moves) <= 1e-14 * np.abs(gains), 0.0, moves)


def _require_no_relapse(subject: Subject, y: Floats) -> None:
    structure, infected = subject.structure, set(subject.names(subject.infected))
    for source, target, rate in subject.ledger.inflows:
        inward = source is not None and source not in infected and target in infected
        alone = inward and not structure.inputs_of(rate) & infected
        if alone and structure.evaluate(rate, {**subject.values(y), str(source): 1.0}):
            raise InputError(
                f"{source} passes into {target} with no contact, so R0 must count it as infected. "
                "Add it to infected."
            )


def _require_slopes(names: tuple[str, ...], gains: Floats, moves: Floats) -> None:
    if fault := without_slope(gains, names, names) or without_slope(moves, names, names):
        raise InputError(
            f"{fault} at the disease-free state, so there is no R0. Look for a root or a power "
            "below 1 of an infected state, or for 0/0."
        )


def _require_signs(names: tuple[str, ...], gains: Floats, moves: Floats) -> None:
    def among(entries: NDArray[np.bool_]) -> str:
        return listing(name for name, row in zip(names, entries, strict=True) if row.any())

    if (negative := gains < -1e-14 * np.abs(gains).max()).any():
        raise InputError(f"New infections into {among(negative)} are negative. {_REMEDY}")
    if (crossed := moves - np.diag(moves.diagonal()) > 0).any():
        raise InputError(
            f"V is no M-matrix, so R0 has no meaning: {among(crossed)} loses in proportion to "
            f"another infected state. {_REMEDY}"
        )


def require_assumptions(names: tuple[str, ...], gains: Floats, moves: Floats) -> None:
    """Those of van den Driessche and Watmough. A class that infects nobody need not empty."""
    _require_signs(names, gains, moves)
    for block in strong_blocks(moves != 0):
        within = moves[np.ix_(block, block)]
        exit_rate = within[0, 0] if len(block) == 1 else np.linalg.eigvals(within).real.min()
        margin = 1e-14 * np.abs(within).max()
        if exit_rate < -margin or (
            exit_rate <= margin and any(block[0] in one for one in renewing_blocks(gains, moves))
        ):
            raise InputError(
                f"V is no M-matrix, so R0 has no meaning: {listing(names[i] for i in block)} "
                "persists or grows without any new infection, and the disease-free state is not "
                f"stable whatever a formula says. {_REMEDY}"
            )
