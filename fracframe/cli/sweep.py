"""fracframe sweep"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from fracframe.cli import common
from fracframe.cli.common import say
from fracframe.modeling.model import Model
from fracframe.support.csv_files import write_csv
from fracframe.support.errors import InputError
from fracframe.support.validation import count
from fracframe.views.text import table

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from fracframe.studies.parallel import ExecutorLike

_MOST_ROWS = 30
_MOST_VALUES = 10_000_000


@click.command()
@common.MODEL
@common.repeated("--vary", "vary", "NAME=VALUES", "0.2,0.3 or LOW:HIGH:COUNT.")
@click.option("--operator", "-o", help="One, or several to compare: caputo,conformable.")
@click.option("--order", help="One, several to vary, or one a state (S=1,I=0.9,R=0.9).")
@click.option("--table", "samples_file", type=common.PATH, help="A run for each row of this file.")
@click.option("--paths", type=int, help="An ensemble of so many noisy paths.")
@click.option("--prcc", type=int, metavar="SAMPLES", help="PRCC, over --vary NAME=LOW:HIGH.")
@click.option("--sobol", type=int, metavar="SAMPLES", help="Sobol indices, likewise.")
@common.repeated(
    "--summary",
    "summaries",
    "TEXT",
    "peak(I), peak_time(I), final(R), final_size, r0, stability(endemic).",
)
@common.SETTINGS
@common.END
@click.option("--t-eval", help="1,10,60 or LOW:HIGH:COUNT.")
@common.METHOD
@common.SEED
@common.WORKERS
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option("--store", type=common.PATH, help="Keep the work in this folder, and resume it.")
@common.CSV
@common.PLOT
@click.option("--states", help="Which states or summaries to plot.")
@click.option("--phase", help="Plot two or three states against each other: S,I.")
@click.option("--surface", is_flag=True, help="Plot summaries over two axes as surfaces.")
@click.option("--log", is_flag=True, help="Plot on a logarithmic scale.")
def sweep(
    model_name: str,
    *,
    vary: tuple[str, ...],
    operator: str | None,
    order: str | None,
    samples_file: Path | None,
    paths: int | None,
    prcc: int | None,
    sobol: int | None,
    t_eval: str | None,
    scheduler: str | None,
    csv: Path | None,
    plot: Path | None,
    **flags: Any,
) -> None:
    """Run a model many times: over a grid or a table, with noise, or for global sensitivity."""
    import fracframe as ff

    model = common.get_model(model_name)
    common.require_outputs(csv, plot=plot, keep=[model_name, samples_file])
    shape = {name: flags.pop(name) for name in ("states", "phase", "surface", "log")}
    common.require_plot(plot, shape)
    figure: dict[str, Any] = {
        k: common.split(v) if isinstance(v, str) else v for k, v in shape.items() if v
    }
    modes = common.given(table=samples_file, paths=paths, prcc=prcc, sobol=sobol)
    if len(modes) > 1 or (vary and modes.keys() & {"table", "paths"}):
        raise InputError(
            "Choose one of --table, --paths, --prcc and --sobol; the first two take no --vary."
        )
    orders: list[object] = []
    if order is not None:
        orders = [common.order_of(order)] if "=" in order else _values(order, "--order")
    times = None if t_eval is None else _values(t_eval, "--t-eval")
    single = orders[0] if len(orders) == 1 else None
    keywords = common.keywords(model, order=single, t_eval=times, **flags)
    varied = common.pairs(vary, "--vary") | ({"order": order or ""} if orders[1:] else {})
    samples = None if samples_file is None else _samples(samples_file, model)
    has_order = common.names_an_order(model, keywords, *varied, *(samples[0] if samples else ()))
    first, *others = common.split(common.default_operator(model, operator, has_order))
    if modes and (others or orders[1:]):
        raise InputError(f"--{next(iter(modes))} takes a single operator and order.")
    with _executor(scheduler) as keywords["executor"], _resumable(keywords.get("store")):
        if prcc is not None or sobol is not None:
            study = ff.prcc if sobol is None else ff.sobol
            keywords.setdefault("summaries", None)
            ranges = common.ranges(vary, "--vary")
            result = study(model, first, ranges, samples=prcc or sobol or 0, **keywords)
        elif paths is not None:
            if "step" not in keywords:
                raise InputError("--paths needs a --step, such as 0.01.")
            result = ff.ensemble(model, first, paths=paths, **keywords)
        elif samples or varied or others:
            grid = {name: _values(text, name) for name, text in varied.items()}
            result = ff.sweep(
                model, [first, *others] if others else first, samples or grid, **keywords
            )
        else:
            raise InputError("Say what to vary, as in --vary beta=0.2:0.5:4.")
    try:
        _print(result)
    finally:  # also when the output is piped to a program that has stopped reading
        common.write_outputs(
            (csv, lambda path: _write(result, path)),
            (plot, lambda path: ff.plot(result, path, **figure)),
        )


def _values(text: str, what: str) -> list[object]:
    if text.count(":") == 2:
        low, high, size = (common.number(part, what) for part in text.split(":"))
        if count(size, f"The count in {what}") > _MOST_VALUES:
            raise InputError(f"{what} has more than the limit of {_MOST_VALUES:,} values.")
        return [float(f"{value:.15g}") for value in np.linspace(low, high, int(size))]
    if ":" in text:
        raise InputError(f"A grid needs the number of values, as in {what}={text}:5.")
    return [common.value_of(part) for part in common.split(text)]


def _samples(path: Path, model: Model) -> list[dict[str, object]]:
    from fracframe.data.sample_files import read_samples

    return read_samples(path, [*model.parameters, *model.states, "order", "operator"])


@contextmanager
def _executor(address: str | None) -> Iterator[ExecutorLike]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install it with: pip install 'fracframe[dask]'"
        ) from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}). Check it.") from None
    with client:
        yield client


@contextmanager
def _resumable(store: Path | None) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        if store:
            say(f"\nFinished batches are in {store}. The same command resumes.", error=True)
        raise


def _tabulated(data: xr.Dataset) -> pd.DataFrame:
    frame = data.to_dataframe(list(data[next(iter(data.data_vars))].dims)).reset_index()
    marks = [name for name in ("negative", "failure", "warning") if name in frame]
    return frame[[*(name for name in frame if name not in marks), *marks]]


def _write(result: xr.Dataset, path: Path) -> None:
    whole = _tabulated(result)
    write_csv(path, list(whole.columns), whole.itertuples(index=False))


def _print(result: xr.Dataset) -> None:
    """The numbers of each run: its summaries, or else its final values."""
    timed = [name for name in result.data_vars if "t" in result[name].dims]
    brief = result.drop_vars(timed) if len(timed) < len(result.data_vars) else result
    frame = _tabulated(brief.isel(t=-1, missing_dims="ignore"))
    frame = frame.drop(
        columns=["failure", "warning", "t"][: 2 + (brief is not result)], errors="ignore"
    )
    say(table([list(frame.columns), *frame.head(_MOST_ROWS).itertuples(index=False)]))
    if len(frame) > _MOST_ROWS:
        say(f"  and {len(frame) - _MOST_ROWS:,} more rows")
    if "negative_paths" in result.attrs:
        say(f"seed {result.attrs['seed']}; {result.attrs['negative_paths']} path(s) went negative")
