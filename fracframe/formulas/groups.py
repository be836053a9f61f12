"""Groups, and the names that have a member for each of their labels."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from fracframe.formulas.names import member_name
from fracframe.formulas.nodes import TIME


@dataclass(frozen=True)
class Family:
    """A name such as S[age, patch]. `indices` are its groups, and `labels` has those of each."""

    name: str
    indices: tuple[str, ...]
    labels: tuple[tuple[str, ...], ...]
    section: str  # "states", "parameters" or "definitions"

    @property
    def key(self) -> str:
        return member_name(self.name, self.indices)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.labels))

    @cached_property
    def strides(self) -> tuple[int, ...]:
        return tuple(math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape)))

    @cached_property
    def members(self) -> tuple[str, ...]:
        """The flat names, such as "S[old, north]". The last index changes fastest."""
        return tuple([member_name(self.name, one) for one in itertools.product(*self.labels)])


class Scope(Collection[str]):
    """The names that a model's formulas may use: those declared, any members, and t.

    `sections` says where each name is declared, and has a family without its brackets.
    """

    def __init__(
        self,
        sections: Mapping[str, str],
        groups: Mapping[str, tuple[str, ...]],
        families: Mapping[str, Family],
        delays: Collection[str] = (),
    ) -> None:
        self.sections, self.groups, self.families, self.delays = sections, groups, families, delays
        self.declared = {**sections, TIME: ""}.keys()
        self._by_section: dict[str, dict[str, None]] = {}
        for name, section in sections.items():
            self._by_section.setdefault(section, {})[name] = None
        self.places = {
            group: {label: place for place, label in enumerate(labels)}
            for group, labels in groups.items()
        }

    @cached_property
    def _names(self) -> dict[str, None]:
        members = (family.members for family in self.families.values())
        return dict.fromkeys(itertools.chain(self.declared, *members, self.delays))

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def declared_in(self, section: str) -> Collection[str]:
        return self._by_section.get(section, {})

    def with_delays(self, delays: Collection[str]) -> Scope:
        return Scope(self.sections, self.groups, self.families, delays)

    def lies_within(self, group: str, other: str) -> bool:
        """Whether an index of `group` can stand for one of `other`."""
        return group == other or self.places[group].keys() <= self.places[other].keys()
