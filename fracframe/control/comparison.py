"""What each choice of controls averts, and at what effort."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import combinations, compress, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from fracframe.analysis.infections import NewInfections, infection_flows
from fracframe.analysis.subject import Subject
from fracframe.control.grid import Grid, merged
from fracframe.control.measures import Course, course_of
from fracframe.control.optimal import InfeasibleError, solved
from fracframe.control.problem import Problem
from fracframe.control.result import OptimalControl, optimum_of, problem_of
from fracframe.control.statement import Bounds, Statement, completed
from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.nodes import TIME, Name, Node, Number, product
from fracframe.formulas.terms import factors_of, unsigned, written_terms
from fracframe.modeling.structure import Flow
from fracframe.running.registry import get_model
from fracframe.running.spec import ModelLike, OperatorLike
from fracframe.support.errors import InputError, warn
from fracframe.support.validation import Floats, count

if TYPE_CHECKING:
    import pandas as pd

NO_CONTROL = "no control"
MOST_CONTROLS = 6
_TIE = 1e-5  # two efforts, or two numbers of infections, that are so near count as equal


def compare_controls(
    model: ModelLike,
    operator: OperatorLike = "classical",
    *,
    controls: Bounds | Sequence[str] | None = None,
    cost: str | None = None,
    final_cost: str | None = None,
    constraints: str | Sequence[str] | None = None,
    starts: int = 1,
    new_infections: NewInfections = None,
    **keywords: Any,
) -> pd.DataFrame:
    """Solve for each subset of the controls, and compare what these strategies are worth.

    The controls that a strategy leaves out keep the model's own values.

    Args:
        model: A model, the name of one, or the path of its file. It must name its infected states.
        operator: The derivative, as for `run`.
        controls: As for `optimal_control`; six at most.
        cost: As for `optimal_control`.
        final_cost: As for `optimal_control`.
        constraints: As for `optimal_control`.
        starts: As for `optimal_control`.
        new_infections: The flows that count as infections, as for `r0`. By default they are
            inferred.
        **keywords: As for `run`.

    Returns:
        A row for "no control" and for each strategy, such as "v + d", by the infections averted.
        `cost` is what was minimised. `infections` accumulate under the run's own operator, and
        `averted` is how many fewer they are than with no control. `effort` is the part of the
        running cost that would go if the controls in its formula had the model's own values;
        a term in the states that they lower, such as the incidence, is no part of it.
        `acer` is the effort for each infection averted, and `icer` the further effort for each
        further one, beside the last row before it that is not dominated. A strategy is
        `dominated` if another, or a mix of two, averts as many for less effort; `dominated_by`
        names them. One that cannot meet the constraints is not `feasible`, and has no numbers.
    """
    found = get_model(model)
    table = completed(found, controls, cost=cost, final_cost=final_cost, constraints=constraints)
    problem = Problem.asked(found, operator, table, keywords)
    return compared(problem, count(starts, "starts"), new_infections)[0]


def compared(
    problem: Problem, starts: int, new_infections: NewInfections = None
) -> tuple[pd.DataFrame, dict[str, OptimalControl]]:
    """The table, and the optimum of each strategy that has one."""
    import pandas as pd

    if len(problem.free) > MOST_CONTROLS:
        raise InputError(
            f"{len(problem.free)} controls make {2 ** len(problem.free) - 1:,} strategies. Choose "
            f"{MOST_CONTROLS} controls at most."
        )
    bound = problem.statement.bound
    flows = infection_flows(
        Subject(bound.model, bound.changed, problem.spec.initial), new_infections
    )
    if not flows:
        raise InputError('No flow infects anyone. Name one, as in new_infections=["S -> I"].')
    rows, results = {NO_CONTROL: _row(course_of(problem), flows)}, dict[str, OptimalControl]()
    for size in range(1, len(problem.free) + 1):
        for chosen in combinations(range(len(problem.free)), size):
            label = " + ".join((part := problem.restricted(chosen)).names)
            try:
                results[label] = best = _no_worse(part, starts, results.values())
            except InfeasibleError:
                if size == len(problem.free) and not results:
                    raise
                rows[label] = {"feasible": False}
            else:
                twin = rows.get(_used(best), {})  # its numbers would differ only by errors
                same = math.isclose(twin.get("cost", math.nan), best.cost, rel_tol=part.tolerance)
                guess = optimum_of(best).guess
                rows[label] = twin if same else _row(course_of(part, guess), flows)
    for message in dict.fromkeys(text for one in results.values() for text in one.warnings):
        owners = [label for label, one in results.items() if message in one.warnings]
        warn(message if len(owners) == len(results) else f"For {' and '.join(owners)}: {message}")
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("strategy")
    frame.insert(2, "averted", frame["infections"].iloc[0] - frame["infections"])
    return with_ratios(frame.sort_values(["averted", "effort"], kind="stable")), results


def _no_worse(problem: Problem, starts: int, earlier: Iterable[OptimalControl]) -> OptimalControl:
    """A strategy can do all that its parts can, so a search that ends worse starts from theirs."""
    parts = [one for one in earlier if one.controls.keys() < {*problem.names}]
    if not parts:
        return solved(problem, starts)
    rival, best = min(parts, key=lambda one: one.cost), None
    with suppress(InfeasibleError):
        best = solved(problem, starts)
        if best.cost <= rival.cost + 10 * problem.tolerance * abs(rival.cost):
            return best
    guess = optimum_of(rival).guess
    rows = problem.rows(guess.knots, 0.0)
    rows[:, problem.n + problem_of(rival).free] = guess.x
    x = rows[:, problem.n + problem.free].clip(problem.low, problem.high)
    again = solved(problem, 1, guess._replace(x=x))
    return best if best and best.cost < again.cost else again


def _used(best: OptimalControl) -> str:
    """The strategy of those of its controls that ever leave the model's own values."""
    problem, guess = problem_of(best), optimum_of(best).guess
    moved = (guess.x != problem.own(guess.knots)).any(axis=0)
    return " + ".join(compress(problem.names, moved)) or NO_CONTROL


