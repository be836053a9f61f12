"""How a reproduction number answers to each parameter."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from fracframe.analysis.backward import slopes_in_all
from fracframe.analysis.generation import Block, Generation
from fracframe.analysis.slopes import Program, Values, gradients
from fracframe.analysis.subject import derived_constants
from fracframe.formulas.derivative import derivative, with_derivatives
from fracframe.formulas.nodes import (
    Node,
    Number,
    difference,
    names_behind,
    names_in,
    product,
    total,
)
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats

_NUDGE = 1e-4
_AT_ONCE = 500  # parameters, along which the disease-free state is moved


def indices(generation: Generation, block: Block) -> dict[str, float]:
    """dR0 = w (dF - R0 dV) x, in which the disease-free state moves with the parameters too."""
    subject, count = generation.subject, len(generation.infected)
    if not block.r0:
        raise InputError("R0 is 0, so it has no relative sensitivity. Raise a transmission rate.")
    names = list(subject.model.parameters)
    if generation.seasons or not names:
        return {name: _by_differences(generation, block, name) for name in names}
    values = subject.values(generation.free.y)
    derived = derived_constants(subject.structure, subject.changed)
    w, x = generation.perron_vectors(block)
    definitions, nodes = generation.program
    balance = total(
        *(
            product(Number(weight), difference(gain, product(Number(block.r0), loss)))
            for weight, gain, loss in zip(w.tolist(), nodes[:count], nodes[count:], strict=True)
        )
    )
    program, along = with_derivatives(definitions, block.states, "along ")
    direction = {
        f"along {k}": part for k, part in zip(generation.infected, x.tolist(), strict=True)
    }
    slopes = slopes_in_all(derivative(balance, along), derived | program, values | direction)
    by_state = np.array([slopes.get(name, 0.0) for name in subject.states])
    through = dict(_through_the_state(generation, derived, by_state))
    changes = np.array([subject.constants[k] * slopes.get(k, 0) + through.get(k, 0) for k in names])
    found = np.where(np.abs(changes) < 1e-13 * block.r0, 0.0, changes / block.r0).tolist()
    return {
        name: index if np.isfinite(index) else _by_differences(generation, block, name)
        for name, index in zip(names, found, strict=True)
    }


def _through_the_state(
    generation: Generation, derived: Mapping[str, Node], by_state: Floats
) -> Iterator[tuple[str, float]]:
    """What the parameters that move the disease-free state do to R0 that way."""
    subject, healthy = generation.subject, generation.free.healthy
    roots = [*subject.structure.initial.values()]
    roots += subject.structure.needed_by(roots).values()
    roots += [*healthy.program.nodes, *healthy.program.definitions.values()] if healthy else []
    used = names_behind(set[str]().union(*map(names_in, roots)), derived)
    names, values = [k for k in subject.constants if k in used], subject.values(generation.free.y)
    for name in derived.keys() - values.keys():
        values[name] = subject.structure.evaluate(derived[name], values)
    for first in range(0, len(names), _AT_ONCE):
        some = names[first : first + _AT_ONCE]
        seeds = dict(zip(some, np.diag([subject.constants[name] for name in some]), strict=True))
        for name, node in derived.items():
            if name in used and not names_in(node).isdisjoint(seeds):
                own = {source: seeds[source] for source in names_in(node) & seeds.keys()}
                seeds[name] = seeds.get(name, 0) + gradients(Program({}, [node]), values, own)[0]
        changes = _state_changes(generation, values, seeds)
        moved = changes.any(axis=1)
        yield from zip(some, (by_state[moved] @ changes[moved]).tolist(), strict=True)


def _by_differences(generation: Generation, block: Block, name: str) -> float:
    """For periodic rates, and for those whose second derivative is 0 times infinity as written."""
    subject, numbers = generation.subject, []
    if not subject.constants[name]:
        return 0.0
    for factor in (1 - _NUDGE, 1 + _NUDGE):
        nudged = Generation(subject.at(name, subject.constants[name] * factor), generation.given)
        numbers.append(
            max((one.r0 for one in nudged.blocks if one.states == block.states), default=0)
        )
    return round((numbers[1] - numbers[0]) / (2 * _NUDGE * block.r0), 7) + 0.0


def _state_changes(generation: Generation, values: Values, seeds: Values) -> Floats:
    """How the disease-free state moves along each seed, by the implicit function theorem."""
    subject, structure, free = generation.subject, generation.subject.structure, generation.free
    formulas = list(structure.initial.values())
    initial = gradients(Program(structure.needed_by(formulas), formulas), values, seeds)
    initial[subject.indices(subject.initial)] = 0
    changes = np.zeros(initial.shape)
    for column in np.flatnonzero(initial.any(axis=0)):  # a complex step, which loses no digits
        stepped = free.susceptibles.cured(subject.y0 + 1e-100j * initial[:, column])
        changes[:, column] = stepped.imag * 1e100
    if healthy := free.healthy:
        moving = healthy.moving
        matrix, invariants, rate = healthy.pinned(free.y[moving])
        conserved, changes[moving] = changes[moving], 0
        held = dict(zip(subject.states, changes, strict=True))
        pushes = np.nan_to_num(gradients(healthy.program, values, {**seeds, **held}))
        # Births that only happen to equal the deaths: a population keeps its size, by convention.
        for group in subject.closed_populations(moving, invariants):
            members = np.isin(moving, subject.indices(group))
            sizes = free.y[moving][members]
            pushes[members] -= np.outer(sizes / (sizes.sum() or 1), pushes[members].sum(axis=0))
        pushes += invariants.T @ invariants @ (rate * conserved - pushes)
        changes[moving] = np.linalg.lstsq(np.nan_to_num(matrix), pushes, rcond=1e-15)[0]
    return changes
