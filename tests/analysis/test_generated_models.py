"""A sample of the measurement that `python -m stress.analysis` makes in full."""

import sys

import pytest
from helpers import ROOT, may_warn

import fracframe as ff

sys.path.append(str(ROOT))
from stress.analysis import faults, is_decidable, planted
from stress.analysis_models import Sketch


@may_warn
@pytest.mark.parametrize("seed", range(6))
def test_sound_models_agree_with_eigenvalues_and_long_runs(seed):
    assert list(faults(Sketch(seed))) == []


@pytest.mark.parametrize(("seed", "lasting"), [(45, [(), ("I2", "H2")]), (168, [()])])
def test_a_trace_of_a_second_strain_is_no_coexistence(seed, lasting):
    # Births only replace natural deaths, so the strain that kills is in no equilibrium.
    assert [one.infected for one in ff.equilibria(Sketch(seed).as_equations())] == lasting


def test_planted_typos_are_found():
    seen = [
        found
        for seed in range(10)
        for kind, entry, _, found in planted(Sketch(seed), 7)
        if is_decidable(kind, entry)
    ]
    assert len(seen) > 40
    assert sum(seen) >= 0.97 * len(seen)
