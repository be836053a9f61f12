"""The layouts that agencies publish. The headers are theirs, and the numbers are invented."""

import csv
import io
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import may_warn
from hypothesis import given, settings, strategies as st

import fracframe as ff
from fracframe.data import sheets
from fracframe.data.grids import TextGrid
from fracframe.data.revisions import revised

COUNTS = [3, 8, 21, 13]
DAYS = [date(2021, 3, 11) + timedelta(k) for k in range(4)]


def read(content, column="cases", **options):
    Path("a.csv").write_text(content, "utf-8")
    return ff.read_data("a.csv", column, **options)[column]


def long(header, *forms):
    """A row of each form for each day. The first has the counts, and the others twice as many."""
    rows = [
        form.format(d=day, n=n * (1 + bool(k)), end=day + timedelta(30))
        for day, n in zip(DAYS, COUNTS, strict=True)
        for k, form in enumerate(forms)
    ]
    return "\n".join([header, *rows, ""])


def daily(values, first=date(2021, 3, 1)):
    return "date,cases\n" + "".join(f"{first + timedelta(k)},{n}\n" for k, n in enumerate(values))


PUBLISHED = {
    "WHO": (
        long(
            "\ufeffDate_reported,Country_code,Country,WHO_region,New_cases,Cumulative_cases",
            "{d},NA,Namibia,AFRO,{n},9",
            "{d}, ,Other,Other,{n},9",
        ),
        "New_cases",
        {"country_code": "NA"},
        "Country",
    ),
    "ECDC": (
        long(
            "dateRep,day,month,year,cases,deaths,countriesAndTerritories,geoId,popData2020",
            "{d:%d/%m/%Y},{d.day},3,2021,{n},0,Czech_Republic,CZ,10693939",
            "{d:%d/%m/%Y},{d.day},3,2021,{n},0,Denmark,DK,5822763",
        ),
        "cases",
        {"countriesAndTerritories": "czech republic"},
        "countriesAndTerritories",
    ),
    "CDC": (
        long(
            "submission_date,state,tot_cases,new_case,created_at",
            '{d:%m/%d/%Y},UT,"1,204",{n},{end:%m/%d/%Y} 02:45:00 PM',
            '{d:%m/%d/%Y},NV,"1,204",{n},{end:%m/%d/%Y} 02:45:00 PM',
        ),
        "new_case",
        {"state": "ut"},
        "state",
    ),
    "New York Times": (
        long("date,state,fips,cases,deaths", "{d},Alabama,01,{n},0", "{d},Alaska,02,{n},0"),
        "cases",
        {"fips": 1},
        "state",
    ),
    "Our World in Data": (
        long(
            "iso_code,continent,location,date,total_cases,new_cases,new_cases_smoothed",
            "CIV,Africa,Côte d'Ivoire,{d},,{n}.0,1.143",
            "OWID_WRL,,World,{d},,{n}.0,2.286",
        ),
        "new_cases",
        {"location": "CÔTE D'IVOIRE"},
        "location",
    ),
    "RKI": (
        long(
            "Meldedatum,Bundesland_id,Altersgruppe,Faelle_neu,Inzidenz_7-Tage",
            "{d},01,00+,{n},1.5",
            "{d},01,00-04,{n},2.5",
            "{d},02,00+,{n},3.5",
        ),
        "Faelle_neu",
        {"Bundesland_id": "01", "Altersgruppe": "00+"},
        "Altersgruppe.*Bundesland_id|Bundesland_id.*Altersgruppe",
    ),
}


@pytest.mark.parametrize("source", PUBLISHED)
def test_a_row_for_each_date_and_place(source):
    content, column, where, telling = PUBLISHED[source]
    with pytest.raises(ff.InputError, match=rf"rows 2 and 3 repeat.*apart by ({telling}).*--where"):
        read(content, column)
    found = read(content, column, where=where)
    assert found.to_dict() == dict(enumerate(COUNTS))
    assert found.attrs["origin"] == datetime(2021, 3, 11)


def test_rows_are_picked_and_added():
    content = PUBLISHED["RKI"][0]
    where = {"altersgruppe": "00+", "Bundesland_id": [1, 2]}
    assert read(content, "Faelle_neu", where=where, repeats="sum").tolist() == [9, 24, 63, 39]
    with pytest.raises(ff.InputError, match="Did you mean 'Alabama'"):
        read(PUBLISHED["New York Times"][0], where={"state": "Alabma"})
    with pytest.raises(ff.InputError, match="repeat"):
        read(PUBLISHED["New York Times"][0], every="week")


