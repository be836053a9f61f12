"""Whatever a reader is given, it raises our own error or returns something usable."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from fuzz_targets import TARGETS, VALUES
from hypothesis import HealthCheck, given, settings, strategies as st

import fracframe as ff
from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.parser import MAX_NESTING, parse
from fracframe.formulas.printing import as_text
from fracframe.modeling.schema import KEYS

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
)
PIECES = [*"()[]{}\"',.;:=#\n\t-+*/^<>0\0\u2212\u00b2\ufeff", "nan", "1e999", "9" * 400]
SCALARS = st.sampled_from(
    [0, -1, 2, 0.5, 1e308, 10**400, np.nan, np.inf, True, "", "S", "t", "1/0", "S -> I", "\u03b2"]
)
NAMES = st.sampled_from(
    ["S", "I", "t", "value", "times", "values", "time", "flow", "amount", "name", "runs", "steps"]
)
DATA = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=3),
    max_leaves=5,
)


def survives(reader, content):
    return TARGETS[reader].survives(
        content.encode() if isinstance(content, str) else content, Path()
    )


@pytest.mark.parametrize("reader", TARGETS)
def test_seeds_with_pieces_cut_out_and_put_in(reader):
    seeds = TARGETS[reader].seeds()
    piece = st.sampled_from(PIECES).map(str.encode) | st.binary(max_size=3)
    splices = st.lists(st.tuples(st.integers(0, 5000), st.integers(0, 4), piece), max_size=3)
    outcomes = set()

    @seeded
    @given(st.integers(0, len(seeds) - 1), splices)
    def attempt(number, edits):
        content = bytearray(seeds[number])
        for place, length, inserted in edits:
            start = place % (len(content) + 1)
            content[start : start + length] = inserted
        outcomes.add(survives(reader, bytes(content)))

    attempt()
    assert outcomes == {True, False}


def longer_formulas(inner):
    forms = ["{} + {}", "{} - {}", "{}*{}", "{}/({})", "-({})*{}", "abs({})**{}", "max({}, {})"]
    return st.builds(str.format, st.sampled_from(forms), inner, inner)


@seeded
@given(st.recursive(st.sampled_from(["t", "S", "beta", "2", "0.7"]), longer_formulas, max_leaves=8))
def test_a_formula_means_what_it_does_in_python_and_prints_so(text):
    with np.errstate(all="raise"):
        try:
            exact = eval(text, {name: np.float64(value) for name, value in VALUES.items()})
        except ArithmeticError:
            return
    tree = parse(text, VALUES)
    for same in (tree, parse(as_text(tree), VALUES)):
        assert evaluate(same, VALUES) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize(
    "shell",
    [
        "({})",
        "-2^{}",
        "where(not 1 < {} and t > 0, 1, 0)",
        "1 + 2*-exp({})^2",
        "max(1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, {})",
        "1/min(1, 1, 1, 1, 1 - 1/{})^2",
        "1 + 2*exp({})^2",
        "1/(1 - {})",
        "mod({}, 2)",
        "diff(t*exp({}))",
        "diff(tan({}))",
    ],
)
def test_formulas_nested_up_to_the_limit_and_past_it(shell):
    text, accepted = "t", []
    for level in range(1, 3 * MAX_NESTING):
        text = shell.format(text)
        if level in (1, 5, 11, 20, 32, 51, MAX_NESTING - 1, MAX_NESTING, 2 * MAX_NESTING):
            accepted.append(survives("formula", text))
    assert (accepted[0], accepted[-1]) == (True, False)


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {as_toml(item)}' for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return str(value) if isinstance(value, float) else json.dumps(value)


def replace_somewhere(tree, route, value):
    for turn in route:
        keys = list(tree) if isinstance(tree, dict) else range(len(tree))
        parent, key = tree, keys[turn % len(keys)]
        if not isinstance(tree := tree[key], dict | list) or not tree:
            break
    parent[key] = value


ROUTES = st.lists(st.integers(0, 20), min_size=1, max_size=4)


@seeded
@given(ROUTES, DATA, st.sampled_from(KEYS))
def test_a_model_with_any_value_in_any_place(route, value, key):
    data = {key: value} | tomllib.loads(TARGETS["model"].seeds()[0].decode())
    replace_somewhere(data, route, value)
    survives("model", "\n".join(f"{name} = {as_toml(item)}" for name, item in data.items()))


@pytest.mark.parametrize(
    "line",
    [
        "name = HUGE",
        "format = HUGE",
        "infected = [[HUGE]]",
        'experiments = [{name = "a", operator = "caputo", runs = [{order = HUGE}]}]',
    ],
)
def test_a_whole_number_too_long_to_print(line):
    rest = '\nstates = {y = 1}\nequations = {y = "-y"}'
    Path("m.toml").write_text(line.replace("HUGE", "0x" + "f" * 5000) + rest)
    with pytest.raises(ff.InputError, match=r"m\.toml"):
        ff.get_model("m.toml")


HEADERS = [seed for seed in TARGETS["archive"].seeds() if b" header]\n" in seed[:20]]


@seeded
@given(st.integers(0, len(HEADERS) - 1), ROUTES, DATA | st.none())
def test_an_archive_with_any_value_in_any_place(number, route, value):
    label, _, text = HEADERS[number].decode().partition("\n")
    replace_somewhere(header := json.loads(text), route, value)
    survives("archive", f"{label}\n{json.dumps(header)}")


NUMBERS = ["", "0", "1", "-3", "1,5", "1.234,5", "1e999", "nan", "<5", "\u0663", "\u00b2", "9" * 20]
DATES = ["53", "2020", "2020-03-01", "2020-W53", "13/01/2020", "01/02/20", "2020-13", "Mar 2020"]
CELLS = st.sampled_from(
    [*NUMBERS, *DATES, "0001-01-01", "9999-12-31", "2020-03-01T00:00+01:00", "x", '"']
)


@seeded
@given(
    st.sampled_from(["t,cases", "date,cases", "year,week,cases", "month,cases", "cases", "cases,"]),
    st.lists(st.lists(CELLS, min_size=1, max_size=3), max_size=4),
    st.sampled_from(",;\t"),
)
def test_a_table_of_any_cells(header, rows, separator):
    survives("table", "\n".join(map(separator.join, [header.split(","), *rows])))
