"""The discrete problem against differences, and against radau, which shares no code with it."""

from dataclasses import dataclass

import numpy as np
import pytest
from control_problems import SIR

import fracframe as ff
from fracframe.control.discrete import Discrete
from fracframe.control.grid import Grid, merged
from fracframe.control.measures import course_of
from fracframe.control.problem import Problem
from fracframe.control.refinement import Guess
from fracframe.control.statement import completed
from fracframe.running.spec import RunSpec

KNOTS = np.array([0, 7, 25, 41, 60.0])
X = np.array([[0.01, 0.4], [0.04, 0.1], [0.02, 0.5], [0.03, 0.2], [0.01, 0.3]])
WAY = np.array([[1, -3], [-2, 9], [1, 4], [3, -8], [2, 5]]) * 1e-6


@dataclass(frozen=True)
class Fading(ff.Kernel):
    order: float = 1.0

    def __call__(self, u):
        return 0.7 * np.exp(-0.02 * u) + 0.3 * np.exp(-u)

    def exponentials(self, shortest, longest, tolerance):
        return ff.ExponentialSum(np.array([0.7, 0.3]), np.array([0.02, 1.0]))


@dataclass(frozen=True)
class Plugin(ff.Operator):
    name = "fading"

    def form(self):
        return ff.VolterraForm(Fading(), 0.1, 0.8, "t + t^2/90", "2 - t/50", start="jump")


def discrete(operator, constraints=None, **keywords):
    problem = Problem(
        SIR, RunSpec.of(operator, **keywords), completed(SIR, None, constraints=constraints)
    )
    edges = Grid(problem.forms, merged(KNOTS, problem.first_edges())).halved()
    return Discrete(problem, Grid(problem.forms, edges).halved(), KNOTS)


@pytest.mark.parametrize(
    ("operator", "keywords"),
    [
        ("caputo", {"order": {"S": 1, "I": 0.8, "R": 0.6}}),
        ("caputo", {"order": 1.3, "initial_slope": [-1, 1, 0], "time_scale": 20}),
        ("conformable-caputo", {"order": 0.6, "conformable_order": 0.4, "time_scale": 7}),
        ("psi-caputo", {"order": 0.7, "psi": "log(1 + t)"}),
        ("fractal-fractional", {"order": 0.7, "dimension": 0.5}),
        ("fractal-fractional", {"order": 0.8, "dimension": 0.7, "kernel": "mittag-leffler"}),
        ("caputo-fabrizio", {"order": 0.8}),
        ("atangana-baleanu", {"order": 0.3, "time_scale": 10}),  # its jump has a second root
        ("multi-term", {"orders": [0.8, 0.3], "coefficients": [1, 0.5]}),
        (Plugin(), {}),
    ],
)
def test_the_gradient_is_exact_and_the_cost_is_true(operator, keywords):
    task = discrete(operator, **keywords)
    trial = task.solve(X)
    difference = (task.solve(X + WAY).cost - task.solve(X - WAY).cost) / 2
    assert (task.adjoint(trial).gradient * WAY).sum() == pytest.approx(difference, rel=1e-6)
    true = course_of(task.problem, Guess(task.grid.edges, KNOTS, X)).cost()
    assert trial.cost == pytest.approx(true, rel=1e-6)


def test_second_derivatives_and_the_slopes_of_constraints():
    task = discrete("caputo", ["I <= 100", "integral(v*S) <= 300", "final(R) >= 9"], order=0.8)
    trial, above, below = (task.solve(X + way) for way in (0, WAY, -WAY))
    multipliers = np.linspace(1, 9, len(trial.excess))
    prices = task.prices(multipliers)
    adjoint = task.adjoint(trial, prices)
    gradient, hessian, slopes = task.quadratic(adjoint)
    assert gradient + multipliers @ slopes == pytest.approx(adjoint.gradient.ravel(), rel=1e-8)
    assert slopes @ WAY.ravel() == pytest.approx(
        (above.excess - below.excess) / 2, rel=1e-5, abs=1e-12
    )
    turned = (task.adjoint(above, prices).gradient - task.adjoint(below, prices).gradient) / 2
    assert hessian @ WAY.ravel() == pytest.approx(turned.ravel(), rel=1e-4)