WIDE = """Province/State,Country/Region,Lat,Long,3/11/21,3/12/21,3/13/21,3/14/21
,"Korea, South",35.9,127.8,3,8,21,13
Reunion,France,-21.1,55.5,1,1,X,1
,France,46.2,2.2,10,20,30,40
"""


def test_dates_as_headers():
    for source in (WIDE, WIDE.replace(",3/", ",X3.").replace("/21", ".21"), "A title\n\n" + WIDE):
        assert read(source, "korea, south").to_dict() == dict(enumerate(COUNTS))
    frame = pd.read_csv("a.csv", skiprows=2)
    assert ff.read_data(frame, "Korea, South", since="2021-03-13").iloc[:, 0].tolist() == [21, 13]
    assert read(WIDE, "cases", where={"Country/Region": "Korea, South"}).tolist() == COUNTS
    assert read(WIDE, "France", where={"Province/State": ""}).tolist() == [10, 20, 30, 40]
    with pytest.warns(ff.FracframeWarning, match="1 sums of France lack"):
        assert read(WIDE, "France", repeats="sum").tolist() == [11, 21, 30, 41]
    with pytest.raises(ff.InputError, match=r"rows 3, 4.*Province/State"):
        read(WIDE, "France")
    with pytest.raises(ff.InputError, match="Did you mean 'France'"):
        read(WIDE, "Frence")


def test_a_line_list_is_counted():
    onsets = ["03-02", "03-04", "03-02", "03-07", "03-09", "03-14"]
    content = "case_id,onset_date,sex,age\n" + "".join(
        f"{k},2021-{day},{'FM'[k % 2]},{20 + k}\n" for k, day in enumerate(onsets)
    )
    with pytest.raises(ff.InputError, match='repeats="count"'):
        read(content)
    counts = read(content, repeats="count")
    assert counts.tolist() == [2, 0, 1, 0, 0, 1, 0, 1, 0, 0, 0, 0, 1]
    assert read(content, every="week").tolist() == [4, 2]
    assert read(content, where={"sex": "f"}, every="week").tolist() == [2, 1]
    with pytest.warns(ff.FracframeWarning, match="1 rows have no onset_date"):
        assert read(content + "9,,F,30\n", repeats="count").sum() == 6


@pytest.mark.parametrize(
    ("header", "weeks", "first"),
    [
        ("YEAR,WEEK", ["2015,52", "2016,1", "2016,2"], date(2015, 12, 27)),  # ISO has a week 53
        ("YEAR,WEEK", ["2015,52", "2015,53", "2016,1"], date(2015, 12, 21)),
        ("year,weekofyear", ["2025,52", "2025,53", "2026,1"], date(2025, 12, 21)),
        ("year,week", ["2014,52", "2015,1", "2015,2"], date(2014, 12, 22)),  # MMWR has a week 53
        ("MMWR Year,MMWR Week", ["2017,1", "2017,2", "2017,3"], date(2017, 1, 1)),
        (
            "Current MMWR Year,MMWR WEEK,Current week",
            ["2022,1,", "2022,2,", "2022,3,"],
            date(2022, 1, 2),
        ),
        ("Meldejahr,MW", ["2017,1", "2017,2", "2017,3"], date(2017, 1, 2)),
        ("epiweek", ["202052", "202053", "202101"], date(2020, 12, 20)),
        ("year_week", ["2020-09", "2020-10", "2020-11"], date(2020, 2, 24)),
        ("Datum", ["2020-W52", "2020-W53", "2021-W01"], date(2020, 12, 21)),
        ("week_start_date", ["2021-03-01", "2021-03-08", "2021-03-15"], date(2021, 3, 1)),
        ("date,week", ["2021-01-03,1", "2021-01-10,2", "2021-01-17,3"], date(2021, 1, 3)),
    ],
)
def test_weeks_follow_on(header, weeks, first):
    found = read("\n".join([f"{header},cases", *(f"{week},5" for week in weeks)]))
    assert found.index.tolist() == [0, 7, 14]
    assert found.attrs["origin"].date() == first


def test_the_numbering_can_be_given():
    content = "year,week,cases\n2015,52,1\n2016,1,2\n"
    assert read(content, weeks="iso").index.tolist() == [0, 14]
    assert read(content, since="2016-W01").attrs["origin"] == datetime(2016, 1, 3)
    with pytest.raises(ff.InputError, match="row 3: 2017 has no week 53"):
        read("year,week,cases\n2017,52,1\n2017,53,2\n")


