"""fracframe explore"""

from __future__ import annotations

import webbrowser
from pathlib import Path
from typing import Any

import click

from fracframe.cli import common
from fracframe.cli.data import READING, conditions
from fracframe.data.reading import READING_OPTIONS
from fracframe.modeling.model import Model
from fracframe.running.spec import RunSpec
from fracframe.support.errors import InputError


@click.command()
@common.MODEL
@click.option("--operator", "-o", default="caputo", help="To start with; by default caputo.")
@common.ORDER
@common.SETTINGS
@common.END
@common.METHOD
@click.option("--port", type=int, help="By default a free one.")
@click.option("--no-browser", is_flag=True, help="Only print the page's address.")
@click.option("--data", type=common.PATH, help="Lay this file over the curves.")
@READING
def explore(
    model_name: str,
    *,
    operator: str,
    port: int | None,
    no_browser: bool,
    data: Path | None,
    where: tuple[str, ...],
    **flags: Any,
) -> None:
    """Open a page whose curves, R0 and stability follow its sliders."""
    from fracframe.explorer.launching import Explorer, start_of

    model, context = common.get_model(model_name), click.get_current_context()
    options = {name: flags.pop(name) for name in READING_OPTIONS if name in flags}
    reading = common.given(where=conditions(where), **options)
    if reading and data is None:
        flag = next(iter(reading)).replace("_", "-")
        raise InputError(f"--{flag} says how a data file is read. Give --data too.")

    def with_flags(_: Model) -> Model:
        with context.scope(cleanup=False):  # the file is read again in the server's thread
            return common.get_model(model_name)

    spec = RunSpec.of(operator, **common.keywords(model, **flags))
    start = start_of(model_name, spec, data, reading, with_flags)
    with Explorer(start, port, framed=False) as explorer:
        common.say(f"The explorer is at {explorer.url}\nPress Ctrl+C to stop it.")
        if not no_browser:
            webbrowser.open(explorer.url)
        explorer.wait()
