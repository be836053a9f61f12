"""Orders by state and above 1, the start time, and the unit of time."""

import numpy as np
import pytest
from helpers import DECAY, FRACTIONAL, TIGHT, at_order, may_warn, mittag, relative_error

import fracframe as ff

TRIO = ff.Model(states=dict.fromkeys("abc", 1), equations={x: f"-{x}" for x in "abc"}, t_end=5)
METHODS = pytest.mark.parametrize(
    ("options", "allowed"), [(TIGHT, 1e-9), ({"method": "pece", "step": 1e-4}, 1e-5)]
)
T = np.array([0.5, 2, 5])


@METHODS
@pytest.mark.parametrize("order", [[0.5, 1, 0.8], {"c": 0.8, "a": 0.5, "b": 1}])
def test_an_order_for_each_state(order, options, allowed):
    solution = ff.run(TRIO, "caputo", order=order, t_eval=T, **options)
    assert relative_error(solution.y, [mittag(-(T**q), q) for q in (0.5, 1, 0.8)]) < allowed


def test_coupled_states_of_two_orders_add_up_to_one_derivative():
    model = ff.Model(states={"y": 1, "z": 0}, equations={"y": "z", "z": "-y"})
    solution = ff.run(model, "caputo", order=[0.3, 0.5], t_eval=T, **TIGHT)
    assert relative_error(solution["y"], mittag(-(T**0.8), 0.8)) < 1e-9


@may_warn
def test_orders_by_state_under_an_operator_with_a_jump():
    together = ff.run(TRIO, "atangana-baleanu", order=[0.5, 1, 0.8], t_eval=T, **TIGHT)
    for row, order in zip(together.y, (0.5, 1, 0.8), strict=True):
        alone = ff.run(DECAY, "atangana-baleanu", order=order, t_eval=T, **TIGHT)
        assert relative_error(row, alone["y"]) < 1e-9


def test_different_orders_at_the_ends_of_a_flow_are_a_warning():
    with pytest.warns(ff.FracframeWarning, match="balance of the flows I -> R:"):
        ff.run("sir", "caputo", order={"S": 0.9, "I": 0.9, "R": 0.8})


@METHODS
@pytest.mark.parametrize("order", [1.0001, 1.3, 1.8, 1.99])
def test_orders_above_one(order, options, allowed):
    solution = ff.run(DECAY, "caputo", order=order, initial_slope=[0.5], t_eval=T, **options)
    exact = mittag(-(T**order), order) + 0.5 * T * mittag(-(T**order), order, 2)
    np.testing.assert_allclose(solution["y"], exact, atol=allowed)


def test_a_slope_is_read_only_above_order_one():
    keywords = {"order": [1.5, 0.7, 1], "t_eval": T}
    by_name = ff.run(TRIO, "caputo", initial_slope={"a": 2}, **keywords)
    assert (ff.run(TRIO, "caputo", initial_slope=[2, 9, np.nan], **keywords).y == by_name.y).all()
    with pytest.raises(ff.InputError, match="Give initial_slope for a;"):
        ff.run(TRIO, "caputo", **keywords)


@pytest.mark.parametrize(
    ("order", "message"),
    [([0.9, 0.8], "2 .* 3 states"), ({"a": 1, "b": 1}, r"\bc\b"), ({"a": 1, "x": 1}, "'x'")],
)
def test_orders_must_match_the_states(order, message):
    with pytest.raises(ff.InputError, match=message):
        ff.run(TRIO, "caputo", order=order)


@may_warn
@pytest.mark.parametrize("options", [TIGHT, {"method": "pece", "step": 0.01}])
@pytest.mark.parametrize("operator", FRACTIONAL)
def test_memory_begins_at_the_start_time(operator, options):
    early = ff.Model(states={"y": 1}, equations={"y": "sin(t) - y"}, t_end=5)
    late = early.replace(equations={"y": "sin(t - 100) - y"}, t_end=105)
    shifted = ff.run(
        late, operator, **at_order(operator, 0.8), t_start=100, t_eval=100 + T, **options
    )
    exact = ff.run(early, operator, **at_order(operator, 0.8), t_eval=T, **options)
    np.testing.assert_allclose(shifted.y, exact.y, atol=1e-9)


def test_hadamard_from_time_one():
    solution = ff.run(DECAY, "psi-caputo", order=0.6, psi="log(t)", t_start=1, **TIGHT)
    assert relative_error(solution["y"], mittag(-(np.log(solution.t) ** 0.6), 0.6)) < 1e-9


@pytest.mark.parametrize("step", [None, 0.07])
@pytest.mark.parametrize("operator", FRACTIONAL)
def test_days_and_weeks_agree_given_the_time_scale(operator, step):
    def run(days, **keywords):
        options = {"method": "pece", "step": step / days} if step else TIGHT
        rates = {"beta": 0.3 * days, "gamma": 0.1 * days}
        times = {"t_eval": np.array([7, 70]) / days, "t_end": 70 / days}
        return ff.run(
            "sir",
            operator,
            **at_order(operator, 0.8),
            parameters=rates,
            **times,
            **options,
            **keywords,
        ).y

    assert relative_error(run(7, time_scale=1 / 7), run(1)) < 1e-8
