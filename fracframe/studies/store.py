"""A study on disk: a manifest of its inputs, and a whole file for each finished batch."""

from __future__ import annotations

import hashlib
import inspect
import json
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from fracframe.formulas.nodes import Call, walk
from fracframe.modeling.model import Model, structure_of
from fracframe.running.archives import read_arrays
from fracframe.studies.batches import Results
from fracframe.support.errors import InputError, listing
from fracframe.support.files import PathLike, read_bytes, whole_file, write_text

FORMAT = 1
_MANIFEST = "manifest.json"
_DEPTH = 12  # to which the things that a user's function refers to are compared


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
    return hashlib.sha256(json.dumps(_described(value, _DEPTH)).encode()).hexdigest()


def _described(value: Any, depth: int) -> Any:
    """Plain data that is the same for the same input, in another process too."""
    if isinstance(value, np.ndarray | np.generic):
        plain = value.dtype != object
        return (
            [value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
            if plain
            else _described(value.tolist(), depth)
        )
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, Model):
        return structure_of(value).json
    if isinstance(value, Call):  # laid flat, so that all of it counts whatever its depth
        return [
            (part.op, len(part.args)) if isinstance(part, Call) else part for part in walk(value)
        ]
    if isinstance(value, type | ModuleType) or depth == 0:
        return str(getattr(value, "name", None) or getattr(value, "__name__", ""))
    parts = _parts(value)
    return (
        repr(value).partition(" at 0x")[0]
        if parts is None
        else [_described(part, depth - 1) for part in parts]
    )


def _parts(value: Any) -> Iterable[Any] | None:
    if isinstance(value, list | tuple | range):
        return value
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if hasattr(value, "items"):
        return sorted(value.items(), key=lambda item: repr(item[0]))
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_consts, value.co_names]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if inspect.isfunction(value):
        outer = inspect.getclosurevars(value)
        used = {**outer.globals, **outer.nonlocals}
        return [value.__code__, value.__defaults__, value.__kwdefaults__, used]
    if hasattr(value, "__dict__"):
        return [type(value), {k: v for k, v in vars(value).items() if not k.startswith("_")}]
    return None
