"""fracframe data"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import click

from fracframe.cli import common
from fracframe.cli.terminal import as_typed, say
from fracframe.support.csv_files import write_csv
from fracframe.support.errors import InputError, warn

READING = common.together(
    common.repeated("--where", "where", "COLUMN=VALUE", "Keep only the rows that have this."),
    click.option("--since", help="The first date to keep."),
    click.option("--until", help="The last date to keep."),
    click.option("--every", metavar="day|week|month", help="Sum over each."),
    click.option(
        "--weeks", metavar="iso|mmwr", help="Weeks from Monday, or the CDC's from Sunday."
    ),
    click.option("--repeats", metavar="sum|count", help="Add up or count the rows of each date."),
    click.option(
        "--revisions", metavar="gap|spread", help="What to do where cases are taken back."
    ),
    click.option("--time", help="The column of dates or times."),
    click.option("--origin", help="The date that is t = 0; by default the first."),
    click.option("--dayfirst/--monthfirst", default=None, help="How to read 03/04/2020."),
    click.option("--date-format", help="Such as %d.%m.%Y."),
    click.option("--decimal", help="The decimal mark: . or ,"),
    click.option("--sheet", help="A workbook's sheet."),
    click.option("--encoding", help="Such as cp1251."),
)


def conditions(items: Iterable[str]) -> dict[str, list[str]] | None:
    """From --where. A column that is named twice may have either value, and a value be blank."""
    found: dict[str, list[str]] = {}
    for item in items:
        name, equals, value = (part.strip() for part in as_typed(item).partition("="))
        if not (name and equals):
            raise InputError(f"--where takes COLUMN=VALUE, not {item!r}.")
        found.setdefault(name, []).append(value)
    return found or None


@click.command()
@click.argument("file", type=common.PATH)
@click.argument("columns", nargs=-1)
@READING
@common.repeated("--totals", "totals", "COLUMN", "A running total, which is not to be summed.")
@click.option("--csv", type=common.PATH, help="Write the series here, as they are read.")
@common.PLOT
def data(
    file: Path,
    *,
    columns: tuple[str, ...],
    where: tuple[str, ...],
    csv: Path | None,
    plot: Path | None,
    **flags: object,
) -> None:
    """Show how FILE (CSV, TSV or Excel) is read: these COLUMNS, or all that hold numbers."""
    from fracframe.data.layouts import RepeatedTimesError
    from fracframe.data.observations import observations
    from fracframe.data.reading import Reading
    from fracframe.views import data_text

    common.require_outputs(csv, plot=plot, keep=[file])
    reading = Reading.of({"where": conditions(where), **flags})
    try:
        found = observations(file, list(map(as_typed, columns)), reading)
    except RepeatedTimesError as error:
        if columns or csv or plot or not error.where:
            raise
        found = observations(file, (), replace(reading, where={**reading.where, **error.where}))
        warn(f"{error} Only that first choice is shown.")
    for message in found.warnings:
        warn(message)
    say(data_text.description(found, file.name))

    def write_rows(path: Path) -> None:
        header, *rows = data_text.rows_of(found)
        write_csv(path, list(map(str, header)), rows)

    def draw(path: Path) -> None:
        from fracframe.views.data_plots import plot_data

        plot_data(found, file.name, path)

    common.write_outputs((csv, write_rows), (plot, draw))
