"""The result of optimal control."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fracframe.control.problem import Problem
from fracframe.control.refinement import Optimum
from fracframe.formulas.nodes import TIME
from fracframe.modeling.model import Model
from fracframe.running.solution import Solution
from fracframe.support.csv_files import timed_rows, write_csv
from fracframe.support.display import view
from fracframe.support.errors import InputError, shorten
from fracframe.support.files import PathLike
from fracframe.support.validation import Floats, finite_array

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OptimalControl:
    """Controls whose cost no small change can lower. `optimal_control` makes it; users do not.

    Attributes:
        model: The model as it was given.
        controls: The bounds of each control, by its name.
        cost: The cost of the controls that were found, measured along their own solution.
        baseline_cost: The cost with no control, which means the model's own values. It is
            infinite if the model then has no solution.
        constant: The best value of each control that is held for the whole run, or None if no
            constant values meet the constraints.
        constant_cost: The cost of those values, or infinity.
        constraints: What each constraint comes to, by its text: a ceiling's highest value, the
            size of an integral, or a final value.
        parameters: The run's parameters, with each control as a table over time.
            `run(..., parameters=best.parameters)` repeats `solution`.
        solution: The states under the controls. `solution["v"]` is the control v at its times.
        baseline: The states with no control, or None if there is no such solution.
        error: An estimate of how far `cost` is above the local optimum.
        optimality: How far the optimality condition is from holding. It is the integral of how
            much the controls could still lower the Hamiltonian, as a share of the cost.
        converged: Whether the cost has settled to `rtol`, with the constraints met.
        starts: The number of first guesses that the search started from.
        local_costs: The costs of the different local optima that the starts led to, least first.
        warnings: The text of each warning that was raised.
    """

    model: Model
    controls: Mapping[str, tuple[float, float]]
    cost: float
    baseline_cost: float
    constant: Mapping[str, float] | None
    constant_cost: float
    constraints: Mapping[str, float]
    parameters: Mapping[str, Any]
    solution: Solution
    baseline: Solution | None
    error: float
    optimality: float
    converged: bool
    starts: int
    local_costs: tuple[float, ...]
    warnings: tuple[str, ...]
    _problem: Problem
    _optimum: Optimum

    def control(self, t: ArrayLike) -> Floats:
        """The controls at any times of the run.

        Args:
            t: A time, or an array of times.

        Returns:
            An array of shape (controls, *t.shape), in the order of `controls`.
        """
        elapsed = self._elapsed(t)
        return self._optimum.guess.on(elapsed.ravel()).x.T.reshape(-1, *elapsed.shape)

    def adjoint(self, t: ArrayLike) -> Floats:
        """The adjoint of each state: what a little more of its rate at a time adds to the cost.

        Args:
            t: A time, or an array of times.

        Returns:
            An array of shape (states, *t.shape), in the order of the model's states.
        """
        elapsed, (task, trial, adjoint) = self._elapsed(t), self._optimum.review[:3]
        reader = task.grid.reading(task.problem.forms.timing.clock_at(elapsed.ravel()))
        values = reader @ adjoint.rows[:, trial.rows.shape[1] :][:, : task.problem.n]
        return np.asarray(values).T.reshape(-1, *elapsed.shape)

    def summary(self) -> str:
        """The costs, the controls, the constraints, and how closely the optimum is found."""
        return view("text", self)

    def plot(self, path: PathLike | None = None, **options: Any) -> Figure:
        """A panel for each control, and for each state with and without the controls.

        Args:
            path: Where to write the figure, as .png, .pdf or .svg. Without it, pyplot holds it.
            **options: `states`, `log` and `title`, as for `fracframe.plot`.

        Returns:
            The figure.
        """
        return view("figure", self, path=path, **options)

    def to_pandas(self) -> pd.DataFrame:
        """The controls, the states and their adjoints (p_S for S), at the solution's times."""
        import pandas as pd

        names, columns = self._columns()
        return pd.DataFrame(columns.T, pd.Index(self.solution.t, name=TIME), names)

    def to_csv(self, path: PathLike) -> None:
        """Write the table of `to_pandas`, to every digit.

        Args:
            path: The file to write.
        """
        names, columns = self._columns()
        write_csv(path, [TIME, *names], timed_rows(self.solution.t, columns))

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        title = view("title", self.solution)
        return f"<OptimalControl of {title}: {', '.join(self.controls)}, cost {self.cost:.7g}>"

    def _repr_html_(self) -> str:
        return view("html", self)

    def _columns(self) -> tuple[list[str], Floats]:
        t, statement = self.solution.t, self._problem.statement
        names = [*self.controls, *statement.states, *statement.adjoints.values()]
        return names, np.vstack([self.control(t), self.solution.y, self.adjoint(t)])

    def _elapsed(self, t: ArrayLike) -> Floats:
        start, span = self._problem.start, self._problem.span
        elapsed = finite_array(t, "t") - start
        if elapsed.size and not -1e-12 * span <= elapsed.min() <= elapsed.max() <= span * (
            1 + 1e-12
        ):
            raise InputError(
                f"The controls run from t = {start:g} to {start + span:g}, and {shorten(t)} is "
                "outside that."
            )
        return np.asarray(elapsed.clip(0, span))


def problem_of(result: OptimalControl) -> Problem:
    return result._problem


def optimum_of(result: OptimalControl) -> Optimum:
    return result._optimum
