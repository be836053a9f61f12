"""Switches on the states: crossing them, sliding along them, and transfers that they trigger."""

import math
import warnings

import numpy as np
import pytest
from helpers import TIGHT, may_warn, mittag, relative_error
from scipy.optimize import brentq

import fracframe as ff
from stress import epidemics

LOCKDOWN = ff.Model(
    states={"S": 990, "I": 10, "R": 0},
    flows={"S -> I": "where(I > 50, 0.05, 0.3)*S*I/1000", "I -> R": "0.1*I"},
    t_end=160,
)
DOSES = ff.Model(states={"S": 1000, "V": 0}, flows={"S -> V": "where(S > 0, 30, 0)"}, t_end=200)
MEMORIES = [
    *(("caputo", {"order": order}) for order in (1, 0.99, 0.8, 0.4)),
    *((name, {"order": 0.8}) for name in ("caputo-fabrizio", "atangana-baleanu", "conformable")),
]


def counting(rate, end=365):
    """D grows at a steady rate, and A at this one."""
    return ff.Model(states={"D": 0, "A": 0}, equations={"D": 100, "A": rate}, t_end=end)


def while_between(bands, order, end):
    """The fractional integral of 1, over the times at which D is in one of the bands."""
    times = (np.array(bands) * math.gamma(1 + order) / 100) ** (1 / order)
    since = np.maximum(end - times, 0) ** order / math.gamma(1 + order)
    return (since[:, 0] - since[:, 1]).sum()


@pytest.mark.parametrize("order", [1, 0.99, 0.9])
@pytest.mark.parametrize(
    "condition",
    [
        "low < D < low + width",
        "not (D <= low or low + width <= D)",
        "abs(D - low - width/2) < width/2",
        "(D - low)*(D - low - width) < 0",
        "min(D - low, low + width - D) > 0",
        "exp(-((D - low)/width - 0.5)^2) > exp(-1/4) and D > 0",
    ],
)
def test_a_band_of_a_state_is_never_stepped_over(condition, order):
    model = counting(0).replace(
        parameters={"low": 0, "width": 0}, equations={"A": f"where({condition}, 1, 0)"}
    )
    for low in range(2000, 20000, 3000):
        solution = ff.run(model, "caputo", order=order, parameters={"low": low, "width": 1000})
        right = while_between([(low, low + 1000)], order, 365)
        assert solution["A"][-1] == pytest.approx(right, rel=1e-5)


@pytest.mark.parametrize("order", [1, 0.8])
@pytest.mark.parametrize("condition", ["mod(D, 1000) < 20", "cos(2*pi*(D - 10)/1000) > cos(pi/50)"])
def test_narrow_bands_that_repeat(condition, order):
    right = while_between([(low, low + 20) for low in range(0, 10000, 1000)], order, 99)
    solution = ff.run(counting(f"where({condition}, 1, 0)", 99), "caputo", order=order)
    assert solution["A"][-1] == pytest.approx(right, rel=1e-5)


@pytest.mark.parametrize("rtol", [1e-4, 1e-6, 1e-9, 1e-12])
@pytest.mark.parametrize("speed", [0.008, 0.0123, 0.05])
def test_a_guard_that_swings_while_nothing_else_does(speed, rtol):
    end = 20 * 2 * math.pi / (100 * speed)
    solution = ff.run(counting(f"where(sin({speed}*D) > 0.999, 1, 0)", end), rtol=rtol)
    assert solution["A"][-1] == pytest.approx(end * math.acos(0.999) / math.pi, rel=1e-3)


@pytest.mark.parametrize("tent", ["max(0, 500 - abs(D - 4500))", "max(min(D - 4e3, 5e3 - D), 0)"])
def test_kinks_are_stepped_onto(tent):
    assert ff.run(counting(tent))["A"][-1] == pytest.approx(500**2 / 100, rel=1e-6)


