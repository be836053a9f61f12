"""Data as people have it reads like the clean file, or is refused with the reason."""

from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import fracframe as ff

DAYS = [0, 1, 3, 14]
DATES = [date(2020, 2, 27) + timedelta(day) for day in DAYS]
VALUES = [3, 1204.5, np.nan, 1234567]


def table(spelling="%Y-%m-%d", numbers=("3", "1204.5", "", "1234567"), separator=",", header=None):
    rows = [(day.strftime(spelling), number) for day, number in zip(DATES, numbers, strict=True)]
    return "".join(separator.join(row) + "\n" for row in [header or ("date", "cases"), *rows])


def read(content, **options):
    Path("a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return ff.read_data("a.csv", ["cases"], **options)["cases"]


def assert_clean(series):
    np.testing.assert_array_equal([series.index, series], [DAYS, VALUES])


CLEAN = table()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        ("Fälle\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\n\n"),
        *(table(separator=separator) for separator in (";", "\t", "|", ", ", " ; ")),
        "sep=;\n" + table(separator=";"),
        "Cases by date, 2020\nSource: made up\n\n" + CLEAN + "\nTotal,1235774.5\nSee the notes.\n",
        "# a comment\n" + CLEAN.replace(",3\n", ",3\n# another\n"),
        "".join(CLEAN.splitlines(True)[index] for index in (0, 4, 3, 2, 1)),
        table(header=(" DATE ", "Cases\xa0")),
        table(header=('"reported on"', '"cases"')),
        table(numbers=("3", '"1,204.5"', "NA", '"1,234,567"')),
        table(numbers=("3", "1204,5", "-", "1234567"), separator=";"),
        table(numbers=("3", "1.204,5", "n/a", "1.234.567"), separator=";"),
        table(numbers=("3", "1\u202f204,5", " ", "1 234 567"), separator=";"),
        table(numbers=("+3.0", "1'204.5", "NaN", "1.234567E6")),
        *(
            table(spelling, separator=";")
            for spelling in (
                *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%m/%d/%y", "%Y/%m/%d", "%Y%m%d"),
                *("%d %b %Y", "%d-%b-%y", "%B %d, %Y", "%a, %d %B %Y", "%G-W%V-%u"),
                *("%Y-%m-%dT18:00:00", "%Y-%m-%d 00:00:00+01:00", "%m/%d/%Y 12:00 AM"),
            )
        ),
        "year,month,day,cases\n2020,2,27,3\n2020,2,28,1204.5\n2020,3,1,\n2020,3,12,1234567\n",
        table("Mo., %d.%m.%Y", separator=";"),
        "day,cases\n0,3\n1,1204.5\n3,\n14,1234567\n",
        "Date,cases\n43888,3\n43889,1204.5\n43891,\n43902,1234567\n",
    ],
    ids=lambda content: repr(content)[:40],
)
def test_spellings_of_the_clean_file(content):
    assert_clean(read(content))


def test_frames_and_workbooks():
    frame = pd.DataFrame({"Date": pd.to_datetime(DATES), "Cases": VALUES})
    for source in (frame, frame.set_index("Date"), frame.convert_dtypes(), frame.astype(str)):
        assert_clean(ff.read_data(source, "cases")["cases"])
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("data")
    cells = [(day, None if np.isnan(n) else n) for day, n in zip(DATES, VALUES, strict=True)]
    for row in (["A title"], [], ["date", "cases"], *cells):
        sheet.append(row)
    book.save("a.xlsx")
    assert_clean(ff.read_data("a.xlsx", "cases")["cases"])
    book.copy_worksheet(sheet)
    book.save("a.xlsx")
    with pytest.raises(ff.InputError, match="Choose with sheet"):
        ff.read_data("a.xlsx", "cases")
    assert_clean(ff.read_data("a.xlsx", "cases", sheet="data")["cases"])


def test_weeks_months_and_the_times_of_pandas():
    assert read("year,week,cases\n2021,52,1\n2022,1,2\n").index.tolist() == [0, 7]
    assert read("year_week,cases\n2020-09,1\n2020-10,2\n").index.tolist() == [0, 7]
    assert read("month,cases\nJan 2020,1\nFeb 2020,2\n").index.tolist() == [0, 31]
    for index in ([0, 2], pd.to_timedelta([0, 2], "D"), pd.period_range("2020", periods=3)[::2]):
        frame = pd.DataFrame({"cases": [5, 20], "deaths": [0, 1]}, index)
        assert ff.read_data(frame, "cases").index.tolist() == [0, 2]


