"""fracframe fit"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from fracframe.cli import common
from fracframe.cli.common import option, say
from fracframe.errors import InputError
from fracframe.registry import get_model
from fracframe.storage import write_csv
from fracframe.views.text import table


def fit(
    model_name: common.ModelName,
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A CSV, TSV or Excel file.")],
    observe: Annotated[
        list[str],
        option("--observe", metavar="COLUMN=FORMULA", help="cases=I, or 'new=incidence(S -> I)'."),
    ],
    free: Annotated[
        list[str], option("--free", metavar="NAME=LOW:HIGH", help="What to estimate. Repeatable.")
    ],
    operator: Annotated[
        str | None, option("--operator", "-o", help="One, or several to rank: caputo,conformable.")
    ] = None,
    order: common.Order = None,
    likelihood: Annotated[
        str | None,
        option("--likelihood", help="normal (the default), poisson or negative-binomial."),
    ] = None,
    settings: common.Settings = None,
    options: common.Options = None,
    time: Annotated[str | None, option("--time", help="The column of dates or times.")] = None,
    origin: Annotated[str | None, option("--origin", help="The date that is t = 0.")] = None,
    dayfirst: Annotated[
        bool | None, option("--dayfirst/--monthfirst", help="How to read 03/04/2020.")
    ] = None,
    date_format: Annotated[str | None, option("--date-format", help="Such as %d.%m.%Y.")] = None,
    decimal: Annotated[str | None, option("--decimal", help="The decimal mark: . or ,")] = None,
    sheet: Annotated[str | None, option("--sheet", help="A workbook's sheet.")] = None,
    encoding: Annotated[str | None, option("--encoding", help="Such as cp1251.")] = None,
    starts: Annotated[int | None, option("--starts", help="Of the optimiser (6).")] = None,
    seed: common.Seed = None,
    workers: common.Workers = None,
    intervals: Annotated[bool, option("--intervals/--no-intervals", help="On by default.")] = True,
    forecast: Annotated[
        float | None, option("--forecast", metavar="TIME", help="Forecast this far ahead.")
    ] = None,
    csv: Annotated[Path | None, option("--csv", metavar="FILE", help="Write the forecast.")] = None,
    plot: common.Plot = None,
) -> None:
    """Fit a model to case data, or rank operators by how well they fit."""
    import fracframe as ff

    model = get_model(model_name)
    common.require_outputs(csv, plot=plot, keep=[model_name, data])
    if csv and forecast is None:
        raise InputError("--csv writes the forecast. Give --forecast too.")
    keywords = common.keywords(
        model,
        settings,
        options,
        observe=common.pairs(observe, "--observe"),
        free=common.ranges(free, "--free"),
        order=order,
        likelihood=likelihood,
        starts=starts,
        seed=seed,
        time=time,
        origin=origin,
        dayfirst=dayfirst,
        date_format=date_format,
        decimal=decimal,
        sheet=sheet,
        encoding=encoding,
        workers=workers,
    )
    names = common.split(common.default_operator(operator, "order" in keywords | keywords["free"]))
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
