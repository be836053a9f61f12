"""Solutions in files: a versioned archive of arrays and JSON that holds no pickle."""

from __future__ import annotations

import io
import json
import math
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fracframe.calculus.timing import Timing, make_timing
from fracframe.methods.dense import Dense, Lines, Polynomials
from fracframe.modeling.model import Model
from fracframe.running.trajectory import Trajectory
from fracframe.support.errors import InputError
from fracframe.support.files import PathLike, whole_file
from fracframe.support.validation import Floats, require_memory
from fracframe.version import __version__

FORMAT = 1
_KIND = "fracframe solution"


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


def plain_data(value: Any) -> Any:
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
    encoded = json.dumps(header, default=plain_data).encode()
    with whole_file(path) as stream:
        np.savez(stream, header=np.frombuffer(encoded, dtype=np.uint8), **arrays)


def read_archive(path: PathLike) -> Contents:
    try:
        arrays = read_arrays(path)
        header = json.loads(arrays.pop("header").tobytes())
        if header["kind"] != _KIND:
            raise ValueError("it is another kind of archive")
        if header["format"] != FORMAT:
            raise InputError(
                f"{path} is in format {header['format']}, and this release reads format "
                f"{FORMAT}. Upgrade fracframe."
            )
        return _contents(header, arrays)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} is not a saved solution, or it is damaged ({type(error).__name__}: {error}). "
            "Only files from Solution.save can be loaded."
        ) from None


def read_arrays(path: PathLike) -> dict[str, Any]:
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
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError, MemoryError) as error:
        raise ValueError(str(error)) from None


def _contents(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> Contents:
    states, t, y = tuple(header["states"]), arrays["t"], arrays["y"]
    if y.shape != (len(states), len(t)) or not all(np.isfinite(a).all() for a in arrays.values()):
        raise ValueError("its arrays do not fit together")
    settings = dict(header["settings"])
    for name in ("t_eval", "initial_slope", "breaks"):
        if settings.get(name) is not None:
            settings[name] = np.array(settings[name], dtype=float)
    dense = _dense(header, arrays)
    if dense(np.array([dense.start, dense.end])).shape != (2, len(states)):
        raise ValueError("its arrays do not fit together")
    model = Model(**header["model"]) if header["model"] else None
    return Contents(
        t=t,
        y=y,
        states=states,
        model=model,
        settings=settings,
        stats=header["stats"],
        events={name: np.array(times, dtype=float) for name, times in header["events"].items()},
        error=arrays.get("error"),
        warnings=tuple(header["warnings"]),
        trajectory=Trajectory(dense, states, model, header["constants"]),
    )


def _dense(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> Dense:
    timing: Timing | None = None
    if header["clock"]:
        clock, start, span, unit = header["clock"]
        timing = make_timing(clock, "1", start, span, unit)
    if timing is not None and "pieces" in arrays:
        table = np.ascontiguousarray(arrays["pieces"], dtype=float)
        return Polynomials(table, timing, header["end"], arrays["mark_times"], arrays["marks"])
    dense = Lines(
        arrays.get("node_times", arrays["t"]),
        arrays.get("nodes", arrays["y"].T),
        arrays["limits_at"],
        arrays["limits"],
        timing,
        header["widest"] or math.inf,
        bool(header["rough"]),
    )
    dense.end = header["end"]
    return dense
