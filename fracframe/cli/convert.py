"""fracframe convert"""

from __future__ import annotations

from pathlib import Path

import click

from fracframe.cli import common


@click.command()
@common.MODEL
@click.argument("output", type=common.PATH)
@click.option("--t-end", "end", type=float, help="Where its runs end; an SBML file does not say.")
def convert(model_name: str, output: Path, end: float | None) -> None:
    """Write a model to OUTPUT: TOML for .toml, or SBML for .xml and .sbml."""
    model = common.get_model(model_name)
    common.require_outputs(output, keep=[model_name])
    if end is not None:
        model = model.replace(t_end=end)
    common.write_outputs((output, model.save))
