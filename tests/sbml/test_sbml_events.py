"""Events, against values worked out from the specification."""

import numpy as np
import pytest
from sbml_files import SIR, close, read, run

import fracframe as ff

T = np.arange(6.0)


def model_with(*events, rules=None, **parameters):
    """x is a clock, and y stands still."""
    parameters = {"x": 0, "y": 10, "p": 1, "q": 2} | parameters
    return read(parameters=parameters, rules={"x'": "1", "y'": "0", **(rules or {})}, events=events)


def event(when, assignments, **more):
    return {"when": when, "set": assignments, **more}


@pytest.mark.parametrize(
    ("events", "wanted"),
    [
        ([event("time >= 2", {"p": 5})], [1, 1, 5, 5, 5, 5]),
        ([event("4 < 2*time", {"p": "p + time"})], [1, 1, 1, 3, 3, 3]),
        ([event("time == 2 || !(time < 3.5 || time > 9)", {"p": "2*p"})], [1, 1, 2, 2, 4, 4]),
        ([event("time >= q && time >= 2 || time >= q/1", {"p": "2*p"})], [1, 1, 2, 2, 2, 2]),
        ([event("time < 3", {"p": 5})], [1] * 6),
        ([event("time < 3", {"p": 5}, at_start=True)], [5] * 6),
        ([event("time > 1 && q == 3", {"p": 5})], [1] * 6),
        ([event("time >= 1", {"p": "time"}, delay=2.5)], [1] * 6),
        ([event("time >= 1", {"p": "time"}, delay=2.5, late=True)], [1, 1, 1, 1, 3.5, 3.5]),
        (
            [event("time >= 3", {"p": "q", "q": "p + q"}), event("time >= 4", {"p": "q"})],
            [1, 1, 1, 2, 3, 3],
        ),
        ([event("time >= 3", {"q": 7}), event("time >= 3", {"p": "q"})], [1, 1, 1, 2, 2, 2]),
        (
            [
                event("time >= 3", {"p": "p + 1"}, priority=1, late=True),
                event("time >= 2", {"p": "10*p"}, priority=2, late=True, delay=1),
            ],
            [1, 1, 1, 11, 11, 11],
        ),
    ],
)
def test_a_parameter_that_is_set_at_given_times_is_no_state(events, wanted):
    model = model_with(*events)
    assert list(model.states) == ["x", "y"]
    close(run(model, T)["p"], wanted)


@pytest.mark.parametrize(
    ("events", "name", "wanted"),
    [
        ([event("x > 0", {"y": 3})], "y", [10, 3, 3, 3, 3, 3]),
        ([event("x >= 0", {"y": 3})], "y", [10] * 6),
        ([event("time < 1 || time > 3.5", {"y": 3})], "y", [10, 10, 10, 10, 3, 3]),
        ([event("time > 2", {"y": 3})], "y", [10, 10, 10, 3, 3, 3]),
        ([event("2 < time && x > 1", {"y": 3})], "y", [10, 10, 10, 3, 3, 3]),
        ([event("time > 0 && x > -1", {"y": 3})], "y", [10, 3, 3, 3, 3, 3]),
        ([event("time > q - 2 && x > -1", {"y": 3})], "y", [10, 3, 3, 3, 3, 3]),
        ([event("time >= 2 && x > 1", {"y": 3})], "y", [10, 10, 3, 3, 3, 3]),
        ([event("time >= 0", {"y": "y + x + 1"}, at_start=True)], "y", [11] * 6),
        (
            [event("time >= 2", {"x": "y", "y": "x"})],
            "x + y/100",
            [0.1, 1.1, 10.02, 11.02, 12.02, 13.02],
        ),
        ([event("time >= 2", {"x": 0, "p": "x"})], "p", [1, 1, 2, 2, 2, 2]),
        ([event("time >= 1", {"y": "x"}, delay=2.5)], "y", [10, 10, 10, 10, 1, 1]),
        ([event("x > 1.9", {"x": 0, "y": "y + x"})], "y", [10, 10, 11.9, 11.9, 13.8, 13.8]),
        ([event("time >= q + 0.1", {"q": "q + 1.5"})], "q", [2, 2, 2, 3.5, 5, 5]),
        ([event("cos(2*time) > 0.1", {"p": "p + 1"}, at_start=True)], "p", [2, 2, 2, 3, 3, 3]),
    ],
)
def test_states_are_set_by_transfers(events, name, wanted):
    close(run(model_with(*events), T)[name], wanted)


