"""R0 and the stability margin for many runs, against the analyses of one."""

import math

import numpy as np
import pytest
from building import equations, flows
from helpers import may_warn

import fracframe as ff
from fracframe.analysis.margin import stability_margin
from fracframe.analysis.r0_table import r0_table
from fracframe.running.spec import RunSpec

CASES = {
    "vectors": ff.get_model("malaria-covid"),
    "closed": flows(
        "S=990 V=0 I*=10 R=0 | b=0.3 g=0.1 v=0.02 w=0.01 e=0.8",
        "S -> I: b*S*I/1000; V -> I: (1 - e)*b*V*I/1000; I -> R: g*I; S -> V: v*S; V -> S: w*V",
    ),
    "relapse": equations(
        "S=1 I*=0.01 R=0 | b=0.1 g=0.1 e=0.5 m=0.01",
        "S = m - b*S*I - m*S; I = b*S*I + (1 - e)*R/20 - (g + m)*I; R = g*I - (1 - e)*R/20 - m*R",
    ),
    "threshold of a population": flows(
        "S=3 I*=1 | r=1 a=2 K=10 b=0.1 g=0.5",
        "-> S: r*S*(S/a - 1)*(1 - S/K); S -> I: min(b*S, 0.9)*I; I ->: g*I",
    ),
}


def one_by_one(model, spec):
    try:
        return ff.r0(model, spec.parameters, initial=spec.initial), ""
    except ff.InputError as error:
        return math.nan, str(error)


@may_warn
@pytest.mark.parametrize("name", CASES)
def test_the_numbers_and_the_reasons_are_those_of_r0(name):
    model, generator = CASES[name], np.random.default_rng(1)
    names, (first, size) = list(model.parameters)[-5:], next(iter(model.states.items()))
    specs = [RunSpec(parameters={one: value}) for one in names for value in (1, 0, -0.2)]
    for factors in generator.uniform(0.6, 1.5, (6, len(model.parameters) + 1)):
        values = {
            k: x * model.parameters[k] for k, x in zip(model.parameters, factors, strict=False)
        }
        specs.append(RunSpec(parameters=values, initial={first: size * factors[-1]}))
    specs.append(RunSpec(parameters={"nothing": 1}))
    numbers, reasons = r0_table(model, specs)
    expected = [one_by_one(model, spec) for spec in specs]
    np.testing.assert_allclose(numbers, [number for number, _ in expected], rtol=1e-11)
    assert reasons == [reason for _, reason in expected]
    np.testing.assert_array_equal(r0_table(model, specs[::-1])[0], numbers[::-1])


def test_the_margin_is_the_rate_of_decay_and_is_missing_with_its_equilibrium():
    model = flows("S=1 I*=0.1 | b=0.3 g=0.1", "-> S: 1; S ->: S; S -> I: b*S*I; I ->: g*I")

    def margin(b, kind):
        return stability_margin(model, RunSpec(parameters={"b": b}), kind)

    assert [margin(b, "disease-free") for b in (0.09, 0.11)] == pytest.approx([0.01, -0.01])
    assert math.isnan(margin(0.09, "endemic"))
    assert margin(0.3, "endemic") == pytest.approx(-np.roots([1, 3, 0.2]).max())


def test_a_factor_that_changes_sign_gets_its_own_analysis():
    model = equations(
        "S=990 V=0 I*=10 | b=0.0005 m=0.01 v=0.01 e=0.3",
        "S = 10 - m*S - b*S*I - v*S; V = v*S - m*V - (1 - e)*b*V*I; I = b*(S + (1 - e)*V)*I - I/10",
    )
    specs = [RunSpec(parameters={"e": e}) for e in (1.2, 1, 0.3)]
    expected = [one_by_one(model, spec)[0] for spec in specs]
    np.testing.assert_allclose(r0_table(model, specs)[0], expected, rtol=1e-11)
