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
from fracframe.methods.dense import Dense, Lines, Polynomials, Stages
from fracframe.modeling.model import Model, model_from_json, structure_of
from fracframe.running import archive_checks as checks
from fracframe.running.trajectory import Trajectory
from fracframe.support.errors import InputError, shorten
from fracframe.support.files import PathLike, whole_file
from fracframe.support.validation import Floats, require_memory
from fracframe.version import __version__

FORMAT = 1
_STAGED_FORMAT = 2  # only for a run with stages, each of which has the arrays of format 1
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
    header = {
        "kind": _KIND,
        "format": _STAGED_FORMAT if isinstance(dense, Stages) else FORMAT,
        "fracframe": __version__,
        "states": solution.states,
        "model": solution.model.to_dict() if solution.model else None,
        "constants": solution.trajectory.constants,
        "settings": solution.settings,
        "stats": solution.stats,
        "events": solution.events,
        "warnings": solution.warnings,
        **_described(dense),
    }
    if isinstance(dense, Stages):
        header["stages"] = [_described(part) for part in dense.parts]
        header["later_constants"] = solution.trajectory.later_constants
        for index, part in enumerate(dense.parts):
            arrays |= {f"{index}.{name}": array for name, array in _arrays(part, None).items()}
    else:
        arrays |= _arrays(dense, solution.t)
    header = json.loads(json.dumps(header, default=plain_data))
    encoded = json.dumps(header | {"checksum": _checksum(header, arrays)}).encode()
    with whole_file(path) as stream:
        np.savez(stream, header=np.frombuffer(encoded, dtype=np.uint8), **arrays)


def _described(dense: Dense) -> dict[str, object]:
    timing, widest = getattr(dense, "timing", None), getattr(dense, "widest", math.inf)
    return {
        "end": dense.end,
        "clock": timing and [timing.clock, timing.start, timing.span, timing.unit],
        "widest": None if widest == math.inf else widest,
        "rough": getattr(dense, "rough", False),
        "unseen": dense.unseen,
    }


def _arrays(dense: Dense, output_times: Floats | None) -> dict[str, NDArray[Any]]:
    if isinstance(dense, Polynomials):
        return {"pieces": dense.table, "mark_times": dense.mark_times, "marks": dense.marks}
    assert isinstance(dense, Lines)
    nodes = (
        {} if dense.times is output_times else {"node_times": dense.times, "nodes": dense.values}
    )
    return {"limits_at": dense.limits_at, "limits": dense.limits, **nodes}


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
    if header.get("format") not in (FORMAT, _STAGED_FORMAT):
        raise InputError(
            f"{path} is in format {shorten(header.get('format'))}, and this release reads formats "
            f"{FORMAT} and {_STAGED_FORMAT}. Upgrade fracframe."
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
        name: array.astype(np.intp if name.endswith("limits_at") else float, copy=False)
        for name, array in stored.items()
    }
    states = tuple(header["states"])
    checks.require(len(set(states)) == len(states), "its entry states")
    dense = (_stages if header["format"] == _STAGED_FORMAT else _dense)(header, arrays, len(states))
    checks.check_output(arrays["t"], arrays["y"], arrays.get("error"), dense, len(states))
    settings = dict(header["settings"])
    for name in ("t_eval", "initial_slope", "breaks"):
        if settings.get(name) is not None:
            settings[name] = np.array(settings[name], dtype=float)
    model = None if header["model"] is None else model_from_json(json.dumps(header["model"]))
    constants = {name: float(value) for name, value in header["constants"].items()}
    later = tuple(header.get("later_constants", ()))
    checks.require(all(one.keys() == constants.keys() for one in later), "its constants")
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
        trajectory=Trajectory(dense, states, model, constants, later_constants=later),
    )


def _stages(header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]], size: int) -> Dense:
    parts = []
    for index, described in enumerate(header["stages"]):
        prefix = f"{index}."
        own = {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
        parts.append(_dense(described, own, size))
    dense = Stages(parts)
    checks.check_stages(dense, header["end"], len(header["later_constants"]))
    dense.end = float(header["end"])
    return dense


def _dense(header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]], size: int) -> Dense:
    dense = _unchecked(header, arrays)
    checks.check_dense(dense, size)
    return dense


def _unchecked(
    header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]
) -> Lines | Polynomials:
    timing: Timing | None = None
    end = float(header["end"])
    if header["clock"]:
        clock, *numbers = header["clock"]
        timing = make_timing(clock, "1", *map(float, numbers))
    if timing is not None and "pieces" in arrays:
        unseen = float(header.get("unseen") or 0)
        table = np.ascontiguousarray(arrays["pieces"], dtype=float)
        return Polynomials(table, timing, end, arrays["mark_times"], arrays["marks"], unseen)
    dense = Lines(
        arrays["node_times" if "nodes" in arrays else "t"],
        arrays["nodes"] if "nodes" in arrays else arrays["y"].T,
        arrays["limits_at"],
        arrays["limits"],
        timing,
        header["widest"] or math.inf,
        header["rough"],
    )
    dense.end = end
    return dense
