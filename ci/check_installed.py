"""Check an installed wheel: its contents, and the main job with no compiler on PATH."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import fracframe
from fracframe import _core

package = Path(fracframe.__file__).parent
assert "site-packages" in package.parts, f"this is the checkout, not a wheel: {package}"
assert (package / "py.typed").is_file()
assert (package / "_core.pyi").is_file()
assert list(package.parent.glob("fracframe-*.dist-info/licenses/LICENSE"))

with tempfile.TemporaryDirectory() as folder:
    job = "run malaria-covid --operator atangana-baleanu --order 1,0.9 --csv a.csv --plot a.png"
    subprocess.run(
        [sys.executable, "-m", "fracframe", *job.split()],
        cwd=folder,
        env={**os.environ, "PATH": folder},
        check=True,
        stdout=subprocess.DEVNULL,
    )
    assert all(Path(folder, name).stat().st_size > 10_000 for name in ("a.csv", "a.png"))
print(f"fracframe {fracframe.__version__} works from its wheel, with {_core.INSTRUCTIONS} code")
