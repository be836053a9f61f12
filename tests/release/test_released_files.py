"""Model files, saved solutions and study stores that the release wrote."""

import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import released_samples as samples
from helpers import may_warn

import fracframe as ff
from fracframe.running.registry import find_method

ARCHIVE = Path(__file__).with_name("samples.zip")


def names_in(folder):
    files = (path.name for path in zipfile.Path(ARCHIVE, f"{folder}/").iterdir())
    return sorted(name.removesuffix(".expected.npz") for name in files if "expected" in name)


def unpacked(path):
    """The sample's path, and what the release read from it."""
    with zipfile.ZipFile(ARCHIVE) as archive:
        archive.extractall(members=[name for name in archive.namelist() if name.startswith(path)])
    with np.load(f"{path}.expected.npz") as expected:
        return Path(path), dict(expected)


def assert_close(facts, expected, rtol=1e-9):
    assert facts.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(facts[name], values, rtol, atol=1e-12, err_msg=name)


def study_called(name):
    if name.startswith("python") and sys.version_info[:2] != (3, 11):
        pytest.skip("a store knows a function by its bytecode, which was Python 3.11's")
    if name.startswith("model "):
        return samples.model_study(name.removeprefix("model "))
    return samples.studies(find_method)[name]


class NoWorkers:
    def submit(self, *_):
        pytest.fail("a finished batch was run again")


@pytest.mark.parametrize("name", names_in("models"))
def test_a_model_file_opens(name):
    path, expected = unpacked(f"models/{name}")
    assert_close(samples.facts_of_model(ff.get_model(path)), expected)


@pytest.mark.parametrize("name", names_in("solutions"))
def test_a_saved_solution_opens(name):
    path, expected = unpacked(f"solutions/{name}")
    solution = ff.load_solution(path)
    assert_close(samples.facts_of_solution(solution), expected, rtol=1e-6)
    assert solution.states[0] in solution.summary()


@may_warn
@pytest.mark.parametrize("name", names_in("stores"))
def test_a_store_resumes_whole(name):
    path, expected = unpacked(f"stores/{name}")
    resumed = study_called(name)(store=path, executor=NoWorkers())
    assert_close(samples.facts_of_study(resumed), expected)


@pytest.mark.parametrize("name", ["grid", "several runs a batch", "counters", "drawn seed"])
def test_an_unfinished_store_is_finished(name):
    path, expected = unpacked(f"stores/{name}")
    (last := max(path.glob("runs-*"))).unlink()
    assert_close(samples.facts_of_study(study_called(name)(store=path)), expected, rtol=1e-4)
    assert last.exists()


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("grid", {"rtol": 1e-8}),
        ("formulas", {"summaries": "peak(S)"}),
        ("radau object", {"method": find_method("radau")(rtol=1e-8)}),
        ("ensemble", {"seed": 2}),
    ],
)
def test_a_store_still_refuses_other_inputs(name, changes):
    path, _ = unpacked(f"stores/{name}")
    with pytest.raises(ff.InputError, match=f"differs in {next(iter(changes))}"):
        study_called(name)(store=path, **changes)