@pytest.mark.parametrize(
    ("bell", "area"),
    [
        ("exp(-((D - 14500)/50)^2)", math.sqrt(math.pi) / 2),
        ("tanh((D - 14500)/10) - tanh((D - 14700)/10)", 4),
        ("1/(1 + exp(14500 - D))/(1 + exp(D - 14700))", 2),
    ],
)
def test_a_smooth_pulse_in_a_state_is_stepped_onto(bell, area):
    assert ff.run(counting(bell))["A"][-1] == pytest.approx(area, rel=1e-5)


@pytest.mark.parametrize("tolerance", [{}, TIGHT, {"atol": 0}])
@pytest.mark.parametrize(
    ("operator", "options"), [one for one in MEMORIES if one[1] != {"order": 0.4}]
)
def test_doses_run_out(operator, options, tolerance):
    solution = ff.run(DOSES, operator, **options, **tolerance)
    assert solution(200) == pytest.approx([0, 1000], abs=1e-7)
    assert solution["S"].min() > -1e-9


def test_a_lockdown_slides_until_it_is_not_needed():
    # At I = 50, S falls by 5 a day until 1000/3. Before and after, S + I - log(S)*1000/3 is fixed.
    def infected(susceptible, start):
        return sum(start) - susceptible + 1000 / 3 * math.log(susceptible / start[0])

    solution = ff.run(LOCKDOWN, **TIGHT)
    first = brentq(lambda s: infected(s, (990, 10)) - 50, 500, 990, xtol=1e-12)
    (onset,) = ff.run(LOCKDOWN, events="I > 49.9999999", **TIGHT).events["I > 49.9999999"]
    assert solution(100)[:2] == pytest.approx([first - 5 * (100 - onset), 50], rel=1e-8)
    assert solution(160)[1] == pytest.approx(infected(solution(160)[0], (1000 / 3, 50)), rel=1e-9)
    assert relative_error(ff.run(LOCKDOWN)(160), solution(160)) < 1e-6


@pytest.mark.parametrize(("operator", "options"), MEMORIES)
def test_sliding_is_the_limit_of_a_steep_ramp(operator, options):
    ramp = LOCKDOWN.replace(flows={"S -> I": "(0.175 - 0.125*tanh(1e4*(I - 50)))*S*I/1000"})
    t = np.linspace(10, 160, 16)
    steep = ff.run(ramp, operator, t_eval=t, rtol=1e-9, **options).y
    assert relative_error(ff.run(LOCKDOWN, operator, t_eval=t, **options).y, steep) < 1e-4


@pytest.mark.parametrize("operator", ["caputo-fabrizio", "atangana-baleanu", "caputo"])
def test_sliding_goes_on_through_breaks_and_transfers(operator):
    model = DOSES.replace(
        flows={"-> S": "where(t < 120, 5, 20)*(1 + 0.3*sin(t/9))"},
        transfers=[{"time": 150, "flow": "-> S", "amount": 1}],
    )
    everyone = model.replace(flows={"S -> V": None}, equations={"V": 0})
    for tolerance in ({}, TIGHT):
        solution = ff.run(model, operator, order=0.9, **tolerance)
        assert solution(200)[0] == pytest.approx(0, abs=1e-8)
        total = ff.run(everyone, operator, order=0.9, **TIGHT)(200).sum()
        assert solution(200)[1] == pytest.approx(total, rel=1e-6)


def test_an_infection_that_treatment_ends_stays_ended():
    model = ff.get_model("sir").replace(flows={"I -> R": "0.1*I + where(I > 0 and t > 5, 12, 0)"})
    for order in (1, 0.99, 0.8):
        solution = ff.run(model, "caputo", order=order)
        assert np.abs(solution["I"][solution.t > 20]).max() < 1e-9
        assert solution.stats["steps"] < 200


