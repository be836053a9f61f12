import copy
import gc
import os
import shlex
import sys
from pathlib import Path
from typing import NamedTuple

import matplotlib
import pytest
from matplotlib.figure import Figure

from fracframe.cli import main
from fracframe.running import registry

matplotlib.use("agg")
sys.path.append(str(Path(__file__).parents[1]))  # for stress/; last, so that a wheel is preferred
REAL_DATA = Path(os.environ.get("FRACFRAME_DATA", Path(__file__).parents[2] / "shared/data"))
REAL_DATA = REAL_DATA.resolve()


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def _own_folder_and_registry(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = registry.registry()
    monkeypatch.setattr(found, "offers", {k: copy.copy(v) for k, v in found.offers.items()})


@pytest.fixture
def cli(capsys):
    """Run a fracframe command in this process. It must succeed unless it is said to fail."""

    def run(command, fails=False):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main(shlex.split(command))
        outcome = Outcome(ended.value.code, *capsys.readouterr())
        assert bool(outcome.status) == fails, outcome.err
        return outcome

    return run


@pytest.fixture
def unpainted(monkeypatch):
    """Figures are built, but their files are blank. Painting is slow, and tests/views does it."""
    save, blank = Figure.savefig, Figure(figsize=(1, 1))
    monkeypatch.setattr(Figure, "savefig", lambda _, *to, **how: save(blank, *to, **how))


@pytest.fixture
def real_data():
    def path(name):
        if not (REAL_DATA / name).is_file():
            pytest.skip(f"{name} is not in the folder that FRACFRAME_DATA names")
        return REAL_DATA / name

    return path


def pytest_collection_finish():
    """What is loaded by now stays, so the collector need not go through it again and again."""
    gc.freeze()
    gc.set_threshold(20_000)
