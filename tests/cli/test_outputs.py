"""What the commands write, as on Windows and macOS."""

import builtins
import io
import os
import re
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from helpers import DECAY

import fracframe as ff
from fracframe.cli import main
from fracframe.studies import batches

MODEL = """\
t_end = 5
infected = ["I"]
states = {S = 990, I = 10}
parameters = {"\u03b2" = 0.3, "\u03b3_1" = 0.1, "\u0436" = 1000}
flows = {"S -> I" = "\u03b2*S*I/\u0436", "I -> S" = "\u03b3_1*I"}
"""
SWEEP = "sweep m.toml --vary beta=0.2,0.3 --summary r0"


@pytest.fixture(autouse=True)
def _model_file(_own_folder_and_registry):
    Path("m.toml").write_text(MODEL, "utf-8")


def redirected(command, encoding, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    with pytest.raises(SystemExit, match="0"):
        main(command.split())
    return sys.stdout.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_letters_that_an_encoding_lacks_are_spelt_out(encoding, monkeypatch):
    shown = redirected("show m.toml", encoding, monkeypatch)
    assert "?" not in shown
    assert "beta*S*I/\\u0436" in shown
    rows = [re.search(rf"(?m)^ +{name} +", shown)[0] for name in ("beta", "gamma_1", r"\\u0436")]
    assert len(set(map(len, rows))) == 1  # the values are still in one column
    assert "\u03b2" in redirected("show m.toml", "utf-8", monkeypatch)


def test_an_argument_that_an_ascii_locale_left_undecoded(cli):
    beta = "\u03b2".encode().decode("ascii", "surrogateescape")
    assert "\u03b2" in cli(f"sweep m.toml --vary {beta}=0.2 --summary r0").out


@pytest.mark.parametrize(
    "command",
    [
        "run m.toml --csv M.toml",
        "run m.toml --csv link.csv",
        "run m.toml --csv a.out --save A.OUT",
        "run m.toml --csv \u00e9.out --save e\u0301.out",
        f"{SWEEP} --csv ./M.TOML",
        "report m.toml --output M.toml",
    ],
)
def test_one_file_under_two_names_is_a_clash(cli, command):
    os.link("m.toml", "link.csv")
    assert "already an input or an output" in cli(command, fails=True).err
    assert sorted(os.listdir()) == ["link.csv", "m.toml"]


def refusal(*_, **__):
    raise PermissionError(13, "Permission denied")


@pytest.mark.parametrize(("name", "message"), [("a.csv", "Excel"), ("a.xlsx", "End it in .csv")])
def test_a_bad_destination_is_refused_before_the_work(cli, monkeypatch, name, message):
    Path(name).write_text("old")
    real = builtins.open
    monkeypatch.setattr(
        builtins, "open", lambda p, *a, **k: (refusal if str(p) == "a.csv" else real)(p, *a, **k)
    )
    monkeypatch.setattr(batches, "solve_batch", lambda _: pytest.fail("the work was started"))
    assert message in cli(f"{SWEEP} --csv {name}", fails=True).err


@pytest.mark.parametrize("command", [f"{SWEEP} --plot a.svg", "run m.toml --t-eval 1,2"])
def test_work_is_kept_when_a_file_is_locked_meanwhile(cli, monkeypatch, command):
    Path("a.csv").write_text("old")
    real = os.replace
    monkeypatch.setattr(os, "replace", lambda a, b: (refusal if b.name == "a.csv" else real)(a, b))
    outcome = cli(f"{command} --csv a.csv", fails=True)
    assert len(pd.read_csv(re.search(r"kept in (\S+)", outcome.err)[1])) == 2
    assert Path("a.csv").read_text() == "old"
    assert "wrote a.csv" not in outcome.out
    assert Path("a.svg").exists() == ("--plot" in command)


def test_work_is_kept_when_no_folder_nearby_takes_it(cli, monkeypatch):
    spare = Path("spare").resolve()
    spare.mkdir()
    real = os.replace
    monkeypatch.setattr(tempfile, "tempdir", str(spare))
    monkeypatch.setattr(os, "replace", lambda a, b: (real if b.parent == spare else refusal)(a, b))
    assert str(spare) in cli("run m.toml --save a.npz", fails=True).err
    assert ff.load_solution(next(spare.iterdir())).t[-1] == 5


@pytest.mark.skipif(os.name == "nt", reason="Windows limits a whole path to 260 letters")
@pytest.mark.parametrize("stem", ["a" * 251, "\u4e2d" * 80], ids=["ascii", "chinese"])
def test_the_longest_names_work(cli, stem):
    cli(f"run m.toml --csv {stem}.csv")
    ff.run(DECAY).save(f"{stem}.npz")
    assert ff.load_solution(f"{stem}.npz").states == ("y",)
    assert len(os.listdir()) == 3
    assert "too long" in cli(f"run m.toml --csv {'a' * 252}.csv", fails=True).err
    assert "Unknown" in cli(f"show {'a' * 300}", fails=True).err
