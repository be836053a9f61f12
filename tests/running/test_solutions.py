"""What a solution gives, and its files."""

import csv
import json
import math
import os
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, DECAY, TIGHT, may_warn, python

import fracframe as ff

SAMPLE = DATA / "format-1/model.toml"


def test_states_formulas_and_times():
    solution = ff.run("sir", t_eval=[1, 10, 60], **TIGHT)
    assert solution.y.shape == (3, 3)
    assert solution(12.5).shape == (3,)
    assert (solution([1, 10]) == solution.y[:, :2]).all()
    assert solution["N"] == pytest.approx(1000)
    assert solution["beta*I + t"] == pytest.approx(0.3 * solution.y[1] + [1, 10, 60])
    with pytest.raises(KeyError, match="Did you mean 'I'"):
        solution["i"]
    with pytest.raises(ff.InputError, match="outside"):
        solution(161)


def test_the_peak_is_found_between_times():
    solution = ff.run("sir", t_eval=[160], **TIGHT)
    time, height = solution.peak("I")
    assert height == pytest.approx(1000 - 1000 / 3 * (1 + math.log(2.97)), rel=1e-10)
    assert solution(time)[0] == pytest.approx(1000 / 3, rel=1e-5)


def test_csv_and_pandas_hold_every_digit():
    solution = ff.run("seir", "caputo", order=0.9)
    solution.to_csv("run.csv")
    written = pd.read_csv("run.csv", dtype=str).astype(float).set_index("t")
    pd.testing.assert_frame_equal(written, solution.to_pandas(), check_exact=True)


def test_a_name_is_no_formula_in_a_spreadsheet():
    ff.solve(lambda t, y: -y, (0, 1), [1, 1], names=["=1+1", "a,b"]).to_csv("run.csv")
    assert next(csv.reader(Path("run.csv").read_text().splitlines())) == ["t", "'=1+1", "a,b"]


@may_warn
@pytest.mark.parametrize(
    ("model", "operator", "keywords"),
    [
        (SAMPLE, "atangana-baleanu", {"order": 0.8, "events": {"up": "I > 50"}}),
        (SAMPLE, "caputo", {"order": 0.8, "method": "euler-maruyama", "step": 0.1}),
        (SAMPLE, "caputo", {"order": 0.8, "method": "pece", "step": 0.5, "estimate_error": True}),
        ("sir", "psi-caputo", {"order": 0.8, "psi": "log(1 + t)", "time_scale": 2, "t_start": 1}),
        (
            "sir",
            "conformable-caputo",
            {"order": 0.8, "method": "pece", "step": 1, "t_eval": [3, 9]},
        ),
        ("sir", "caputo", {"order": {"S": 1.2, "I": 1, "R": 0.9}, "initial_slope": {"S": -1}}),
        ("sir", "caputo", {"order": np.array([0.9] * 3), "atol": np.full(3, 1e-8)}),
        (
            "sir",
            "classical",
            {"parameters": {"beta": {0: 1, 5: 0.5}, "gamma": 0.2}, "stop": "R > 99"},
        ),
        ("sir", "global", {"order": 0.9, "g": "t + t^2/200", "initial": {"I": np.float32(3)}}),
    ],
)
def test_a_saved_solution_opens_whole_and_repeats(model, operator, keywords):
    solution = ff.run(model, operator, **keywords)
    solution.save("run.saved")
    between = np.linspace(*solution.t[[0, -1]], 77)
    for again in (ff.load_solution("run.saved"), pickle.loads(pickle.dumps(solution))):
        for member in ("t", "y", "error", "events", "stats", "warnings", "jump", "model"):
            np.testing.assert_equal(getattr(again, member), getattr(solution, member))
        np.testing.assert_array_equal(again(between), solution(between))
        np.testing.assert_array_equal(again["gamma*N"], solution["gamma*N"])
        np.testing.assert_array_equal(ff.run(again.model, **again.settings).y, solution.y)
        assert again.summary() == solution.summary()


def test_a_partial_solution_and_one_of_a_function_are_saved_too():
    with pytest.raises(ff.SolverError) as ended:
        ff.solve(lambda t, y: y * y, (0, 2), [1])
    ended.value.partial.save("run.npz")
    assert ff.load_solution("run.npz")(0.5) == pytest.approx(2)


