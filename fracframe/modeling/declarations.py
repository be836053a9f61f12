"""A model's groups, and the names that its keys declare."""

from __future__ import annotations

import math
import numbers
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from fracframe.data.axes import label_text
from fracframe.formulas.groups import Family, Scope
from fracframe.formulas.names import member_name, split_name, unquoted
from fracframe.formulas.subscripts import SHIFT
from fracframe.formulas.tokens import KEYWORDS
from fracframe.modeling.blame import entry
from fracframe.modeling.keys import MAX_MEMBERS, named_group
from fracframe.support.errors import InputError, listing, shorten, unknown
from fracframe.support.spelling import NAME, plain
from fracframe.support.validation import count

DECLARING = ("states", "parameters", "definitions")
MAX_STATES = 5000
MAX_INDICES = 6
_LONGEST_LABEL = 100


def identifier(label: str) -> str:
    name = plain(label).strip()
    if not (re.fullmatch(NAME, name) and name.replace("'", "").isidentifier()):
        raise InputError(
            f"{shorten(label)} cannot be a name. Use letters, digits, _ and ', from a letter on."
        )
    if name == "t" or name in KEYWORDS:
        raise InputError(f"The name {name!r} is reserved{' for time' * (name == 't')}. Rename it.")
    return name


def declaring_key(label: str) -> str:
    """The key of a state, a parameter or a definition, in its one spelling."""
    base, subscripts = split_name(plain(label))
    return member_name(identifier(base), subscripts) if subscripts else identifier(label)


def group_labels(given: object, group_names: Iterable[object]) -> list[str]:
    """From a list of them, or from their number: they are then 1, 2, and so on."""
    if isinstance(given, numbers.Real):
        given = range(1, min(count(given, "The number of groups"), MAX_STATES + 1) + 1)
    listed = hasattr(given, "__len__") and getattr(given, "ndim", 1) == 1
    if isinstance(given, str | Mapping | set) or not (listed and isinstance(given, Iterable)):
        raise InputError(f'A group is a list of labels, as ["young", "old"], not {shorten(given)}.')
    if not 0 < len(given) <= MAX_STATES:  # type: ignore[arg-type]
        raise InputError(f"A group needs at least one label, and the limit is {MAX_STATES:,}.")
    labels = []
    for one in given:
        if isinstance(one, bool) or not isinstance(one, str | numbers.Real):
            raise InputError(f"A label must be text or a number, not {shorten(one)}.")
        label = label_text(one)
        fits = 0 < len(label) <= _LONGEST_LABEL and label.isprintable() and label == unquoted(label)
        if not fits or re.search(r'[][,"]|->', label):
            raise InputError(
                f"{shorten(one)} cannot be a label. Use up to {_LONGEST_LABEL} characters, without "
                "square brackets, commas, quotation marks and arrows."
            )
        labels.append(label)
    for name, times in Counter([*labels, *group_names]).most_common(1):
        if times > 1:
            raise InputError(f"{name!r} is there twice, or is the name of a group. Rename one.")
    return labels


def scope_of(data: Mapping[str, Any]) -> Scope:
    """From the keys alone."""
    groups = {name: tuple(labels) for name, labels in data.get("groups", {}).items()}
    sections: dict[str, str] = {}
    keys: dict[str, list[str]] = {}
    for section in DECLARING:
        for key in data.get(section, {}):
            name = key.partition("[")[0]
            if name in sections and not (
                name != key and name in keys and sections[name] == section
            ):
                with entry(section, key):
                    raise InputError(
                        f"The name {name!r} is used twice: it is also in [{sections[name]}]. "
                        "Rename one."
                    )
            sections[name] = section
            if name != key:
                keys.setdefault(name, []).append(key)
    bare = Scope(sections, groups, {})
    families = {name: _family(name, own, bare) for name, own in keys.items()}
    sizes = dict.fromkeys(sections, 1) | {k: math.prod(one.shape) for k, one in families.items()}
    states = sum(size for name, size in sizes.items() if sections[name] == "states")
    if states > MAX_STATES:
        raise InputError(f"The model has {states:,} states; the limit is {MAX_STATES:,}.")
    if (members := sum(sizes.values())) > MAX_MEMBERS:
        raise InputError(
            f"Over all its groups, the model has {members:,} quantities; the limit is "
            f"{MAX_MEMBERS:,}."
        )
    return Scope(sections, groups, families)


def _family(name: str, keys: Sequence[str], scope: Scope) -> Family:
    section, written = scope.sections[name], [split_name(key)[1] for key in keys]
    for key, subscripts in zip(keys, written, strict=True):
        if len(subscripts) != len(written[0]):
            with entry(section, key):
                raise InputError(f"This has another number of indices than {keys[0]}.")
    with entry(section, keys[0]):
        if not scope.groups:
            raise InputError('An index needs its group, as in [groups] age = ["young", "old"].')
        if len(written[0]) > MAX_INDICES:
            raise InputError(f"The limit is {MAX_INDICES} indices.")
        indices = tuple(_group_of(texts, scope) for texts in zip(*written, strict=True))
    return Family(name, indices, tuple(scope.groups[group] for group in indices), section)


def _group_of(subscripts: Sequence[str], scope: Scope) -> str:
    """The group at one place of a family's keys: the one that is named, or that has the labels."""
    texts = dict.fromkeys(subscripts)
    cores = [shift[1] if (shift := SHIFT.fullmatch(text)) else text for text in texts]
    if named := [group for core in cores if (group := named_group(core, scope))]:
        return max(named, key=lambda group: len(scope.groups[group]))
    labels = set(map(unquoted, texts))
    merits = {
        group: (len(labels & places.keys()), labels == places.keys())
        for group, places in scope.places.items()
    }
    best = [group for group in merits if merits[group] == max(merits.values())]
    if not merits[best[0]][0] and len(subscripts[0]) > 1:
        raise InputError(unknown("group", subscripts[0], scope.groups))
    if len(best) > 1:
        raise InputError(
            f"{subscripts[0]} may be of {listing(best)}. Name the group, as in [{best[0]}] or "
            f"[i in {best[0]}], in at least one entry."
        )
    return best[0]
