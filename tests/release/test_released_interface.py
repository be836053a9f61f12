"""Whatever the release offered is still there. Additions are allowed."""

import json
from pathlib import Path

import pytest
import released_interface as interface

from fracframe.running import hookspecs, registry

RELEASED = json.loads(Path(__file__).with_name("interface.json").read_text())
TODAY = {
    "names": interface.public_names,
    "results": interface.results,
    "catalogue": lambda: interface.catalogue(registry.registry()),
    "hooks": lambda: interface.hooks(hookspecs),
    "commands": interface.commands,
}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def breaks(old, new, where=""):
    """Each way in which a program written for `old` could fail on `new`."""
    if isinstance(old, dict):
        for key, value in old.items():
            if key in new:
                yield from breaks(value, new[key], f"{where} {key}")
            else:
                yield f"{where} {key} is gone"
    elif where.endswith(("must define", "must give")):
        yield from (f"{where} {name} now" for name in new if name not in old)
    elif isinstance(old, list) and isinstance(new, list):
        yield from (f"{where}: {fault}" for fault in signature_breaks(old, new))
    elif old != new:
        yield f"{where} was {old}, and is {new}"


def signature_breaks(old, new):
    today = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in [one[1] for one in new]:
                yield f"*{name} is gone"
        elif name not in today:
            yield f"{name} is gone"
        else:
            new_place, new_kind, new_default = today[name]
            if new_kind not in (kind, "POSITIONAL_OR_KEYWORD") or (
                kind in POSITIONAL and new_place != place
            ):
                yield f"{name} is passed in another way"
            if default not in (None, new_default):
                yield f"the default of {name} was {default}, and is {new_default}"
    for name, kind, default in new:
        if default is None and not kind.startswith("VAR_") and name not in [one[0] for one in old]:
            yield f"{name} is new and has no default"


@pytest.mark.parametrize("section", TODAY)
def test_the_release_still_holds(section):
    assert list(breaks(RELEASED[section], TODAY[section]())) == []


@pytest.mark.parametrize(
    ("changed", "is_break"),
    [
        (lambda a, b=1, c=2, *, k=0, more=None, **rest: 0, False),
        (lambda a=0, b=1, k=0, **rest: 0, False),
        (lambda a, c=2, b=1, *, k=0, **rest: 0, True),
        (lambda a, *, b=1, k=0, **rest: 0, True),
        (lambda a, b=2, *, k=0, **rest: 0, True),
        (lambda a, b=1, *, k=0, more, **rest: 0, True),
        (lambda a, b=1, *, key=0, **rest: 0, True),
        (lambda a, b=1, *, k=0: 0, True),
    ],
)
def test_a_break_is_told_from_an_addition(changed, is_break):
    old = interface.signature(lambda a, b=1, *, k=0, **rest: 0)
    assert any(breaks(old, interface.signature(changed))) == is_break