@pytest.mark.parametrize("name", ["radau", "pece"])
def test_solutions_of_format_1_open(name):
    saved = ff.load_solution(DATA / f"format-1/{name}.npz")
    repeated, between = ff.run(saved.model, **saved.settings), [0, 0.001, 9.99, 10, 17.3, 30]
    assert saved.settings["method"] == name
    np.testing.assert_allclose(saved(between), repeated(between), rtol=1e-5)
    np.testing.assert_allclose(saved.events["I > 20"], repeated.events["I > 20"], rtol=1e-5)


def test_what_is_no_saved_solution_is_refused():
    ff.run(DECAY).save("run.npz")
    with np.load("run.npz") as archive:
        arrays = dict(archive)
    later = json.loads(arrays["header"].tobytes()) | {"format": 99}
    np.savez("later.npz", **arrays | {"header": np.frombuffer(json.dumps(later).encode(), "u1")})
    np.savez("pickled.npz", **arrays | {"y": np.array([{}], dtype=object)})
    np.savez("misshapen.npz", **arrays | {"pieces": np.ones((2, 2))})
    Path("cut.npz").write_bytes(Path("run.npz").read_bytes()[:-99])
    for name, message in [
        ("later", "Upgrade"),
        ("pickled", "damaged"),
        ("misshapen", "damaged"),
        ("cut", "damaged"),
        ("missing", "Cannot read"),
    ]:
        with pytest.raises(ff.InputError, match=message):
            ff.load_solution(f"{name}.npz")


def edited(change, checksum):
    ff.run("sir", "caputo", order=0.9).save("run.npz")
    with np.load("run.npz") as archive:
        arrays = dict(archive)
    header = json.loads(arrays.pop("header").tobytes())
    if not checksum:  # as the first release wrote it
        del header["checksum"]
    for key, value in change.items():
        (arrays if key in arrays else header)[key] = value(arrays[key]) if key in arrays else value
    np.savez("run.npz", header=np.frombuffer(json.dumps(header).encode(), "u1"), **arrays)
    return "run.npz"


@pytest.mark.parametrize("change", [{"y": lambda y: y + 1e-9}, {"warnings": ["added"]}])
def test_any_edit_is_refused(change):
    assert ff.load_solution(edited({}, checksum=True)).states == ("S", "I", "R")
    with pytest.raises(ff.InputError, match="edited after it was saved"):
        ff.load_solution(edited(change, checksum=True))


@pytest.mark.parametrize(
    "change",
    [
        {"end": 10**400},
        {"end": 1e6},
        {"constants": "x"},
        {"constants": {}},
        {"stats": {}},
        {"settings": {}},
        {"states": ["S", "R", "I"]},
        {"clock": ["t", 0, -1, 1]},
        {"model": {"states": {}}},
        {"marks": lambda marks: marks[:1]},
        {"t": lambda t: t[::-1]},
        {"y": lambda y: y.astype(complex)},
        {"pieces": lambda pieces: pieces * 0},
    ],
    ids=lambda change: next(iter(change)),
)
def test_parts_that_do_not_fit_are_refused_without_a_checksum_too(change):
    with pytest.raises(ff.InputError, match=r"run\.npz is not a saved solution"):
        ff.load_solution(edited(change, checksum=False))


@pytest.mark.parametrize(
    ("writer", "name"), [("to_csv", "a.csv"), ("save", "a.npz"), ("plot", "a.png")]
)
def test_a_full_disk_leaves_the_old_file(writer, name, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    Path(name).write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ff.InputError, match="No space left"):
        getattr(ff.run(DECAY), writer)(name)
    assert {path.name: path.read_text() for path in Path().iterdir()} == {name: "old"}


def test_a_run_imports_nothing_heavy():
    code = "import sys, fracframe as ff; ff.run('sir', 'caputo', order=0.9); print(*sys.modules)"
    heavy = {"scipy", "pandas", "matplotlib", "xarray", "rich", "jinja2"}
    assert not heavy & set(python("-c", code).stdout.split())


def test_every_public_name_exists():
    assert all(getattr(ff, name).__doc__ for name in ff.__all__)
