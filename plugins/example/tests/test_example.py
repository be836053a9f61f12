import numpy as np
import pytest
from scipy.special import gammainc

import fracframe as ff
from fracframe.testing import check_model, check_operator


def test_the_model_conforms():
    check_model("sirs-vaccination")


@pytest.mark.parametrize("tempering", [0, 0.01, 2])
def test_the_operator_conforms(tempering):
    check_operator("tempered", tempering=tempering)


def test_the_method_is_the_rectangle_rule():
    plain, bundled = (
        ff.run("sirs-vaccination", "caputo", order=0.8, method=method, step=0.5).y
        for method in ("plain-rectangle", "euler")
    )
    np.testing.assert_allclose(plain, bundled, rtol=1e-9)


@pytest.mark.parametrize("model", ff.list_models())
def test_the_operator_runs_every_model(model):
    untempered = ff.run(model, "tempered", order=0.9, tempering=0, t_end=5)
    np.testing.assert_allclose(untempered.y, ff.run(model, "caputo", order=0.9, t_end=5).y)
    assert not np.allclose(ff.run(model, "tempered", order=0.9, t_end=5).y, untempered.y)


@pytest.mark.parametrize("options", [{"rtol": 1e-10}, {"method": "pece", "step": 1e-4}])
def test_the_operator_integrates_a_constant_to_the_incomplete_gamma_function(options):
    ones = ff.Model(states={"y": 0}, equations={"y": 1}, t_end=10)
    solution = ff.run(ones, "tempered", order=0.6, tempering=2, t_eval=[0.1, 1, 10], **options)
    np.testing.assert_allclose(solution["y"], gammainc(0.6, 2 * solution.t) / 2**0.6, rtol=1e-9)
