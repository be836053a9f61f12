"""A store resumes the study that it holds, and never another."""

import functools
import json
import threading
import types
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import DECAY, python
from scipy import interpolate, special, stats

import fracframe as ff
from fracframe.running import registry
from fracframe.studies import format_1
from fracframe.studies.fingerprints import fingerprint
from fracframe.studies.store import Store

# Each script defines `summary` from the number X, which it holds in a way of its own.
HOLDERS = {
    "global": "def summary(s): return X",
    "generator": "def summary(s): return sum(X for _ in 'a')",
    "inner function": "def summary(s): return (lambda: [X for _ in 'a'][0])()",
    "helper": "def a(): return next(X for _ in 'a')\ndef summary(s): return a()",
    "recursion": "def summary(s, n=2): return summary(s, n - 1) if n else X",
    "cached": "@functools.cache\ndef a(): return X\ndef summary(s): return a()",
    "vectorised": "a = np.vectorize(lambda t: X)\ndef summary(s): return a(1) + special.erf(0)",
    "spline": "C = interpolate.CubicSpline([0, 1, 2], [0, X, 0])\ndef summary(s): return C(1)",
    "interp1d": "C = interpolate.interp1d([0, 1], [0, X])\ndef summary(s): return C(1)",
    "distribution": "D = stats.norm(X)\ndef summary(s): return D.mean()",
    "frame": "F = pd.DataFrame({'a': [X, 0]})\ndef summary(s): return F['a'].sum()",
    "dated": "F = pd.Series(X, pd.date_range('2020', '2021'))\nsummary = lambda s: F['2021'].sum()",
    "smoothed": "C = interpolate.UnivariateSpline(range(9), [X] * 9)\nsummary = lambda s: C(1)",
    "package": "import click\ndef summary(s): return len(click.unstyle('a' * X))",
    "pattern": "import re\nR = re.compile('a' * X)\ndef summary(s): return len(R.pattern)",
    "labelled": "A = xr.DataArray([X], [('t', [1])])\ndef summary(s): return A.sel(t=1).item()",
    "masked": "A = np.ma.array([1, 1], mask=[X == 1, 0])\ndef summary(s): return A.sum()",
    "solution": "R = ff.run(DECAY, initial={'y': X})\ndef summary(s): return R(0)[0]",
    "private": "class A: pass\na = A(); a._x = X\ndef summary(s): return a._x",
    "slot": "class A: __slots__ = ['x']\na = A(); a.x = X\ndef summary(s): return a.x",
    "constant": "class A: x = X\ndef summary(s): return A.x",
    "method": "class A:\n def __call__(self, s): return X\nsummary = A()",
    "property": "class A:\n @property\n def x(self): return X\ndef summary(s): return A().x",
    "static": "class A:\n @staticmethod\n def x(): return X\ndef summary(s): return A.x()",
    "attribute": "def summary(s): return summary.x\nsummary.x = X",
    "module": "m = types.ModuleType('m'); m.x = X\ndef summary(s): return m.x",
    "whole module": "m = types.ModuleType('m'); m.x = X\ndef summary(s): return getattr(m, 'x')",
    "deep": "a = [X]\nfor _ in range(20): a = [a]\ndef summary(s): return np.sum(a)",
    "with a lock": "L = threading.Lock()\ndef summary(s):\n with L: return X",
}
USED_BY_THE_SCRIPTS = (functools, threading, types, pd, interpolate, special, stats)


def summary_from(script, x):
    names = globals() | {"X": x}
    exec(script, names)
    return names["summary"]


def sweep(summary, **keywords):
    found = ff.sweep(DECAY, "classical", {"rate": [-1]}, summaries={"s": summary}, **keywords)
    return found["s"].item()


def stamps():
    return {path: path.stat().st_mtime_ns for path in Path("kept").rglob("*.npz")}