def test_all_that_hangs_on_one_threshold_switches_together():
    model = LOCKDOWN.replace(states={"days": 0}, equations={"days": "where(100 - 2*I > 0, 0, 1)"})
    early, late = ff.run(model)([20, 100]).T
    # The share of the time in lockdown is 1.2 - 400/S, while S falls by 5 a day.
    right = 1.2 * 80 - 80 * math.log(early[0] / late[0])
    assert late[3] - early[3] == pytest.approx(right, rel=1e-6)
    with pytest.warns(ff.FracframeWarning, match="several conditions meet"):
        ff.run(model.replace(equations={"days": "where(I/(S + I + R) < 0.05, 0, 1)"}))


def test_a_guard_that_is_exactly_zero_is_on_neither_side():
    model = ff.Model(
        states={"I": 0, "a": 0, "b": 0},
        equations={"I": "0.1*I", "a": "sign(I)", "b": "where(I >= 0, 1, 0)"},
        transfers=[
            {"time": 2, "flow": "-> I", "amount": 5},
            {"time": 5, "flow": "I ->", "amount": "I"},
        ],
    )
    assert ff.run(model, t_end=9)(9) == pytest.approx([0, 3, 9])


@pytest.mark.parametrize(
    ("condition", "time"),
    [
        ("max(D - 500, 0) > 0", 5),
        ("min(D, 500) >= 500", 5),
        ("3*max(0, min(D - 200, 700 - D)) > 0", 5),
        ("where(D > 300, 1, 0) >= 1", 7),
        ("sign(D - 300) + sign(D - 600) > 0", 4),
        ("floor(D/100) >= 2", 8),
        ("4 <= floor(D/100) < 5", 1),
        ("ceil(D/100) > 2.5", 8),
        ("floor(D/100)^2 > 9", 6),
    ],
)
def test_a_comparison_whose_sides_stay_equal_or_jump(condition, time):
    assert ff.run(counting(f"where({condition}, 1, 0)", 10))["A"][-1] == pytest.approx(
        time, rel=1e-5
    )


def test_a_bare_floor_is_stepped_onto():
    assert ff.run(counting("floor(D/100)", 300))["A"][-1] == pytest.approx(299 * 150, rel=1e-6)


@pytest.mark.parametrize("condition", ["L >= 1", "L > 0", "L > 0.5", "over > 0"])
def test_a_flag_slides_as_its_condition_does(condition):
    model = LOCKDOWN.replace(
        definitions={"L": "where(I > 50, 1, 0)", "over": "max(I - 50, 0)"},
        flows={"S -> I": f"where({condition}, 0.05, 0.3)*S*I/1000"},
    )
    assert relative_error(ff.run(model)(160), ff.run(LOCKDOWN)(160)) < 1e-6


@pytest.mark.parametrize(
    ("x", "y", "end"),
    [
        ("sign(y - x)", "sign(x - y)", [0.5, 0.5]),
        ("1 - where(x >= y, 3, 0)", "1 - where(y >= x, 3, 0)", [-9.5, -9.5]),
        ("2*sign(y) - sign(x)", "-sign(y) - 2*sign(x)", [0, 0]),
    ],
)
def test_switches_that_face_each_other(x, y, end):
    model = ff.Model(states={"x": 0, "y": 1}, equations={"x": x, "y": y}, t_end=20)
    with warnings.catch_warnings(record=True):
        warnings.filterwarnings("default", ".*several conditions meet")
        assert ff.run(model)(20) == pytest.approx(end, abs=1e-6)


@pytest.mark.parametrize("operator", ["caputo", "caputo-fabrizio", "atangana-baleanu"])
def test_a_branch_that_is_undefined_short_of_its_switch(operator):
    guarded, clipped = (
        ff.run(
            LOCKDOWN.replace(flows={"I ->": f"0.01*{rate}", "S -> I": "3e-4*S*I"}),
            operator,
            order=0.9,
        )
        for rate in ("where(I > 100, (I - 100)^1.5, 0)", "max(I - 100, 0)^1.5")
    )
    assert relative_error(guarded(160), clipped(160)) < 2e-6


