"""All that one open page holds, and what each of its controls does. It knows nothing of Bokeh."""

from __future__ import annotations

import base64
import copy
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from fracframe.data.sheets import MAX_FILE_SIZE
from fracframe.explorer import typed
from fracframe.explorer.answers import Answers, Known
from fracframe.explorer.choices import SECTIONS, Choices
from fracframe.explorer.controls import Controls
from fracframe.explorer.overlay import Overlay, Points
from fracframe.explorer.runs import Run, labels_of
from fracframe.explorer.source import Source
from fracframe.explorer.view import View
from fracframe.running.solution import trajectory_of
from fracframe.running.spec import RunSpec
from fracframe.support.errors import FracframeError, InputError, shorten, unknown
from fracframe.views.figures import DASHES
from fracframe.views.panels import panels_of, places_of

NOISY_METHOD = "euler-maruyama"
_MOST_PINS = len(DASHES) - 1


class Start(NamedTuple):
    """What each page opens with. Its choices and its overlay are copied, never changed."""

    source: Source
    stamp: tuple[int, ...] | None
    choices: Choices
    overlay: Overlay | None


class Message(NamedTuple):
    level: str  # "error" or "warning"
    text: str


class Exploration:
    """`run` is None while the choices describe none."""

    def __init__(self, start: Start) -> None:
        self.source, self._stamp = start.source, start.stamp
        self.choices = copy.deepcopy(start.choices, {id(start.choices.model): start.choices.model})
        self.controls, self.view = Controls(self.choices), View(self.choices.model)
        self.overlay, self.answers = copy.copy(start.overlay), Answers()
        self.pins: list[Run] = []
        self.run: Run | None = None
        self.version = 1
        self._errors: dict[str, str] = {}  # by what they are about
        self._asked: object = None
        self._match_data()
        if not self.reload():
            self._solve()

    def change(self, changes: Iterable[tuple[str, str]]) -> None:
        """Apply what the page sent, as pairs of a control's name and its text."""
        self._errors.pop("input", None)
        for name, text in changes:
            with self.reporting("input"):
                if len(text) > typed.LONGEST_TEXT and not name.startswith("upload:"):
                    raise InputError(
                        f"This is past the limit of {typed.LONGEST_TEXT:,} characters."
                    )
                kind, _, key = name.partition(":")
                actions = self._actions(key)
                if kind not in actions:
                    raise InputError(unknown("control", kind, actions))
                actions[kind](text.strip())
        self._solve()

    def _actions(self, key: str) -> dict[str, Callable[[str], object]]:
        choices, view = self.choices, self.view
        return {
            "operator": choices.operator.choose,
            "order": partial(choices.set_order, key),
            "option": partial(self._set_option, key),
            "method": choices.method.choose,
            "setting": partial(choices.method.set, key),
            "noise": lambda text: choices.method.choose(
                NOISY_METHOD if text else str(RunSpec.method)
            ),
            "slope": self._set_slope,
            "end": self._set_end,
            **{section: partial(choices.set, section, key) for section in SECTIONS},
            "pick": lambda text: self.controls.picked.update({key: text}),
            "reset": lambda _: choices.reset(),
            "view": view.choose,
            "log": lambda text: setattr(view, "log", bool(text)),
            "show": lambda text: view.show(key, bool(text)),
            "formula": view.add,
            "axis": partial(view.set_axis, key),
            "peak": view.set_peak,
            "pin": lambda _: self._pin(),
            "unpin": self._unpin,
            "upload": partial(self._upload, key),
            "too-large": _refuse_upload,
            "reading": self._read_data,
            "column": partial(self._pair, key),
            "drop-data": lambda _: self._drop_data(),
        }

    def _set_option(self, key: str, text: str) -> None:
        self.choices.operator.set(key, text)
        if "/" not in key:
            self.controls.spans.clear()

    def _set_slope(self, text: str) -> None:
        self.choices.slope = typed.option(text, "initial_slope") if text else None

    def _set_end(self, text: str) -> None:
        self.choices.end = typed.number(text, "The end time") if text else None

    def _pin(self) -> None:
        self._solve()
        if self.run is None:
            raise InputError("There is no curve to pin.")
        if len(self.pins) == _MOST_PINS:
            raise InputError(f"At most {_MOST_PINS} runs can be pinned. Remove one.")
        if self.run not in self.pins:
            self.pins.append(self.run)

    def _unpin(self, text: str) -> None:
        self.pins = [pin for index, pin in enumerate(self.pins) if str(index) != text]

    def _upload(self, name: str, content: str) -> None:
        try:
            self.overlay = Overlay(name, base64.b64decode(content, validate=True), {})
        except ValueError:
            raise InputError(f"{shorten(name)} did not arrive whole. Choose it again.") from None
        self._read_data("")

    def _read_data(self, options: str) -> None:
        if self.overlay:
            with self.reporting("data"):
                self.overlay.set_options(options)
                self._match_data()

    def _pair(self, column: str, name: str) -> None:
        if self.overlay:
            self.overlay.pair(column, name)
            self.view.shown.update({name}.intersection(self.view.series))

    def _drop_data(self) -> None:
        self.overlay = None
        self._errors.pop("data", None)

    def _match_data(self) -> None:
        if self.overlay:
            self.overlay.match(self.view.series, self.view.main)
            self.view.shown.update(self.overlay.pairs)

    def reload(self) -> bool:
        """Whether the model's file has been saved since it was read."""
        stamp, self._stamp = self._stamp, self.source.stamp()
        if stamp == self._stamp:
            return False
        with self.reporting("file", "\nThe model is still the one from before."):
            if (model := self.source.load()) != self.choices.model:
                self.choices.adopt(model)
                self.view.adopt(model)
                self._match_data()
                self.version += 1
        self._solve()
        return True

    def _solve(self) -> None:
        choices, asked = self.choices, None
        with suppress(FracframeError):  # which the run reports
            asked = (choices.model, choices.operator.name, choices.keywords())
        if asked is not None and asked == self._asked:
            return
        self.run, self._asked = None, asked
        with self.reporting("run"):
            self.run = Run.of(choices, self.version)
        with self.reporting("answers"):
            self.answers.ask(self.run)

    def learn(self, outcome: Callable[[], Known]) -> None:
        """Take the outcome of a job of the answers, or its error."""
        with self.reporting("answers"):
            self.answers.accept(outcome())
        if "answers" in self._errors:
            self.answers.give_up()

    @contextmanager
    def reporting(self, topic: str, remark: str = "") -> Iterator[None]:
        """An error becomes the page's message on this topic, in the place of any before."""
        try:
            with np.errstate(all="ignore"):
                yield
        except (FracframeError, MemoryError, OSError) as error:
            self._errors[topic] = (str(error) or "There is not enough memory for this.") + remark
        except Exception as error:  # the page is to outlive even a fault of ours
            self._errors[topic] = f"This failed unexpectedly. {type(error).__name__}: {error}"
        else:
            if topic != "input":
                self._errors.pop(topic, None)

    def messages(self) -> list[Message]:
        errors = [*self._errors.values(), self.run.failure if self.run else ""]
        warnings = list(self.run.solution.warnings) if self.run else []
        known = self.answers.known
        warnings += [verdict.notes[0] for *_, verdict in known.rests if verdict.artefact]
        warnings.append(known.caution)
        warnings += self.overlay.warnings if self.overlay else []
        found = [Message("error", text) for text in errors]
        found += [Message("warning", text) for text in warnings]
        return [one for one in dict.fromkeys(found) if one.text]

    def drawn(self) -> dict[str, Run]:
        """By label: the present run, then each pin whose model has what is shown."""
        if self.run is None:
            return {}
        runs = [self.run, *filter(self.can_draw, self.pins)]
        return dict(zip(labels_of(runs), runs, strict=True))

    def can_draw(self, pin: Run) -> bool:
        if self.run is None or pin.model == self.run.model:
            return self.run is not None
        try:
            states = self.view.states(trajectory_of(self.run.solution))
            panels_of(trajectory_of(pin.solution), states)
        except InputError:
            return False
        return True

    def points(self) -> dict[str, Points]:
        """The data that this view has a place for, by the series that each goes with."""
        if not (self.run and self.overlay) or self.view.kind == "phase":
            return {}
        path = trajectory_of(self.run.solution)
        panels, points = self.view.panels(path), self.overlay.points()
        known = (name for name in points if name in self.view.series)
        return {name: points[name] for name in known if places_of(path.formula(name), panels)}


def _refuse_upload(name: str) -> None:
    """The browser does not even send such a file."""
    raise InputError(f"{name} is larger than the limit of {MAX_FILE_SIZE / 2**20:g} MiB.")
