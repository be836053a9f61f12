"""A model: a TOML file, and the hook that offers it."""

from importlib import resources

import fracframe as ff


@ff.hookimpl
def fracframe_models() -> list[ff.Model]:
    return [ff.get_model(resources.files("fracframe_example") / "sirs_vaccination.toml")]
