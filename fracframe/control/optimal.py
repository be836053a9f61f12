"""The controls over time that make a cost least."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any

import numpy as np

from fracframe.control.measures import course_of, parameters_of
from fracframe.control.problem import Problem
from fracframe.control.refinement import Guess, Optimum
from fracframe.control.result import OptimalControl
from fracframe.control.review import leaps
from fracframe.control.starts import search
from fracframe.control.statement import Bounds, completed
from fracframe.formulas.printing import as_text
from fracframe.running.cautions import about_signs
from fracframe.running.registry import get_model
from fracframe.running.solution import Solution
from fracframe.running.spec import ModelLike, OperatorLike
from fracframe.support.errors import InputError, SolverError, listing, warn
from fracframe.support.validation import count


class InfeasibleError(InputError):
    """No controls within their bounds were found that meet the constraints."""


def optimal_control(
    model: ModelLike,
    operator: OperatorLike = "classical",
    *,
    controls: Bounds | Sequence[str] | None = None,
    cost: str | None = None,
    final_cost: str | None = None,
    constraints: str | Sequence[str] | None = None,
    starts: int = 1,
    **keywords: Any,
) -> OptimalControl:
    """Find the values of some parameters over time that make a cost least.

    The cost is the ordinary integral of `cost` over the run, plus `final_cost` at its end. The
    optimum is a local one. What is left out of `controls`, `cost`, `final_cost` and
    `constraints` comes from the model's table [control].

    Args:
        model: A model, the name of one, or the path of its file.
        operator: The derivative, as for `run`.
        controls: The bounds of each parameter that is a control, as in `{"v": (0, 0.05)}`. A
            bound may be a formula in the parameters. A list of names chooses among the controls
            of the model's table.
        cost: The running cost, as a formula in the states, the controls, the model's other names
            and t.
        final_cost: A formula in the states at the end of the run.
        constraints: Inequalities. `"I <= 100"` must hold at all times, `"integral(v*S) <= 300"`
            is a budget, and `"final(I) <= 1"` must hold at the end.
        starts: How many different first guesses to search from. The best optimum is returned.
        **keywords: As for `run`: `order`, `t_end`, `parameters`, `initial` and the rest. `rtol`
            (1e-6) is also the relative tolerance of the cost and of the constraints. A model
            with noise is solved without it, if `method="radau"` says so.

    Returns:
        The controls, their solution, the adjoint, and the cost beside that with no control and
        with the best constant controls.

    Raises:
        InputError: If the problem cannot be taken, as with noise or delays, or if no controls
            are found that meet the constraints.
    """
    found = get_model(model)
    table = completed(found, controls, cost=cost, final_cost=final_cost, constraints=constraints)
    result = solved(Problem.asked(found, operator, table, keywords), count(starts, "starts"))
    for message in result.warnings:
        warn(message)
    return result


def solved(problem: Problem, starts: int = 1, hint: Guess | None = None) -> OptimalControl:
    """The optimum, with its warnings kept and not raised."""
    best, constant, local_costs = search(problem, starts, hint)
    if (leap := float(leaps(best.review).sum()) / best.size) > problem.tolerance:
        best = best._replace(error=best.error + leap, gap=best.gap + leap, converged=False)
    try:
        course = course_of(problem, best.guess)
    except SolverError as error:
        message = f"The controls that were found give the model no solution. {error}"
        raise SolverError(message, error.time, error.partial) from None
    cost, reached = course.cost(), course.reached()
    feasible = constant.violation <= 2 * problem.tolerance
    missed = [words for excess, words in _excesses(problem, reached) if excess > problem.tolerance]
    if best.unmet and missed and not feasible:
        raise InfeasibleError(_unmet(problem, missed))
    doubts = list(_doubts(problem, best, cost, reached))
    parameters = parameters_of(problem, best.guess)
    solution = problem.job_with(parameters).execute()
    baseline, baseline_cost, remarks = _baseline(problem)
    atol = float(np.max(problem.method.atol))
    if problem.switches_on and any(about_signs(problem.setup, course.dense, atol)):
        remarks.append(
            "With a continuous start, the controls can take a compartment below 0 as they come "
            'on, and the optimum may profit from that. Use start="jump".'
        )
    statement, levels = problem.statement, constant.guess.x[0].tolist()
    return OptimalControl(
        model=problem.model,
        controls={name: statement.bounds[name] for name in problem.names},
        cost=cost,
        baseline_cost=baseline_cost,
        constant=dict(zip(problem.names, levels, strict=True)) if feasible else None,
        constant_cost=constant.cost if feasible else math.inf,
        constraints={
            one.text: one.sign * value
            for one, value in zip(statement.constraints, reached, strict=True)
        },
        parameters=parameters,
        solution=solution,
        baseline=baseline,
        error=best.error * best.size + abs(cost - best.cost),
        optimality=best.gap,
        converged=not doubts,
        starts=starts,
        local_costs=(cost, *local_costs[1:]),
        warnings=(*doubts, *remarks, *solution.warnings),
        _problem=problem,
        _optimum=best,
    )


def _baseline(problem: Problem) -> tuple[Solution | None, float, list[str]]:
    try:
        return problem.job.execute(), course_of(problem).cost(), []
    except SolverError as error:
        return None, math.inf, [f"With no control the model has no solution. {error}"]


def _excesses(problem: Problem, reached: Sequence[float]) -> Iterator[tuple[float, str]]:
    """Each constraint's excess as a share of its scale, and in words."""
    for one, value, scale in zip(
        problem.statement.constraints, reached, problem.scales, strict=True
    ):
        words = f"comes to {one.sign * value:.7g}" if one.limit else f"is missed by {value:.6g}"
        yield (value - one.limit) / scale, f'"{one.text}" {words}'


