"""The disease-free state, the slopes there, and the split into F and V."""

import math

import numpy as np
import pytest
from building import equations, flows
from helpers import may_warn

import fracframe as ff

ALLEE = equations(
    "S=300 I*=1 | r=0.1 K=1000 A=200 b=0.001 a=0.5",
    "S = r*S*(1 - S/K)*(S/A - 1) - b*S*I; I = b*S*I - a*I",
)
GROWING = equations(
    "S=990 V=0 I*=10 R=0 | a=0.02 m=0.01 b=0.5 g=0.1 v=0",
    "S = a*N - b*S*I/N - (m + v)*S; V = v*S - m*V; I = b*S*I/N - (g + m)*I; R = g*I - m*R",
    "N = S + V + I + R",
)


def test_vaccination_at_realistic_rates():
    model = flows(
        "S=1e6 V=0 I*=1 R=0 | b=0.3 g=0.1 nu=0.02 w=0.0167 mu=3e-5 N=1e6",
        "-> S: mu*N; S -> I: b*S*I/N; I -> R: g*I; S -> V: nu*S; V -> S: w*V; deaths: S V I R",
    )
    closed = model.replace(parameters={"N": None}, definitions={"N": "S + V + I + R"})
    for nu, w, mu in 10 ** np.random.default_rng(0).uniform([-4, -4, -5], [-1, -1, -4], (40, 3)):
        exact = 0.3 / (0.1 + mu) * (w + mu) / (nu + w + mu)
        for one in (model, closed):
            assert ff.r0(one, {"nu": nu, "w": w, "mu": mu}) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("start", [300, 199, 199.001, 5000])
def test_the_state_is_the_stable_one_that_is_reached(start):
    assert ff.r0(ALLEE, initial={"S": start}) == pytest.approx(2, rel=1e-12)
    assert ff.equilibria(ALLEE, initial={"S": start})[0].state == pytest.approx({"S": 1000, "I": 0})


def test_a_host_that_dies_out_gets_a_named_convention():
    with pytest.warns(ff.FracframeWarning, match="dies out. By convention"):
        assert ff.r0(ALLEE, initial={"S": 99}) == pytest.approx(0.2)
    assert ff.equilibria(ALLEE, initial={"S": 99})[0].state == {"S": 0, "I": 0}


@pytest.mark.parametrize(("a", "v"), [(0.02, 0), (0.005, 0), (0.02, 0.06), (0.005, 0.06)])
def test_a_population_that_grows_or_shrinks_is_taken_in_its_lasting_shares(a, v):
    with pytest.warns(ff.FracframeWarning, match="convention"):
        found = ff.next_generation(GROWING, {"a": a, "v": v})
    assert found.r0 == pytest.approx(0.5 / 0.11 * a / (a + v), rel=1e-9)
    assert sum(found.disease_free.values()) == pytest.approx(1000)
    assert found.parts[0].sensitivity["a"] == pytest.approx(v / (a + v), abs=1e-9)


def test_vectors_that_die_out_leave_no_transmission():
    model = equations(
        "S=99 I*=1 X=500 Y*=0 | r=0.05",
        "S = 1 - S*Y/1000 - S/100; I = S*Y/1000 - I/10; Y = X*I/1000 - Y/10\n"
        "X = r*(X + Y)*(1 - (X + Y)/1000) - X*I/1000 - X/10",
    )
    assert ff.r0(model) == 0
    assert ff.r0(model, {"r": 0.2}) == pytest.approx(math.sqrt(5))


def test_hosts_that_cycle_are_taken_at_the_centre():
    model = equations(
        "S=1 P=1 I*=0.1 | K=10",
        "S = S*(1 - S/K) - S*P/(1 + S) - S*I; P = P*(S/(1 + S) - 0.5); I = S*I - I/4",
    )
    with pytest.warns(ff.FracframeWarning, match="oscillating"):
        assert ff.next_generation(model).disease_free == pytest.approx({"S": 1, "P": 1.8, "I": 0})


@pytest.mark.parametrize("risk", [0.5, 1.5])
@pytest.mark.parametrize("recovered", [0, 499, 500, 899])
@pytest.mark.parametrize("waning", ["", "; R -> S: R/100", "; I -> S: I/1e12"])
def test_the_recovered_are_made_susceptible_whatever_their_number(risk, recovered, waning):
    model = flows(
        "S=999 I*=1 R=0 | b=0.3 s=1",
        "S -> I: b*S*I/1000; R -> I: s*b*R*I/1000; I -> R: I/10" + waning,
    )
    start = {"S": 999 - recovered, "R": recovered}
    assert ff.r0(model, {"s": risk}, initial=start) == pytest.approx(3)


def test_the_vaccinated_of_a_closed_sis_model_stay_vaccinated():
    model = flows("S=0.3 V=0.7 I*=0 |", "S -> I: 3*S*I; V -> I: V*I; I -> S: I")
    assert ff.r0(model) == pytest.approx(1.6)


def test_two_disease_free_states_are_told_apart():
    model = flows("S=990 I*=10 R=0 P=0 |", "S -> I: S*I/2000; I -> R: I/10; S -> P: S/20")
    found = ff.next_generation(model)
    assert found.r0 == pytest.approx(5)
    assert "By convention, its initial population stands in" in found.notes[0]
    assert ff.equilibria(model)[0].state == pytest.approx({"S": 0, "I": 0, "R": 0, "P": 1000})


