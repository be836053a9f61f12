"""Solutions in files: a versioned archive of arrays and JSON that holds no pickle."""

from __future__ import annotations

import hashlib
import io
import json
import math
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracframe.calculus.timing import Timing, make_timing
from fracframe.methods.dense import Lines, Polynomials
from fracframe.modeling.model import Model, structure_of
from fracframe.running import archive_checks as checks
from fracframe.running.trajectory import Trajectory
from fracframe.support.errors import InputError, shorten
from fracframe.support.files import PathLike, whole_file
from fracframe.support.validation import Floats, require_memory
from fracframe.version import __version__

FORMAT = 1
_KIND = "fracframe solution"
_SIGNS_OF_DAMAGE = (ValueError, LookupError, TypeError, ArithmeticError, RecursionError)


class Contents(NamedTuple):
    """The fields of a solution, in their order."""

    t: Floats
    y: Floats
    states: tuple[str, ...]
    model: Model | None
    settings: Mapping[str, object]
    stats: Mapping[str, object]
    events: Mapping[str, Floats]
    error: Floats | None
    warnings: tuple[str, ...]
    trajectory: Trajectory


def plain_data(value: object) -> object:
    """For JSON: arrays become lists, and a function, which no file may hold, its name."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if hasattr(value, "items"):
        return dict(value.items())
    if isinstance(value, range):
        return list(value)
    return f"<{getattr(value, '__qualname__', type(value).__name__)}>"


def write_archive(path: PathLike, solution: Contents) -> None:
    dense = solution.trajectory.dense
    arrays: dict[str, Any] = {"t": solution.t, "y": solution.y}
    if solution.error is not None:
        arrays["error"] = solution.error
    if isinstance(dense, Polynomials):
        arrays |= {"pieces": dense.table, "mark_times": dense.mark_times, "marks": dense.marks}
    elif isinstance(dense, Lines):
        arrays |= {"limits_at": dense.limits_at, "limits": dense.limits}
        if dense.times is not solution.t:
            arrays |= {"node_times": dense.times, "nodes": dense.values}
    timing, widest = getattr(dense, "timing", None), getattr(dense, "widest", math.inf)
    header = {
        "kind": _KIND,
        "format": FORMAT,
        "fracframe": __version__,
        "states": solution.states,
        "model": solution.model.to_dict() if solution.model else None,
        "constants": solution.trajectory.constants,
        "settings": solution.settings,
        "stats": solution.stats,
        "events": solution.events,
        "warnings": solution.warnings,
        "end": dense.end,
        "clock": timing and [timing.clock, timing.start, timing.span, timing.unit],
        "widest": None if widest == math.inf else widest,
        "rough": getattr(dense, "rough", False),
    }
    header = json.loads(json.dumps(header, default=plain_data))
    encoded = json.dumps(header | {"checksum": _checksum(header, arrays)}).encode()
    with whole_file(path) as stream:
        np.savez(stream, header=np.frombuffer(encoded, dtype=np.uint8), **arrays)


def _checksum(header: Mapping[str, object], arrays: checks.Arrays) -> str:
    """A zip file's own sums are made anew by whatever edits it."""
    total = hashlib.sha256(json.dumps(header).encode())
    for name, array in sorted(arrays.items()):
        total.update(f"{name} {array.dtype.str} {array.shape}".encode(errors="replace"))
        total.update(array.tobytes())
    return total.hexdigest()


def read_archive(path: PathLike) -> Contents:
    with _refusing(path, keep_ours=True):
        arrays = read_arrays(path)
        header = json.loads(arrays.pop("header").tobytes())
        checks.require(header["kind"] == _KIND, "its kind")
    if header.get("format") != FORMAT:
        raise InputError(
            f"{path} is in format {shorten(header.get('format'))}, and this release reads format "
            f"{FORMAT}. Upgrade fracframe."
        )
    with _refusing(path, keep_ours=False):
        # Files of the first release have no checksum.
        if "checksum" in header and header.pop("checksum") != _checksum(header, arrays):
            raise ValueError("it was edited after it was saved")
        checks.check_parts(header, arrays)
        return _contents(header, arrays)


@contextmanager
def _refusing(path: PathLike, keep_ours: bool) -> Iterator[None]:
    try:
        yield
    except _SIGNS_OF_DAMAGE as error:
        if keep_ours and isinstance(error, InputError):
            raise
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(
            f"{path} is not a saved solution, or it is damaged ({reason}). Only files from "
            "Solution.save can be loaded."
        ) from None


def read_arrays(path: PathLike) -> dict[str, NDArray[Any]]:
    """The arrays of an archive; a ValueError if it is damaged."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            size = sum(member.file_size for member in members)
            require_memory(size, f"Loading {path}", "Load it on a larger machine.")
            return {
                member.filename.removesuffix(".npy"): np.lib.format.read_array(
                    io.BytesIO(archive.read(member)), allow_pickle=False
                )
                for member in members
            }
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except InputError:
        raise
    except Exception as error:  # each decompressor, and NumPy's parser, has errors of its own
        raise ValueError(str(error)) from None


def _contents(header: Mapping[str, Any], stored: Mapping[str, NDArray[Any]]) -> Contents:
    arrays = {
        name: array.astype(np.intp if name == "limits_at" else float, copy=False)
        for name, array in stored.items()
    }
    states, dense = tuple(header["states"]), _dense(header, arrays)
    checks.require(len(set(states)) == len(states), "its entry states")
    checks.check_dense(dense, len(states))
    checks.check_output(arrays["t"], arrays["y"], arrays.get("error"), dense, len(states))
    settings = dict(header["settings"])
    for name in ("t_eval", "initial_slope", "breaks"):
        if settings.get(name) is not None:
            settings[name] = np.array(settings[name], dtype=float)
    model = None if header["model"] is None else Model(**header["model"])
    constants = {name: float(value) for name, value in header["constants"].items()}
    if model is not None:
        checks.require(tuple(model.states) == states, "its entry states")
        checks.require(constants.keys() >= structure_of(model).constants.keys(), "its constants")
    return Contents(
        t=arrays["t"],
        y=arrays["y"],
        states=states,
        model=model,
        settings=settings,
        stats=header["stats"],
        events={name: np.array(times, dtype=float) for name, times in header["events"].items()},
        error=arrays.get("error"),
        warnings=tuple(header["warnings"]),
        trajectory=Trajectory(dense, states, model, constants),
    )


def _dense(header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> Lines | Polynomials:
    timing: Timing | None = None
    end = float(header["end"])
    if header["clock"]:
        clock, *numbers = header["clock"]
        timing = make_timing(clock, "1", *map(float, numbers))
    if timing is not None and "pieces" in arrays:
        table = np.ascontiguousarray(arrays["pieces"], dtype=float)
        return Polynomials(table, timing, end, arrays["mark_times"], arrays["marks"])
    dense = Lines(
        arrays.get("node_times", arrays["t"]),
        arrays.get("nodes", arrays["y"].T),
        arrays["limits_at"],
        arrays["limits"],
        timing,
        header["widest"] or math.inf,
        header["rough"],
    )
    dense.end = end
    return dense
