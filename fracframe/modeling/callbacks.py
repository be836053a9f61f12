"""A user's own f(t, y), in Python or in C, as the core calls it."""

from __future__ import annotations

import ctypes
import re
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fracframe import _core
from fracframe.modeling.sparsity import full_pattern, make_pattern
from fracframe.support.errors import InputError, shorten
from fracframe.support.validation import Floats, finite_vector

_SIGNATURE = re.compile(r"(void|int)\(double,double\*,double\*(,void\*|,double\*)?\)")
_C_NAMES: dict[Any, str] = {
    None: "void",
    ctypes.c_int: "int",
    ctypes.c_double: "double",
    ctypes.c_void_p: "void*",
    ctypes.POINTER(ctypes.c_double): "double*",
}


def callback_system(
    f: Any, jac: Any, sparsity: Any, args: tuple[Any, ...], size: int, jacobian: bool
) -> _core.System:
    function = _native(f, args, size, size) or _core.PythonFunction(
        _callable(f, "f"), args, size, size, partial(_shaped, (size,), "f")
    )
    if not jacobian:
        return _core.System(function)
    pattern = full_pattern(size) if sparsity is None else _given_pattern(sparsity, size)
    if jac is None:
        return _core.System(function, pattern)
    matrix = _native(jac, args, size, size * size) or _python_matrix(jac, args, pattern, size)
    return _core.System(function, pattern, matrix=matrix)


def _callable(f: Any, what: str) -> Callable[..., Any]:
    if not callable(f):
        raise InputError(
            f"{what} must be a function of (t, y), not {shorten(f)}. For a model, use run."
        )
    return f  # type: ignore[no-any-return]


def _shaped(shape: tuple[int, ...], what: str, result: Any) -> Floats:
    try:
        array = np.asarray(result)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "iufb":
        raise InputError(f"{what} must return real numbers, but it returned {shorten(result)}.")
    if np.squeeze(array).shape != tuple(length for length in shape if length != 1):
        raise InputError(
            f"{what} returned shape {array.shape}, but y0 has {shape[0]} values, which calls for "
            f"shape {shape}. Correct y0 or {what}."
        )
    return np.array(array, dtype=float).reshape(-1)


def _given_pattern(sparsity: Any, size: int) -> _core.Pattern:
    matrix = sparsity if hasattr(sparsity, "tocsr") else np.asarray(sparsity)
    if matrix.shape != (size, size):
        raise InputError(f"jac_sparsity has shape {matrix.shape}; it must be {(size, size)}.")
    rows, columns = (matrix.tocsr() if hasattr(matrix, "tocsr") else matrix).nonzero()
    return make_pattern(size, rows.astype(np.intp), columns.astype(np.intp))


def _python_matrix(
    jac: Any, args: tuple[Any, ...], pattern: _core.Pattern, size: int
) -> _core.Function:
    whole = len(pattern.rows) == size * size

    def entries(t: float, y: Floats) -> Floats:
        matrix = jac(t, y, *args) if callable(jac) else jac
        if hasattr(matrix, "tocsr"):
            if not whole and matrix.shape == (size, size):
                return np.asarray(matrix.tocsr()[pattern.rows, pattern.columns], float).ravel()
            matrix = matrix.toarray()
        flat = _shaped((size, size), "jac", matrix)
        return flat if whole else flat[pattern.rows * size + pattern.columns]

    return _core.PythonFunction(entries, (), size, len(pattern.rows), np.asarray)


def _native(f: Any, args: tuple[Any, ...], size: int, outputs: int) -> _core.Function | None:
    """A SciPy LowLevelCallable, a Numba cfunc or a ctypes function; None for anything else."""
    scipy = sys.modules.get("scipy")
    pointer = getattr(f, "ctypes", f)
    if scipy is not None and isinstance(f, scipy.LowLevelCallable):
        address, data, signature = _core.open_capsule(tuple.__getitem__(f, 0))
    elif hasattr(pointer, "argtypes") and hasattr(pointer, "restype"):
        address, data = ctypes.cast(pointer, ctypes.c_void_p).value or 0, 0
        types = ",".join(_C_NAMES.get(kind, "?") for kind in pointer.argtypes or ())
        signature = f"{_C_NAMES.get(pointer.restype, '?')}({types})"
    else:
        return None
    match = _SIGNATURE.fullmatch(re.sub(r"\s|const", "", signature))
    if match is None:
        raise InputError(
            f"A native function must be void f(double t, double *y, double *out), not {signature}. "
            "It may return int, and take a last argument void* or double*."
        )
    numbers = finite_vector(np.hstack(args), "args") if args else None
    if numbers is not None:
        if data or not match[2]:
            raise InputError("args needs a native function with a free last argument for them.")
        data = numbers.ctypes.data
    elif match[2] == ",double*" and not data:
        raise InputError("This native function takes numbers as its last argument. Give args.")
    return _core.NativeFunction(address, data, match[1] == "int", size, outputs, (f, numbers))
