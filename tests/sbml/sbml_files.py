"""What the tests of SBML share."""

from pathlib import Path

import numpy as np
import pytest

import fracframe as ff

libsbml = pytest.importorskip("libsbml")

from stress.sbml_models import sbml  # noqa: E402

SIR = {
    "species": {"S": 990, "I": 10, "R": 0},
    "parameters": {"beta": 0.4, "gamma": 0.1, "N": 1000},
    "reactions": {"S + I -> 2 I": "c*beta*S*I/N", "I -> R": "c*gamma*I"},
}


def from_text(text):
    Path("model.xml").write_text(text, "utf-8")
    return ff.get_model("model.xml")


def read(**parts):
    return from_text(sbml(**parts))


def run(model, times, *operator, **options):
    options = {"t_end": times[-1], "t_eval": times, "rtol": 1e-9, "atol": 1e-12} | options
    return ff.run(model, *operator, **options)


def close(found, wanted, rtol=1e-7):
    np.testing.assert_allclose(found, wanted, rtol=rtol, atol=rtol / 100)
