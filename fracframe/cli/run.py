"""fracframe run"""

from __future__ import annotations

from itertools import chain
from pathlib import Path
from typing import Annotated, Any

from fracframe import registry, runner
from fracframe.cli import common
from fracframe.cli.common import option, say
from fracframe.errors import InputError
from fracframe.options import option_defaults
from fracframe.solution import Solution
from fracframe.storage import solution_rows, write_csv


def run(
    model_name: common.ModelName,
    operator: common.OperatorName = None,
    order: Annotated[
        str | None,
        option("--order", help="One, several (1,0.9,0.8), or one a state (S=1,I=0.9,R=0.9)."),
    ] = None,
    settings: common.Settings = None,
    options: common.Options = None,
    t_end: common.EndTime = None,
    t_eval: Annotated[str | None, option("--t-eval", help="The output's times: 1,10,60.")] = None,
    method: common.MethodName = None,
    step: common.Step = None,
    rtol: common.Rtol = None,
    atol: common.Atol = None,
    events: Annotated[
        list[str] | None, option("--event", help="Print when this turns true: 'I > 100'.")
    ] = None,
    stop: Annotated[list[str] | None, option("--stop", help="End when this turns true.")] = None,
    csv: common.Csv = None,
    plot: common.Plot = None,
    states: Annotated[str | None, option("--states", help="What to plot: S,I,E+I.")] = None,
    log: Annotated[bool, option("--log", help="Plot on a logarithmic scale.")] = False,
    save: Annotated[
        Path | None, option("--save", metavar="FILE", help="Write one run for load_solution.")
    ] = None,
) -> None:
    """Solve a model under one or more operators and orders."""
    model = registry.get_model(model_name)
    common.require_outputs(csv, save, plot=plot, keep=[model_name])
    keywords = common.keywords(
        model,
        settings,
        options,
        t_end=t_end,
        t_eval=None if t_eval is None else common.numbers(t_eval, "--t-eval"),
        method=method,
        step=step,
        rtol=rtol,
        atol=atol,
        events=events,
        stop=stop,
    )
    names = common.split(
        common.default_operator(operator, order is not None or "order" in keywords)
    )
    runs = [(name, extra) for name in names for extra in _orders(order, name, len(names) > 1)]
    if save and len(runs) > 1:
        raise InputError("--save writes a single run. Give one operator and one order.")
    jobs = [runner.prepare(model, name, **keywords | extra) for name, extra in runs]
    solutions = []
    for job in jobs:
        solutions.append(job.execute_and_warn())
        say(solutions[-1].summary())
    if csv:
        _write(csv, solutions)
    if save:
        solutions[0].save(save)
    if plot:
        from fracframe.views.curves import plot as draw

        draw(solutions, plot, states=states and common.split(states), log=log)
    for path in filter(None, (csv, save, plot)):
        say(f"wrote {path}")


def _orders(text: str | None, operator: str, among_others: bool) -> list[dict[str, Any]]:
    if text is None:
        return [{}]
    if "=" in text:
        by_state = common.pairs(text.split(","), "--order")
        orders: list[Any] = [{k: common.number(v, "--order") for k, v in by_state.items()}]
    else:
        orders = common.numbers(text, "--order")
    kind: type = registry.find_operator(operator)
    if "order" not in option_defaults(kind) and (among_others or orders == [1]):
        return [{}]
    return [{"order": order} for order in orders]


def _write(path: Path, solutions: list[Solution]) -> None:
    """Several runs go one below the other, with columns to tell them apart."""
    labels = [
        key
        for key in ("operator", "order")
        if len({str(one.settings.get(key)) for one in solutions}) > 1
    ]
    blocks = (solution_rows(one, *(one.settings.get(k, "") for k in labels)) for one in solutions)
    write_csv(path, [*labels, "t", *solutions[0].states], chain.from_iterable(blocks))
