"""Third-party distributions, sound and broken, and the conformance checks."""

import os
import shutil
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
from helpers import DECAY, ROOT, install, python

import fracframe as ff
from fracframe.testing import check_model, check_operator

HEAD = "import fracframe as ff\n"
OFFER = HEAD + "@ff.hookimpl\ndef fracframe_models():\n    return "


def distribution(name, code):
    """An installed distribution of one module, in the folder site."""
    module = name.replace("-", "_")
    info = Path(f"site/{module}-1.dist-info")
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[fracframe]\n{name} = {module}\n")
    Path(f"site/{module}.py").write_text(code)


def in_front(folder):
    return os.pathsep.join(filter(None, [str(Path(folder).resolve()), os.getenv("PYTHONPATH")]))


def with_site(*arguments, check=True):
    return python(*arguments, check=check, PYTHONPATH=in_front("site"))


@pytest.mark.parametrize("kind", ["model", "operator"])
def test_a_new_plugin_installs_and_passes_its_own_test(cli, kind):
    cli(f"new-plugin my-thing --kind {kind}")
    install("./my-thing", "site")
    assert "1 passed" in with_site("-m", "pytest", "my-thing").stdout
    assert "my-thing" in with_site("-m", "fracframe", "list", f"{kind}s").stdout
    assert "already exists" in cli("new-plugin my-thing", fails=True).err


def test_the_example_works_with_every_bundled_partner():
    shutil.copytree(ROOT / "plugins/example", "example")
    install("./example", "site")
    assert "skipped" not in with_site("-m", "pytest", "example").stdout


def test_bundled_plugins_work_as_distributions_of_their_own():
    for name in ("seir", "atangana_baleanu"):
        distribution(f"own-{name}", (ROOT / "plugins" / name / "__init__.py").read_text())
    shutil.copy(ROOT / "plugins/seir/model.toml", "site")
    code = """
import importlib.metadata as metadata, sys
every = metadata.entry_points
metadata.entry_points = lambda group: [
    point for point in every(group=group) if not point.value.startswith("fracframe_plugins")
]
sys.modules["fracframe_plugins"] = None
import fracframe as ff
print(*ff.list_models(), *ff.list_operators())
print(ff.run("seir", "atangana-baleanu", order=0.9).y[2, -1])
"""
    *names, value = with_site("-c", code).stdout.split()
    assert names == ["seir", "atangana-baleanu"]
    assert float(value) == ff.run("seir", "atangana-baleanu", order=0.9).y[2, -1]


def test_broken_and_clashing_plugins_harm_no_other():
    broken = {
        "no-import": ("import not_there", "not_there"),
        "no-syntax": ("def (", "SyntaxError"),
        "exits": ("raise SystemExit(3)", "SystemExit"),
        "no-hook": ("", "no hook"),
        "misspelt": (OFFER.replace("models", "modles") + "[]", "fracframe_modles"),
        "raises": (OFFER + "1/0", "ZeroDivisionError"),
        "number": (OFFER + "42", "42"),
        "strings": (OFFER + "['sir']", "not a Model"),
        "bad-model": (OFFER + "[ff.Model(states={'y': 1}, equations={'y': 'k'})]", "'k'"),
    }
    for name, (code, _) in broken.items():
        distribution(name, code)
    distribution("garbled", "")
    Path("site/garbled-1.dist-info/entry_points.txt").write_text("[fracframe]\nno equals sign\n")
    broken["garbled"] = ("", "cannot be read")
    distribution("rival", OFFER + "[ff.Model('seir', states={'y': 1}, equations={'y': 'y'})]")
    rows = with_site("-m", "fracframe", "list").stdout.splitlines()
    for name, (_, error) in broken.items():
        assert any(name in row and error in row for row in rows), name
    assert "peak" in with_site("-m", "fracframe", "run", "sir", "--order", "0.9").stdout
    asked = with_site("-m", "fracframe", "run", "no-import", check=False)
    assert asked.stderr.startswith("error: The plugin 'no-import' of no-import is broken")
    clash = with_site("-m", "fracframe", "run", "seir", check=False)
    assert clash.returncode == 1
    assert "rival" in clash.stderr
    assert "fracframe" in clash.stderr


@pytest.mark.parametrize("first", ["fracframe", "early", "helper"])
def test_plugins_build_on_each_other_in_any_order(first):
    def built_on(other, name):
        return f"ff.get_model({other!r}).replace(name={name!r})"

    distribution("a-chained", OFFER + f"[{built_on('z-last', 'a-chained')}]")
    distribution("z-last", OFFER + f"[{built_on('early', 'z-last')}]")
    distribution("early", HEAD + f"MODEL = {built_on('sir', 'early')}\n{OFFER}[MODEL]")
    distribution("helped", f"from helper import MODEL\n{OFFER}[MODEL]")
    Path("site/helper.py").write_text(HEAD + f"MODEL = {built_on('seir', 'helped')}")
    distribution("in-vain", OFFER + f"[{built_on('nowhere', 'in-vain')}]")
    code = f"""
import {first}, fracframe as ff
from fracframe.running.registry import registry
for name in "a-chained", "z-last", "early", "helped":
    assert ff.get_model(name).name == name
print(*(plugin.name for plugin in registry().broken))
"""
    assert with_site("-c", code).stdout.split() == ["in-vain"]


