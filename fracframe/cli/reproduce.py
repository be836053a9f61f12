"""fracframe reproduce"""

from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated

from fracframe.cli import common
from fracframe.cli.common import option, say
from fracframe.errors import InputError
from fracframe.registry import get_model


def reproduce(
    model_name: common.ModelName,
    experiment: Annotated[str | None, option("--experiment", help="Only this one.")] = None,
    output: Annotated[
        Path, option("--output", metavar="FOLDER", help="Where the figures go; by default here.")
    ] = Path(),
    kind: Annotated[str, option("--format", help="png (the default), pdf or svg.")] = "png",
) -> None:
    """Redo a paper's experiments with its own scheme, and measure that scheme's error."""
    from fracframe.studies.reproduction import compare, experiments
    from fracframe.views import reproduction

    model = get_model(model_name)
    chosen = experiments(model, experiment)
    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {output}: {error.strerror}.") from None
    stems = [re.sub(r"[^\w-]+", "_", f"{model.name}-{one['name']}")[:150] for one in chosen]
    paths = [output / f"{stem}.{kind}" for stem in stems]
    common.require_outputs(*paths[1:], plot=paths[0])
    for one, path in zip(chosen, paths, strict=True):
        comparisons = compare(model, one)
        say(reproduction.describe(one, comparisons))
        reproduction.plot(one, comparisons, path)
        say(f"wrote {path}")
