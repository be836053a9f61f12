"""A study on disk: a manifest of its inputs, and a whole file for each finished batch."""

from __future__ import annotations

import json
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fracframe.running.archives import read_arrays
from fracframe.studies import format_1
from fracframe.studies.batches import Plan, Results
from fracframe.studies.designs import Design
from fracframe.studies.fingerprints import IncomparableError, fingerprint
from fracframe.support.errors import InputError, listing, warn
from fracframe.support.files import PathLike, read_bytes, whole_file, write_text

FORMAT = 2  # it differs from format 1 in its digests alone
_MANIFEST = "manifest.json"
_MANIFEST_LIMIT = 2**20
_REDONE = "redone"  # the folder, inside a store of format 1, for a study that it cannot vouch for


class Manifest(NamedTuple):
    format: int
    inputs: dict[str, str]  # the digest of each
    seed: int | None


class Store:
    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        self.manifest = self._read_manifest()

    def _read_manifest(self) -> Manifest | None:
        path = self.folder / _MANIFEST
        if not path.is_file():
            if self.folder.is_file() or any(f.suffix != ".part" for f in self.folder.glob("*")):
                raise InputError(f"{self.folder} holds other things. Name a new or empty folder.")
            return None
        try:
            content = json.loads(read_bytes(path, _MANIFEST_LIMIT))
            manifest = Manifest(content["format"], content["inputs"], content.get("seed"))
            if manifest.format in (1, FORMAT) and isinstance(manifest.inputs, dict):
                return manifest
        except (ValueError, LookupError, TypeError, RecursionError):
            pass
        raise InputError(f"{path} is damaged, or from a later release. Name a new folder.")

    def claimed(self, plan: Plan, design: Design, given: Collection[str]) -> Store | None:
        """The store for this study, whose caller gave these keywords. None if none can be trusted.

        It starts the study here, or checks that it is the one that was started.
        """
        if self.manifest and self.manifest.format == 1:
            doubt = self._compare(format_1.inputs_of(plan, design, given), format_1.digest)[1]
            if not doubt:
                return self
            redone = Store(self.folder / _REDONE)
            if not redone.manifest:
                warn(f"{doubt} The runs are done again, and kept in {redone.folder}.")
            return redone.claimed(plan, design, given)
        digests, doubt = self._compare(_inputs_of(plan, design), fingerprint)
        if doubt:
            warn(f"{doubt} Every run is done, and none is kept. Use plain numbers and arrays.")
            return None
        if not self.manifest:
            self._start(Manifest(FORMAT, digests, plan.seed))
        return self

    def _compare(
        self, inputs: Mapping[str, object], digest: Callable[[object], str]
    ) -> tuple[dict[str, str], str]:
        """The digests, and why any is missing. An input that is known to differ is refused."""
        digests, doubts = {}, {}
        for name, value in inputs.items():
            try:
                digests[name] = digest(value)
            except IncomparableError as error:
                doubts[name] = (
                    f"{self.folder} cannot tell whether this is the study that it holds: its input "
                    f"{name} uses {error}."
                )
        old = self.manifest.inputs if self.manifest else digests
        others = [name for name in digests | old if digests.get(name) != old.get(name)]
        if others := [name for name in others if name not in doubts]:
            raise InputError(
                f"{self.folder} holds a study with other inputs: it differs in "
                f"{listing(others)}. Repeat those inputs to resume it, or name a new folder."
            )
        return digests, next(iter(doubts.values()), "")

    def _start(self, manifest: Manifest) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the folder {self.folder}: {error.strerror}.") from None
        write_text(self.folder / _MANIFEST, json.dumps(manifest._asdict(), indent=1))
        self.manifest = manifest

    def load(self, first: int, like: Results) -> Results | None:
        """A finished batch, with the shapes of `like`. One that is damaged is done again."""
        if not self._path(first).is_file():
            return None
        try:
            found = Results(**read_arrays(self._path(first)))
        except (ValueError, TypeError):
            return None
        fits = (
            part.shape == blank.shape and part.dtype.kind == blank.dtype.kind
            for part, blank in zip(found, _as_stored(like), strict=True)
        )
        return found if all(fits) else None

    def save(self, first: int, results: Results) -> None:
        with whole_file(self._path(first)) as stream:
            np.savez(stream, **_as_stored(results)._asdict())

    def _path(self, first: int) -> Path:
        return self.folder / f"runs-{first:09d}.npz"


def _as_stored(results: Results) -> Results:
    return results._replace(
        failure=results.failure.astype(str), warning=results.warning.astype(str)
    )


def _inputs_of(plan: Plan, design: Design) -> dict[str, object]:
    """In the caller's own terms, so that no inner name or tree is part of a digest."""
    keywords = plan.spec.keywords()
    for name in ("parameters", "initial"):
        if isinstance(changes := keywords.get(name), Mapping):
            keywords[name] = sorted(changes.items(), key=lambda item: str(item[0]))
    return {
        **keywords,
        "model": plan.model,
        "operator": list(plan.operators.values()),
        "values": list(design.values.items()),
        "size": [design.dimension, design.shape],
        "summaries": [(one.label, one.given) for one in plan.summaries],
        "trajectories": plan.times,
    }
