"""How a reproduction number answers to each parameter."""

from __future__ import annotations

import numpy as np

from fracframe.analysis.generation import Block, Generation
from fracframe.analysis.slopes import Program, Values, gradients
from fracframe.formulas.derivative import derivative, with_derivatives
from fracframe.formulas.nodes import Number, difference, product, total
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats

_NUDGE = 1e-4


def indices(generation: Generation, block: Block) -> dict[str, float]:
    """dR0 = w (dF - R0 dV) x, in which the disease-free state moves with the parameters too."""
    subject, count = generation.subject, len(generation.infected)
    if not block.r0:
        raise InputError("R0 is 0, so it has no relative sensitivity. Raise a transmission rate.")
    names = list(subject.model.parameters)
    if generation.seasons or not names:
        return {name: _by_differences(generation, block, name) for name in names}
    values = subject.values(generation.free.y)
    seeds = dict(zip(names, np.diag([subject.constants[name] for name in names]), strict=True))
    for name, node in subject.structure.constants.items():
        if name not in subject.changed:  # it follows those that it is derived from
            seeds[name] = seeds[name] + gradients(Program({}, [node]), values, seeds)[0]
    moves = zip(subject.states, _state_changes(generation, values, seeds), strict=True)
    seeds |= {name: change for name, change in moves if change.any()}
    w, x = generation.perron_vectors(block)
    definitions, nodes = generation.program
    balance = total(
        *(
            product(Number(weight), difference(gain, product(Number(block.r0), loss)))
            for weight, gain, loss in zip(w.tolist(), nodes[:count], nodes[count:], strict=True)
        )
    )
    program, along = with_derivatives(definitions, block.states, "along ")
    values |= {f"along {name}": part for name, part in zip(generation.infected, x, strict=True)}
    changes = gradients(Program(program, [derivative(balance, along)]), values, seeds)[0]
    found = np.where(np.abs(changes) < 1e-13 * block.r0, 0.0, changes / block.r0).tolist()
    return {
        name: index if np.isfinite(index) else _by_differences(generation, block, name)
        for name, index in zip(names, found, strict=True)
    }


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
    initial[subject.indices(map(structure.state, subject.initial))] = 0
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
