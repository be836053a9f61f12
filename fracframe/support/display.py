"""The one door from results to their views, which are loaded on first use."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Literal, overload

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@overload
def view(
    form: Literal["title", "text", "html", "latex"], result: object, **options: object
) -> str: ...
@overload
def view(form: Literal["figure"], result: object, **options: object) -> Figure: ...
def view(form: str, result: object, **options: object) -> object:
    """The result in this form, by the view that `fracframe.views.VIEWS` lists for its type."""
    views = importlib.import_module("fracframe.views").VIEWS
    kind = next(kind for kind in type(result).__mro__ if form in views.get(kind.__name__, ()))
    module, _, function = views[kind.__name__][form].partition(":")
    shown = getattr(importlib.import_module(f"fracframe.views.{module}"), function)
    return shown(result, **options)
