"""Totals, weeks and months in a fit, and what the residuals are found to say."""

import re
import shlex
import warnings
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, TIGHT, may_warn
from scipy import stats

import fracframe as ff

INITIAL = {"S": 9990, "I": 10}
NEW, TOTAL = "incidence(S -> I)", "cumulative(S -> I)"
DAYS = pd.date_range("2021-03-01", periods=61)


def infections(t, beta=0.3):
    """From each time to the next."""
    return -np.diff(
        ff.run("sir", t_eval=t, parameters={"beta": beta}, initial=INITIAL, **TIGHT)["S"]
    )


def fit(data, formula, operator="classical", free=(), **keywords):
    """With the warnings that were raised, which must be those that it keeps."""
    free = {"beta": (0.05, 2), **dict(free)}
    keywords = {"initial": INITIAL, "starts": 1, "workers": 1} | keywords
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = ff.fit("sir", operator, data, observe={"cases": formula}, free=free, **keywords)
    assert tuple(str(one.message) for one in caught) == found.warnings
    return found


def says(found, text):
    return any(text in message for message in found.warnings)


def daily(seed=0):
    return np.append(0, np.random.default_rng(seed).poisson(infections(np.arange(61))))


def test_totals_give_the_fit_of_their_increments():
    new = daily()
    by_day = fit({"date": DAYS, "cases": new}, NEW, likelihood="poisson")
    totals = fit({"date": DAYS, "cases": 500 + new.cumsum()}, TOTAL, likelihood="poisson")
    assert totals.estimates == pytest.approx(by_day.estimates, rel=1e-7)
    assert totals.log_likelihood == pytest.approx(by_day.log_likelihood)
    assert not by_day.warnings + totals.warnings


def test_totals_with_gaps_carry_on_from_the_last_one():
    totals = 77 + np.append(0, infections(np.arange(46)).cumsum())
    seen = totals[:31].copy()
    seen[[0, 7, 8, 30]] = np.nan
    found = fit({"date": DAYS[:31], "cases": seen}, TOTAL)
    assert found.estimates["beta"] == pytest.approx(0.3, rel=1e-6)
    np.testing.assert_allclose(found.forecast(15)["cases"], totals[31:], rtol=1e-6)
    assert len(found.plot("a.png", horizon=15).axes) == 3


def test_the_band_of_a_total_is_that_of_a_sum_of_counts():
    totals = daily().cumsum()
    found = fit({"date": DAYS[:50], "cases": totals[:50]}, TOTAL, likelihood="poisson")
    mean, low, high = (found.forecast(11).iloc[:, 1:] - totals[49]).to_numpy().T
    alone = np.diff(stats.poisson.interval(0.95, mean), axis=0)[0]
    assert (high - low >= alone).all()
    assert (high - low < 1.25 * alone).all()


@may_warn
def test_a_total_never_falls_under_a_fading_memory():
    model = ff.Model(states={"y": 0}, parameters={"k": 1}, flows={"-> y": "k*exp(-t)"})
    data = {"t": range(5), "y": [0, 9, 12, 13, 13]}
    keywords = {"observe": {"y": "cumulative(-> y)"}, "free": {"k": (1, 50)}, "order": 0.5}
    ahead = ff.fit(model, "caputo", data, starts=1, **keywords).forecast(5)
    assert (np.diff(ahead, axis=0, prepend=13) >= 0).all()


def test_totals_that_are_fitted_as_something_else():
    data = {"date": DAYS, "cases": 10 + daily(3).cumsum()}
    assert says(fit(data, NEW), "never falls")
    level = fit(data, "I + R", "caputo", {"order": (0.5, 1)}, parameters={"gamma": 0.07})
    assert says(level, "cumulative(S -> I)")
    assert "withheld" in level.memory
    assert "better than 1" not in level.memory


def test_totals_that_fall():
    data = {"date": DAYS, "cases": daily().cumsum() + 600 * (np.arange(61) == 50)}
    with pytest.raises(ff.InputError, match=r"cases falls in row 52.*revisions="):
        fit(data, TOTAL, likelihood="poisson")
    found = fit(data, TOTAL, likelihood="poisson", revisions="gap")
    assert says(found, "now a gap in row 51")
    assert found.estimates["beta"] == pytest.approx(0.3, rel=0.01)


def test_counts_that_scatter_too_much():
    mean = infections(np.arange(61))
    counts = np.random.default_rng(0).negative_binomial(5, 5 / (5 + mean))
    data = {"date": DAYS, "cases": np.append(0, counts)}
    assert says(fit(data, NEW, likelihood="poisson"), "negative binomial")
    assert not fit(data, NEW, likelihood="negative-binomial").warnings
    assert "grows with its size" in fit(data, NEW).summary(intervals=False)


def test_sound_fits_are_seldom_doubted():
    fits = (fit({"date": DAYS, "cases": daily(k)}, NEW, likelihood="poisson") for k in range(20))
    assert sum(bool(one.warnings) for one in fits) <= 1


@pytest.mark.parametrize("weekend", [0, np.nan])
def test_weekends_that_are_reported_on_mondays(weekend):
    new = np.append(0, infections(np.arange(61)))
    new[7::7] += new[5::7] + new[6::7]
    new[DAYS.day_of_week > 4] = weekend
    data, free = {"date": DAYS, "cases": new}, {"share": (0.1, 3)}
    assert says(fit(data, f"share*{NEW}", free=free), 'every="week"')
    weekly = fit(data, f"share*{NEW}", free=free, every="week")
    assert weekly.estimates == pytest.approx({"beta": 0.3, "share": 1}, rel=1e-6)


