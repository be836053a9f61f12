"""Global sensitivity against known indices."""

import numpy as np
import pytest
from scipy import stats

import fracframe as ff


def function(formula):
    """A model whose final value is the formula."""
    parameters = dict.fromkeys("abc", 0)
    return ff.Model(states={"y": 0}, parameters=parameters, equations={"y": formula}, t_end=1)


def test_sobol_indices_of_the_ishigami_function():
    model = function("sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)")
    ranges = dict.fromkeys("abc", (-np.pi, np.pi))
    found = ff.sobol(model, "classical", ranges, "final(y)", samples=2048).squeeze()
    for name, exact in (
        ("first_order", [0.3139, 0.4424, 0]),
        ("total_order", [0.5576, 0.4424, 0.2437]),
    ):
        assert found[name].values == pytest.approx(exact, abs=0.02)
        assert ((found[f"{name}_low"] < exact) & (found[f"{name}_high"] > exact)).all()
        assert (found[f"{name}_high"] - found[f"{name}_low"] < 0.2).all()


def test_prcc_matches_the_inverse_of_the_rank_correlations():
    seen = []

    def final(solution):
        seen.append([solution[name][-1] for name in "abcy"])
        return seen[-1][-1]

    ranges = {"a": (0, 1), "b": stats.norm(0, 0.3), "c": (0, 1)}
    found = ff.prcc(function("exp(a - b)"), "classical", ranges, final, samples=200)
    inverse = np.linalg.inv(stats.spearmanr(seen).statistic)
    exact = -inverse[:3, 3] / np.sqrt(inverse.diagonal()[:3] * inverse[3, 3])
    assert found["prcc"].values[0] == pytest.approx(exact)
    assert (found["p_value"].values[0] < 0.01).tolist() == [True, True, False]
    assert found["prcc_low"][0, 2] < 0 < found["prcc_high"][0, 2]
    assert sorted(int(200 * row[0]) for row in seen) == list(range(200))  # a Latin hypercube
    assert len(ff.plot(found, "a.png").axes[0].patches) == 3


def test_failed_runs_are_dropped_and_a_constant_is_refused():
    ranges = {"a": (-0.1, 1), "b": (0, 1)}
    with pytest.warns(ff.FracframeWarning, match="failed"):
        found = ff.sobol(function("sqrt(a)"), "classical", ranges, "final(y)", samples=128)
    assert found["total_order"].values[0] == pytest.approx([1, 0], abs=0.1)
    with pytest.raises(ff.InputError, match="same in every run"):
        ff.prcc(function("1"), "classical", ranges, "final(y)", samples=20)
