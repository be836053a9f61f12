"""The Lyapunov functions of papers. Samples give evidence or a counter-example, no proof."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fracframe.analysis.bounds import population_bounds, sample_region
from fracframe.analysis.equilibria import Equilibrium
from fracframe.analysis.generation import Generation
from fracframe.analysis.per_capita import per_capita
from fracframe.analysis.stability import is_dead_end, located
from fracframe.analysis.subject import Parameters, Subject
from fracframe.analysis.totals import counting_states
from fracframe.formulas.terms import written_terms
from fracframe.modeling.shapes import grouped, net
from fracframe.running.registry import get_model
from fracframe.running.spec import ModelLike
from fracframe.support.errors import InputError, listing
from fracframe.support.validation import Floats, count

_RISE = 1e-7  # of the sum of the sizes of the derivative's terms
_FITTING_SAMPLES = 1500


@dataclass(frozen=True)
class Lyapunov:
    """A candidate function, and what samples show of it.

    Attributes:
        kind: "linear" or "Goh-Volterra".
        weights: Of each state in it.
        samples: At how many states it was tried.
        counterexample: A state at which it rises; None if there was none.
        message: The outcome, in words.
    """

    kind: str
    weights: dict[str, float]
    samples: int
    counterexample: dict[str, float] | None
    message: str


def lyapunov(
    model: ModelLike,
    equilibrium: Equilibrium | Mapping[str, float] | None = None,
    *,
    parameters: Parameters = None,
    samples: int = 5000,
    seed: int = 0,
) -> Lyapunov:
    """Test the usual Lyapunov function on samples of the invariant region.

    That is the linear one at the disease-free state (the default), and Goh and Volterra's at an
    endemic equilibrium.

    Args:
        model: A model without delays, the name of an installed one, or a file.
        equilibrium: One from `equilibria`, which brings its parameters and any order in the rates
            with it, or a value for each state.
        parameters: Values in the place of the model's, or of the equilibrium's.
        samples: At how many states to try the function.
        seed: Fixes those states.

    Returns:
        The weights, and a counter-example if one was found.
    """
    if equilibrium is None:
        subject, y = Subject(get_model(model), parameters), None
    else:
        subject, y = located(model, equilibrium, parameters)
    return candidate(subject, y, count(samples, "samples"), count(seed, "seed", least=0))


def candidate(subject: Subject, y: Floats | None, samples: int, seed: int = 0) -> Lyapunov:
    subject.require_steady()
    if subject.delayed:
        raise InputError(
            "With delays, a function of the present state proves nothing: it takes a functional of "
            "the past, which is not sought. Set the lags to 0 to try the model without them."
        )
    generator = np.random.default_rng(seed)
    if y is None or not y[subject.infected].any():
        return _linear(Generation(subject), samples, generator)
    whole = _volterra(subject, y, np.ones(len(y), dtype=bool), samples, generator)
    if whole.counterexample is None or all(y[i] or _is_inert(subject, i) for i in range(len(y))):
        return whole
    partial = _volterra(subject, y, y > 0, samples, generator)
    return whole if partial.counterexample else partial


def _is_inert(subject: Subject, index: int) -> bool:
    return subject.states[index] in subject.ledger.inert


class _Region:
    """Each population is within its bound. One without is sampled on the equilibrium's scale."""

    def __init__(self, subject: Subject, y: Floats) -> None:
        self.subject, self.y = subject, y
        self.limits, self.sizes = dict[str, float](), dict[str, float]()
        for name, bound in population_bounds(subject).items():
            members = subject.indices(bound.states)
            size = max(bound.value or 0.0, y[members].sum())
            if bound.value is None and y[subject.infected].any():
                size *= 3
            elif size:
                self.limits[name] = size
            self.sizes[name] = size or subject.y0[members].sum()

    def sampled(self, samples: int, generator: np.random.Generator) -> Floats:
        return sample_region(self.subject, self.sizes, samples, generator)

    def inside(self, points: Floats, on_totals: bool) -> Floats:
        """Scaled back into it; a closed population `on_totals` to the size that it never leaves."""
        subject = self.subject
        invariants = subject.invariants(np.arange(len(self.y)), self.y)
        for name, limit in self.limits.items():
            ones = np.isin(subject.states, subject.ledger.populations[name]).astype(float)
            factors = limit / np.maximum(points @ ones, 1e-300)
            if not (on_totals and np.allclose(invariants.T @ (invariants @ ones), ones)):
                factors = np.minimum(factors, 1)
            points[:, ones > 0] *= factors[:, None]
        for name, members in counting_states(subject).items():
            room = points[:, subject.index[name]] / (points[:, members].sum(axis=1) + 1e-300)
            points[:, members] *= np.minimum(room, 1)[:, None]
        return points


