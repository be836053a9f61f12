"""Noisy paths against exact moments."""

import math

import numpy as np
import pytest
from helpers import DECAY, may_warn, mittag

import fracframe as ff

WHITE = ff.Model(states={"y": 0}, equations={"y": 0}, noise={"y": 0.5}, t_end=2)
PATHS = 3000


def power_variance(g, t):
    return t ** (2 * g - 1) / ((2 * g - 1) * math.gamma(g) ** 2)


@pytest.mark.parametrize(
    ("operator", "options", "variance"),
    [
        ("caputo", {"order": 0.6}, lambda t: power_variance(0.6, t)),
        ("caputo", {"order": 0.9}, lambda t: power_variance(0.9, t)),
        ("caputo-fabrizio", {"order": 0.4}, lambda t: 0.16 * t),
        ("atangana-baleanu", {"order": 0.7}, lambda t: 0.49 * power_variance(0.7, t)),
        ("conformable", {"order": 0.6}, lambda t: t**0.2 / 0.2),
        ("global", {"order": 1, "g": "t^2/2"}, lambda t: t**3 / 3),
    ],
)
def test_variances_are_exact_from_the_first_step(operator, options, variance):
    t = np.array([0.1, 0.2, 2])
    y = ff.ensemble(WHITE, operator, paths=PATHS, seed=1, step=0.1, t_eval=t, **options)["y"].values
    assert y.var(axis=0) == pytest.approx(0.25 * variance(t), rel=4 * math.sqrt(2 / PATHS))
    assert (np.abs(y.mean(axis=0)) < 4 * y.std(axis=0) / math.sqrt(PATHS)).all()


def test_times_between_steps_keep_the_variance():
    keywords = {"order": 0.6, "seed": 1, "step": 0.1}
    y = ff.ensemble(WHITE, "caputo", paths=1000, t_eval=[1.05], **keywords)["y"]
    assert y.var() == pytest.approx(0.25 * power_variance(0.6, 1.05), rel=4 * math.sqrt(2 / 1000))
    assert ff.ensemble(WHITE, "caputo", paths=1, **keywords).t.values == pytest.approx(
        np.arange(21) / 10
    )


@pytest.mark.parametrize("order", [0.6, 0.9])
def test_the_mean_of_a_linear_model_is_the_noiseless_solution(order):
    model = DECAY.replace(noise={"y": "0.2*y"}, t_end=1)
    y = ff.ensemble(model, "caputo", order=order, paths=PATHS, seed=2, step=0.002, t_eval=[1])["y"]
    assert abs(y.mean() - mittag(-1, order)) < 4 * y.std() / math.sqrt(PATHS)


@pytest.mark.parametrize("order", [1, 0.8])
def test_strong_convergence_to_the_exact_response_to_each_path(order):
    model = ff.Model(states={"w": 0, "y": 0}, equations={"y": "w - y"}, noise={"w": 1}, t_end=1)
    errors = []
    for steps in (16, 256):
        t = np.linspace(0, 1, steps + 1)
        paths = ff.ensemble(model, "caputo", order=order, paths=400, seed=3, step=t[1], t_eval=t)
        w, response = paths["w"].values, np.diff(mittag(-((1 - t) ** order), order))
        exact = (w[:, 1:] + w[:, :-1]) / 2 @ response
        errors.append(np.sqrt(np.mean((paths["y"].values[:, -1] - exact) ** 2)))
    assert math.log(errors[0] / errors[1], 16) > order - 0.25


def test_geometric_brownian_motion_converges_at_order_one_half():
    growth = ff.Model(states={"y": 1}, equations={"y": "0.1*y"}, noise={"y": "0.5*y"}, t_end=2)
    errors = []
    for step in (2**-3, 2**-9):
        y, half_w = (
            ff.ensemble(model, paths=500, seed=3, step=step, t_eval=[2])["y"].values
            for model in (growth, WHITE)
        )
        errors.append(np.abs(y - np.exp(half_w + (0.1 - 0.125) * 2)).mean())
    assert math.log(errors[0] / errors[1], 64) == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize("operator", ["caputo", "atangana-baleanu", "conformable-caputo"])
def test_noise_on_a_flow_conserves_people(operator):
    model = ff.get_model("sir").replace(noise={"S -> I": "0.03*S*I/N"})
    paths = ff.ensemble(model, operator, order=0.8, paths=10, seed=1, step=0.1)
    np.testing.assert_allclose(paths["S"] + paths["I"] + paths["R"], 1000, rtol=1e-10)
    assert paths["I"].std("path").max() > 1


@pytest.mark.parametrize("operator", ["caputo", "atangana-baleanu", "conformable"])
@pytest.mark.parametrize("order", [0.3, 0.5])
def test_noise_without_an_integral_is_refused(operator, order):
    with pytest.raises(ff.InputError, match=r"does not exist.*above 1/2"):
        ff.ensemble(WHITE, operator, order=order, step=0.1)


@may_warn
def test_a_final_size_counts_the_noise_and_the_transfers_of_its_flow():
    model = ff.get_model("sir").replace(
        noise={"R": 0.1, "S -> I": "0.1*S*I/N"},
        transfers=[{"time": 5, "flow": "S -> I", "amount": "0.1*S"}],
    )
    keywords = {"order": 0.9, "paths": 5, "seed": 1, "step": 0.05, "t_end": 20, "t_eval": [20]}
    found = ff.ensemble(model, "caputo", summaries=["final_size", "final_size(S -> I)"], **keywords)
    left = ff.ensemble(model, "caputo", **keywords)["S"][:, 0]
    for name in ("final_size", "final_size(S -> I)"):
        np.testing.assert_allclose(found[name], 990 - left)


def test_negative_paths_are_counted_also_between_the_times_kept():
    model = ff.Model(states={"S": 1}, flows={"S ->": "0.1*S"}, noise={"S": 0.5}, t_end=4)
    keywords = {"paths": 50, "seed": 1, "step": 0.02}
    with pytest.warns(ff.FracframeWarning, match="negative"):
        whole, ends = ff.ensemble(model, **keywords), ff.ensemble(model, t_eval=[4], **keywords)
    below = (whole["S"] < 0).any("t")
    assert 0 < below.sum() == ends.attrs["negative_paths"] < 50
    assert (ends["negative"].values == below.values).all()


@may_warn
def test_a_seed_fixes_each_path():
    keywords = {"order": 0.9, "step": 0.01, "t_eval": [1, 5], "t_end": 5}
    many = ff.ensemble("covid-comorbidity", "global", paths=200, workers=2, **keywords)
    seed = many.attrs["seed"]
    few = ff.ensemble("covid-comorbidity", "global", paths=7, workers=1, seed=seed, **keywords)
    one = ff.run(
        "covid-comorbidity", "global", method="euler-maruyama", seed=seed, path=6, **keywords
    )
    assert (many["I_cv"].values[:7] == few["I_cv"].values).all()
    assert (few["I_cv"].values[6] == one["I_cv"]).all()
    assert len(np.unique(many["I_cv"])) == 400
    assert ff.plot(many, "a.png").axes[0].collections