def test_a_row_of_totals_is_no_week():
    content = "place,year,week,cases\nRome,2017,1,5\nRome,2017,2,7\nTotal,4034,3,12\n"
    assert read(content).tolist() == [5, 7]


def test_iso_weeks_agree_with_the_standard_library():
    mondays = [date(1990, 1, 1) + timedelta(7 * k) for k in range(2500)]
    years, weeks, _ = np.transpose([day.isocalendar() for day in mondays])
    found = ff.read_data({"year": years, "week": weeks, "cases": weeks}, "cases")
    assert found.index.tolist() == list(range(0, 7 * 2500, 7))


@pytest.mark.parametrize(
    "rows",
    [
        *("month 2021-01 2021-02 2021-03", "month 202101 202102 202103"),
        *("date 1/2021 2/2021 3/2021", "year,month 2021,1 2021,2 2021,3"),
        "Jahr,Monat 2021,Januar 2021,Februar 2021,März",
    ],
)
def test_months_step_by_the_calendar(rows):
    header, *months = rows.split()
    content = "\n".join([f"{header},cases", *(f"{month},5" for month in months)])
    assert read(content).index.tolist() == [0, 31, 59]
    assert len(read(content, until="2021-02")) == 2


def test_a_window_and_sums():
    content = daily(np.arange(70) % 5)
    assert read(content, since="2021-03-03", until=date(2021, 3, 5)).to_dict() == {0: 2, 1: 3, 2: 4}
    frame = pd.read_csv("a.csv", index_col=0, parse_dates=True)["cases"]
    assert read(content, every="week").tolist() == frame.resample("W-SUN").sum().tolist()
    by_cdc = read(content, every="week", weeks="mmwr")
    assert by_cdc.tolist() == frame.resample("W-SAT").sum().tolist()[1:-1]
    assert by_cdc.index[0] == 6
    assert read(content, every="month").to_dict() == {0: frame["2021-03"].sum(), 31: 60}
    with pytest.raises(ff.InputError, match="run from 2021-03-01 to 2021-05-09"):
        read(content, since="2022-01-01")
    assert read("t,cases\n0,1\n1,2\n2,<5\n", until=1).tolist() == [1, 2]


def test_sums_of_totals_and_of_gaps():
    totals = daily(np.arange(14) ** 2)
    with pytest.warns(ff.FracframeWarning, match="running total"):
        read(totals, every="week")
    assert read(totals, every="week", totals="cases").tolist() == [36, 169]
    week = [5, 3, 4, 2, 1, "", ""]
    assert read(daily(week * 4), every="week").tolist() == [15] * 4
    with pytest.warns(ff.FracframeWarning, match="In 1 week, cases lacks"):
        assert read(daily(["X", *(week * 4)[1:]]), every="week").tolist() == [10, 15, 15, 15]


@pytest.mark.parametrize(
    ("values", "options", "expected"),
    [
        ([10, 30, -10, 5], {"revisions": "gap"}, [10, 30, np.nan, 5]),
        ([20, 60, -20, 5], {"revisions": "spread"}, [15, 45, 0, 5]),
        ([10, 90, 30, 40], {"revisions": "gap", "totals": "cases"}, [10, np.nan, 30, 40]),
        ([10, 20, 0, 40], {"revisions": "gap", "totals": "cases"}, [10, 20, np.nan, 40]),
        ([20, 40, 30, 50], {"revisions": "spread", "totals": "cases"}, [15, 30, 30, 50]),
    ],
)
def test_revisions_say_what_was_done(values, options, expected):
    with pytest.warns(ff.FracframeWarning, match="cases (falls|is negative) in row 4"):
        np.testing.assert_array_equal(read(daily(values), **options), expected)


@settings(max_examples=60, derandomize=True, database=None, deadline=None)
@given(st.lists(st.integers(0, 1000), min_size=2, max_size=30), st.sampled_from(["gap", "spread"]))
def test_revised_totals_never_fall_and_keep_the_last(totals, how):
    found = revised(np.array(totals, dtype=float), True, how)
    assert (np.diff(found[np.isfinite(found)]) >= 0).all()
    assert found[-1] == totals[-1]


@pytest.mark.parametrize("mark", ["X", "x", "*", ":", "Suppressed", "[c]", "\u2026"])
def test_withheld_numbers_are_gaps(mark):
    assert read(daily([1, mark, 3])).isna().tolist() == [False, True, False]


