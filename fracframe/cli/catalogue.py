"""fracframe list, and fracframe show"""

from __future__ import annotations

import os

import click

from fracframe.calculus.operator import Operator
from fracframe.cli import common
from fracframe.cli.common import say
from fracframe.methods.base import Method
from fracframe.modeling.model import Model, structure_of
from fracframe.running.registry import KINDS, MODEL_ENDINGS, registry
from fracframe.support.errors import InputError, unknown
from fracframe.support.options import REQUIRED, option_defaults, summary_line
from fracframe.views.text import model_description, table


@click.command("list")
@click.argument("kind", required=False, metavar="[models|operators|methods]")
def list_all(kind: str | None) -> None:
    """List what is installed, and any plugin that is broken."""
    if kind is not None and kind.rstrip("s") not in KINDS:
        raise InputError(unknown("kind", kind, [f"{one}s" for one in KINDS]))
    found = registry()
    for one in KINDS if kind is None else [kind.rstrip("s")]:
        rows = [
            (name, _line(offers[0].item) if len(offers) == 1 else found.clash(one, name))
            for name, offers in sorted(found.offers[one].items())
        ]
        say(f"{one}s\n{table(rows)}")
    if found.broken:
        say("broken plugins\n" + table((plugin.name, plugin) for plugin in found.broken))


@click.command()
@common.MODEL
@click.option("--latex", is_flag=True, help="A model's equations and tables.")
def show(model_name: str, latex: bool) -> None:
    """Describe a model. In the place of MODEL, an operator or a method may be named."""
    name, found = model_name, registry()
    for kind in KINDS[1:]:
        if name in found.offers[kind] and name not in found.offers["model"]:
            say(_with_options(kind, found.find(kind, name)))
            return
    known = [known for kind in KINDS for known in found.names(kind)]
    is_file = name.lower().endswith(MODEL_ENDINGS) or os.path.exists(name)
    if not (name in known or found.broken or is_file):
        raise InputError(unknown("model, operator or method", name, known))
    if latex:
        from fracframe.views.latex import latex as as_latex

        say(as_latex(common.get_model(name)))
    else:
        model = common.get_model(name)
        say(model_description(model))
        if "control" in structure_of(model).data:
            from fracframe.views.control_text import problem_rows

            say(f"\ncontrol\n{table(problem_rows(model))}")


def _line(item: Model | type) -> str:
    return summary_line(item) if isinstance(item, type) else str(item.description)


def _with_options(kind: str, item: type[Operator] | type[Method]) -> str:
    plain: type = item
    rows = [
        (name, "required" if default is REQUIRED else f"default {default}")
        for name, default in option_defaults(plain).items()
    ]
    return f"{item.name} ({kind}): {summary_line(item)}\n{table(rows) or '  no options'}"
