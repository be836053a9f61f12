"""fracframe analyze, and fracframe report"""

from __future__ import annotations

import json
import sys
from contextlib import redirect_stdout
from dataclasses import asdict
from pathlib import Path

import click

from fracframe.cli import common
from fracframe.cli.common import say
from fracframe.modeling.model import Model
from fracframe.running.archives import plain_data
from fracframe.running.spec import RunSpec
from fracframe.support.errors import InputError
from fracframe.support.files import file_stem

_ZERO = click.option("--zero", help="States to hold at 0, for a sub-model: E_c,I_c.")


@click.command()
@common.MODEL
@common.OPERATOR
@common.ORDER
@common.SETTINGS
@common.END
@_ZERO
@click.option(
    "--bifurcation",
    metavar="NAME=LOW:HIGH",
    help="Follow the equilibria in a parameter, or in order.",
)
@click.option("--plot", type=common.PATH, help="Write the bifurcation diagram.")
@click.option("--full", is_flag=True, help="Add the matrices, eigenvalues and polynomials.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def analyze(
    model_name: str,
    *,
    operator: str | None,
    zero: str | None,
    bifurcation: str | None,
    plot: Path | None,
    full: bool,
    as_json: bool,
    settings: tuple[str, ...],
    options: tuple[str, ...],
    **flags: object,
) -> None:
    """Check a model, and find its R0, its equilibria and their stability."""
    from fracframe.analysis.bifurcation import diagram
    from fracframe.analysis.order import at_the_top, ordered_states
    from fracframe.analysis.overview import Overview
    from fracframe.views import analysis_text

    if plot and not bifurcation:
        raise InputError("--plot draws a bifurcation diagram. Give --bifurcation too.")
    common.require_outputs(plot=plot)
    ranges = common.ranges([bifurcation] if bifurcation else [], "--bifurcation")
    model = _model(model_name, zero)
    keywords = common.keywords(model, settings, options, **flags)
    ordered = common.names_an_order(model, keywords) or any(
        ordered_states(model, name) for name in ranges
    )
    spec = RunSpec.of(common.default_operator(model, operator, ordered), **keywords)
    for name, span in ranges.items():
        if not model.infected and zero:
            raise InputError(
                "--zero holds every infected state at 0, which leaves no infection for "
                "--bifurcation to follow. Leave one disease out of --zero."
            )
        if not isinstance(keywords.get("order"), float):
            spec = at_the_top(model, spec, name, span)
    found = Overview(model, spec)
    data, text = (found.to_dict(), "") if as_json else ({}, analysis_text.describe(found, full))
    outputs = []
    for name, span in ranges.items():
        followed = diagram(found.subject, found.operator, name, span, found.spec)
        data["bifurcation"] = {k: v for k, v in asdict(followed).items() if not k.startswith("_")}
        text += f"\n\n{followed}"
        outputs.append((plot, followed.plot))
    if as_json:  # JSON has no infinity, which a long polynomial can overflow to
        finite = json.loads(json.dumps(data, default=plain_data), parse_constant=lambda _: None)
        text = json.dumps(finite, indent=1)
    say(text)
    with redirect_stdout(sys.stderr if as_json else sys.stdout):  # JSON stands alone
        common.write_outputs(*outputs)


@click.command()
@common.MODEL
@click.option("--output", "--out", type=common.PATH, help="By default NAME.html, here.")
@click.option("--operator", "-o", default="caputo", help="By default caputo.")
@common.ORDER
@common.SETTINGS
@common.END
@_ZERO
def report(
    model_name: str,
    output: Path | None,
    operator: str,
    zero: str | None,
    settings: tuple[str, ...],
    options: tuple[str, ...],
    **flags: object,
) -> None:
    """Write a model's equations, analysis and simulations as one HTML page.

    The order is by default the model's own, or else 0.9.
    """
    from fracframe.views.report import report as write_report

    model = _model(model_name, zero)
    path = output or Path(f"{file_stem(model.name)}.html")
    common.require_outputs(path, keep=[model_name])
    keywords = common.keywords(model, settings, options, **flags)
    common.write_outputs((path, lambda page: write_report(model, page, operator, **keywords)))


def _model(name: str, zero: str | None) -> Model:
    from fracframe.analysis.submodels import submodel

    model = common.get_model(name)
    return model if zero is None else submodel(model, common.split(zero))
