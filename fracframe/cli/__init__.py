"""The fracframe command."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click

from fracframe.cli import analyze, catalogue, data, fit, new_plugin, reproduce, run, sweep
from fracframe.cli.common import say
from fracframe.support.errors import FracframeError, FracframeWarning
from fracframe.version import __version__

_root = click.version_option(__version__, prog_name="fracframe", message="%(prog)s %(version)s")(
    click.Group(
        help="Fractional epidemic models: any model under any operator. MODEL is a name from "
        "`fracframe list`, or a TOML file.",
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
        commands=[
            *(run.run, catalogue.list_all, catalogue.show, analyze.analyze, analyze.report),
            *(reproduce.reproduce, sweep.sweep, data.data, fit.fit, new_plugin.new_plugin),
        ],
    )
)


def main(arguments: Sequence[str] | None = None) -> None:
    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        say(f"warning: {message}", error=True)

    with warnings.catch_warnings():
        warnings.simplefilter("default", FracframeWarning)
        warnings.showwarning = show_warning
        try:
            _root(arguments, prog_name="fracframe")
        except (FracframeError, MemoryError, OSError) as error:
            say(f"error: {str(error) or 'There is not enough memory for this.'}", error=True)
            sys.exit(1)
