"""The fracframe command."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from fracframe.cli import analyze, catalogue, fit, new_plugin, reproduce, run, sweep
from fracframe.cli.common import say
from fracframe.errors import FracframeError, FracframeWarning
from fracframe.version import __version__

_app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_app.command("run")(run.run)
_app.command("list")(catalogue.list_all)
_app.command("show")(catalogue.show)
_app.command("analyze")(analyze.analyze)
_app.command("report")(analyze.report)
_app.command("reproduce")(reproduce.reproduce)
_app.command("sweep")(sweep.sweep)
_app.command("fit")(fit.fit)
_app.command("new-plugin")(new_plugin.new_plugin)


def _print_version(wanted: bool) -> None:
    if wanted:
        say(f"fracframe {__version__}")
        raise typer.Exit


@_app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Fractional epidemic models: any model under any operator."""


def main(arguments: Sequence[str] | None = None) -> None:
    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        say(f"warning: {message}", error=True)

    with warnings.catch_warnings():
        warnings.simplefilter("default", FracframeWarning)
        warnings.showwarning = show_warning
        try:
            _app(arguments, prog_name="fracframe")
        except (FracframeError, MemoryError) as error:
            say(f"error: {str(error) or 'There is not enough memory for this.'}", error=True)
            sys.exit(1)
        except BrokenPipeError:  # a pager has closed
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(1)
