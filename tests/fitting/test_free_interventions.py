"""The values of a table over time, and the time of a switch, as free quantities."""

import numpy as np
import pytest
from helpers import TIGHT, may_warn

import fracframe as ff

T = np.arange(61.0)
QUICK = {"observe": {"new": "incidence(S -> I)"}, "starts": 2, "workers": 1}
TABLE = {"times": [0, 15, 40], "values": [0.3, 0.3, 0.3]}


def outbreak(beta):
    susceptible = ff.run("sir", parameters={"beta": beta}, t_eval=T, **TIGHT)["S"]
    return {"t": T, "new": -np.diff(susceptible, prepend=np.nan)}


@pytest.mark.parametrize("interpolation", ["step", "linear"])
def test_the_entries_of_a_table(interpolation):
    truth = {"times": [0, 18.4, 40], "values": [0.35, 0.08, 0.2], "interpolation": interpolation}
    model = ff.get_model("sir").replace(parameters={"beta": truth | TABLE})
    free = {"beta.values": (0.02, 1), "beta.times[1]": (5, 30)}
    fit = ff.fit(model, "classical", outbreak(truth), free=free, **QUICK)
    assert list(fit.estimates) == [*(f"beta.values[{k}]" for k in range(3)), "beta.times[1]"]
    assert list(fit.estimates.values()) == pytest.approx([0.35, 0.08, 0.2, 18.4], rel=1e-5)


def test_new_names_in_a_parameters_formula():
    parameters = {"beta": "where(t < lockdown, 0.35, after)"}
    free = {"after": (0.02, 1), "lockdown": (5, 30)}
    data = outbreak({0: 0.35, 18.4: 0.08})
    fit = ff.fit("sir", "classical", data, parameters=parameters, free=free, **QUICK)
    assert fit.estimates == pytest.approx({"after": 0.08, "lockdown": 18.4}, rel=1e-5)


def test_a_switch_is_not_caught_on_the_row_before():
    keywords = {"initial": {"S": 1e5, "I": 20}, "likelihood": "poisson"} | QUICK
    truth = ff.run(
        "sir", parameters={"beta": {0: 0.3, 20: 0.15}}, initial=keywords["initial"], t_eval=T
    )
    data = {"t": T[1:], "new": np.random.default_rng(1).poisson(-np.diff(truth["S"]))}
    parameters = {"beta": "where(t < lockdown, before, after)"}
    free = {"before": (0.1, 2), "after": (0.02, 1), "lockdown": (5, 40)}
    for seed in range(2):
        fit = ff.fit(
            "sir", "classical", data, parameters=parameters, free=free, seed=seed, **keywords
        )
        assert fit.estimates["lockdown"] == pytest.approx(20, abs=0.3)


def test_a_table_that_is_freed_whole_is_a_warning():
    keywords = {"parameters": {"beta": TABLE}, "free": {"beta": (0.1, 1)}}
    with pytest.warns(ff.FracframeWarning, match=r"one constant.*beta\.values"):
        fit = ff.fit("sir", "classical", outbreak(0.4), **keywords, **QUICK)
    assert fit.estimates["beta"] == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("free", "message"),
    [
        ({"beta.times[1]": (5, 50)}, "must stay in order"),
        ({"beta.times": (5, 50)}, "must name a row"),
        ({"beta.values[3]": (0, 1)}, r"beta.values\[0\] to \[2\]"),
        ({"gamma.values": (0, 1)}, "Unknown table over time 'gamma'"),
        ({"beta.values[2]": (0, 1), "beta.values[-1]": (0, 1)}, "two names"),
    ],
)
def test_entries_that_cannot_be_free(free, message):
    with pytest.raises(ff.InputError, match=message):
        ff.fit("sir", "classical", outbreak(0.3), parameters={"beta": TABLE}, free=free, **QUICK)


@may_warn
def test_italys_memory_goes_when_its_lockdown_comes(real_data):
    def fit(free, **keywords):
        return ff.fit(
            "sir",
            "caputo",
            real_data("covid-italy-2020.csv"),
            observe={"nuovi_positivi": "incidence(S -> I)"},
            free={"I": (10, 1e5), "order": (0.3, 1), **free},
            until="2020-06-28",
            every="week",
            likelihood="negative-binomial",
            starts=1,
            **keywords,
        )

    without = fit({"beta": (0.1, 3), "S": (1e5, 6e7)}, parameters={"gamma": 0.2})
    locked = fit(
        {"before": (0.1, 3), "after": (0.02, 1), "lockdown": (5, 45)},
        parameters={"gamma": 0.2, "beta": "where(t < lockdown, before, after)"},
        initial={"S": 6e7},
    )
    assert without.estimates["order"] < 0.8
    assert "memory does not help" in locked.memory