def test_a_formula_that_was_never_computed_is_no_gap():
    book = openpyxl.Workbook()
    for row in (["t", "cases"], [0, 1], [1, "=B2*2"]):
        book.active.append(row)
    book.save("a.xlsx")
    with pytest.raises(ff.InputError, match="row 3: cases is '=B2"):
        ff.read_data("a.xlsx", "cases")


def test_the_origin():
    assert read("t,cases\n5.5,1\n7,2\n").index.tolist() == [5.5, 7]
    for origin in ("2020-02-20", datetime(2020, 2, 20)):
        assert read(CLEAN, origin=origin).index[0] == 7


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        ("date,cases\n03/04/2020,1\n04/04/2020,2\n", "dayfirst", {"dayfirst": True}, {0: 1, 1: 2}),
        ("date,cases\n03/04/2020,1\n04/04/2020,2\n", "row 2", {"dayfirst": False}, {0: 1, 31: 2}),
        ("t;cases\n0;1.234\n1;2.500\n", "decimal", {"decimal": ","}, {0: 1234, 1: 2500}),
        ("t;cases\n0;1,234\n1;25\n", "decimal", {"decimal": ","}, {0: 1.234, 1: 25}),
        ("a,b,cases\n0,5,1\n1,6,2\n", "--time", {"time": "b"}, {5: 1, 6: 2}),
        (
            "date,cases\n2020|091,1\n2020|093,2\n",
            "date_format",
            {"date_format": "%Y|%j"},
            {0: 1, 2: 2},
        ),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(content, message, options, expected):
    with pytest.raises(ff.InputError, match=message):
        read(content)
    assert read(content, **options).to_dict() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "2020-02-28,9\n", "rows 3 and 6 repeat"),
        (CLEAN.replace("1204.5", "1204,5"), "row 3 has 3 cells"),
        (CLEAN.replace("1204.5", "<5"), "row 3: cases is '<5'"),
        (CLEAN.replace("1204.5", "inf"), "row 3"),
        (CLEAN.replace("1204.5", '"1204.5'), "row 3"),
        (CLEAN.replace("2020-02-28", "2020-02-30"), "row 3"),
        (CLEAN.replace("2020-02-28", ""), "row 3 has no date"),
        (table(numbers=("3,5", "1204.5", "", "1"), separator=";"), "decimals"),
        ("date,cases,Cases \n2020-01-01,1,2\n".replace("cases", "CASES"), "2 columns"),
        ("cases,deaths\n5,0\n20,1\n", "which column has the times"),
        ("day,cases,updated\n0,1,2020-05-01\n1,2,2020-05-09\n", "which column has the times"),
        ("tests,cases\n100,10\n250,25\n180,60\n", "which column has the times"),
        ("t,cases,note\n0,950\n1,1,044\n", "row 3 has 3 cells"),
        (CLEAN.replace("2020-03-01", "2002-03-01"), "row 4: 2002-03-01 is 6572 days from"),
        (CLEAN + "today,3\n", "row 6"),
        ("week,cases\n51,1\n52,2\n1,3\n2,4\n", "row 4: week leaps back"),
        ("Datum;cases\n30.03;1\n31.03;2\n", "no whole date"),
        ("date,cases\n30032020,1\n31032020,2\n", "no whole date"),
        ("date,cases\n31/12/15,1\n31/12/16,2\n31/12/17,2\n", "ambiguous date"),
        ("t;cases;hour\n0;950;18.00\n1;1.204;18.00\n", "ambiguous"),
        ("t,cases,note\n0,950,\n1,1,204,\n", "row 3 has 4 cells"),
        ('t,cases,note\n0,1,\n1,2,"open\n2,3,\n3,4,"shut"\n', "row 3: a quotation mark"),
        ("t,cases,place\n0,1,Rome\n,3,Rome\n", "row 3 has no t"),
        (CLEAN + "2020-03-12 18:00,9\n", "rows 5 and 6 repeat"),
        ("date,cases\n", "no rows"),
        ("cases\n1\n2\n", "no column of dates"),
        ("", "no header"),
        (CLEAN.replace("2020-02-28", "#REF!"), "row 3: '#REF!' is no date"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "Save it as .xlsx"),
        (b"PK\x03\x04" + bytes(99), "no readable"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_what_is_wrong_is_named_by_row(content, message):
    with pytest.raises(ff.InputError, match=rf"a\.csv: .*{message}"):
        read(content)
