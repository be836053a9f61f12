"""fracframe control"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fracframe.cli import common
from fracframe.cli.common import say
from fracframe.control.statement import Bounds, chosen_controls, completed
from fracframe.formulas.parser import parse
from fracframe.modeling.model import Model, structure_of
from fracframe.running import registry
from fracframe.support.csv_files import timed_rows, write_csv
from fracframe.support.display import view
from fracframe.support.errors import InputError, warn
from fracframe.support.files import whole_file
from fracframe.support.options import option_defaults
from fracframe.support.validation import count

if TYPE_CHECKING:
    from fracframe.control.result import OptimalControl


@click.command()
@common.MODEL
@common.OPERATOR
@click.option("--order", help="One, several (1,0.9,0.8), or one a state (S=1,I=0.9,R=0.9).")
@common.repeated(
    "--control", "controls", "NAME=LOW:HIGH", "A control; NAME alone picks one of the model's."
)
@click.option("--cost", help="The running cost: 'I + 2e4*v^2'. By default the model's.")
@click.option("--final-cost", help="A cost of the states at the end.")
@common.repeated(
    "--constraint", "constraints", "INEQUALITY", "'I <= 100', or 'integral(v*S) <= 300'."
)
@click.option("--starts", type=int, default=1, help="Search from this many first guesses.")
@click.option("--compare", is_flag=True, help="Tabulate every subset of the controls.")
@common.repeated(
    "--new-infections", "new_infections", "FLOW", "With --compare, a flow that counts: 'S -> I'."
)
@common.SETTINGS
@common.END
@click.option("--rtol", type=float, help="The relative tolerance of the cost (1e-6).")
@common.CSV
@common.PLOT
@click.option("--states", help="What to plot beside the controls: S,I,E+I.")
@click.option("--latex", type=common.PATH, help="Write the Hamiltonian and the adjoint equations.")
@click.option("--save", type=common.PATH, help="Write the solution, for load_solution.")
def control(
    model_name: str,
    *,
    operator: str | None,
    order: str | None,
    starts: int,
    compare: bool,
    new_infections: tuple[str, ...],
    csv: Path | None,
    plot: Path | None,
    states: str | None,
    latex: Path | None,
    save: Path | None,
    **flags: Any,
) -> None:
    """Find the controls over time that make a cost least, or compare strategies."""
    from fracframe.control.comparison import compared
    from fracframe.control.optimal import solved
    from fracframe.control.problem import Problem
    from fracframe.views.control_text import describe_strategies

    model = common.get_model(model_name)
    common.require_outputs(csv, latex, save, plot=plot)
    common.require_plot(plot, {"states": states})
    if new_infections and not compare:
        raise InputError("--new-infections is for the table of strategies. Give --compare too.")
    for formula in common.split(states) if states else ():  # refused before any work
        parse(formula, structure_of(model).names)
    stated = {key: flags.pop(key) or None for key in ("cost", "final_cost", "constraints")}
    table = completed(model, _controls(model, flags.pop("controls")), **stated)
    keywords = common.keywords(model, **flags)
    if order is not None and "order" in keywords:
        raise InputError("The order is given twice, by --order and by --option. Keep one.")
    has_order = order is not None or common.names_an_order(model, keywords)
    operator = common.default_operator(model, operator, has_order)
    orders = [] if order is None else [order] if "=" in order else common.split(order)
    if orders == ["1"] and "order" not in option_defaults(registry.find_operator(operator)):
        orders = []
    if len(orders) > 1 and (compare or save or latex):
        raise InputError("--compare, --save and --latex take a single order. Give one.")
    runs = {f"order = {text}": {"order": common.order_of(text)} for text in orders} or {"": {}}
    problems = {
        label: Problem.asked(model, operator, table, keywords | extra)
        for label, extra in runs.items()
    }
    results: dict[str, OptimalControl] = {}
    starts, frame = count(starts, "--starts"), None
    for label, problem in problems.items():
        if compare:
            frame, results = compared(problem, starts, new_infections or None)
            say(describe_strategies(frame))
        else:
            results[label] = best = solved(problem, starts)
            for message in best.warnings:
                warn(message)
            say(best.summary())
    fullest = [*results.values()][-1]

    def draw(path: Path) -> None:
        together = results if len(results) > 1 else None
        chosen = states and common.split(states)
        view("figure", fullest, together=together, path=path, states=chosen)

    def write_latex(path: Path) -> None:
        with whole_file(path) as stream:
            stream.write(view("latex", fullest).encode())

    def write_numbers(path: Path) -> None:
        if frame is None:
            _write(path, results)
        else:
            write_csv(path, ["strategy", *frame.columns], frame.itertuples())

    common.write_outputs(
        (plot, draw), (csv, write_numbers), (latex, write_latex), (save, fullest.solution.save)
    )


def _controls(model: Model, items: tuple[str, ...]) -> Bounds | None:
    names = [name for item in items if "=" not in item for name in common.split(item)]
    bounds = chosen_controls(model, names)
    for name, text in common.pairs(tuple(x for x in items if "=" in x), "--control").items():
        bounds[name] = text.split(":") if ":" in text else common.split(text)
        if len(bounds[name]) != 2:
            raise InputError(f"--control takes NAME=LOW:HIGH, not {name}={text}.")
    return bounds or None


def _write(path: Path, results: Mapping[str, OptimalControl]) -> None:
    """Several orders go one below the other, with a column to tell them apart."""
    first, *others = results.values()
    if not others:
        first.to_csv(path)
        return
    blocks = (
        timed_rows(one.solution.t, one.to_pandas().to_numpy().T, one.solution.settings["order"])
        for one in results.values()
    )
    columns = list(first.to_pandas().columns)
    heading = "order of the run" if "order" in columns else "order"
    write_csv(path, [heading, "t", *columns], chain.from_iterable(blocks))
