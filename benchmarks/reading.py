"""Reading a million rows, in the layouts that make it hard."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import fracframe as ff
from benchmarks.measure import row, timed

ROWS = 1_000_000


def layouts():
    """A name, a table, how it is written, and how it is read."""
    generator, place = np.random.default_rng(0), np.arange(ROWS) % 1000
    counts = generator.poisson(generator.uniform(0, 5000, ROWS))
    days = pd.date_range("2020-01-01", periods=1000).repeat(1000)
    regions = {"date": days, "county": [f"County {k}" for k in place], "state": "Northland"}
    regions |= {"fips": place, "cases": counts, "deaths": counts // 50}
    yield "1,000 counties by 1,000 days", regions, {}, {"where": {"county": "county 7"}}
    yield "the same, added up by week", regions, {}, {"repeats": "sum", "every": "week"}
    cases = {"id": np.arange(ROWS), "onset": generator.permutation(days), "sex": "F"}
    yield "a line list", cases, {}, {"repeats": "count"}
    yield (
        "times and values that all differ",
        {"t": np.arange(ROWS) / 8, "cases": generator.random(ROWS)},
        {},
        {},
    )
    hours = {"date": pd.date_range("1900-01-01", periods=ROWS, freq="h"), "cases": counts}
    yield "ISO hours", hours, {}, {}
    german = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"}
    yield "German hours and decimals", hours | {"cases": counts / 8}, german, {}


def reading():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.csv")
        for name, table, writing, options in layouts():
            pd.DataFrame(table).to_csv(path, index=False, **writing)
            seconds, _ = timed(partial(ff.read_data, path, "cases", **options))
            row(f"Reading a million rows: {name}", seconds, "s", at_most=3)
