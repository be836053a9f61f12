import numpy as np
import pytest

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