@pytest.mark.parametrize("script", HOLDERS.values(), ids=HOLDERS)
def test_a_change_is_seen_wherever_it_is_held(script):
    summary = summary_from(script, 1)
    assert sweep(summary, store="kept") == pytest.approx(1)
    done = stamps()
    for same in (summary, summary_from(script, 1)):
        assert sweep(same, store="kept") == pytest.approx(1)
    assert stamps() == done != {}
    with pytest.raises(ff.InputError, match="differs in summaries"):
        sweep(summary_from(script, 2), store="kept")


def digests():
    scripts = [(script, 1) for script in HOLDERS.values()] + [(HOLDERS["global"], set("abcdef"))]
    return str([fingerprint(summary_from(*one)) for one in scripts])


def test_digests_are_the_same_in_another_process():
    folders = [str(folder) for folder in Path(__file__).parents[:2]]
    code = f"import sys; sys.path += {folders}; import test_stores; print(test_stores.digests())"
    assert python("-c", code).stdout.strip() == digests()


@pytest.mark.filterwarnings("ignore:.*older format")
@pytest.mark.parametrize("script", HOLDERS.values(), ids=HOLDERS)
def test_a_store_of_format_1_is_never_stale(script, monkeypatch):
    def claim_as_the_release_did(store, plan, design, given):
        inputs = format_1.inputs_of(plan, design, given)
        with monkeypatch.context() as blind:
            blind.setattr(format_1, "_left_out", lambda *_: None)
            digests = {name: format_1.digest(value) for name, value in inputs.items()}
        store.folder.mkdir()
        (store.folder / "manifest.json").write_text(json.dumps({"format": 1, "inputs": digests}))
        return store

    with monkeypatch.context() as release:
        release.setattr(Store, "claimed", claim_as_the_release_did)
        sweep(summary_from(script, 1), store="kept")
    done = stamps()
    try:
        outcome = sweep(summary_from(script, 2), store="kept")
    except ff.InputError as error:
        outcome = str(error)
    assert outcome == pytest.approx(2) or "differs in summaries" in str(outcome)
    assert done.items() <= stamps().items()


@pytest.mark.parametrize(
    "script",
    ["def summary(s): return eval('X')", "G = (X for _ in 'ab')\ndef summary(s): return next(G)"],
)
def test_what_cannot_be_compared_is_not_kept(script):
    for x in (1, 2):
        with pytest.warns(ff.FracframeWarning, match="cannot tell whether"):
            assert sweep(summary_from(script, x), store="kept") == x
    assert not stamps()


def test_an_event_and_an_operator_of_ones_own_are_compared_too():
    def study(direction, clock):
        @dataclass(frozen=True)
        class Own(ff.Operator):
            name = "own"

            def form(self):
                return ff.VolterraForm(ff.PowerKernel(1.0), clock=clock)

        def half(t, y):
            return y[0] - 0.5

        half.direction = direction
        return ff.sweep(DECAY, Own, {"rate": [-1]}, summaries="final(y)", stop=half, store="kept")

    xr.testing.assert_identical(study(1, "t"), study(1, "t"))
    for changed, name in (((-1, "t"), "stop"), ((1, "2*t"), "operator")):
        with pytest.raises(ff.InputError, match=f"differs in {name}"):
            study(*changed)


def test_an_installed_class_may_gain_an_option():
    caputo = registry.find_operator("caputo")

    @dataclass(frozen=True)
    class Later(caputo):
        extra: list = field(default_factory=list)

    def both(operator):
        return fingerprint(operator), format_1.digest(operator)

    before = both(caputo(0.8))
    registry.registry().offers["operator"]["caputo"] = [registry.Offer(Later, "fracframe")]
    assert both(Later(0.8)) == before
    assert not set(both(Later(0.8, [1]))) & set(before)


def test_a_batch_of_the_wrong_shape_is_done_again():
    true = sweep("final(y)", store="kept")
    (path,) = stamps()
    with np.load(path) as stored:
        arrays = dict(stored)
    np.savez(path, **arrays | {"summaries": np.ones(1)})
    assert sweep("final(y)", store="kept") == true
