"""fracframe reproduce"""

from __future__ import annotations

from pathlib import Path

import click

from fracframe.cli import common
from fracframe.cli.common import say
from fracframe.support.errors import InputError
from fracframe.support.files import file_stem


@click.command()
@common.MODEL
@click.option("--experiment", help="Only this one.")
@click.option("--output", type=common.PATH, default=".", help="The folder for the figures (here).")
@click.option("--format", "kind", default="png", help="png (the default), pdf or svg.")
def reproduce(model_name: str, experiment: str | None, output: Path, kind: str) -> None:
    """Redo a paper's experiments with its own scheme, and measure that scheme's error."""
    from fracframe.studies.reproduction import compare, experiments
    from fracframe.views import reproduction

    model = common.get_model(model_name)
    chosen = experiments(model, experiment)
    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {output}: {error.strerror}.") from None
    paths = [output / f"{file_stem(model.name + '-' + one['name'])}.{kind}" for one in chosen]
    common.require_outputs(*paths[1:], plot=paths[0])
    for one, path in zip(chosen, paths, strict=True):
        comparisons = compare(model, one)
        say(reproduction.describe(one, comparisons))
        reproduction.plot(one, comparisons, path)
        say(f"wrote {path}")
