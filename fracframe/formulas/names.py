"""The declared name that a user's spelling stands for, and what else it may have meant."""

from __future__ import annotations

from collections.abc import Collection, Iterable

from fracframe.formulas.nodes import TIME, ZERO, Node, names_in
from fracframe.formulas.printing import as_text
from fracframe.support.spelling import plain, spelled_out

_LONGEST_GLUED = 40  # letters of an unknown name that is tried as a product


def member_name(family: str, labels: Iterable[str]) -> str:
    return f"{family}[{', '.join(labels)}]"


def split_name(text: str) -> tuple[str, list[str]]:
    """What stands before the square brackets, and each subscript in them."""
    base, bracket, rest = text.strip().partition("[")
    if not (bracket and rest.endswith("]")):
        return text.strip(), []
    return base.rstrip(), [" ".join(part.split()) for part in rest[:-1].split(",")]


def unquoted(label: str) -> str:
    return label[1:-1] if len(label) > 2 and label[0] == label[-1] in ("'", '"') else label


def resolve_name(name: str, names: Collection[str]) -> str | None:
    """The declared name that `name` stands for: itself, or its one Greek or spelled-out twin."""
    if name in names:
        return name
    name = plain(name)
    base, subscripts = split_name(name)
    if subscripts:
        name = member_name(base, map(unquoted, subscripts))
    if name in names:
        return name
    key = spelled_out(name)
    greek = [spelled_out(letter) for letter in name if not letter.isascii()]
    twins = [
        other
        for other in names
        if (not other.isascii() or (greek and all(word in other for word in greek)))
        and spelled_out(other) == key
    ]
    return twins[0] if len(twins) == 1 else None


def two_readings(name: str, inside: Node, names: Collection[str]) -> str:
    """What a declared name before a bracket may mean."""
    if inside == ZERO:
        return f"{name}(0) cannot be read here. For an initial value, declare a parameter."
    text = as_text(inside)[:60]
    message = f"{name!r} is not a function. For a product, write {name}*({text})."
    if spelled_out(name).lower() == "gamma":
        rename = f"rename {name}, and " * (resolve_name("Gamma", names) is not None)
        message += f" For the gamma function, {rename}write Gamma({text})."
    if TIME in names_in(inside):
        message += " A delay has a constant lag, and is of something that varies: I(t - tau)."
    return message


def glued_names(glued: str, names: Collection[str]) -> list[str]:
    """The fewest declared names that make up this text, as S and I make up SI."""
    best: dict[int, list[str]] = {0: []}
    for end in range(1, min(len(glued), _LONGEST_GLUED) + 1):
        for start, before in list(best.items()):
            shorter = end not in best or len(before) + 1 < len(best[end])
            if shorter and resolve_name(glued[start:end], names):
                best[end] = [*before, glued[start:end]]
    return best.get(len(glued), [])
