"""fracframe run"""

from __future__ import annotations

from collections.abc import Collection
from itertools import chain
from pathlib import Path
from typing import Any

import click

from fracframe.cli import common
from fracframe.cli.common import say
from fracframe.modeling.model import Model
from fracframe.running import registry, runner
from fracframe.running.solution import Solution
from fracframe.running.spec import RunSpec
from fracframe.support.csv_files import timed_rows, write_csv
from fracframe.support.errors import InputError
from fracframe.support.options import option_defaults, option_names


@click.command()
@common.MODEL
@common.OPERATOR
@click.option("--order", help="One, several (1,0.9,0.8), or one a state (S=1,I=0.9,R=0.9).")
@common.SETTINGS
@common.END
@click.option("--t-eval", help="The times of the output: 1,10,60.")
@common.METHOD
@common.repeated("--event", "events", "CONDITION", "Print when this turns true: 'I > 100'.")
@common.repeated("--stop", "stop", "CONDITION", "End the run when this turns true.")
@common.CSV
@common.PLOT
@click.option(
    "--states", help="What to plot: S,I,E+I; [E,I] share a panel; I[age] is a line for each group."
)
@click.option("--phase", help="Plot two or three states against each other: S,I.")
@click.option("--data", type=common.PATH, help="Lay this file over the plot.")
@common.repeated("--observe", "observe", "COLUMN=FORMULA", "A column of --data, and its curve.")
@click.option("--log", is_flag=True, help="Plot on a logarithmic scale.")
@click.option("--save", type=common.PATH, help="Write a single run, for load_solution.")
def run(
    model_name: str,
    *,
    operator: str | None,
    order: str | None,
    t_eval: str | None,
    csv: Path | None,
    plot: Path | None,
    save: Path | None,
    **flags: Any,
) -> None:
    """Solve a model under one or more operators and orders."""
    model = common.get_model(model_name)
    shape = {name: flags.pop(name) for name in ("states", "phase", "data", "observe", "log")}
    common.require_outputs(csv, save, plot=plot, keep=[model_name, shape["data"]])
    common.require_plot(plot, shape)
    figure = _figure_options(model, **shape) if plot else {}
    times = None if t_eval is None else common.numbers(t_eval, "--t-eval")
    keywords = common.keywords(model, t_eval=times, **flags)
    if order is not None and "order" in keywords:
        raise InputError("The order is given twice, by --order and by --option. Keep one.")
    names = common.split(
        common.default_operator(
            model, operator, order is not None or common.names_an_order(model, keywords)
        )
    )
    several = len(names) > 1
    runs = [(name, extra) for name in names for extra in _orders(order, name, keywords, several)]
    if save and len(runs) > 1:
        raise InputError("--save writes a single run. Give one operator and one order.")
    method: type = registry.find_method(keywords.get("method", "radau"))
    if "rtol" in option_defaults(method) and "estimate_error" in option_defaults(method):
        keywords.setdefault("estimate_error", True)
    jobs = [runner.prepare(model, RunSpec.of(name, **keywords | extra)) for name, extra in runs]
    solutions = []
    for job in jobs:
        solutions.append(job.execute_and_warn())
        say(solutions[-1].summary())

    def draw(path: Path) -> None:
        from fracframe.views.curves import plot

        plot(solutions, path, **figure)

    common.write_outputs(
        (plot, draw), (csv, lambda path: _write(path, solutions)), (save, solutions[0].save)
    )


def _figure_options(
    model: Model,
    states: str | None,
    phase: str | None,
    data: Path | None,
    observe: tuple[str, ...],
    log: bool,
) -> dict[str, Any]:
    """Checked before any work."""
    from fracframe.views.panels import check_formulas
    from fracframe.views.phase import phase_names

    panels = [
        common.split(one[1:-1]) if one[:1] + one[-1:] == "[]" else one
        for one in (common.split(states) if states else ())
    ]
    axes = phase_names(common.split(phase)) if phase else None
    check_formulas(model, panels or axes or [])
    if bool(data) != bool(observe):
        raise InputError("--data and --observe go together, as in --observe cases=I.")
    series = None
    if data is not None:
        from fracframe.data.observations import read_data

        formulas = common.pairs(observe, "--observe")
        table = read_data(data, list(formulas))
        series = {formula: table[column] for column, formula in formulas.items()}
    return {"states": panels or None, "phase": axes, "data": series, "log": log}


def _orders(
    text: str | None, operator: str, given: Collection[str], among_others: bool
) -> list[dict[str, Any]]:
    if text is None:
        return [{}]
    orders = [common.order_of(one) for one in ([text] if "=" in text else text.split(","))]
    kind: type = registry.find_operator(operator)
    if "order" not in option_names(kind, given) and (among_others or orders == [1]):
        return [{}]
    return [{"order": order} for order in orders]


def _write(path: Path, solutions: list[Solution]) -> None:
    """Several runs go one below the other, with columns to tell them apart."""
    labels = [
        key
        for key in ("operator", "order")
        if len({str(one.settings.get(key)) for one in solutions}) > 1
    ]
    blocks = (
        timed_rows(one.t, one.y, *(one.settings.get(k, "") for k in labels)) for one in solutions
    )
    heads = [f"{label} of the run" if label in solutions[0].states else label for label in labels]
    write_csv(path, [*heads, "t", *solutions[0].states], chain.from_iterable(blocks))