def _unmet(problem: Problem, missed: Sequence[str]) -> str:
    return (
        f"The constraint{'s' * (len(missed) > 1)} cannot be met with {listing(problem.names)} "
        f"within bounds: as near as the search gets, {' while '.join(missed)}. Loosen a limit or "
        "widen the bounds. The search is local, so starts=5 may be worth a try."
    )


def _doubts(
    problem: Problem, best: Optimum, cost: float, reached: Sequence[float]
) -> Iterator[str]:
    if not best.converged:
        doubt = (
            f"The optimality condition is off by {best.gap:.1e} of the cost, and the optimum may "
            f"be lower by more than that. {_advice(problem, best)}"
            if best.gap >= best.blur
            else f"Its mesh resolves the cost only to {best.blur:.1e} of its size. Loosen rtol."
        )
        yield f"The search for the controls has not converged. {doubt}"
    if not abs(cost - best.cost) <= problem.tolerance * best.size:
        yield (
            f"The controls cost {cost:.8g}, where the search's own mesh gave {best.cost:.8g}. The "
            "first is right, but the controls may not be the best."
        )
    for excess, words in _excesses(problem, reached):
        if excess > 2 * problem.tolerance:
            yield f"The constraint {words}, which is {excess:.1e} of its size beyond the limit."


def _advice(problem: Problem, best: Optimum) -> str:
    for kink in problem.statement.calls(("abs", "min", "max"), problem.names):
        return (
            f"The likely cause is the kink in {as_text(kink)[:60]}. State a cap as a constraint, "
            "such as v*S <= 15, or use a control for each side of the kink."
        )
    for name in compress(problem.names, leaps(best.review) > problem.tolerance * best.size):
        return (
            f"The Hamiltonian is not convex in {name}, and at times a leap to a bound would be "
            "better. Try starts=5; or, for a concave cost, a linear one that is the same at both "
            "bounds."
        )
    if best.review.along_ceiling:
        return (
            "Straight lines between knots follow a ceiling only so closely. Loosen rtol, which is "
            f"{problem.tolerance:g}."
        )
    if problem.switches_on:
        return (
            "With a continuous start, strong controls can take the model to where it has no "
            'solution. Use start="jump", narrow the bounds, or loosen rtol.'
        )
    return "Add a small square of each control to the cost, shorten the run, or loosen rtol."
