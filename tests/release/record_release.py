"""Write interface.json and samples.zip. Run it with the release (commit cd814ab) installed."""

import json
import shutil
import tempfile
import warnings
from importlib import resources
from pathlib import Path

import numpy as np
import released_interface as interface
import released_samples as samples

import fracframe as ff
from fracframe import hookspecs, registry

HERE = Path(__file__).parent


def record_interface():
    sections = {
        "names": interface.public_names(),
        "results": interface.results(),
        "catalogue": interface.catalogue(registry.registry()),
        "hooks": interface.hooks(hookspecs),
        "commands": interface.commands(),
    }
    blocks = [
        f'"{section}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for section, entries in sections.items()
    ]
    (HERE / "interface.json").write_text("{\n" + ",\n".join(blocks) + "\n}\n")


def record_samples(folder):
    """Each sample, and beside it what the release read from it."""

    def expect(path, facts):
        np.savez(f"{path}.expected.npz", **facts)

    for kind in ("stores", "solutions", "models"):
        (folder / kind).mkdir()
    studies = samples.studies(registry.find_method)
    for name in ff.list_models():
        studies[f"model {name}"] = samples.model_study(name)
        package = resources.files("fracframe_plugins." + name.replace("-", "_"))
        path = shutil.copy(package / "model.toml", folder / f"models/{name}.toml")
        expect(path, samples.facts_of_model(ff.get_model(path)))
    for name, study in studies.items():
        path = folder / "stores" / name
        expect(path, samples.facts_of_study(study(store=path)))
    for name, solution in samples.solutions().items():
        solution.save(path := folder / f"solutions/{name}.saved")
        expect(path, samples.facts_of_solution(solution))
    shutil.make_archive(HERE / "samples", "zip", folder)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ff.FracframeWarning)
    record_interface()
    with tempfile.TemporaryDirectory() as scratch:
        record_samples(Path(scratch))
