"""Delays and the order in the rates, against closed forms."""

import math

import numpy as np
import pytest
from building import equations, flows, value_of
from helpers import may_warn
from scipy.optimize import brentq, fsolve
from scipy.special import lambertw

import fracframe as ff
from fracframe.analysis.stability import stability_at
from fracframe.analysis.subject import Subject

LAGGED = equations("y=1 | c=0.5 tau=1", "y = -c*y(t - tau)")
VALUES = "S=900 E*=0 I*=0.01 R=0 | L=10 mu=0.01 b=0.0005 g=0.1 tau=5 eta=0"
RATES = "new = b*S*(I + eta*E); onset = exp(-mu*tau)*new(t - tau)"
SEIR = {
    "flows": flows(
        VALUES, "-> S: L; S -> E: new; E -> I: onset; I -> R: g*I; deaths: S E I R", RATES
    ),
    "equations": equations(
        VALUES,
        """S = L - b*S*(I + eta*E) - mu*S
        E = b*S*(I + eta*E) - exp(-mu*tau)*b*S(t - tau)*(I(t - tau) + eta*E(t - tau)) - mu*E
        I = b*exp(-mu*tau)*(I(t - tau) + eta*E(t - tau))*S(t - tau) - (g + mu)*I; R = g*I - mu*R""",
    ),
}
IMMUNE_FOR_A_TIME = equations(
    "S=980 I*=10 R=10 | b=0.0003 g=0.1 tau=10",
    "S = g*I(t - tau) - b*S*I; I = b*S*I - g*I; R = g*I - g*I(t - tau)",
)
TIED = flows(
    "S=990 I*=10 | alpha=0.9 b=0.4 g=0.1", "S -> I: b^alpha*S*I/1000; I -> S: g^alpha*I"
).replace(order="alpha")


@pytest.mark.parametrize(("order", "tau"), [(0.8, 0), (0.5, 30), (1.4, 1)])
def test_the_critical_delay_of_the_test_equation(order, tau):
    found = ff.stability(LAGGED, "caputo", {"y": 0}, order=order, parameters={"tau": tau})
    exact = math.pi * (1 - order / 2) / 0.5 ** (1 / order)
    assert found.critical_delay == pytest.approx(exact, rel=1e-8)
    assert found.stable == (tau < exact)


def test_two_lags_are_stretched_alike():
    model = equations("y=1 |", "y = -y(t - 0.2) - y(t - 0.6)")
    # At s = iw the sum is 2 cos(w tau/3) exp(-2 i w tau/3), so w tau = 3 pi/4 and w = sqrt(2).
    found = ff.stability(model, "classical", {"y": 0})
    assert found.critical_delay == pytest.approx(3 * math.pi / 4 / math.sqrt(2), rel=1e-8)


@pytest.mark.parametrize("seed", range(2))
def test_verdicts_agree_with_lamberts_function(seed):
    model = equations("x=1 y=1 | a=0 b=0 tau=1", "x = a*x + b*y(t - tau); y = a*y + b*x(t - tau)")
    for a, b, tau in np.random.default_rng(seed).uniform([-2, 0, 0], [0.5, 2, 8], (8, 3)):
        top = max((a + lambertw(c * tau * math.exp(-a * tau)) / tau).real for c in (b, -b))
        subject = Subject(model, {"a": a, "b": b, "tau": tau})
        found = stability_at(subject, ff.get_operator("classical"), np.zeros(2), thorough=False)
        assert found.stable == (top < 0)


def test_a_lag_within_the_instantaneous_term_is_unstable_however_short():
    found = ff.stability(LAGGED, "caputo-fabrizio", {"y": 0}, order=0.5, parameters={"c": 3})
    assert (found.stable, found.critical_delay) == (False, 0)