@pytest.mark.parametrize(
    ("rate", "area"),
    [
        ("where(D > 0, D/(D + D), 0)", 5),
        ("where(D > 0 and A/D < 1, 1, 0)", 10),
        ("where(D > 500, where(log(D - 500) > 0, 1, 0), 0)", 4.99),
    ],
)
def test_a_quotient_or_a_guard_that_is_undefined_where_it_does_not_matter(rate, area):
    assert ff.run(counting(rate, 10))["A"][-1] == pytest.approx(area, rel=1e-5)


def test_a_threshold_that_a_switch_holds_is_reached():
    assert ff.run(DOSES, stop="S <= 0").t[-1] == pytest.approx(1000 / 30)
    (onset,) = ff.run(LOCKDOWN, events={"top": "I >= 50"}).events["top"]
    assert ff.run(LOCKDOWN, stop=lambda t, y: y[1] - 50).t[-1] == pytest.approx(onset)
    assert ff.run("sir", stop="I > 50").t[-1] == pytest.approx(onset, rel=1e-6)
    resets = ff.run(GROWTH, events="I >= 4").events["I >= 4"]
    assert resets == pytest.approx(math.log(2) * np.arange(2, 8))


@pytest.mark.parametrize("options", [{}, {"method": "pece", "step": 1e-3}])
def test_a_counter_that_equals_its_bound(options):
    model = counting(0, 10).replace(
        states={"n": 0},
        transfers=[
            {"when": "n <= 0 and D > 500", "flow": "-> n", "amount": 1},
            {"when": "n >= 1", "flow": "-> A", "amount": "t"},
        ],
    )
    assert ff.run(model, **options)(10)[1:] == pytest.approx([5, 1], abs=2e-3)


def test_a_branch_that_is_undefined_beyond_its_switch():
    model = ff.Model(states={"y": 1}, equations={"y": "where(y > 0, -1 - 1e-12*sqrt(y), -2)"})
    assert ff.run(model, t_end=3)(3) == pytest.approx(-4, rel=1e-6)


def test_a_switch_that_acts_through_other_states_is_averaged_in_the_end():
    model = ff.Model(
        states={"S": 990, "E": 0, "I": 10},
        flows={"S -> E": "where(I > 50, 0.05, 0.4)*S*I/1000", "E -> I": "0.2*E", "I ->": "0.1*I"},
        t_end=200,
    )
    t = [40, 80, 120, 200]
    with pytest.warns(ff.FracframeWarning, match="flips too fast"):
        solution = ff.run(model, t_eval=t)
    fine = ff.run(model, method="euler", step=1e-4, t_eval=t)
    assert relative_error(solution.y[::2], fine.y[::2]) < 3e-4
    assert ff.run(model, "caputo", order=0.8)(200)[2] == pytest.approx(50)


def test_a_brief_slide_is_not_taken_for_endless_flips():
    case = epidemics.case(4362)
    assert relative_error(case.run()(25), case.run(**TIGHT)(25)) < 1e-6


@may_warn
@pytest.mark.parametrize("method", ["euler", "pece", "toufik-atangana"])
def test_chatter_is_no_divergence(method):
    solution = ff.run(DOSES, "caputo", order=0.9, method=method, step=0.01)
    assert solution(200) == pytest.approx([0, 1000], abs=1)


GROWTH = ff.Model(
    states={"I": 1, "R": 0},
    flows={"-> I": "I"},
    transfers=[{"when": "I > 4", "flow": "I -> R", "amount": "I/2"}],
    t_end=5,
)


@pytest.mark.parametrize(
    ("options", "allowed"), [({}, 1e-6), ({"method": "pece", "step": 1e-4}, 1e-3)]
)
def test_a_condition_triggers_a_transfer_each_time_that_it_turns_true(options, allowed):
    solution = ff.run(GROWTH, **options)
    resets = int(5 / math.log(2)) - 1
    assert solution(5) == pytest.approx([math.exp(5) / 2**resets, 2 * resets], rel=allowed)
    assert solution.peak("I")[1] == pytest.approx(4, rel=allowed)