def _row(course: Course, flows: Sequence[Flow]) -> dict[str, float]:
    return {
        "cost": course.cost(),
        "infections": _infections(course, flows),
        "effort": sum(_efforts(course), 0.0),
        "feasible": course.guess is not None or course.is_feasible(),
    }


def _efforts(course: Course) -> Iterator[float]:
    """What the controls add to each term of the running cost, unless it is a harm they lower."""
    statement, idle = course.problem.statement, course._replace(guess=None)
    for term in _priced(statement, statement.cost):

        def added(t: Floats, term: Node = term) -> Floats:
            on, off = (_values(statement, [term], one.rows(t))[0] for one in (course, idle))
            return on - off

        effort = course.integral(added)
        if effort > 0 or statement.inputs_of(term).isdisjoint(statement.states):
            yield effort


def _priced(statement: Statement, node: Node) -> Iterator[Node]:
    """The terms that hold a control, also from within a definition or a discounted sum."""

    def has_control(part: Node) -> bool:
        return not statement.inputs_of(part).isdisjoint(statement.controls)

    for term in filter(has_control, written_terms(node)):
        sign, size = unsigned(term)
        inner, *others = sorted(factors_of(size), key=has_control, reverse=True)
        opened = statement.definitions.get(inner.name, inner) if isinstance(inner, Name) else inner
        if any(map(has_control, others)) or [*written_terms(opened)] == [inner]:
            yield term
        else:
            yield from (product(Number(sign), *others, part) for part in _priced(statement, opened))


def _values(statement: Statement, nodes: Sequence[Node], rows: Floats) -> list[Floats]:
    """Of these formulas, at the Hamiltonian's inputs."""
    names = (*statement.states, *statement.controls, TIME)
    known = {**statement.opened.constants, **dict(zip(names, rows.T, strict=False))}
    for name, node in statement.needed_by(nodes).items():
        known[name] = evaluate(node, known)
    return [np.broadcast_to(evaluate(node, known), len(rows)) for node in nodes]


def _infections(course: Course, flows: Sequence[Flow]) -> float:
    """Each flow accumulates as its target does, so that under SIR they are what S has lost."""
    problem, statement, forms = course.problem, course.problem.statement, course.problem.forms
    form_of = dict(zip(statement.states, forms.of_state.tolist(), strict=True))

    def rates(rows: Floats) -> Floats:
        by_form = np.zeros((len(rows), len(forms.forms)))
        values = _values(statement, [flow.rate for flow in flows], rows)
        for flow, rate in zip(flows, values, strict=True):
            by_form[:, form_of[flow.target or ""]] += rate
        return by_form * rows[:, -len(forms.forms) :]

    fixed = problem.first_edges() if course.guess is None else course.guess.edges
    grid = Grid(forms, merged(fixed, course.edges(3)))
    totals = grid.accumulated(rates(course.rows(grid.elapsed)))
    if problem.switches_on:
        totals -= forms.lasting * rates(problem.rows(np.zeros(1), problem.setup.y0))[0]
    return float(totals.sum())


def with_ratios(frame: pd.DataFrame) -> pd.DataFrame:
    """The strategies that are not dominated are the lower convex hull of effort over averted."""
    simplest = sorted(map(str, frame.index), key=lambda x: (x != NO_CONTROL, x.count(" + ")))
    left, effort = (_evened(frame[name], simplest) for name in ("infections", "effort"))
    feasible = frame.pop("feasible")
    rivals = sorted((label for label in simplest if feasible[label]), key=lambda x: -left[x])

    def beats(one: str, other: str) -> bool:
        if (left[one], effort[one]) == (left[other], effort[other]):
            return simplest.index(one) < simplest.index(other)
        return left[one] <= left[other] and effort[one] <= effort[other]

    def ratio(first: str, second: str) -> float:
        return (effort[second] - effort[first]) / (left[first] - left[second])

    best = [b for b in rivals if not any(beats(a, b) for a in rivals)]
    beaten = {b: a for b in rivals for a in best if beats(a, b)}
    hull: list[str] = []
    for label in best:
        while len(hull) > 1 and ratio(hull[-2], hull[-1]) > ratio(hull[-1], label):
            hull.pop()
        hull.append(label)
    for label in (label for label in best if label not in hull):
        low, high = next(pair for pair in pairwise(hull) if left[pair[1]] < left[label])
        beaten[label] = f"a mix of {low} and {high}"
    acer = {label: ratio(NO_CONTROL, label) for label in rivals if left[label] < left[NO_CONTROL]}
    icer = {second: ratio(first, second) for first, second in pairwise(hull)}
    icer[hull[0]] = acer.get(hull[0], math.nan)
    return frame.assign(
        acer=[acer.get(label, math.nan) for label in frame.index],
        icer=[icer.get(label, math.nan) for label in frame.index],
        dominated=[label in beaten for label in frame.index],
        dominated_by=[beaten.get(label, "") for label in frame.index],
        feasible=feasible,
    )


def _evened(column: pd.Series[float], labels: Sequence[str]) -> dict[str, float]:
    """Each value, or the first before it that differs only by the errors of the search."""
    evened: dict[str, float] = {}
    for label in labels:
        value = float(column[label])
        equals = (one for one in evened.values() if math.isclose(one, value, rel_tol=_TIE))
        evened[label] = next(equals, value)
    return evened