@pytest.mark.parametrize("form", SEIR)
def test_a_latent_class_that_is_a_flow_less_its_delayed_copy(form):
    model, alive = SEIR[form], math.exp(-0.05)
    assert ff.check(model) == []
    found = ff.next_generation(model, {"eta": 0.3})
    assert found.r0 == pytest.approx(0.5 * (alive / 0.11 + 0.3 * (1 - alive) / 0.01))
    assert value_of(found.formula, model, eta=0.3) == pytest.approx(found.r0)
    assert ff.r0_sensitivity(model)["tau"] == pytest.approx(-0.05)
    free, endemic = ff.equilibria(model)
    assert endemic.state["S"] == pytest.approx(0.11 / alive / 0.0005)
    assert endemic.state["E"] == pytest.approx((1000 - endemic.state["S"]) * (1 - alive))
    if form == "flows":  # the survival follows the lag, until R0 is 1
        verdict = ff.stability(model, "classical", free)
        assert not verdict.stable
        assert verdict.critical_delay == pytest.approx(100 * math.log(0.5 / 0.11), rel=1e-7)


def test_classes_that_only_hold_up_a_flow():
    fixed = equations(
        "S=999 I*=1 R=0 | b=0.0003 tau=10",
        "S = -b*S*I; I = b*S*I - b*S(t - tau)*I(t - tau); R = b*S(t - tau)*I(t - tau)",
    )
    assert ff.r0(fixed) == pytest.approx(3)
    verdict = ff.stability(fixed, "classical", ff.equilibria(fixed)[0])
    assert not verdict.eigenvalues.any()
    assert (verdict.stable, verdict.critical_delay) == (False, pytest.approx(10 / 3, rel=1e-6))
    assert ff.r0(SEIR["equations"], {"mu": 0, "L": 0, "eta": 0.3}) == pytest.approx(
        0.45 * 11.5, 1e-4
    )


def test_immunity_for_a_fixed_time_ends_in_waves():
    assert ff.check(IMMUNE_FOR_A_TIME) == []
    assert ff.check(IMMUNE_FOR_A_TIME).flows["R -> S"] == "g*I(t - tau)"
    _, endemic = ff.equilibria(IMMUNE_FOR_A_TIME)
    assert endemic.state == pytest.approx(dict.fromkeys("SIR", 1000 / 3))
    found = ff.stability(IMMUNE_FOR_A_TIME, "classical", endemic)
    assert found.stable

    def crossing(tau):  # of s^2 + k s + k g (1 - exp(-s tau)), where k = b I
        k = 0.0003 * (1000 - 1000 / 3 + 0.1 * 10 * (tau - 10)) / (1 + 0.1 * tau)
        w = math.sqrt(0.2 * k - k * k)
        return 2 * math.pi - np.angle(0.1 * k - w * w + 1j * k * w) - w * tau

    assert found.critical_delay == pytest.approx(brentq(crossing, 20, 200), rel=1e-7)


def test_the_order_in_the_rates():
    assert [ff.r0(TIED, order=q) for q in (None, 0.5)] == pytest.approx([4**0.9, 2])
    assert ff.effective_r(ff.run(TIED, "caputo", order=0.5))[0] == pytest.approx(2 * 0.99)
    endemic = ff.equilibria(TIED)[1]
    found = ff.stability(TIED, "classical", endemic)
    assert found.eigenvalues[-1] == pytest.approx(-0.3)
    assert "followed" in found.notes[-1]
    scaled = TIED.replace(flows={"I -> S": "3*g^alpha*I"})  # R0 = 4^alpha/3
    free = ff.equilibria(scaled)[0]
    assert ff.stability(scaled, "caputo", free).critical_order == pytest.approx(math.log(3, 4))
    diagram = ff.bifurcation(scaled, "alpha", (0.75, 0.85), "caputo")
    assert diagram.thresholds == pytest.approx([math.log(3, 4)])
    (branch,) = (one for one in diagram.branches if one.endemic)
    assert branch.states["S"] == pytest.approx(3000 / 4**branch.values)


