"""A quick sample of `make stress`."""

import pytest

from stress import bundled, solver


@pytest.mark.parametrize("shape", range(12))
def test_generated_models_hold_the_tolerance_or_say_why_not(shape):
    trials = [solver.trial(8 * shape + run) for run in range(4)]
    assert {one.verdict for one in trials} <= {"sound", "warned", "ill-posed"}, trials
    assert sum(one.verdict == "sound" for one in trials) >= 3


def test_bundled_models_finish_or_end_with_a_true_reason():
    assert not [one for one in bundled.outcomes([0.35, 0.52, 0.7]) if "FAULT" in one[3]]


@pytest.mark.parametrize("seed", [10_000, 10_001, 10_008, 10_009, 10_184, 10_301, 10_540, 10_619])
def test_delays_and_the_further_operators_do_too(seed):
    assert solver.trial(seed).verdict in ("sound", "warned")
