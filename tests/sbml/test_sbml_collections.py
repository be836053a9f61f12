"""A few published models and cases of the SBML Test Suite. stress/sbml.py counts them all."""

import pytest

import fracframe as ff

pytest.importorskip("libsbml")

from stress.sbml import published_error, suite_error


@pytest.mark.parametrize("number", ["0950", "0955", "0976"])
def test_a_published_model_follows_its_curve(number, real_data):
    assert published_error(real_data(f"../sbml/biomodels/BIOMD000000{number}.xml")) < 1


def test_a_published_model_has_its_r0(real_data, cli):
    path = real_data("../sbml/biomodels/BIOMD0000001045.xml")
    model = ff.get_model(path)
    wanted = model.parameters["beta"] * sum(model.states.values()) / model.parameters["k"]
    assert ff.r0(model) == pytest.approx(wanted)
    assert "Susceptible" in cli(f"run '{path}' --order 0.9").out


@pytest.mark.filterwarnings("ignore:.*went negative")
@pytest.mark.parametrize("case", ["00404", "00940", "01403", "01506", "01696", "01780"])
def test_a_case_of_the_suite_is_within_its_tolerance(case, real_data):
    assert suite_error(real_data(f"../sbml/suite/{case}-sbml-l3v2.xml")) <= 1