def _linear(generation: Generation, samples: int, generator: np.random.Generator) -> Lyapunov:
    subject, y = generation.subject, generation.free.y
    if not generation.r0:
        raise InputError("R0 is 0, so there is no direction of invasion to weigh by.")
    region = _Region(subject, y)
    points = region.sampled(samples, generator)
    points[::4, subject.uninfected] = y[subject.uninfected]
    points[::4, subject.infected] *= 1e-9
    points, where = region.inside(points, on_totals=False), ""
    capped = [i for i in subject.uninfected if y[i] and (points[:, i] > y[i] * (1 + 1e-6)).any()]
    if capped and _is_trapping(subject, points[:200], y, capped):
        points[:, capped] = np.minimum(points[:, capped], y[capped])
        where = f" with {listing(subject.names(capped))} at most as without the disease"
    trials = []
    for part in _linear_weights(generation):
        trials.append(np.zeros(len(y)))
        trials[-1][subject.infected] = part
    terms = np.array([subject.f(point) for point in points])
    found = _verdict(subject, "linear", points, terms, trials, where)
    if generation.r0 > 1 and found.counterexample and y is generation.free.resting:
        message = "R0 is above 1, so the disease-free state is unstable and every function rises."
        return replace(found, message=f"{message} The linear one shows a counter-example.")
    return found


def _is_trapping(subject: Subject, points: Floats, y: Floats, capped: list[int]) -> bool:
    """Whether no solution leaves the box in which these states are at most as in y."""
    boxed = points.copy()
    boxed[:, capped] = np.minimum(boxed[:, capped], y[capped])
    for index in capped:
        face = boxed.copy()
        face[:, index] = y[index]
        if max(subject.f(point)[index] for point in face) > 1e-7 * subject.faint_rate * y[index]:
            return False
    return True


def _linear_weights(generation: Generation) -> Iterator[Floats]:
    """The left Perron vector, as in papers; and, below R0 = 1, one that weighs every state."""
    subject = generation.subject
    live = [i for i, index in enumerate(subject.infected) if not is_dead_end(subject, index)]
    vectors = [generation.perron_vectors(block)[0] for block in generation.blocks if block.r0]
    perron = np.sum([vector / vector.max() for vector in vectors], axis=0)
    if generation.r0 < 1 and (vectors[1:] or not perron[live].all()):
        within = np.ix_(live, live)
        every = np.zeros(len(perron))
        exits = generation.V.diagonal()[live]
        every[live] = np.linalg.lstsq((generation.V - generation.F)[within].T, exits, rcond=None)[0]
        yield from [perron] * bool(perron[live].all()) + [np.abs(every)]
    yield perron


def _volterra(
    subject: Subject,
    y: Floats,
    varied: NDArray[np.bool_],
    samples: int,
    generator: np.random.Generator,
) -> Lyapunov:
    """A state that is 0 at the equilibrium enters linearly. Those not `varied` stay at 0."""
    region = _Region(subject, y)

    def sampled(many: int) -> tuple[Floats, Floats]:
        points = region.sampled(many, generator)
        spread = np.exp(0.3 * generator.normal(size=points[::2].shape))
        points[::2] = np.where(y > 0, y * spread, 0.1 * points[::2])
        points = region.inside(points * varied, on_totals=True)
        slopes = 1 - y / np.where(points > 0, points, 1.0)
        return points, slopes * np.array([subject.f(point) for point in points])

    held = [subject.states[i] for i in range(len(y)) if not varied[i] and not _is_inert(subject, i)]
    where = f" while {listing(held)} stay at 0" * bool(held)
    points, terms = sampled(samples)
    trials = [_cancelling_weights(subject, y, varied), (y > 0).astype(float)]
    trials = [
        weights for weights in trials if weights[subject.infected][varied[subject.infected]].all()
    ] or trials[:1]
    found = _verdict(subject, "Goh-Volterra", points, terms, trials, where)
    needed = varied & (np.isin(np.arange(len(y)), subject.infected) | (trials[0] > 0))
    if (
        found.counterexample
        and (fitted := _fitted(sampled(_FITTING_SAMPLES)[1], needed)) is not None
    ):
        better = _verdict(subject, "Goh-Volterra", points, terms, [fitted], where)
        return found if better.counterexample else better
    return found


