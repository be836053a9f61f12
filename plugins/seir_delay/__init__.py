"""SEIR with a delay in transmission."""

from pathlib import Path

import fracframe as ff


@ff.hookimpl
def fracframe_models() -> list[ff.Model]:
    return [ff.get_model(Path(__file__).with_name("model.toml"))]
