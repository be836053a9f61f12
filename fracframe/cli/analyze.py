"""fracframe analyze, and fracframe report"""

from __future__ import annotations

import json
import re
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from fracframe.cli import common
from fracframe.cli.common import option, say
from fracframe.errors import InputError
from fracframe.modeling.model import Model
from fracframe.registry import get_model
from fracframe.storage import plain_data

Zero = Annotated[
    str | None, option("--zero", help="States to hold at 0, for a sub-model: E_c,I_c.")
]


def analyze(
    model_name: common.ModelName,
    operator: common.OperatorName = None,
    order: common.Order = None,
    settings: common.Settings = None,
    options: common.Options = None,
    t_end: common.EndTime = None,
    zero: Zero = None,
    bifurcation: Annotated[
        str | None, option("--bifurcation", metavar="NAME=LOW:HIGH", help="Follow the equilibria.")
    ] = None,
    plot: Annotated[
        Path | None, option("--plot", metavar="FILE", help="Write the bifurcation diagram.")
    ] = None,
    as_json: Annotated[bool, option("--json", help="Print JSON.")] = False,
) -> None:
    """Check a model, and find its R0, its equilibria and their stability."""
    from fracframe.analysis.continuation import diagram
    from fracframe.analysis.overview import overview
    from fracframe.views import analysis_text

    if plot and not bifurcation:
        raise InputError("--plot draws a bifurcation diagram. Give --bifurcation too.")
    common.require_outputs(plot=plot)
    ranges = common.ranges([bifurcation] if bifurcation else [], "--bifurcation")
    model = _model(model_name, zero)
    keywords = common.keywords(model, settings, options, order=order, t_end=t_end)
    found = overview(model, common.default_operator(operator, "order" in keywords), keywords)
    data: dict[str, Any] = found.to_dict()
    text = analysis_text.describe(found)
    for name, span in ranges.items():
        followed = diagram(found.subject, name, span, found.operator)
        data["bifurcation"] = {k: v for k, v in asdict(followed).items() if not k.startswith("_")}
        text += "\n" + analysis_text.describe_bifurcation(followed)
        if plot:
            followed.plot(plot)
            text += f"\nwrote {plot}"
    if as_json:  # JSON has no infinity, which a long polynomial can overflow to
        finite = json.loads(json.dumps(data, default=plain_data), parse_constant=lambda _: None)
        text = json.dumps(finite, indent=1)
    say(text)


def report(
    model_name: common.ModelName,
    output: Annotated[
        Path | None, option("--output", "--out", metavar="FILE", help="By default NAME.html here.")
    ] = None,
    operator: Annotated[str, option("--operator", "-o", help="By default caputo.")] = "caputo",
    order: Annotated[float | None, option("--order", help="By default 0.9.")] = None,
    settings: common.Settings = None,
    options: common.Options = None,
    t_end: common.EndTime = None,
    zero: Zero = None,
) -> None:
    """Write a model's equations, analysis and simulations as one HTML page."""
    from fracframe.views.report import report as write_report

    model = _model(model_name, zero)
    path = output or Path(re.sub(r"[^\w-]+", "_", model.name)[:100] + ".html")
    common.require_outputs(path, keep=[model_name])
    keywords = common.keywords(model, settings, options, order=order, t_end=t_end)
    write_report(model, path, operator, **keywords)
    say(f"wrote {path}")


def _model(name: str, zero: str | None) -> Model:
    from fracframe.analysis.submodels import submodel

    return get_model(name) if zero is None else submodel(name, common.split(zero))
