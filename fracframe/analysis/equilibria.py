"""Every equilibrium that can be found, stable or not."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fracframe.analysis.balance import Balance
from fracframe.analysis.disease_free import ImportedInfectionError, disease_free
from fracframe.analysis.faces import supports
from fracframe.analysis.formula import Working
from fracframe.analysis.generation import Generation
from fracframe.analysis.order import Order, at_order
from fracframe.analysis.progress import counted, showing_progress
from fracframe.analysis.subject import Initial, Parameters, Subject
from fracframe.formulas.printing import as_text
from fracframe.modeling.model import Model
from fracframe.running.spec import ModelLike
from fracframe.support.errors import InputError, warn
from fracframe.support.validation import Floats

_STARTS = 24
_LARGE_MODEL = 60
_LIKELY_LEVELS = (1e-1, 1e-3, 1e-6)  # of the population, in each state that starts empty
_NEWTON_STEPS = 20


@dataclass(frozen=True)
class Equilibrium:
    """A state in which nothing changes.

    Attributes:
        state: The value of each state.
        kind: "disease-free", "single-disease" or "endemic".
        infected: The infected states that are not 0.
    """

    state: dict[str, float]
    kind: str
    infected: tuple[str, ...]
    _subject: Subject = field(repr=False, compare=False)

    @property
    def endemic(self) -> bool:
        """Whether anybody is infected in it."""
        return bool(self.infected)

    @property
    def formulas(self) -> dict[str, str]:
        """The states in symbols; empty where they have no short form."""
        try:
            working = Working(Generation(self._subject))
        except InputError:
            return {}
        trees = working.equilibrium(np.array(list(self.state.values())), with_r0=False)
        return {name: as_text(tree) for name, tree in trees.items()}


class Found(NamedTuple):
    equilibrium: Equilibrium
    y: Floats
    isolated: bool = True  # or one point of a continuum


def subject_of(equilibrium: Equilibrium, model: Model) -> Subject:
    """The model at the parameters that the equilibrium was found for, if it is of that model."""
    own = equilibrium._subject
    return own if own.given == model else Subject(model)


def equilibria(
    model: ModelLike, parameters: Parameters = None, *, initial: Initial = None, order: Order = None
) -> list[Equilibrium]:
    """The disease-free equilibrium, then the others by the number infected.

    They are the same under every operator. A closed population keeps its initial size. The search
    is from many starts, so it is thorough but proves nothing about what it does not find.

    Args:
        model: A model, the name of an installed one, or a file.
        parameters: Values in the place of the model's own.
        initial: Initial values in the place of the model's. They set the size of a closed
            population.
        order: The derivative's order, or one for each state. It matters only to a model whose
            rates hold it, and which otherwise keeps its own value.

    Returns:
        The equilibria, stable or not. `stability` judges each.
    """
    subject = at_order(model, order, parameters, initial)
    with showing_progress(len(subject.states)):
        found = all_equilibria(subject)
    if not found:
        warn("No equilibrium was found. A population that grows without end has none.")
    if any(not one.isolated for one in found):
        warn("There is a continuum of equilibria here, of which only one point is given.")
    return [one.equilibrium for one in found]


def all_equilibria(subject: Subject) -> list[Found]:
    *_, found = search(subject, glance=False)
    return found


def search(
    subject: Subject, near: Sequence[Floats] = (), glance: bool = True
) -> Iterator[list[Found]]:
    """What is found so far: at a first glance, from the states in `near` too; then face by face."""
    resting = resting_state(subject)
    balances = [Balance(subject, support) for support in supports(subject, resting)]
    diseases = [frozenset(np.intersect1d(b.support, subject.infected).tolist()) for b in balances]
    of_face: dict[int, list[Found]] = {}

    def enter(face: int, solutions: list[Floats]) -> None:
        balance, own = balances[face], diseases[face]
        smallest = not any(other < own for other in diseases)
        kind = "single-disease" if smallest and len(set(diseases)) > 1 else "endemic"
        of_face[face] = []
        for x in solutions:
            y, infected = balance.state(x), subject.names(sorted(own))
            one = Equilibrium(subject.by_name(y), kind, infected, subject)
            of_face[face].append(Found(one, y, balance.isolates(x)))

    def so_far() -> list[Found]:
        found = [one for some in of_face.values() for one in some]
        found.sort(key=lambda one: one.y[subject.infected].sum())
        if resting is not None:
            free = Equilibrium(subject.by_name(resting), "disease-free", (), subject)
            found.insert(0, Found(free, resting))
        return found

    for face, balance in enumerate(balances if glance else ()):
        enter(face, _likely_roots(balance, resting, near))
    yield so_far()
    for face in counted(range(len(balances)), "equilibria"):
        enter(face, roots(balances[face], resting))
        yield so_far()


def likely_endemic(subject: Subject, resting: Floats | None) -> list[Floats]:
    """The endemic equilibria that a few starts lead to."""
    balances = (Balance(subject, support) for support in supports(subject, resting))
    return [one.state(x) for one in balances for x in _likely_roots(one, resting, ())]


def followed(subject: Subject, near: Floats) -> Floats | None:
    """The equilibrium near one that held at slightly other values; None if there is none."""
    idle = np.setdiff1d(subject.indices(subject.ledger.inert), subject.waiting)
    support, y = np.setdiff1d(np.flatnonzero(near), idle), near.copy()
    if subject.structure.infected and near[subject.infected].any() and (near >= 0).all():
        found = Balance(subject, support).roots(np.log(near[None, support]))
        y[support] = np.exp(found[0]) if found else np.nan
        return y if found else None
    totals = subject.invariants(support, near) if len(support) else np.empty((0, 0))
    for _ in range(_NEWTON_STEPS if len(support) else 0):
        rows = np.vstack([subject.jacobian(y)[np.ix_(support, support)], totals])
        rates = np.append(subject.f(y)[support], np.zeros(len(totals)))
        if not (np.isfinite(rows).all() and np.isfinite(rates).all()):
            break
        y[support] -= (step := np.linalg.lstsq(rows, rates, rcond=1e-13)[0])
        if (np.abs(step) <= 1e-10 * np.abs(y[support])).all():
            break
    kept = (y * near >= 1e-9 * near**2).all()  # else it has met another equilibrium
    return y if kept and not restless(subject, y) else None


def restless(subject: Subject, y: Floats) -> list[str]:
    """The states that still change at y, but for counters."""
    rates = np.abs(subject.f(y))
    rates[np.isnan(rates) & (y == 0)] = 0  # 0/0, where a population has died out
    scale = np.abs(np.nan_to_num(subject.jacobian(y), posinf=0, neginf=0)) @ np.abs(y)
    moving = subject.names(np.flatnonzero(~(rates <= 1e-5 * scale + 1e-12 * scale.max())))
    return [name for name in moving if name not in subject.ledger.inert]


def resting_state(subject: Subject) -> Floats | None:
    """The disease-free equilibrium, if there is one."""
    subject.require_steady()
    try:
        return disease_free(subject).resting
    except ImportedInfectionError:
        return None


def roots(balance: Balance, resting: Floats | None) -> list[Floats]:
    """From outbreaks of every size in a fresh population, and from states spread at random."""
    count, generator = (
        _STARTS if len(balance.support) <= _LARGE_MODEL else 4,
        np.random.default_rng(0),
    )
    outbreaks, size = _outbreaks(balance, resting, np.geomspace(1e-9, 1, count // 2))
    spread = np.log(size) - generator.uniform(0, 12, outbreaks.shape)
    return _distinct(
        balance, balance.roots(np.stack([outbreaks, spread], axis=1).reshape(count, -1))
    )


def _likely_roots(balance: Balance, resting: Floats | None, near: Sequence[Floats]) -> list[Floats]:
    support = balance.support
    known = [np.log(y[support]) for y in near if np.array_equal(np.flatnonzero(y > 0), support)]
    starts = np.vstack([*known, _outbreaks(balance, resting, _LIKELY_LEVELS)[0]])
    return _distinct(balance, balance.roots(starts, _NEWTON_STEPS))


def _outbreaks(balance: Balance, resting: Floats | None, levels: ArrayLike) -> tuple[Floats, float]:
    base = (balance.subject.y0 if resting is None else resting)[balance.support]
    size = max(base.max(), 1e-3 * balance.size)
    return np.log(np.where(base > 0, base, size * np.reshape(levels, (-1, 1)))), size


def _distinct(balance: Balance, solutions: list[Floats]) -> list[Floats]:
    found: list[Floats] = []
    for x in solutions:
        if any(np.abs(x - other).max() < 1e-6 for other in found):
            continue
        if not found or balance.isolates(x) or all(map(balance.isolates, found)):
            found.append(x)  # of a continuum, one point
    return found
