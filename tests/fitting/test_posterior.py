"""Posteriors against closed forms, quadrature and a published case study."""

from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import may_warn
from scipy import signal, special, stats

import fracframe as ff
from fracframe.analysis import r0_table
from fracframe.fitting import convergence
from fracframe.fitting.straightening import Straightening

GROWTH = ff.Model(states={"y": 0}, parameters={"rate": 1}, flows={"-> y": "rate"})
COUNTS = np.array([0, 2, 0, 1, 4, 1])


def agrees(draws, mean, sd):
    """Within four of the draws' own standard errors."""
    error = 4 * sd / np.sqrt(draws.attrs["ess_bulk"])
    return abs(draws.mean() - mean) < error and abs(draws.std() - sd) < 1.2 * error


@pytest.fixture(scope="module")
def arrivals():
    data = {"t": range(6), "n": COUNTS.cumsum()}
    keywords = {"observe": {"n": "cumulative(-> y)"}, "likelihood": "poisson", "starts": 1}
    return ff.fit(GROWTH, "classical", data, free={"rate": (0.01, 50)}, **keywords)


def test_a_poisson_rate_and_its_predictive_band(arrivals):
    draws = arrivals.posterior({"rate": stats.gamma(3, scale=0.5)}, seed=1, effective=500)
    exact = stats.gamma(3 + COUNTS.sum(), scale=1 / (2 + 5))
    assert draws["rate"].dims == ("chain", "draw")
    assert list(draws.data_vars) == ["rate"]
    assert agrees(draws["rate"], exact.mean(), exact.std())
    ahead = arrivals.forecast(10, posterior=draws).iloc[-1] - COUNTS.sum()
    expected = stats.nbinom(3 + COUNTS.sum(), 7 / (7 + 10)).interval(0.95)
    assert [ahead["n_low"], ahead["n_high"]] == pytest.approx(expected, abs=2)


def test_against_quadrature_with_flat_priors_and_a_scatter():
    """The rate's range is taken in its logarithm, and its lower bound cuts the posterior."""
    t = np.arange(1.0, 9)
    y = np.abs(0.1 * t + np.random.default_rng(2).normal(0, 1, len(t)))
    fit = ff.fit(
        GROWTH, "classical", {"t": t, "y": y}, observe={"y": "y"}, free={"rate": (0.15, 9)}
    )
    draws = fit.posterior(seed=1, effective=500)
    rate, sigma = np.meshgrid(np.linspace(0.15, 2, 900), np.linspace(0.2, 12, 600))
    density = stats.norm.pdf(y, rate[..., None] * t, sigma[..., None]).prod(axis=-1) / sigma
    for name, grid in (("rate", rate), ("sigma", sigma)):
        mean = np.average(grid, weights=density)
        assert agrees(draws[name], mean, np.sqrt(np.average((grid - mean) ** 2, weights=density)))


def test_the_school_outbreak_as_stans_case_study_poses_it(real_data):
    fit = ff.fit(
        "sir",
        "classical",
        real_data("school-influenza-1978.csv"),
        observe={"in_bed": "I"},
        free={"beta": (0, 10), "gamma": (0, 5)},
        initial={"S": 762, "I": 1},
        origin="1978-01-21",
        likelihood="negative-binomial",
        starts=2,
    )
    priors = {"beta": stats.norm(2, 1), "gamma": stats.norm(0.4, 0.5)}
    draws = fit.posterior(priors | {"1/dispersion": stats.expon(scale=1 / 5)}, seed=1)
    assert agrees(draws["beta"], 1.7349, 0.0529)
    assert agrees(draws["gamma"], 0.5420, 0.0454)
    assert draws.attrs["ess_bulk"] >= 1000
    np.testing.assert_allclose(draws["r0"], draws["beta"] / draws["gamma"])


def test_a_seed_fixes_the_draws_and_too_few_are_a_warning(arrivals):
    with pytest.warns(ff.FracframeWarning, match=r"not settled for rate \(R-hat"):
        one, two = (arrivals.posterior(seed=4, max_draws=64, workers=n) for n in (1, 2))
    assert one.identical(two)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"rat": stats.norm()}, "Did you mean 'rate'"),
        ({"rate": stats.norm}, "continuous distribution"),
        ({"rate": stats.poisson(2)}, "continuous distribution"),
        ({"rate": (0, 1)}, "continuous distribution"),
        ({"rate": stats.uniform(60, 1)}, "no weight within the bounds"),
        ({"rate": stats.norm(), "1/rate": stats.norm()}, "two priors"),
    ],
)
def test_bad_priors(arrivals, priors, message):
    with pytest.raises(ff.InputError, match=message):
        arrivals.posterior(priors)