def test_a_new_size_keeps_the_amounts():
    model = read(
        species={"A": 4, "B": 4, "ruled": 4},
        rules={"ruled'": "0"},
        events=[event("time >= 1", {"c": 2, "B": 1})],
    )
    solution = run(model, [0, 2])
    close([solution[name][1] for name in ("A", "B", "ruled")], [2, 0.5, 2])


def test_under_a_fractional_operator_events_are_our_interventions():
    lockdown = event("time >= start", {"beta": "beta/4"})
    campaign = event("time >= 20", {"S": "S - 0.3*S", "R": "R + 0.3*S"})
    parts = SIR | {"parameters": SIR["parameters"] | {"start": 30}}
    model = read(**parts, events=[lockdown, campaign])
    assert model.to_dict()["transfers"] == [{"time": 20, "flow": "S -> R", "amount": "0.3*S"}]
    typed = ff.Model(
        states=SIR["species"],
        flows={"S -> I": "where(t < 12, 0.4, 0.1)*S*I/1000", "I -> R": "0.1*I"},
        transfers=[{"time": 20, "flow": "S -> R", "amount": "0.3*S"}],
    )
    found = run(model, 10 * T, "caputo", order=0.8, parameters={"start": 12})
    close(found.y, run(typed, 10 * T, "caputo", order=0.8).y)


def test_a_run_cannot_turn_the_order_of_events_round_unseen():
    model = model_with(event("time >= q", {"p": "p + 1"}), event("time >= 3", {"p": "2*p"}))
    close(run(model, T, parameters={"q": 1})["p"], [1, 2, 2, 4, 4, 4])
    with pytest.raises(ff.InputError, match="events_must_keep_their_order"):
        run(model, T, parameters={"q": 4})


@pytest.mark.parametrize(
    ("events", "message"),
    [
        (
            [event("time > 1", {"p": 2}), event("time > 1", {"p": 3})],
            "e0 and e1 both use p at t = 1",
        ),
        ([event("time > 1", {"p": k}, priority="x") for k in (2, 3)], "no fixed priorities"),
        ([event("x > 1", {"p": 2}, delay=1)], "e0 has a delay and no given time"),
        ([event("time > 1", {"p": 2}, delay="x")], "delay of the event e0 depends on x"),
        (
            [event("time > 1 && time < 2", {"p": 2}, delay=3, persistent=False)],
            "e0 .* not persistent",
        ),
        (
            [event("x > 1", {"p": 2}), event("p > 1", {"y": 0})],
            "e0 .* shares p with the event e1|e1 .* shares p",
        ),
        ([event("x == 1", {"p": 2})], "e0 waits for an equality"),
        ([event("time > 1", {"p": "delay(x, 1)"})], "e0 uses the function delay"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(events, message):
    with pytest.raises(ff.InputError, match=message):
        model_with(*events)


def test_what_is_only_recorded_is_left_out_with_a_warning():
    parts = SIR | {"parameters": SIR["parameters"] | {"alarm": 0, "weeks": None}}
    events = [event("I > 100", {"alarm": "time"}, delay=1), event("time > 5", {"beta": 0.3})]
    with pytest.warns(ff.FracframeWarning, match="Left out: alarm, weeks.* event e0"):
        model = read(**parts, rules={"weeks": "alarm/7"}, events=events)
    solution = run(model, [0, 6])
    close(solution["beta"], [0.4, 0.3])
    with pytest.raises(ff.InputError, match="weeks"):
        solution["weeks"]
