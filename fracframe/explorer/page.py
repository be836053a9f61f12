"""One open page: it takes what the browser sends, and answers with curves and parts of HTML."""

from __future__ import annotations

import base64
import itertools
import json
import threading
from concurrent.futures import Future
from contextlib import suppress
from functools import partial

from bokeh.core.properties import String
from bokeh.document import Document
from bokeh.model import DataModel

from fracframe.data.sheets import MAX_FILE_SIZE
from fracframe.explorer.answers import Known
from fracframe.explorer.chart import Chart
from fracframe.explorer.downloads import download
from fracframe.explorer.exploration import Exploration, Start
from fracframe.explorer.parts import environment, parts_of

_WATCH_EVERY = 300  # milliseconds between looks at the model's file
_REST = 200  # milliseconds without a request, after which the slow answers are worked on


class FracframeBridge(DataModel):  # type: ignore[misc]
    """Both are JSON. The browser sends its next request only once it has the reply to the last."""

    request = String("")
    reply = String("")


class Page:
    """It does no work until its browser asks."""

    def __init__(self, start: Start, document: Document) -> None:
        self._start, self._document = start, document
        self._exploration: Exploration | None = None
        self._sent: dict[str, str] = {}
        self._replies, self._turn, self._thinking = itertools.count(), 0, False
        self.chart, self.bridge = Chart(), FracframeBridge(name="bridge")
        self.bridge.on_change("request", lambda attr, old, new: self._answer(json.loads(new)))
        document.title = f"{start.choices.model.name}: fracframe explorer"
        document.template = environment().get_template("page.html")
        document.template_variables["largest_upload"] = MAX_FILE_SIZE
        document.add_root(self.chart.root)
        document.add_root(self.bridge)

    def _answer(self, request: dict[str, list[tuple[str, str]]]) -> None:
        if self._exploration is None:
            self._exploration = Exploration(self._start)
            if self._start.source.is_file:
                self._document.add_periodic_callback(self._watch, _WATCH_EVERY)
        exploration, changes = self._exploration, request["changes"]
        exploration.change((name, text) for name, text in changes if name != "download")
        reply: dict[str, object] = {"answers": request["number"]}
        for kind in (text for name, text in changes if name == "download"):
            with exploration.reporting("input"):
                name, content = download(exploration, kind)
                reply["file"] = {"name": name, "content": base64.b64encode(content).decode()}
        self._show(exploration, reply)

    def _watch(self) -> None:
        if self._exploration and self._exploration.reload():
            self._show(self._exploration, {})

    def _think(self, exploration: Exploration, turn: int) -> None:
        """In a thread, so that a slider is answered meanwhile."""
        if turn != self._turn or self._thinking or not exploration.answers.pending:
            return
        job, outcome = exploration.answers.job(), Future[Known]()

        def work() -> None:
            try:
                outcome.set_result(job())
            except Exception as error:
                outcome.set_exception(error)
            with suppress(AttributeError, RuntimeError):  # the page has been closed
                self._document.add_next_tick_callback(finish)

        def finish() -> None:
            self._thinking = False
            exploration.learn(outcome.result)
            self._show(exploration, {}, with_values=False, rested=turn == self._turn)

        self._thinking = True
        threading.Thread(target=work, daemon=True).start()

    def _show(
        self,
        exploration: Exploration,
        reply: dict[str, object],
        with_values: bool = True,
        rested: bool = False,
    ) -> None:
        try:
            with exploration.reporting("chart"):
                reply["curves"] = self.chart.show(exploration)
            html, values = parts_of(exploration)
            reply["html"] = {k: v for k, v in html.items() if self._sent.get(k) != v}
            reply["values"], self._sent = values if with_values else {}, html
        finally:  # or the browser would wait for ever
            reply |= {"count": next(self._replies), "thinking": exploration.answers.pending}
            self.bridge.reply = json.dumps(reply)
        self._turn += 1
        if exploration.answers.pending:
            think = partial(self._think, exploration, self._turn)
            self._document.add_timeout_callback(think, 1 if rested else _REST)


def open_page(start: Start, document: Document) -> None:
    Page(start, document)  # which its document's callbacks keep alive