def test_the_row_labels_of_a_filtered_frame_are_never_times():
    frame = pd.DataFrame({"x": np.arange(0, 70, 7), "cases": np.arange(10) % 4})
    for part in (frame.iloc[1:], frame[frame.cases > 0], frame.iloc[::2]):
        for source in (part, part.reset_index()):
            assert ff.read_data(source, "cases").index.tolist() == part["x"].tolist()
        with pytest.raises(ff.InputError, match=r'no column of dates.*time="index"'):
            ff.read_data(part[["cases"]], "cases")
        assert ff.read_data(part, "cases", time="index").index.tolist() == part.index.tolist()


def test_one_region_of_a_long_table_has_no_times_in_its_labels():
    frame = pd.DataFrame({"region": [7, 9] * 4, "cases": range(8)})
    for table in (frame, frame.astype({"region": str}).sort_values(["region", "cases"])):
        for region in table["region"].unique():
            with pytest.raises(ff.InputError, match='time="index"'):
                ff.read_data(table[table["region"] == region], "cases")


@pytest.mark.parametrize("index", [[0, 7, 14], [-3, 0, 10], [0.0, 3.0, 10.0]])
def test_a_running_total_does_not_displace_an_index_of_times(index):
    frame = pd.DataFrame({"cases": [1, 5, 20], "deaths": [0, 1, 2], "cured": 0}, index)
    for source in (frame, frame[["cases", "deaths"]]):
        assert ff.read_data(source, "deaths").index.tolist() == index
    with pytest.raises(ff.InputError, match='time="index"'):
        ff.read_data(frame[["cases", "deaths"]].set_axis(range(0, 21, 7)), "deaths")


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("cases,year_week,rate_14_day", "{n},{d:%G-%V},1.5"),
        ("dateRep,year_week,cases", "{later:%d/%m/%Y},{d:%G-%V},{n}"),
        ("week,cases", "{d},{n}"),
        ("SE,cases", "{d:%G%V},{n}"),
    ],
)
def test_more_spellings_of_weeks(header, form):
    mondays = [date(2021, 2, 22) + timedelta(7 * k) for k in range(4)]
    rows = [form.format(d=d, later=d + timedelta(7), n=n) for n, d in enumerate(mondays)]
    since = "2021-03-01" if header == "week,cases" else "2021-09"
    found = read("\n".join([header, *rows]), since=since)
    assert found.to_dict() == {0: 1, 7: 2, 14: 3}
    assert found.attrs["origin"] == datetime(2021, 3, 1)


def test_the_limit_on_cells_holds_for_text(monkeypatch):
    monkeypatch.setattr(sheets, "MAX_CELLS", 100)
    assert len(read(daily([1] * 45))) == 45
    for content in (daily([1] * 55), "t,cases" + "," * 30 + "\n1,2" * 9):
        with pytest.raises(ff.InputError, match="limit of 100 cells"):
            read(content)


@settings(max_examples=200, derandomize=True, database=None, deadline=None)
@given(
    st.lists(
        st.lists(st.text('a1é",; ' + "x" * 9, max_size=70), min_size=2, max_size=4), max_size=6
    )
)
def test_the_fast_split_of_text_gives_the_cells_that_were_written(rows):
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(rows)
    grid = TextGrid.of(stream.getvalue(), ",")
    for place in range(4):
        distinct, codes = grid.column(place, np.arange(len(rows)))
        assert [distinct[code] for code in codes] == [[*row, "", ""][place] for row in rows]


def test_rows_keep_their_numbers_far_down_a_file():
    rows = [f'{t},1,"two\nlines"' if t == 300 else f"{t},1," for t in range(700)]
    with pytest.raises(ff.InputError, match="row 703: cases is 'many'"):
        read("\n".join(["t,cases,note", *rows, "700,many,"]))


@may_warn
def test_the_terminal_shows_how_a_file_is_read(cli):
    Path("a.csv").write_text(PUBLISHED["New York Times"][0])
    shown = cli("data a.csv")
    assert "--where state=Alabama" in shown.err
    assert "4 rows from 2021-03-11 to 2021-03-14" in shown.out
    assert "apart by state" in cli("data a.csv cases", fails=True).err
    cli("data a.csv cases --where state=alaska --since 2021-03-13 --csv b.csv --plot b.png")
    assert Path("b.csv").read_text() == "date,t,cases\n2021-03-13,0,42\n2021-03-14,1,26\n"
    assert Path("b.png").stat().st_size > 5000
