"""What each choice of controls averts, and at what effort."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import combinations, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from fracframe.analysis.infections import NewInfections, infection_flows
from fracframe.analysis.subject import Subject
from fracframe.control.grid import Grid, merged
from fracframe.control.measures import Course, course_of
from fracframe.control.optimal import InfeasibleError, solved
from fracframe.control.problem import Problem
from fracframe.control.result import OptimalControl, optimum_of, problem_of
from fracframe.control.statement import Bounds, completed
from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.nodes import TIME
from fracframe.modeling.structure import Flow
from fracframe.running.registry import get_model
from fracframe.running.spec import ModelLike, OperatorLike, RunSpec
from fracframe.support.errors import InputError, warn
from fracframe.support.validation import Floats, count

if TYPE_CHECKING:
    import pandas as pd

NO_CONTROL = "no control"
MOST_CONTROLS = 6
_TIE = 1e-5  # of the largest effort or number of infections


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
        running cost that would go if the controls in its formula had the model's own values.
        `acer` is the effort for each infection averted, and `icer` the further effort for each
        further one, beside the last row before it that is not dominated. A strategy is
        `dominated` if another, or a mix of two, averts as many for less effort; `dominated_by`
        names them. One that cannot meet the constraints is not `feasible`, and has no numbers.
    """
    found = get_model(model)
    table = completed(found, controls, cost=cost, final_cost=final_cost, constraints=constraints)
    problem = Problem(found, RunSpec.of(operator, **keywords), table)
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
                rows[label] = _row(course_of(part, optimum_of(best).guess), flows)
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


def _row(course: Course, flows: Sequence[Flow]) -> dict[str, float]:
    idle = course._replace(guess=None)
    return {
        "cost": course.cost(),
        "infections": _infections(course, flows),
        "effort": course.integral(lambda t: course.quantities(t)[:, 0] - idle.quantities(t)[:, 0]),
        "feasible": course.guess is not None or course.is_feasible(),
    }


def _infections(course: Course, flows: Sequence[Flow]) -> float:
    """Each flow accumulates as its target does, so that under SIR they are what S has lost."""
    problem, statement, forms = course.problem, course.problem.statement, course.problem.forms
    definitions = statement.needed_by([flow.rate for flow in flows])
    form_of = dict(zip(statement.states, forms.of_state.tolist(), strict=True))

    def rates(rows: Floats) -> Floats:
        names = (*statement.states, *statement.controls, TIME)
        known = {**statement.opened.constants, **dict(zip(names, rows.T, strict=False))}
        for name, node in definitions.items():
            known[name] = evaluate(node, known)
        by_form = np.zeros((len(rows), len(forms.forms)))
        for flow in flows:
            by_form[:, form_of[flow.target or ""]] += evaluate(flow.rate, known)
        return by_form * rows[:, len(names) :]

    fixed = problem.first_edges() if course.guess is None else course.guess.edges
    grid = Grid(forms, merged(fixed, course.edges(3)))
    totals = grid.accumulated(rates(course.rows(grid.elapsed)))
    if problem.switches_on:
        totals -= forms.lasting * rates(problem.rows(np.zeros(1), problem.setup.y0))[0]
    return float(totals.sum())


def with_ratios(frame: pd.DataFrame) -> pd.DataFrame:
    """The strategies that are not dominated are the lower convex hull of effort over averted."""
    averted, effort = frame["averted"].to_dict(), frame["effort"].to_dict()
    same_gain, same_effort = _TIE * frame["infections"].max(), _TIE * frame["effort"].abs().max()
    rivals = [str(label) for label in frame.index[frame["feasible"]]]
    simplest = sorted(rivals, key=lambda label: (label != NO_CONTROL, label.count(" + ")))

    def beats(one: str, other: str) -> bool:
        gain, saving = averted[one] - averted[other], effort[other] - effort[one]
        clearly = gain > same_gain or saving > same_effort
        first = simplest.index(one) < simplest.index(other)
        return gain >= -same_gain and saving >= -same_effort and (clearly or first)

    def ratio(first: str, second: str) -> float:
        return float((effort[second] - effort[first]) / (averted[second] - averted[first]))

    beaten = {b: a for b in rivals for a in rivals if a != b and beats(a, b)}
    hull: list[str] = []
    for label in (label for label in rivals if label not in beaten):
        while len(hull) > 1 and ratio(hull[-2], hull[-1]) > ratio(hull[-1], label):
            hull.pop()
        hull.append(label)
    for label in (label for label in rivals if label not in beaten and label not in hull):
        low, high = next(pair for pair in pairwise(hull) if averted[pair[1]] > averted[label])
        beaten[label] = f"a mix of {low} and {high}"
    icer = {second: ratio(first, second) for first, second in pairwise(hull)}
    if hull[0] != NO_CONTROL and averted[hull[0]] > same_gain:
        icer[hull[0]] = ratio(NO_CONTROL, hull[0])
    feasible = frame.pop("feasible")
    return frame.assign(
        acer=(frame["effort"] / frame["averted"]).where(frame["averted"] > same_gain),
        icer=[icer.get(label, math.nan) for label in frame.index],
        dominated=[label in beaten for label in frame.index],
        dominated_by=[beaten.get(label, "") for label in frame.index],
        feasible=feasible,
    )
