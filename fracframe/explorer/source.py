"""The model that is explored, and the file that it comes from."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import NamedTuple

from fracframe.modeling.model import Model
from fracframe.running import registry
from fracframe.running.spec import ModelLike


class Source(NamedTuple):
    """`name` is what `get_model` takes, if anything is. `load` reads the model anew."""

    name: str | None
    is_file: bool
    load: Callable[[], Model]

    @classmethod
    def of(cls, given: ModelLike, adapt: Callable[[Model], Model]) -> Source:
        name = os.fspath(given) if isinstance(given, str | os.PathLike) else None
        registered = isinstance(given, str) and given in registry.list_models()
        if is_file := name is not None and not registered and os.path.isfile(name):
            given = name = os.path.abspath(str(name))  # a notebook may change its folder
        return cls(name, is_file, lambda: adapt(registry.get_model(given)))

    def stamp(self) -> tuple[int, ...] | None:
        """What changes when the file is saved."""
        if not (self.is_file and self.name):
            return None
        try:
            status = os.stat(self.name)
        except OSError:
            return ()
        return status.st_mtime_ns, status.st_size, status.st_ino
