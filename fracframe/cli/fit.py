"""fracframe fit"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from fracframe.cli import common
from fracframe.cli.common import say
from fracframe.running.registry import get_model
from fracframe.support.csv_files import write_csv
from fracframe.support.errors import InputError
from fracframe.views.text import table


@click.command()
@common.MODEL
@click.argument("data", type=common.PATH)
@common.repeated(
    "--observe", "observe", "COLUMN=FORMULA", "cases=I, or 'new=incidence(S -> I)'.", True
)
@common.repeated("--free", "free", "NAME=LOW:HIGH", "What to estimate.", True)
@click.option("--operator", "-o", help="One, or several to rank: caputo,conformable.")
@common.ORDER
@click.option("--likelihood", help="normal (the default), poisson or negative-binomial.")
@common.SETTINGS
@click.option("--time", help="The column of dates or times.")
@click.option("--origin", help="The date that is t = 0; by default the first.")
@click.option("--dayfirst/--monthfirst", default=None, help="How to read 03/04/2020.")
@click.option("--date-format", help="Such as %d.%m.%Y.")
@click.option("--decimal", help="The decimal mark: . or ,")
@click.option("--sheet", help="A workbook's sheet.")
@click.option("--encoding", help="Such as cp1251.")
@click.option("--starts", type=int, help="Of the optimiser (6).")
@common.SEED
@common.WORKERS
@click.option("--intervals/--no-intervals", default=True, help="On by default.")
@click.option("--forecast", type=float, metavar="TIME", help="Forecast this far ahead.")
@click.option("--csv", type=common.PATH, help="Write the forecast here.")
@common.PLOT
def fit(
    model_name: str,
    *,
    data: Path,
    observe: tuple[str, ...],
    free: tuple[str, ...],
    operator: str | None,
    intervals: bool,
    forecast: float | None,
    csv: Path | None,
    plot: Path | None,
    **flags: Any,
) -> None:
    """Fit a model to DATA (CSV, TSV or Excel), or rank operators by their fit."""
    import fracframe as ff

    model = get_model(model_name)
    common.require_outputs(csv, plot=plot, keep=[model_name, data])
    if csv and forecast is None:
        raise InputError("--csv writes the forecast. Give --forecast too.")
    observed, bounds = common.pairs(observe, "--observe"), common.ranges(free, "--free")
    keywords = common.keywords(model, observe=observed, free=bounds, **flags)
    names = common.split(common.default_operator(operator, "order" in keywords | bounds))
    if len(names) > 1:
        ranking = ff.rank_operators(model, names, data, **keywords)
        scores = ranking.drop(columns="fit").reset_index()
        say(table([list(scores.columns), *scores.fillna("").itertuples(index=False)]) + "\n")
        result = ranking["fit"].iloc[0]
    else:
        result = ff.fit(model, names[0], data, **keywords)
    say(result.summary(intervals))
    if forecast is not None:
        ahead = result.forecast(forecast).reset_index()
        rows = list(ahead.astype({"date": str} if "date" in ahead else {}).itertuples(index=False))
        if csv:
            write_csv(csv, list(ahead.columns), rows)
        else:
            say("forecast\n" + table([list(ahead.columns), *rows]))
    if plot:
        result.plot(plot, horizon=forecast or 0)
    for path in filter(None, (csv, plot)):
        say(f"wrote {path}")
