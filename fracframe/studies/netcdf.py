"""Datasets whose names or numbers NetCDF cannot hold as they are."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Hashable
from importlib.util import find_spec
from typing import Any

import numpy as np
import xarray as xr

from fracframe.support.spelling import spelled_out

_LONGEST_NAME = 200  # bytes; NetCDF's limit is 256, and a number may be added
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_DIVISION = "\u2215"  # it looks like the slash, which HDF5 takes for a path


class StudyDataset(xr.Dataset):  # type: ignore[no-untyped-call]
    """A Dataset that `to_netcdf` adapts to the format as it writes it."""

    __slots__ = ()

    def to_netcdf(self, *args: Any, **options: Any) -> Any:
        """A renamed variable has its true name in `long_name`. A large integer becomes text."""
        # In xarray's signature these follow the path.
        chosen = dict(zip(("mode", "format", "group", "engine"), args[1:], strict=False)) | options
        data, names = _adapted(self, _is_version_3(chosen.get("engine"), chosen.get("format")))
        if encoding := options.get("encoding"):
            options["encoding"] = {names.get(name, name): one for name, one in encoding.items()}
        return data.to_netcdf(*args, **options)


def writable(data: xr.Dataset) -> xr.Dataset:
    """The Dataset itself, unless a version of NetCDF would refuse it."""
    if all(_adapted(data, version_3)[0] is data for version_3 in (True, False)):
        return data
    return StudyDataset(data.data_vars, data.coords, data.attrs)


def _is_version_3(engine: str | None, form: str | None) -> bool:
    if engine == "scipy" or (form or "NETCDF4").upper() != "NETCDF4":
        return True
    return engine is None and not (find_spec("netCDF4") or find_spec("h5netcdf"))


def _adapted(data: xr.Dataset, version_3: bool) -> tuple[xr.Dataset, dict[Hashable, str]]:
    """A Dataset that can be written, and the names that it changes."""
    names = _new_names(data, _ascii_name if version_3 else _unicode_name)
    limits = np.iinfo(np.int32 if version_3 else np.int64)

    def too_large(values: object) -> bool:
        if isinstance(values, np.ndarray) and values.dtype.kind in "iu" and values.size:
            return too_large(int(values.min())) or too_large(int(values.max()))
        return isinstance(values, int | np.integer) and not limits.min <= int(values) <= limits.max

    texts = {
        key: _CONTROL.sub(" ", str(value))
        for key, value in data.attrs.items()
        if too_large(value) or (isinstance(value, str) and "\0" in value)
    }
    large = {
        name: one.variable.to_base_variable().astype(str)
        for name, one in data.coords.items()
        if too_large(one.values)
    }
    if not (names or texts or large or isinstance(data, StudyDataset)):
        return data, names
    plain = xr.Dataset(data.data_vars, data.coords, data.attrs | texts).assign_coords(large).copy()
    for old in names.keys() & plain.variables.keys():
        plain.variables[old].attrs.setdefault("long_name", old)
    return plain.rename(names), names


def _new_names(data: xr.Dataset, allowed: Callable[[str], str]) -> dict[Hashable, str]:
    every = dict.fromkeys([*data.variables, *data.dims])
    names: dict[Hashable, str] = {}
    for old in every:
        new = allowed(_CONTROL.sub(" ", str(old)).strip())
        new = new.encode()[:_LONGEST_NAME].decode(errors="ignore").rstrip()
        new = new if re.match(r"\w", new) else f"_{new}"
        if new != old:
            stem, number = new, 1
            while new in every or new in names.values():
                number += 1
                new = f"{stem}_{number}"
            names[old] = new
    return names


def _unicode_name(name: str) -> str:
    return unicodedata.normalize("NFC", name).replace("/", _DIVISION)


def _ascii_name(name: str) -> str:
    letters = (letter if letter.isascii() else spelled_out(letter) for letter in name)
    return re.sub(r"[^ -~]", "_", "".join(letters).replace("/", " over "))