def test_weekly_sums_leave_out_what_was_counted_before_the_start():
    data = {"date": DAYS, "cases": np.append(99, infections(np.arange(61)))}
    assert fit(data, NEW, every="week").estimates["beta"] == pytest.approx(0.3, rel=1e-6)


@pytest.mark.parametrize(
    "times",
    [
        {"year": [2015] * 7 + [2016] * 9, "week": [*range(46, 53), *range(1, 10)]},
        {"year": 2017, "weekofyear": range(1, 17)},
        {"week": range(1, 17)},
        {"week": range(30, 46)},
        {"SE": range(1, 17)},
        {"week": [f"Week {k}" for k in range(1, 17)]},
        {"week": pd.date_range("2021-03-01", periods=16, freq="7D")},
        {"week starting": [date(2021, 3, 1) + timedelta(7 * k) for k in range(16)]},
        {"date": pd.period_range("2021-03-01", periods=16, freq="W")},
    ],
    ids=lambda times: " ".join(times),
)
def test_a_count_belongs_to_the_week_that_it_names(times):
    counts = infections(7 * np.arange(18), 0.21)
    found = fit(pd.DataFrame({**times, "cases": counts[:16]}).drop(5), NEW)
    assert found.estimates["beta"] == pytest.approx(0.21, rel=1e-6)
    assert found.forecast(7)["cases"].tolist() == pytest.approx(counts[16:], rel=1e-5)
    assert not found.warnings


def test_a_daily_total_that_is_renewed_on_fridays():
    totals = pd.Series(np.append(0, infections(np.arange(61)).cumsum()))
    data = {"date": DAYS, "cases": totals.where(DAYS.day_of_week == 4).ffill().fillna(0)}
    assert fit(data, TOTAL, every="week").estimates["beta"] == pytest.approx(0.3, rel=1e-6)


def test_times_from_an_unnamed_index_are_a_warning():
    frame = pd.DataFrame({"cases": infections(np.arange(0, 63, 7))}, [*range(7, 63, 7)])
    assert says(fit(frame, NEW), 'time="index"')
    found = fit(frame, NEW, time="index")
    assert found.estimates["beta"] == pytest.approx(0.3, rel=1e-6)
    assert not found.warnings


def test_a_transfer_on_a_condition_is_counted():
    transfers = [{"when": "I > 100", "flow": "I -> R", "amount": "0.5*I"}]
    model, t = ff.get_model("sir").replace(transfers=transfers), np.arange(31)
    data = {"t": t, "out": ff.run(model, t_eval=t, **TIGHT)["R"]}
    assert np.diff(data["out"]).max() > 50
    keywords = {"observe": {"out": "cumulative(I -> R)"}, "free": {"beta": (0.1, 1)}}
    found = ff.fit(model, "classical", data, starts=1, **keywords)
    assert np.nanmax(np.abs(found.residuals)) < 1e-3


def test_months_step_by_the_calendar():
    firsts = pd.date_range("2021-01-01", periods=12, freq="MS")
    counts = infections((firsts - firsts[0]).days, 0.15)
    found = fit({"month": firsts[:8].strftime("%Y-%m"), "cases": counts[:8]}, NEW, starts=2)
    ahead = found.forecast(90)
    assert ahead["date"].tolist() == firsts[8:11].tolist()
    np.testing.assert_allclose(ahead["cases"], counts[8:], rtol=1e-5)
    ends = pd.date_range("2021-01-31", periods=9, freq="ME")
    levels = ff.run("sir", t_eval=(ends - ends[0]).days, initial=INITIAL, **TIGHT)["R"]
    ahead = fit({"date": ends[:7], "cases": levels[:7]}, "R", starts=2).forecast(55)
    assert ahead["date"].tolist() == ends[7:].tolist()


def test_the_fitted_run_states_its_error_and_its_warnings():
    data = {"date": DAYS, "cases": daily()}
    found = fit(data, NEW, likelihood="poisson")
    assert 0 < found.solution.error.max() < 1e-2
    assert "estimated error: at most" in found.summary(intervals=False)
    assert says(fit(data, NEW, rtol=1e-15, likelihood="poisson"), "below what rounding allows")
    assert fit(data, NEW, method="pece", step=0.25).solution.error.max() > 0


def test_a_column_holds_counts_or_totals():
    with pytest.raises(ff.InputError, match="mixes incidence and cumulative"):
        fit({"date": DAYS, "cases": daily()}, f"{NEW} + {TOTAL}")


MANUAL = (ROOT / "docs/surveillance.md").read_text("utf-8").replace("\\\n", "")
COMMANDS = re.findall(r"(?m)^    fracframe (fit \w+ (\S+) .*)", MANUAL)


@may_warn
@pytest.mark.parametrize(("command", "name"), COMMANDS, ids=[name for _, name in COMMANDS])
def test_published_files_go_to_a_forecast(command, name, cli, real_data):
    path = shlex.quote(str(real_data(f"surveillance/{name}")))
    cli(command.replace(name, path) + " --starts 1 --csv a.csv")
    mean, low, high = pd.read_csv("a.csv").iloc[:, 2:].to_numpy().T
    assert ((low > 0) & (low < mean) & (mean < high) & (high < 2 * mean)).all()
