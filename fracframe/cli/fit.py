"""fracframe fit"""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fracframe.cli import common
from fracframe.cli.common import say
from fracframe.cli.data import READING, conditions
from fracframe.support.csv_files import require_csv_path, write_csv
from fracframe.support.errors import InputError, shorten, unknown
from fracframe.views.text import table

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from fracframe.fitting.density import Distribution


@click.command()
@common.MODEL
@click.argument("data", type=common.PATH)
@common.repeated(
    "--observe",
    "observe",
    "COLUMN=FORMULA",
    "ill=I, 'new=incidence(S -> I)' or 'total=cumulative(S -> I)'.",
    True,
)
@common.repeated("--free", "free", "NAME=LOW:HIGH", "What to estimate.", True)
@click.option("--operator", "-o", help="One, or several to rank: caputo,conformable.")
@common.ORDER
@click.option("--likelihood", help="normal (the default), poisson or negative-binomial.")
@common.SETTINGS
@READING
@click.option("--starts", type=int, help="Of the optimiser (6).")
@common.SEED
@common.WORKERS
@click.option("--intervals/--no-intervals", default=True, help="On by default.")
@click.option("--posterior", is_flag=True, help="Sample the posterior; bands then come from it.")
@common.repeated("--prior", "priors", "NAME=LAW", "One of scipy.stats, as in 'beta=norm(2, 1)'.")
@click.option("--effective", type=int, help="The posterior's effective draws (1000).")
@click.option("--max-draws", type=int, help="The most draws to spend on those (50000).")
@click.option("--draws", type=common.PATH, help="Write the posterior's draws here, as CSV.")
@click.option("--pairs", type=common.PATH, help="Write the posterior's pair plot here.")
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
    settings: tuple[str, ...],
    options: tuple[str, ...],
    where: tuple[str, ...],
    intervals: bool,
    posterior: bool,
    priors: tuple[str, ...],
    effective: int | None,
    max_draws: int | None,
    draws: Path | None,
    pairs: Path | None,
    forecast: float | None,
    csv: Path | None,
    plot: Path | None,
    **flags: object,
) -> None:
    """Fit a model to DATA (CSV, TSV or Excel), or rank operators by their fit."""
    import fracframe as ff

    model = common.get_model(model_name)
    common.require_outputs(csv, draws, pairs, plot=plot, keep=[model_name, data])
    _require_formats(draws, pairs)
    if csv and forecast is None:
        raise InputError("--csv writes the forecast. Give --forecast too.")
    observed, bounds = common.pairs(observe, "--observe"), common.ranges(free, "--free")
    sampling = common.given(priors=_priors(priors), effective=effective, max_draws=max_draws)
    keywords = common.keywords(
        model, settings, options, observe=observed, free=bounds, where=conditions(where), **flags
    )
    names = common.split(
        common.default_operator(model, operator, common.names_an_order(model, keywords, *bounds))
    )
    if len(names) > 1:
        ranking = ff.rank_operators(model, names, data, **keywords)
        scores = ranking.drop(columns="fit").reset_index()
        say(table([list(scores.columns), *scores.fillna("").itertuples(index=False)]) + "\n")
        result = ranking["fit"].iloc[0]
    else:
        result = ff.fit(model, names[0], data, **keywords)
    say(result.summary(intervals))
    sampled: xr.Dataset | None = None
    if posterior or sampling or draws or pairs:
        from fracframe.views.fit_text import posterior_summary

        sampled = result.posterior(**sampling, **common.given(seed=flags["seed"]))
        say(posterior_summary(sampled))
    ahead = None if forecast is None else _rows(result.forecast(forecast, posterior=sampled))
    if ahead and not csv:
        say("forecast\n" + table(ahead))

    def write(path: Path, rows: list[list[object]] | None) -> None:
        header, *values = rows or [[]]
        write_csv(path, list(map(str, header)), values)

    common.write_outputs(
        (csv, lambda path: write(path, ahead)),
        (
            draws,
            lambda path: write(path, None if sampled is None else _rows(sampled.to_dataframe())),
        ),
        (plot, lambda path: result.plot(path, horizon=forecast or 0, posterior=sampled)),
        (pairs, lambda path: sampled is None or ff.plot(sampled, path)),
    )


def _require_formats(draws: Path | None, pairs: Path | None) -> None:
    if draws:
        require_csv_path(draws)
    if pairs:
        from fracframe.views.figures import require_figure_path

        require_figure_path(pairs)


def _rows(frame: pd.DataFrame) -> list[list[object]]:
    """A header, and the rows with their index."""
    flat = frame.reset_index()
    flat = flat.astype({"date": str} if "date" in flat else {})
    return [list(flat.columns), *map(list, flat.itertuples(index=False))]


def _priors(items: Iterable[str]) -> dict[str, Distribution] | None:
    return {name: _law(text) for name, text in common.pairs(items, "--prior").items()} or None


def _law(text: str) -> Distribution:
    """A distribution of scipy.stats from text such as expon(scale=1/5), which is not executed."""
    from scipy import stats

    call = re.fullmatch(r"(?:scipy\.)?(?:stats\.)?(\w+)\s*\((.*)\)", text)
    if call is None:
        raise InputError(f"--prior takes a law such as norm(2, 1), not {shorten(text)}.")
    laws = {name: one for name, one in vars(stats).items() if isinstance(one, stats.rv_continuous)}
    if call[1] not in laws:
        raise InputError("In --prior: " + unknown("distribution", call[1], laws))
    parts = [part.rpartition("=") for part in common.split(call[2]) if part]
    listed = [common.number(value, text) for name, _, value in parts if not name]
    named = {name.strip(): common.number(value, text) for name, _, value in parts if name}
    try:
        law: Distribution = laws[call[1]](*listed, **named)
    except TypeError:
        arguments = ", ".join(filter(None, [laws[call[1]].shapes, "loc", "scale"]))
        raise InputError(f"In --prior {text}: {call[1]} takes {arguments}.") from None
    return law
