"""A large model's analysis shows what it is doing, and its compilation can be stopped."""

import io
import sys

import pytest

import fracframe as ff
from fracframe.formulas import native


def patches(count):
    return ff.Model(
        groups={"patch": count},
        infected=["I"],
        states={"S[patch]": 99, "I[patch]": 1},
        flows={
            "S[patch] -> I[patch]": "0.003*S[patch]*I/60",
            "I[patch] -> S[patch]": "I[patch]/10",
        },
        t_end=1,
    )


@pytest.mark.parametrize(
    ("count", "on_a_terminal", "shown"), [(60, True, True), (60, False, False), (30, True, False)]
)
def test_progress_is_shown_for_a_large_model_on_a_terminal(
    monkeypatch, count, on_a_terminal, shown
):
    class Stream(io.StringIO):
        def isatty(self):
            return on_a_terminal

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", stream := Stream())
    assert [one.kind for one in ff.equilibria(patches(count))] == ["disease-free", "endemic"]
    assert ("equilibria" in stream.getvalue()) == shown


def test_a_long_formula_stays_out_of_the_compiler_that_ctrl_c_cannot_stop(monkeypatch):
    monkeypatch.setattr(native, "_with_llvm", lambda *_: pytest.fail("It went to LLVM."))
    model = ff.Model(
        states={"y": 1}, equations={"y": " + ".join(f"sin({k}*y)" for k in range(1, 2001))}
    )
    assert model.jacobian(0, [0.0])[0, 0] == 2000 * 2001 / 2