@pytest.mark.parametrize(
    "rate",
    [
        "b*S*max(0, I)",
        "max(0, b*S*I)",
        "where(I > 0, b*S*I, 0)",
        "where(I <= 0, 0, b*S*I)",
        "b*S*abs(-I)",
        "b*S*min(I, 50)",
        "S*max(0, 1 - exp(-b*I))",
        "b*S*sqrt(I^2)",
        "b*S*I + I^1.1",
    ],
)
@pytest.mark.parametrize("form", [flows, equations])
def test_slopes_are_one_sided(rate, form):
    written = "S -> I: x; I -> R: g*I" if form is flows else "S = -x; I = x - g*I; R = g*I"
    model = form("S=999 I*=1 R=0 | b=0.0003 g=0.1", written, f"x = {rate}")
    assert ff.r0(model) == pytest.approx(3)
    assert ff.r0_sensitivity(model) == pytest.approx({"b": 1, "g": -1})
    verdict = ff.stability(model, "classical", {"S": 1000, "I": 0, "R": 0})
    assert verdict.eigenvalues.real.max() == pytest.approx(0.2)


@pytest.mark.parametrize("rate", ["sqrt(S*I)", "S*I^0.99"])
def test_an_infinite_slope_is_named(rate):
    model = flows("S=20 I*=15 | mu=0.05", f"-> S: 1; S -> I: 0.3*{rate}; deaths: S I")
    with pytest.raises(ff.InputError, match="I has an infinite slope in I"):
        ff.r0(model)
    verdict = ff.stability(model, "classical", ff.equilibria(model)[0])
    assert not verdict.stable
    assert not len(verdict.eigenvalues)
    assert "infinite slope" in repr(verdict)


def test_a_dead_end_blocks_nothing():
    model = equations(
        "S=990 E*=0 I*=10 A*=0 R=0 | b=0.6 k=0.25 p=0.6 g=0.2",
        "S = -b*S*I/1000; E = b*S*I/1000 - k*E; I = p*k*E - g*I; A = (1 - p)*k*E; R = g*I",
    )
    assert ff.r0(model) == pytest.approx(1.8)
    assert ff.effective_r(ff.run(model))[0] == pytest.approx(1.8 * 0.99)
    assert ff.stability(model, "classical", ff.equilibria(model, {"b": 0.1})[0]).stable
    assert ff.lyapunov(model, parameters={"b": 0.1}).counterexample is None


@pytest.mark.parametrize(
    "gain",
    [
        "e*I + r*B",
        "e*I + r*B*(1 - B/1e9)",
        "e*I + r*B - r*B^2/1e9",
        "e*I + r*B*(1e9 - B)/1e9",
        "e*I + r*B/(1 + B/1e9)",
        "e*I*(1 - B/1e9) + r*B",
        "e*I/(1 + B/1e9) + r*B",
        "e*I*1000/(S + I) + r*B",
    ],
)
def test_equal_linearisations_get_equal_r0_and_the_choice_is_named(gain):
    values = "S=990 I*=10 B*=0 | L=10 mu=0.01 b=0.0001 g=0.1 e=0.5 c=0.3 r=0.25"
    for model in (
        equations(values, f"S = L - b*S*B - mu*S; I = b*S*B - (g + mu)*I; B = {gain} - c*B"),
        flows(values, f"-> S: L; S -> I: b*S*B; I ->: g*I; -> B: {gain}; B ->: c*B; deaths: S I"),
    ):
        found = ff.next_generation(model)
        assert found.r0 == pytest.approx(100 / 11)
        assert "counted among the transitions" in found.notes[0]
        assert "1.71619" in found.notes[0]


@pytest.mark.parametrize("rest", ["1 - y", "n - y"])
def test_vectors_whose_susceptibles_are_left_out_are_hosts(rest):
    values = "S=1 I*=0 y*=0.1 | n=1"
    for model in (
        equations(values, f"S = I - 2*S*y; I = 2*S*y - I; y = 8*I*({rest}) - y"),
        flows(values, f"S -> I: 2*S*y; I -> S: I; -> y: 8*I*({rest}); y ->: y"),
    ):
        assert ff.r0(model) == pytest.approx(4)


def test_a_carrier_that_is_not_named_is_counted():
    model = flows(
        "S=1 E*=0 I*=0 A=0 |", "S -> E: S*(I + A); E -> I: E; E -> A: E; I -> S: I; A -> S: A/3"
    )
    found = ff.next_generation(model)
    assert found.r0 == pytest.approx(2)
    assert "A is counted as infected" in found.notes[0]


def test_equations_at_a_rate_of_zero():
    assert ff.r0(ALLEE, {"b": 0}) == 0


@may_warn
def test_each_part_has_its_indices():
    found = ff.next_generation("malaria-covid")
    values = ff.get_model("malaria-covid").parameters
    for name in ("mu", "alpha_c", "alpha_m"):
        low, high = (
            ff.next_generation("malaria-covid", {name: values[name] * k}).parts[1].r0
            for k in (1 - 1e-5, 1 + 1e-5)
        )
        slope = (high - low) / 2e-5 / found.parts[1].r0
        assert found.parts[1].sensitivity[name] == pytest.approx(slope, abs=1e-6)


def test_a_total_that_only_an_absent_strain_would_change():
    model = flows(
        "S=0.98 I*=0.01 J*=0.01 |", "S -> I: 3*S*I; I -> S: I; S -> J: S*J; J -> S: J/2; J ->: J"
    )
    assert ff.stability(model, "classical", ff.equilibria(model)[1]).stable
