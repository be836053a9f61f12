"""What tells the runs of a figure apart, and what they share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from fracframe.running.solution import Solution, trajectory_of
from fracframe.views.panels import by_family
from fracframe.views.text import cell, solution_title

_BARE = ("model", "operator", "method")  # whose values need no name
_LONGEST_VALUE = 60  # characters; longer ones are numbered
_MOST_MEMBERS = 2  # of a family, that are named one by one


def distinguishing(solutions: Sequence[Solution]) -> list[str]:
    """For each solution, the settings in which it differs from the others."""
    constants = [trajectory_of(one).constants for one in solutions]
    given = {name for one in solutions for name in one.settings.get("parameters", ())}
    changed = [
        name
        for name in dict.fromkeys(name for own in constants for name in own if name in given)
        if len({own[name] for own in constants if name in own}) > 1
    ]
    facts: list[dict[str, str]] = []
    for one, own in zip(solutions, constants, strict=True):
        settings = {key: value for key, value in one.settings.items() if key != "t_eval"}
        initial = {f"{name}(0)": value for name, value in settings.pop("initial", {}).items()}
        settings.pop("parameters", None)
        model = {"model": one.model.name} if one.model else {}
        every = model | settings | _by_family({k: own[k] for k in changed if k in own}) | initial
        facts.append({key: cell(value) for key, value in every.items()})

    def said(key: str, value: str) -> str:
        values = list(dict.fromkeys(fact[key] for fact in facts if key in fact))
        if len(values) == 1 and (key != "order" or all(key in fact for fact in facts)):
            return ""
        if key in _BARE:
            return value
        is_long = max(map(len, values)) > _LONGEST_VALUE
        return f"{key} no. {values.index(value) + 1}" if is_long else f"{key} = {value}"

    return [", ".join(filter(None, map(said, fact, fact.values()))) for fact in facts]


def _by_family(values: Mapping[str, float]) -> dict[str, object]:
    found: dict[str, object] = {}
    for family, members in by_family(values).items():
        if len(members) > _MOST_MEMBERS:
            own = [cell(values[name]) for name in members]
            found[family] = own[0] if len(set(own)) == 1 else f"[{', '.join(own)}]"
        else:
            found |= {name: values[name] for name in members}
    return found


def shared_title(solutions: Sequence[Solution]) -> str:
    """The longest part of their titles that all share."""
    titles = list(map(solution_title, solutions))
    for cut in (None, ", order", " under "):
        shared = {title.partition(cut)[0] if cut else title for title in titles}
        if len(shared) == 1:
            return shared.pop()
    return ""
