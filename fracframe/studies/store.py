"""A study on disk: a manifest of its inputs, and a whole file for each finished batch."""

from __future__ import annotations

import dataclasses
import hashlib
import inspect
import json
from collections.abc import Mapping
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

from fracframe.errors import InputError, listing
from fracframe.files import PathLike, read_bytes, whole_file, write_text
from fracframe.modeling.model import Model
from fracframe.storage import read_arrays
from fracframe.studies.batches import Results

FORMAT = 1
_MANIFEST = "manifest.json"


class Store:
    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        self.manifest = self._read_manifest()

    def _read_manifest(self) -> dict[str, Any]:
        path = self.folder / _MANIFEST
        if not path.is_file():
            if self.folder.is_file() or any(f.suffix != ".part" for f in self.folder.glob("*")):
                raise InputError(f"{self.folder} holds other things. Name a new or empty folder.")
            return {}
        try:
            manifest = json.loads(read_bytes(path, 2**20))
            if manifest["format"] == FORMAT and isinstance(manifest["inputs"], dict):
                return dict(manifest)
        except (ValueError, LookupError, TypeError, RecursionError):
            pass
        raise InputError(f"{path} is damaged, or from a later release. Name a new folder.")

    def claim(self, inputs: Mapping[str, Any], seed: int | None) -> None:
        """Start a study here, or check that it is the one that was started."""
        digests = {name: _digest(value) for name, value in inputs.items()}
        if self.manifest:
            old = self.manifest["inputs"]
            if others := [name for name in digests | old if digests.get(name) != old.get(name)]:
                raise InputError(
                    f"{self.folder} holds a study with other inputs: it differs in "
                    f"{listing(others)}. Repeat those inputs to resume it, or name a new folder."
                )
            return
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the folder {self.folder}: {error.strerror}.") from None
        self.manifest = {"format": FORMAT, "inputs": digests, "seed": seed}
        write_text(self.folder / _MANIFEST, json.dumps(self.manifest, indent=1))

    def load(self, first: int) -> Results | None:
        """A finished batch. One that is damaged is done again."""
        if not self._path(first).is_file():
            return None
        try:
            return Results(**read_arrays(self._path(first)))
        except (ValueError, TypeError):
            return None

    def save(self, first: int, results: Results) -> None:
        texts = results._replace(
            failure=results.failure.astype(str), warning=results.warning.astype(str)
        )
        with whole_file(self._path(first)) as stream:
            np.savez(stream, **texts._asdict())

    def _path(self, first: int) -> Path:
        return self.folder / f"runs-{first:09d}.npz"


def _digest(value: Any) -> str:
    return hashlib.sha256(
        json.dumps(value, default=_described, sort_keys=True).encode()
    ).hexdigest()


def _described(value: Any) -> Any:
    """What makes an input that is not plain data the same one in another process."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Model):
        return value._json
    if isinstance(value, type):
        return getattr(value, "name", value.__qualname__)
    if dataclasses.is_dataclass(value):
        return [type(value), vars(value)]
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_consts, value.co_names]
    if inspect.isfunction(value):
        outer = inspect.getclosurevars(value)
        plain = (int, float, str, tuple, list, np.ndarray)
        used = {
            k: v for k, v in {**outer.globals, **outer.nonlocals}.items() if isinstance(v, plain)
        }
        return [value.__code__, value.__defaults__, used]
    if hasattr(value, "items"):
        return [[key, item] for key, item in value.items()]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    return repr(value).partition(" at 0x")[0]