def test_a_run_grows_past_the_critical_delay_and_not_before():
    model = equations("y=1.001 | tau=1", "y = y*(1 - y(t - tau)) + (1 - y(t - tau/2))/3")
    options = {"operator": "caputo", "order": 0.9}
    edge = ff.stability(model, equilibrium={"y": 1}, **options).critical_delay
    for factor in (0.93, 1.07):
        swing = np.abs(
            ff.run(
                model,
                parameters={"tau": factor * edge},
                t_end=80,
                t_eval=np.linspace(70, 80),
                **options,
            ).y
            - 1
        )
        assert (swing.max() > 1e-3) == (factor > 1)


def test_delayed_losses_that_can_overdraw_a_state():
    (finding,) = ff.check(flows("I*=1 R=0 | g=0.1", "I -> R: g*I(t - 3)"))
    assert "I can go negative" in finding.message
    (finding,) = ff.check(IMMUNE_FOR_A_TIME.replace(states={"R": 0}), {"b": 1e-5})
    assert "holds 10 who are still to leave" in finding.message


def test_the_theorems_count_the_past_or_refuse():
    assert ff.contraction(equations("y=1 |", "y = y - y(t - 1)")).lipschitz == 2
    with pytest.raises(ff.InputError, match="functional"):
        ff.lyapunov(SEIR["flows"])
    with pytest.raises(ff.InputError, match="lags"):
        ff.r0(SEIR["flows"], {"b": "0.0005*(1 + sin(t)/2)"})


def test_a_submodel_keeps_delays_history_and_order():
    model = flows(
        "S=99 I*=1 J*=0 | q=0.8 p=0.9",
        "S -> I: S*I(t - 2)/100; -> J: x(t - (1 + q))*S; I -> S: 0.2^q*I; J ->: J(t - 1)",
        "x = J/100",
    ).replace(order={"S": "q", "I": "q", "J": "p"}, history={"I": "exp(t)", "J": 0})
    runs = [ff.run(one, "caputo", t_eval=[5]) for one in (model, ff.submodel(model, "J"))]
    assert runs[1]["I"] == pytest.approx(runs[0]["I"], rel=1e-5)


def test_a_root_that_crosses_where_the_gain_of_the_loop_barely_passes_1():
    model = equations(
        "S=5 I*=1 | b=0.1 a=0.05",
        "S = 0.3*S*(1 - S/10) - new; I = new - 0.4*I",
        "new = b*S*I(t - 1)/(1 + a*I(t - 1))",
    )
    endemic = ff.equilibria(model)[1]
    people, ill = endemic.state.values()
    h, k = 0.1 * ill / (1 + 0.05 * ill), 0.1 * people / (1 + 0.05 * ill) ** 2

    def on_the_axis(x):
        power, late = (1j * x[0]) ** x[1], k * np.exp(-1j * x[0])
        value = (power - 0.3 + 0.06 * people + h) * (power + 0.4 - late) + h * late
        return value.real, value.imag

    order = fsolve(on_the_axis, [0.25, 1.2])[1]
    found = ff.stability(model, "caputo", endemic, order=order + 0.002)
    assert not found.stable
    assert found.critical_order == pytest.approx(order, rel=1e-7)


INFECTIOUS_FOR_A_TIME = equations(
    "S=0.99 I*=0.01 R=0 | b=0.05 tau=10",
    "S = -b*S*I; I = b*S*I - b*S(t - tau)*I(t - tau); R = b*S(t - tau)*I(t - tau)",
)


def test_a_fixed_infectious_period_is_stable_below_r0_of_1_where_a_real_root_crosses():
    found = ff.stability(INFECTIOUS_FOR_A_TIME, "classical", {"S": 1, "I": 0, "R": 0})
    assert found.stable
    assert found.critical_delay == pytest.approx(1 / 0.05)
    assert not any("Hopf" in note for note in found.notes)


@may_warn
def test_an_overdrawn_class_is_found_though_the_run_blows_up():
    (finding,) = ff.check(INFECTIOUS_FOR_A_TIME.replace(parameters={"b": 0.15}))
    assert "it holds 0.01485 who are still to leave" in finding.message