def _cancelling_weights(subject: Subject, y: Floats, varied: NDArray[np.bool_]) -> Floats:
    """Weights under which progression cancels, and then each contact, as in papers."""
    present = subject.infected[y[subject.infected] > 0]
    rates = [subject.structure.rhs[index] for index in present]
    rows = per_capita(subject, rates, subject.values(y), subject.state_seeds(present))
    left = np.abs(np.linalg.svd(np.nan_to_num(rows))[0][:, -1])
    weights = dict(zip(subject.names(present), left.tolist(), strict=True))
    terms = [
        term
        for state, rate in zip(subject.states, subject.structure.rhs, strict=True)
        for origin in written_terms(rate)
        for term in subject.ledger.expander.terms(state, origin)
        if varied[subject.index[state]] and not term.idle and state not in subject.ledger.inert
        if term.shape > 0 or (term.linear_in and not y[subject.index[term.linear_in]])
    ]
    shapes = [
        grouped(alike, lambda t: t.state) for alike in grouped(terms, lambda t: t.shape).values()
    ]
    for _ in subject.states:
        owed, own = defaultdict[str, float](float), defaultdict[str, float](float)
        for by_state in shapes:
            known = sum(weights[s] * net(alike) for s, alike in by_state.items() if s in weights)
            opposed = {
                s: net(t) for s, t in by_state.items() if s not in weights and net(t) * known < 0
            }
            for state, value in opposed.items():
                owed[state] += abs(known * value / sum(opposed.values()))
                own[state] += abs(value)
        if not owed:
            break
        weights |= {state: owed[state] / own[state] for state in owed}
    return np.array([weights.get(state, 0.0) for state in subject.states])


def _fitted(terms: Floats, needed: NDArray[np.bool_]) -> Floats | None:
    """The weights under which the function falls most surely on these samples, if it can fall."""
    from scipy.optimize import linprog

    terms = terms[np.isfinite(terms).all(axis=1)]
    scales = np.median(np.abs(terms), axis=0) + 1e-300
    rows = terms / scales
    rows /= np.abs(rows).sum(axis=1, keepdims=True) + 1e-300
    best = linprog(
        np.append(np.zeros(len(needed)), 1.0),
        A_ub=np.column_stack([rows, -np.ones(len(rows))]),
        b_ub=np.zeros(len(rows)),
        bounds=[
            *(
                (1e-3 * one, float(scale > 1e-299))
                for one, scale in zip(needed, scales, strict=True)
            ),
            (None, None),
        ],
    )
    return None if best.x is None or best.x[-1] > -1e-6 else np.asarray(best.x[:-1] / scales)


def _verdict(
    subject: Subject, kind: str, points: Floats, terms: Floats, trials: list[Floats], where: str
) -> Lyapunov:
    rises = [np.nan_to_num(terms @ c / (np.abs(terms) @ c + 1e-300)) for c in trials]
    best = min(range(len(trials)), key=lambda index: np.sum(rises[index] > _RISE))
    rising, samples = int(np.sum(rises[best] > _RISE)), len(points)
    verdict = (
        f"rises at {rising:,} of {samples:,} samples: a counter-example to this function, which "
        "says nothing of others"
        if rising
        else f"rises at none of {samples:,} samples{where}: evidence of global stability, and "
        "no more"
    )
    scaled = subject.by_name(trials[best] / trials[best].max())
    return Lyapunov(
        kind,
        {name: weight for name, weight in scaled.items() if weight > 1e-14},
        samples,
        subject.by_name(points[rises[best].argmax()]) if rising else None,
        f"The {kind} function {verdict}.",
    )
