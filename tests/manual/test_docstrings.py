"""`help()` of every public name explains every argument, and the reference lists every name."""

import inspect
import re
import sys

import pytest
from helpers import ROOT

import fracframe as ff
from fracframe import testing

PUBLIC = {name: getattr(ff, name) for name in ff.__all__ if not name.startswith("_")}
PUBLIC |= {f"testing.{name}": getattr(testing, name) for name in testing.__all__}
NOT_CALLED_WITH_ARGUMENTS = ("Solution", "Problem", "hookimpl")  # by users


def results():
    """The classes of ours that public functions return."""
    for function in filter(inspect.isfunction, PUBLIC.values()):
        for word in re.findall(r"\w+", function.__annotations__["return"]):
            kind = vars(sys.modules[function.__module__]).get(word)
            if inspect.isclass(kind) and kind.__module__.startswith("fracframe."):
                yield word, kind


def members(kind):
    for name, member in vars(kind).items():
        function = getattr(member, "__func__", member)
        if inspect.isfunction(function) and not name.startswith("_"):
            yield name, function


def unexplained(item):
    """What the docstring lacks, in the style that the reference is built from."""
    text = inspect.cleandoc(item.__doc__ or "")
    if not text:
        return ["a docstring"]
    try:
        arguments = list(inspect.signature(item).parameters)
    except ValueError:  # an exception with no arguments of its own
        return []
    section = "".join(re.findall(r"(?m)^(?:Args|Attributes):\n((?:    .*\n?)*)", text))
    explained = re.findall(r"(?m)^    \**(\w+): \S", section)
    return [name for name in arguments if name not in (*explained, "self", "cls")]


EVERY = dict(results()) | PUBLIC


@pytest.mark.parametrize("name", EVERY)
def test_help_explains_every_argument(name):
    item, lacking = EVERY[name], {}
    if inspect.isclass(item):
        assert item.__doc__
        lacking = {member: unexplained(function) for member, function in members(item)}
    if name in PUBLIC and name not in NOT_CALLED_WITH_ARGUMENTS:
        lacking[name] = unexplained(item)
    assert {key: value for key, value in lacking.items() if value} == {}


def test_the_reference_has_every_public_name():
    pages = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/*.md"))
    listed = re.findall(r"(?m)^::: fracframe\.(\S+)", pages)
    assert set(PUBLIC) - set(listed) == set()
