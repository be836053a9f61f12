"""Fits to real and to simulated data."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from helpers import DECAY, TIGHT, may_warn, mittag
from scipy import optimize, stats

import fracframe as ff
from fracframe.fitting.likelihoods import LIKELIHOODS
from fracframe.fitting.predictor import Predictor
from fracframe.fitting.question import Question
from fracframe.fitting.targets import Windows
from fracframe.running.spec import RunSpec

T = np.arange(0.0, 81, 2)
TRUTH = {"beta": 0.45, "gamma": 0.15, "order": 0.8}
FREE = {"beta": (0.1, 2), "gamma": (0.02, 1), "order": (0.4, 1)}
SCHOOL = {"observe": {"in_bed": "I"}, "initial": {"S": 760, "I": 3, "R": 0}}
RATES = {"beta": (0.1, 5), "gamma": (0.05, 2)}


def simulated(operator="caputo", t=T, **keywords):
    rates = {"beta": 0.45, "gamma": 0.15}
    return ff.run("sir", operator, order=0.8, parameters=rates, t_eval=t, **TIGHT, **keywords)


def noisy(seed=0):
    return {"t": T, "cases": np.random.default_rng(seed).poisson(simulated()["I"])}


def test_the_school_outbreak(real_data):
    path = real_data("school-influenza-1978.csv")
    fit = ff.fit("sir", "classical", path, free=RATES, **SCHOOL)
    assert fit.estimates == pytest.approx({"beta": 1.69980, "gamma": 0.446866}, rel=5e-6)
    assert fit.squared_error == pytest.approx(3874.36, abs=0.005)
    with pytest.warns(ff.FracframeWarning, match="order ends on its upper bound"):
        freed = ff.fit("sir", "caputo", path, free=RATES | {"order": (0.5, 1)}, **SCHOOL)
    assert freed.estimates == pytest.approx(fit.estimates | {"order": 1}, rel=1e-5)
    assert "memory does not help" in freed.summary()
    assert freed.aic == pytest.approx(fit.aic + 2)


def test_italys_file_is_read_as_it_is(real_data):
    path = real_data("covid-italy-2020.csv")
    read = ff.read_data(path, ["nuovi_positivi", "totale_positivi"])
    assert read.index.tolist() == list(range(175))
    assert (read.to_numpy() == pd.read_csv(path)[list(read)].to_numpy()).all()


@pytest.mark.parametrize(
    "operator", ["caputo", "atangana-baleanu", "conformable", "caputo-fabrizio"]
)
def test_exact_data_give_the_truth_back(operator):
    solution = simulated(operator)
    data = {"t": T, "ill": solution["I"], "well": solution["R"]}
    fit = ff.fit("sir", operator, data, observe={"ill": "I", "well": "R"}, free=FREE, starts=2)
    assert fit.estimates == pytest.approx(TRUTH, rel=1e-6)
    assert "better than 1" in fit.memory


def test_incidence_with_gaps_an_initial_value_and_a_reporting_rate():
    t = np.delete(np.arange(0.0, 41), [7, 8])
    solution = simulated(t=t, initial={"I": 4})
    new, ill = 0.3 * -np.diff(solution["S"], prepend=np.nan), solution["I"].copy()
    new[12], ill[::2] = np.nan, np.nan
    with pytest.warns(ff.FracframeWarning, match="Rows are missing before row 8,"):
        fit = ff.fit(
            "sir",
            "caputo",
            {"day": t, "new": new, "ill": ill},
            observe={"new": "share*incidence(S -> I)", "ill": "I"},
            free=FREE | {"I": (1, 50), "share": (0.05, 1)},
            starts=2,
        )
    assert fit.estimates == pytest.approx(TRUTH | {"I": 4, "share": 0.3}, rel=1e-5)
    assert fit.residuals.isna().sum().tolist() == [2, 20]


def test_another_option_of_the_operator():
    data = {"t": T, "ill": simulated("conformable-caputo", conformable_order=0.9)["I"]}
    keywords = {"order": 0.8, "parameters": {"beta": 0.45, "gamma": 0.15}}
    free = {"conformable_order": (0.5, 1)}
    fit = ff.fit("sir", "conformable-caputo", data, observe={"ill": "I"}, free=free, **keywords)
    assert fit.estimates["conformable_order"] == pytest.approx(0.9)


@pytest.mark.parametrize("order", [0.5, 0.9, 0.999999, 1])
def test_gradients_hold_no_solver_noise(order):
    free, t = {"rate": (-2, 0), "order": (0.3, 1)}, np.linspace(0, 5, 6)
    question = Question(DECAY, RunSpec("caputo"), {"y": "y"}, free, LIKELIHOODS["normal"])
    predictor, windows = Predictor.of(question), Windows.between(t[None, 1:], t[None, 1:])
    shares = predictor.ranges.shares(np.array([-1, order]))
    slopes = predictor.slopes(shares, windows, predictor.predict(shares, windows).mesh)[0] / [
        2,
        0.7,
    ]

    def exact(rate, q):
        return mittag(rate * t[1:] ** q, q)

    changes = [exact(-1 + a, order + b) - exact(-1 - a, order - b) for a, b in 1e-5 * np.eye(2)]
    np.testing.assert_allclose(slopes, np.transpose(changes) / 2e-5, atol=5e-7)


@pytest.mark.parametrize("likelihood", ["normal", "poisson", "negative-binomial"])
def test_the_maximum_and_the_scores_agree_with_scipy(likelihood):
    counts = np.random.default_rng(1).negative_binomial(20, 20 / (20 + simulated()["I"]))
    data = {"t": T, "cases": counts}
    keywords = {"observe": {"cases": "I"}, "free": FREE, "likelihood": likelihood, "starts": 2}
    too_even = likelihood == "poisson"
    with pytest.warns(ff.FracframeWarning, match="overdispersed") if too_even else nullcontext():
        fit = ff.fit("sir", "caputo", data, **keywords)

    def cost(x):
        rates = {"beta": x[0], "gamma": x[1]}
        mean = ff.run("sir", "caputo", order=x[2], parameters=rates, t_eval=T, rtol=1e-9)["I"]
        if likelihood == "normal":
            return -stats.norm.logpdf(counts, mean, x[3]).sum()
        if likelihood == "poisson":
            return -stats.poisson.logpmf(counts, mean).sum()
        return -stats.nbinom.logpmf(counts, x[3], x[3] / (x[3] + mean)).sum()

    found = [*fit.estimates.values(), *fit.scatter.values()]
    assert fit.log_likelihood == pytest.approx(-cost(found), abs=1e-5)
    assert optimize.minimize(cost, found, method="Nelder-Mead").fun > cost(found) - 1e-5
    assert fit.aic == pytest.approx(2 * len(found) + 2 * cost(found))
    assert fit.bic == pytest.approx(np.log(len(T)) * len(found) + 2 * cost(found))


def test_profile_intervals_of_a_line_are_students():
    line = ff.Model(states={"y": 0}, parameters={"slope": 1}, equations={"y": "slope"})
    t = np.arange(12.0)
    y = 30 + 2 * t + np.random.default_rng(0).normal(size=12)
    free = {"slope": (-9, 9), "y": (0, 99)}
    fit = ff.fit(line, "classical", {"t": t, "y": y}, observe={"y": "y"}, free=free)
    exact = stats.linregress(t, y)
    margin = stats.t.ppf(0.975, 10) * exact.stderr
    assert fit.intervals["slope"] == pytest.approx(exact.slope + margin * np.array([-1, 1]), 1e-3)


@may_warn
def test_intervals_cover_the_truth():
    keywords = {"observe": {"cases": "I"}, "free": FREE, "likelihood": "poisson", "starts": 1}
    fits = [ff.fit("sir", "caputo", noisy(seed), workers=1, **keywords) for seed in range(20)]
    covered = [low < TRUTH[k] < high for fit in fits for k, (low, high) in fit.intervals.items()]
    assert np.mean(covered) >= 0.85
    assert np.mean([fit.estimates["order"] for fit in fits]) == pytest.approx(0.8, abs=0.02)
    assert np.mean([np.diff(fit.intervals["order"]) for fit in fits]) < 0.2


def test_points_that_blow_up_do_not_end_the_fit():
    model, t = DECAY.replace(equations={"y": "rate*y^2"}), np.linspace(0, 5, 11)
    data = {"t": t, "y": 1 / (1 - 0.19 * t)}
    fit = ff.fit(model, "classical", data, observe={"y": "y"}, free={"rate": (-1, 3)})
    assert fit.estimates["rate"] == pytest.approx(0.19)


def test_quantities_that_the_data_cannot_tell_apart():
    model = ff.get_model("sir").replace(
        parameters={"contacts": 1}, flows={"S -> I": "contacts*beta*S*I/N"}
    )
    free = FREE | {"contacts": (0.1, 10)}
    with pytest.warns(ff.FracframeWarning) as caught:
        ff.fit(model, "caputo", noisy(), observe={"cases": "I"}, free=free, starts=2)
    assert any("cannot tell beta, contacts apart" in str(one.message) for one in caught)


def test_a_seed_fixes_the_fit_and_a_forecast_covers_what_follows():
    early = {name: column[:30] for name, column in noisy().items()}
    keywords = {"observe": {"cases": "I"}, "free": FREE, "likelihood": "poisson", "seed": 3}
    one, two = (ff.fit("sir", "caputo", early, starts=3, workers=n, **keywords) for n in (1, 2))
    assert one.estimates == two.estimates
    ahead, later = one.forecast(22), noisy()["cases"][30:]
    assert ahead.index.tolist() == T[30:].tolist()
    assert np.mean((ahead["cases_low"] <= later) & (later <= ahead["cases_high"])) > 0.8
    assert (ahead["cases_high"] - ahead["cases_low"] < 6 * np.sqrt(ahead["cases"])).all()
    assert one.plot("a.png", horizon=22).axes[0].collections


@may_warn
def test_a_band_from_before_the_peak_covers_the_outbreak():
    truth, covered = ff.run("sir", t_eval=range(61))["I"], []
    keywords = {"free": {"beta": (0.05, 3), "gamma": (0.01, 3)}, "likelihood": "poisson"}
    for seed in range(15):
        y = np.random.default_rng(seed).poisson(truth)
        data = {"t": range(13), "y": y[:13]}
        ahead = ff.fit("sir", "classical", data, observe={"y": "I"}, starts=1, **keywords).forecast(
            48
        )
        covered.append((ahead["y_low"] <= y[13:]) & (y[13:] <= ahead["y_high"]))
        assert ahead["y_high"].max() < 1000
    assert np.mean(covered) > 0.88


@pytest.mark.parametrize("default", [0.3, 4e-7])
def test_a_tiny_rate_in_a_range_from_zero(default):
    model = ff.get_model("sir").replace(
        states={"S": 1e6}, parameters={"beta": default}, flows={"S -> I": "beta*S*I"}
    )
    truth = {"beta": 4e-7, "gamma": 0.15}
    data = {"t": T, "y": ff.run(model, parameters=truth, t_eval=T, **TIGHT)["I"]}
    fit = ff.fit(model, "classical", data, observe={"y": "I"}, free=dict.fromkeys(truth, (0, 1)))
    assert fit.estimates == pytest.approx(truth, rel=1e-6)


def test_a_ranking_with_only_the_order_free():
    keywords = {"parameters": {"beta": 0.45, "gamma": 0.15}, "free": {"order": (0.5, 1)}}
    ranking = ff.rank_operators("sir", ["caputo"], noisy(), observe={"cases": "I"}, **keywords)
    assert ranking.index.tolist() == ["caputo", "classical"]
    assert "classical" in ranking["fit"]["classical"].summary()


def test_an_incidence_that_turns_negative_is_a_warning():
    model = ff.Model(states={"y": 0}, parameters={"k": 1}, flows={"-> y": "k*exp(-t)"})
    t = np.arange(5.0)
    data = {"t": t, "new": np.diff(ff.run(model, "caputo", order=0.5, t_eval=t)["y"], prepend=0)}
    with pytest.warns(ff.FracframeWarning) as caught:
        ff.fit(model, "caputo", data, observe={"new": "-> y"}, free={"k": (0, 2)}, order=0.5)
    assert any("fitted new is negative from t = 2" in str(one.message) for one in caught)


@may_warn
def test_the_ranking_finds_the_true_operator_and_includes_classical():
    keywords = {"observe": {"cases": "I"}, "free": RATES, "likelihood": "poisson", "starts": 2}
    ranking = ff.rank_operators("sir", ["caputo-fabrizio", "caputo"], noisy(), **keywords)
    assert ranking.index[0] == ranking["holdout_rmse"].idxmin() == "caputo"
    assert ranking.loc["classical", "delta_aic"] > 10


def test_dates_follow_the_models_unit_of_time():
    dates = pd.date_range("2020-03-01", periods=6, freq="7D")
    data = pd.DataFrame({"y": np.exp(-0.5 * np.arange(6))}, dates)
    weekly = DECAY.replace(time_unit="weeks")
    fit = ff.fit(weekly, "classical", data, observe={"y": "y"}, free={"rate": (-2, 0)})
    assert fit.estimates["rate"] == pytest.approx(-0.5)
    assert fit.forecast(1)["date"].tolist() == [pd.Timestamp("2020-04-12")]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"observe": {"case": "I"}}, "Did you mean 'cases'"),
        ({"observe": {"cases": "J"}}, "'J'"),
        ({"observe": {"cases": "incidence(S -> R)"}}, "S -> R"),
        ({"free": {"betta": (0, 1)}}, "Did you mean 'beta'"),
        ({"free": {"beta": (1, 0)}}, "low below high"),
        ({"free": {"order": (0.5, 3)}}, "highest order"),
        ({"free": {"order": (0.5, 1.5)}}, "initial_slope"),
        ({"free": RATES}, "needs the option order"),
        ({"likelihood": "poison"}, "Did you mean 'poisson'"),
        ({"data": {"t": [0, 1], "cases": [1, 2]}}, "Give more data"),
        (
            {"data": {"t": [0, 1, 2], "cases": [1, -2, 3]}, "likelihood": "poisson"},
            "negative in row 2",
        ),
    ],
)
def test_bad_questions(changes, message):
    keywords = {"data": noisy(), "observe": {"cases": "I"}, "free": FREE} | changes
    with pytest.raises(ff.InputError, match=message):
        ff.fit("sir", "caputo", **keywords)
