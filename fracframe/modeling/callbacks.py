"""A user's own f(t, y), in Python or in C, as the core calls it."""

from __future__ import annotations

import ctypes
import re
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np

from fracframe import _core
from fracframe.modeling.sparsity import full_pattern, make_pattern
from fracframe.modeling.unraisable import claiming_errors
from fracframe.support.errors import InputError, shorten
from fracframe.support.validation import Floats, finite_vector

_SIGNATURE = re.compile(r"(void|int)\(double,double\*,double\*(,void\*|,double\*)?\)")
_NUDGE = 1e-3
_C_NAMES: dict[object, str] = {
    None: "void",
    ctypes.c_double: "double",
    ctypes.c_void_p: "void*",
    ctypes.POINTER(ctypes.c_double): "double*",
}


Start: TypeAlias = tuple[float, Floats]


class Callbacks:
    """f and its Jacobian as `solve` was given them."""

    def __init__(
        self,
        f: object,
        jac: Any,
        sparsity: object,
        args: tuple[object, ...],
        start: Start,
        delays: int = 0,
    ) -> None:
        if delays and jac is not None:
            raise InputError("With delays, leave jac out. For a large system, give jac_sparsity.")
        if delays and _pointer(f) is not None:
            raise InputError(
                "With delays, f must be a Python function f(t, y, past). For compiled code, write "
                "it as a model."
            )
        self._delays = delays
        self._f, self._jac, self._sparsity, self._args = f, jac, sparsity, args
        self._start, self._size = start, len(start[1])
        self._natives: list[_core.NativeFunction] = []

    def system(self, jacobian: bool) -> _core.System:
        size, args = self._size, self._args
        function = self._native(self._f, size) or _core.PythonFunction(
            _callable(self._f, "f"), args, size, size, partial(_shaped, (size,), "f"), self._delays
        )
        if not jacobian:
            return _core.System(function)
        if self._jac is None:
            return _core.System(function, self._pattern)
        matrix = self._native(self._jac, size * size)
        return _core.System(function, self._pattern, matrix=matrix or self._python_matrix())

    def catching_errors(self) -> AbstractContextManager[None]:
        """While it is open, a native function that raises counts as undefined there."""
        native = any(_pointer(one) is not None for one in (self._f, self._jac))
        return claiming_errors(self._natives) if native else nullcontext()

    def _native(self, f: object, outputs: int) -> _core.NativeFunction | None:
        if (made := _native(f, self._args, self._size, outputs)) is not None:
            self._natives.append(made)
        return made

    @cached_property
    def _pattern(self) -> _core.Pattern:
        if self._sparsity is not None:
            return _given_pattern(self._sparsity, self._size, "jac_sparsity")
        if self._sparse_jac is not None:
            return _given_pattern(self._sparse_jac, self._size, "jac")
        return full_pattern(self._size)

    @property
    def _sparse_jac(self) -> object:
        """A matrix with the entries of a sparse jac, or None.

        A function's entries may be 0 at the start alone, so it is also asked a little way off.
        Any that it shows only later are left out of Newton's matrix, which costs steps only.
        """
        jac, (t, y) = self._jac, self._start
        if not callable(jac) or _pointer(jac) is not None:
            return jac if hasattr(jac, "tocsr") else None
        if not hasattr(first := jac(t, y.copy(), *self._args), "tocsr"):
            return None
        shares = np.random.default_rng(0).uniform(0.5, 1, len(y))
        nearby = y + _NUDGE * shares * (np.abs(y) + (np.abs(y).max() or 1))
        with suppress(ArithmeticError, ValueError):
            return _stored(first) + _stored(jac(t + _NUDGE * (1 + abs(t)), nearby, *self._args))
        return first

    def _python_matrix(self) -> _core.Function:
        jac, pattern, size = self._jac, self._pattern, self._size
        whole = len(pattern.rows) == size * size

        def entries(matrix: Any) -> Floats:
            if hasattr(matrix, "tocsr"):
                if not whole and matrix.shape == (size, size):
                    return np.asarray(matrix.tocsr()[pattern.rows, pattern.columns], float).ravel()
                matrix = matrix.toarray()
            flat = _shaped((size, size), "jac", matrix)
            return flat if whole else flat[pattern.rows * size + pattern.columns]

        def at(t: float, y: Floats) -> Floats:
            return entries(jac(t, y, *self._args)) if fixed is None else fixed

        fixed = None if callable(jac) else entries(jac)
        return _core.PythonFunction(at, (), size, len(pattern.rows), np.asarray)


def python_history(history: object, size: int) -> Callable[[], _core.Function]:
    """From a function of t, or from constant values."""
    convert = partial(_shaped, (size,), "history")
    if callable(history):
        return partial(_core.PythonFunction, lambda t, _: history(t), (), size, size, convert)
    values = finite_vector(history, "history")
    if len(values) not in (1, size):
        raise InputError(f"history has {len(values)} values for {size} states. Give 1, or {size}.")
    return partial(_core.Constant, np.full(size, values))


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


def _stored(matrix: Any) -> Any:
    """1 at each entry that a sparse matrix stores, also where that is 0."""
    ones = matrix.tocsr().astype(float)
    ones.data[:] = 1
    return ones


def _given_pattern(sparsity: Any, size: int, what: str) -> _core.Pattern:
    matrix = _stored(sparsity) if hasattr(sparsity, "tocsr") else np.asarray(sparsity)
    if matrix.shape != (size, size):
        raise InputError(f"{what} has shape {matrix.shape}; it must be {(size, size)}.")
    rows, columns = matrix.nonzero()
    places = np.union1d(rows.astype(np.intp) * size + columns, np.arange(size) * (size + 1))
    return make_pattern(size, *np.divmod(places, size))


def _pointer(f: Any) -> tuple[int, int, str] | None:
    """The address, the data and the signature of a LowLevelCallable, Numba or ctypes function."""
    scipy = sys.modules.get("scipy")
    if scipy is not None and isinstance(f, scipy.LowLevelCallable):
        if not hasattr(f.function, "argtypes"):
            return _core.open_capsule(tuple.__getitem__(f, 0))
        address, data, _ = _core.open_capsule(tuple.__getitem__(f, 0))
        return address, data, _signature(f.function)  # SciPy spells it by the platform's names
    pointer = getattr(f, "ctypes", f)
    if hasattr(pointer, "argtypes") and hasattr(pointer, "restype"):
        return ctypes.cast(pointer, ctypes.c_void_p).value or 0, 0, _signature(pointer)
    return None


def _signature(pointer: Any) -> str:
    types = ",".join(_C_NAMES.get(kind, "?") for kind in pointer.argtypes or ())
    # By its size, since on Windows an int is called long.
    whole = getattr(pointer.restype, "_type_", None) in ("i", "l")
    is_int = whole and ctypes.sizeof(pointer.restype) == ctypes.sizeof(ctypes.c_int)
    return f"{'int' if is_int else _C_NAMES.get(pointer.restype, '?')}({types})"


def _native(
    f: object, args: tuple[Any, ...], size: int, outputs: int
) -> _core.NativeFunction | None:
    if (pointer := _pointer(f)) is None:
        return None
    address, data, signature = pointer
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
    return _core.NativeFunction(address, data, match[1] != "void", size, outputs, (f, numbers))
