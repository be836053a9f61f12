"""The fracframe command."""

from __future__ import annotations

import pkgutil
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click

from fracframe.cli.terminal import say
from fracframe.support.errors import FracframeError, FracframeWarning, unknown
from fracframe.version import __version__

# By command, its module. Only the one that is asked for is imported.
_COMMANDS = {
    "analyze": "analyze:analyze",
    "control": "control:control",
    "convert": "convert:convert",
    "data": "data:data",
    "explore": "explore:explore",
    "fit": "fit:fit",
    "list": "catalogue:list_all",
    "new-plugin": "new_plugin:new_plugin",
    "report": "analyze:report",
    "reproduce": "reproduce:reproduce",
    "run": "run:run",
    "show": "catalogue:show",
    "sweep": "sweep:sweep",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in _COMMANDS:
            ctx.fail(unknown("command", cmd_name, _COMMANDS))
        command: click.Command = pkgutil.resolve_name(f"{__name__}.{_COMMANDS[cmd_name]}")
        return command


_root = click.version_option(__version__, prog_name="fracframe", message="%(prog)s %(version)s")(
    _Commands(
        help="Fractional epidemic models: any model under any operator. MODEL is a name from "
        "`fracframe list`, a TOML file or an SBML file.",
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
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
