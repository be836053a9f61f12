"""Open the explorer: in a browser, or in a notebook."""

from __future__ import annotations

import importlib.util
import sys
import webbrowser
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from fracframe.explorer.choices import Choices
from fracframe.explorer.exploration import Start
from fracframe.explorer.overlay import Overlay
from fracframe.explorer.source import Source
from fracframe.modeling.model import Model, bind
from fracframe.running.runner import prepare
from fracframe.running.spec import ModelLike, OperatorLike, RunSpec
from fracframe.support.errors import InputError
from fracframe.support.validation import count

if TYPE_CHECKING:
    from fracframe.data.sheets import Source as DataSource

_HIGHEST_PORT = 65535
_FRAME_HEIGHT = 680  # pixels, in a notebook


class Explorer:
    """A running explorer. A notebook shows it, and a `with` block closes it.

    Attributes:
        url: The address of its page.
    """

    def __init__(self, start: Start, port: int | None, framed: bool) -> None:
        if importlib.util.find_spec("bokeh") is None:
            raise InputError(
                "The explorer needs Bokeh. Install it with: pip install 'fracframe[explore]'"
            )
        if port is not None and count(port, "port", least=0) > _HIGHEST_PORT:
            raise InputError(f"port must be at most {_HIGHEST_PORT}, not {port}.")
        from fracframe.explorer.page import open_page
        from fracframe.explorer.server import LOOPBACK, Server

        self._server = Server(partial(open_page, start), int(port or 0), framed)
        self.url = f"http://{LOOPBACK}:{self._server.port}/"

    def wait(self) -> None:
        """Serve the page until Ctrl+C is pressed, and then close."""
        with self, suppress(KeyboardInterrupt):
            self._server.wait()

    def close(self) -> None:
        """Stop serving the page, and free its port."""
        self._server.close()

    def __enter__(self) -> Explorer:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Explorer at {self.url}>"

    def _repr_html_(self) -> str:
        return (
            f'<iframe src="{self.url}" title="fracframe explorer" style="width: 100%; height: '
            f'{_FRAME_HEIGHT}px; box-sizing: border-box; border: 1px solid #d5dbe2"></iframe>'
            f'<a href="{self.url}" target="_blank" rel="noopener">Open in a tab of its own</a>'
        )


def explore(
    model: ModelLike,
    operator: OperatorLike = "caputo",
    *,
    data: DataSource | None = None,
    port: int | None = None,
    browser: bool | None = None,
    **keywords: Any,
) -> Explorer:
    """Show a model in a page whose curves, R0 and stability follow its sliders.

    The page is served to this machine alone, and needs no network. It needs the extra `explore`.

    Args:
        model: A Model, a registered name, or a file, which is read again whenever it is saved.
        operator: The operator to start with. Its order is at first the model's own, or else 0.9.
        data: A data file or a DataFrame to lay over the curves, such as `read_data` returns.
        port: The port to listen on. By default a free one is taken.
        browser: Whether to open the page in a browser; by default, everywhere but in a notebook.
            A script that opens a browser waits here until Ctrl+C is pressed.
        **keywords: The values to start with, as `run` takes them: `order`, `parameters`,
            `initial`, `t_end`, `method` and so on.

    Returns:
        The explorer, which a notebook shows as a cell's result. It has the page's `url`, `wait()`
        to serve until Ctrl+C, and `close()`.
    """
    in_notebook = _in_notebook()
    start = start_of(model, RunSpec.of(operator, **keywords), data)
    explorer = Explorer(start, port, framed=in_notebook or browser is False)
    if (not in_notebook) if browser is None else browser:
        print(announcement(explorer), flush=True)
        webbrowser.open(explorer.url)
        if not (in_notebook or hasattr(sys, "ps1") or sys.flags.interactive):
            explorer.wait()  # or the script would end, and the page with it
    return explorer


def announcement(explorer: Explorer) -> str:
    return f"The explorer is at {explorer.url} until Python ends or Ctrl+C stops it."


def start_of(
    model: ModelLike,
    spec: RunSpec,
    data: DataSource | None = None,
    reading: Mapping[str, object] | None = None,
    adapt: Callable[[Model], Model] = lambda model: model,
) -> Start:
    """Bad arguments are refused here, before there is a page."""
    given = spec.parameters
    shaping = {k: v for k, v in given.items() if _reshapes(v)} if hasattr(given, "items") else {}  # type: ignore[union-attr]
    source = Source.of(model, lambda loaded: bind(adapt(loaded), shaping).model)
    stamp = source.stamp()
    choices = Choices(source.load(), spec)
    prepare(choices.model, RunSpec.of(choices.operator.name, **choices.keywords())).check()
    overlay = None if data is None else Overlay.of(data, reading or {})
    return Start(source, stamp, choices, overlay)


def _reshapes(value: object) -> bool:
    """A formula or a table is part of the model, where a number is a slider's value."""
    return not isinstance(value, int | float)


def _in_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")
