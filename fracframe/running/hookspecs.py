"""The hooks through which plugins offer models, operators and methods."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from fracframe.calculus.operator import Operator
    from fracframe.methods.base import Method
    from fracframe.modeling.model import Model

PROJECT = "fracframe"
hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)
"""Marks a plugin's `fracframe_models`, `fracframe_operators` or `fracframe_methods` as a hook."""


@hookspec
def fracframe_models() -> Iterable[Model]:
    """Return the models that this plugin adds."""
    raise NotImplementedError


@hookspec
def fracframe_operators() -> Iterable[type[Operator]]:
    """Return the operator classes that this plugin adds."""
    raise NotImplementedError


@hookspec
def fracframe_methods() -> Iterable[type[Method]]:
    """Return the method classes that this plugin adds."""
    raise NotImplementedError