@may_warn
def test_r0_follows_a_free_population(monkeypatch):
    model = ff.get_model("sir").replace(flows={"S -> I": "beta*S*I/1000"})
    t = np.arange(0, 60, 4)
    data = {"t": t, "ill": np.random.default_rng(0).poisson(ff.run(model, t_eval=t)["I"])}
    free = {"beta": (0.1, 1), "S": (500, 2000)}
    fit = ff.fit(model, "classical", data, observe={"ill": "I"}, free=free, starts=1)
    monkeypatch.setattr(r0_table, "Generation", exact := Mock(wraps=r0_table.Generation))
    draws = fit.posterior(max_draws=64)
    assert exact.call_count < 12  # a formula gives the rest
    np.testing.assert_allclose(draws["r0"], draws["beta"] * (draws["S"] + 10) / 100)


@may_warn
def test_draws_with_greek_names_are_drawn_and_saved():
    model = ff.Model(states={"y": 0}, parameters={"λ": 1}, flows={"-> y": "λ"})
    data = {"t": range(6), "y": COUNTS.cumsum()}
    fit = ff.fit(model, "classical", data, observe={"y": "y"}, free={"λ": (0, 9)}, starts=1)
    draws = fit.posterior(max_draws=64)
    assert len(ff.plot(draws, "a.svg", states="λ").axes) == 1
    draws.to_netcdf("a.nc", engine="scipy")
    np.testing.assert_array_equal(xr.load_dataset("a.nc", engine="scipy")["lambda"], draws["λ"])


def test_straightening_flattens_a_ridge_and_can_be_undone():
    along, across = np.random.default_rng(0).normal(size=(2, 500))
    points = np.column_stack([(special.expit(along) - 0.5) ** 2 + 1e-3 * across, along])
    frame = Straightening(points, 2)
    assert frame.applied(points)[:, 0].std() == pytest.approx(1e-3, rel=0.1)
    np.testing.assert_allclose(frame.undone(frame.applied(points)), points, atol=1e-12)


def test_r_hat_and_effective_sizes_of_known_chains():
    noise = np.random.default_rng(0).normal(size=(8, 5000))
    assert convergence.bulk_size(noise) == pytest.approx(noise.size, rel=0.05)
    assert convergence.r_hat(noise) < 1.001
    sticky = signal.lfilter([1], [1, -0.8], np.random.default_rng(1).normal(size=(20, 8, 2000)))
    sizes = list(map(convergence.bulk_size, sticky))
    assert np.mean(sizes) == pytest.approx(sticky[0].size * 0.2 / 1.8, rel=0.05)
    odd = np.arange(8)[:, None] % 2
    assert convergence.r_hat(noise + odd) == pytest.approx(np.sqrt(1.25), rel=0.02)
    assert convergence.r_hat(noise * (1 + odd)) > 1.05


@may_warn
def test_the_terminal_samples_with_a_lockdown(cli):
    t = np.arange(31)
    mean = ff.run("sir", parameters={"beta": {0: 0.3, 15: 0.1}}, t_eval=t)["I"]
    pd.DataFrame({"t": t, "ill": np.random.default_rng(0).poisson(mean)}).to_csv("a.csv")
    shown = cli(
        "fit sir a.csv --observe ill=I --set 'beta=where(t < 15, before, 0.1)' --starts 1 "
        "--free before=0.1:1 --likelihood poisson --prior 'before=norm(0.3, scale=1/10)' "
        "--max-draws 200 --draws draws.csv --pairs pairs.png --no-intervals"
    )
    assert "R-hat" in shown.out
    draws = pd.read_csv("draws.csv")
    np.testing.assert_allclose(draws["r0"], draws["before"] / 0.1)
    assert Path("pairs.png").stat().st_size > 5000
    bad = "fit sir a.csv --observe ill=I --free beta=0:1 --prior 'beta=__import__(1)'"
    assert "Unknown distribution" in cli(bad, fails=True).err