def test_what_pip_leaves_behind_hides_nothing():
    for folder, name in (("~racframe-0.0.dist-info", "fracframe"), ("~-acframe-0.dist-info", None)):
        (left := Path("site", folder)).mkdir(parents=True)
        points = metadata.distribution("fracframe").read_text("entry_points.txt")
        if name:
            (left / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 0.0\n")
            points += "\nold = fracframe.moved_away\n"
        (left / "entry_points.txt").write_text(points)
    listed = with_site("-m", "fracframe", "list").stdout
    assert "seir" in listed
    assert "claimed" not in listed
    assert "broken" not in listed


def test_a_new_plugin_works_from_a_zip_file(cli):
    cli("new-plugin zipped")
    distribution("fracframe-zipped", "")
    Path("site/fracframe_zipped.py").unlink()
    shutil.copytree("zipped/src", "site", dirs_exist_ok=True)
    archive = shutil.make_archive("plugin", "zip", "site")
    assert "peak" in python("-m", "fracframe", "run", "zipped", PYTHONPATH=in_front(archive)).stdout


def test_registering_by_hand():
    ff.register(DECAY.replace(name="mine"))
    ff.register(DECAY.replace(name="mine", t_end=2))
    assert ff.run("mine").t[-1] == 2
    with pytest.raises(ff.InputError, match="replace=True"):
        ff.register(DECAY.replace(name="sir"))
    ff.register(DECAY.replace(name="sir"), replace=True)
    assert ff.run("sir").states == ("y",)


def test_the_core_names_no_plugin_and_plugins_use_public_names():
    for path in (ROOT / "fracframe").rglob("*.py"):
        assert "fracframe_plugins" not in path.read_text("utf-8"), path
    for path in (ROOT / "plugins").glob("*/__init__.py"):
        assert "from fracframe" not in path.read_text("utf-8"), path


@pytest.mark.parametrize("name", ff.list_models())
def test_bundled_models_conform(name):
    faults = {
        "malaria-cholera-as-published": ["unbalanced"],
        "malaria-covid-waning-as-published": ["unbalanced", "unused"],
    }
    check_model(name, known_faults=faults.get(name, []))


@pytest.mark.parametrize("name", ff.list_operators())
def test_bundled_operators_conform(name):
    options = {
        "multi-term": {"orders": [0.9, 0.4]},
        "distributed-order": {"orders": [0.6, 0.62]},
        "piecewise": {"stages": [{"operator": "caputo", "order": 0.8}]},
    }
    check_operator(ff.get_operator(name, **options[name]) if name in options else name)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"flows": {"S ->": "20"}}, "negative"),
        ({"equations": {"R": "beta*S*I/N"}}, "unbalanced"),
        ({"flows": {"-> R": "1/R"}}, "not finite"),
        ({"flows": {"-> I": "I^2"}}, "ends"),
        ({"parameters": {"idle": 1}}, "unused"),
    ],
)
def test_faulty_models_fail(changes, message):
    with pytest.raises(AssertionError, match=message):
        check_model(ff.get_model("sir").replace(**changes))


def test_a_declared_fault_must_be_there():
    with pytest.raises(AssertionError, match="does not have"):
        check_model("sir", known_faults=["negative"])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda terms: terms._replace(weights=1.00001 * terms.weights), "miss it by"),
        (lambda terms: terms._replace(instantaneous=0), "area"),
        (lambda terms: terms._replace(rates=terms.rates + 1j), "complex"),
        (lambda terms: None, "is broken"),
        (lambda terms: terms._replace(rates=-terms.rates), "none negative"),
    ],
)
def test_faulty_kernels_fail(spoil, message):
    class Spoilt(ff.PowerKernel):
        def exponentials(self, shortest, longest, tolerance):
            return spoil(super().exponentials(shortest, longest, tolerance))

    @dataclass(frozen=True)
    class Faulty(ff.Operator):
        name = "faulty"
        order: float

        def form(self):
            return ff.VolterraForm(Spoilt(self.order))

    with pytest.raises(AssertionError, match=message):
        check_operator(Faulty)


def test_a_method_that_returns_nonsense_or_nan_is_caught():
    class Careless(ff.Method):
        name = "careless"

        def solve(self, problem):
            return [0, 1, 2], [[1, 0.5, np.nan]]

    with pytest.raises(ff.PluginError, match="must return increasing times from 0 to 5"):
        ff.run(DECAY, method=Careless)
    with pytest.raises(ff.SolverError, match="ends at t = 1"):
        ff.run(DECAY, method=Careless, t_end=2)