def test_a_triggered_transfer_keeps_the_memory():
    def unchecked(t):
        return mittag(t**0.7, 0.7)

    first = brentq(lambda t: unchecked(t) - 4, 0, 5, xtol=1e-14)
    solution = ff.run(GROWTH, "caputo", order=0.7, t_end=first + 0.1, **TIGHT)
    right = unchecked(first + 0.1) - 2 * unchecked(0.1)
    assert solution["I"][-1] == pytest.approx(right, rel=1e-9)
    solution.save("reset.npz")
    assert (ff.load_solution("reset.npz")(solution.t) == solution.y).all()


def test_a_transfer_that_leaves_its_condition_true_is_made_once():
    model = ff.get_model("sir").replace(
        states={"n": 0},
        transfers=[
            {"when": "I > 100", "flow": "S -> R", "amount": "0.01*S"},
            {"when": "I > 100", "flow": "-> n", "amount": 1},
        ],
    )
    for operator, order in (("caputo", 1), ("caputo", 0.9), ("caputo-fabrizio", 0.999)):
        for tolerance in ({}, TIGHT):
            assert ff.run(model, operator, order=order, **tolerance)["n"][-1] == pytest.approx(1)


def test_a_condition_on_time_and_on_a_state():
    model = counting(0, 10).replace(
        transfers=[{"when": "D > 300 and mod(t, 2) > 1.5", "flow": "-> A", "amount": "t"}]
    )
    assert ff.run(model)["A"][-1] == pytest.approx(3.5 + 5.5 + 7.5 + 9.5)


def test_transfers_that_set_each_other_off_without_end():
    transfers = [
        {"when": "D > 100", "flow": "D ->", "amount": "D"},
        {"when": "D < 50", "flow": "-> D", "amount": 200},
    ]
    model = counting(0).replace(states={"D": 90}, transfers=transfers)
    for options in ({}, {"method": "euler", "step": 0.01}):
        with pytest.raises(ff.SolverError, match="set each other off"):
            ff.run(model, **options)


@pytest.mark.parametrize(
    ("transfer", "message"),
    [
        ({"when": "I > 1", "time": 2}, "either a time"),
        ({}, "either a time"),
        ({"when": "I"}, "condition is needed"),
        ({"when": "2 > 1"}, "never changes"),
        ({"when": "J > 1"}, "'J'"),
    ],
)
def test_a_transfer_needs_one_trigger(transfer, message):
    with pytest.raises(ff.InputError, match=message):
        GROWTH.replace(transfers=[{"flow": "I -> R", "amount": 1, **transfer}])


@pytest.mark.parametrize("level", ["max(1, ", "min(1e9, 0 + ", "abs(", "where(x > 0, "])
def test_switches_nested_sixty_deep(level):
    closing = ", 1)" if level.startswith("where") else ")"
    rate = "-0.01*x*" + level * 60 + "(1 + t*x)" + closing * 60
    nested = ff.run(ff.Model(states={"x": 1}, equations={"x": rate}), t_end=100)
    plain = ff.run(ff.Model(states={"x": 1}, equations={"x": "-0.01*x*(1 + t*x)"}), t_end=100)
    assert nested(100) == pytest.approx(plain(100), rel=1e-6)


@pytest.mark.parametrize("condition", ["0.5 >= 1/2", "1/2 >= 0.5", "half <= 0.5", "1 <= 0.1*10"])
def test_constants_compare_alike_in_equations_and_parameters(condition):
    model = ff.Model(
        states={"y": 0}, definitions={"half": "1/2"}, equations={"y": f"where({condition}, 1, 0)"}
    )
    assert model.rhs(0, [0]) == 1


@pytest.mark.parametrize("when", ["2.5 < x < 2.51", "not (x < 2.5 or x > 2.51)"])
def test_a_condition_that_holds_briefly_is_not_stepped_over(when):
    transfers = [{"when": when, "flow": "-> p", "amount": "x"}]
    model = ff.Model(states={"x": 0, "p": 0}, equations={"x": 1}, transfers=transfers)
    assert ff.run(model, t_end=5)["p"][-1] == pytest.approx(2.5)
