"""The fenced blocks of a page, and how each is run."""

import contextlib
import io
import re
import shlex
import warnings
from pathlib import Path
from typing import NamedTuple

import pytest
from helpers import ROOT

import fracframe as ff
from fracframe.cli import main

from .outputs import WITHIN

BLOCK = re.compile(
    r"(?ms)^```(?P<language>\w*)\n(?P<code>.*?)^```\n"
    r"(?:\s*(?:<!-- within (?P<percent>[\d.]+)% -->\s*)?^```text\n(?P<shown>.*?)^```\n)?"
)


class Example(NamedTuple):
    language: str
    code: str
    line: int
    shown: str | None  # the output that follows it on the page
    span: tuple[int, int]  # where that stands
    within: float


def examples_of(text):
    for found in BLOCK.finditer(text):
        line = text.count("\n", 0, found.start("code"))
        within = float(found["percent"]) / 100 if found["percent"] else WITHIN
        yield Example(
            found["language"], found["code"], line, found["shown"], found.span("shown"), within
        )


class Reader:
    """Someone who types the examples of one page, in turn, in the current folder."""

    def __init__(self, page):
        self.page, self.names = page, {"__name__": __name__}

    def run(self, example):
        """What a terminal would show, warnings and errors among it."""
        screen = io.StringIO()
        with contextlib.redirect_stdout(screen), contextlib.redirect_stderr(screen):
            if example.language == "python":
                self._python("\n" * example.line + example.code)
            elif example.language == "sh":
                for line in example.code.replace("\\\n", "").splitlines():
                    self._command(line, may_fail="error:" in (example.shown or ""), screen=screen)
            elif example.language != "text":
                name, content = re.fullmatch(r"(?s)# file: (\S+)\n(.*)", example.code).groups()
                Path(name).write_text(content, "utf-8")
        return screen.getvalue()

    def _python(self, code):
        def show(message, category, *_):
            if issubclass(category, ff.FracframeWarning):
                print(f"{category.__name__}: {message}")

        with warnings.catch_warnings():
            warnings.simplefilter("always", ff.FracframeWarning)
            warnings.showwarning = show
            exec(compile(code, self.page, "exec"), self.names)

    def _command(self, line, may_fail, screen):
        program, *words = shlex.split(line, comments=True)
        if program == "make":  # CI runs `make test` itself
            assert f"\n{words[0]}:" in (ROOT / "Makefile").read_text()
        else:
            assert program == "fracframe"
            with pytest.raises(SystemExit) as ended:
                main(words)
            assert may_fail or not ended.value.code, f"{line}\n{screen.getvalue()}"
