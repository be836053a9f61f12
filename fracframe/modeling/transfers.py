"""Flows, and the transfers that move an amount at one instant."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from fracframe.formulas.nodes import Node, negative, total
from fracframe.modeling.blame import entry
from fracframe.modeling.entries import Entries
from fracframe.modeling.keys import Key, flow_sides


class Flow(NamedTuple):
    """A total rate from `source` to `target`. None stands for the world outside the model."""

    source: str | None
    target: str | None
    rate: Node

    @property
    def label(self) -> str:
        return f"{self.source or ''} -> {self.target or ''}".strip()


class Transfer(NamedTuple):
    """A flow whose `rate` is an amount, moved at one instant."""

    time: Node
    flow: Flow


class Reset(NamedTuple):
    """A transfer that is made whenever its condition turns true."""

    when: Node
    flow: Flow


def net_change(
    states: Iterable[str], flows: Iterable[Flow], equations: Mapping[str, Node]
) -> tuple[Node, ...]:
    """For each state, its equation plus what flows in, less what flows out."""
    terms: dict[str, list[Node]] = {
        name: [equations[name]] if name in equations else [] for name in states
    }
    for source, target, rate in flows:
        if source is not None:
            terms[source].append(negative(rate))
        if target is not None:
            terms[target].append(rate)
    return tuple(total(*parts) for parts in terms.values())


def triggered(
    entries: Entries, items: Iterable[Mapping[str, Any]], trigger: str
) -> tuple[list[tuple[Node, Flow]], tuple[int, ...]]:
    """The transfers that have a "time", or a "when", each with it; and the batch of each.

    A batch is one entry at one of its times, over all its groups.
    """

    def column(part: str, value: object, key: Key) -> list[Node]:
        with entry("transfers", part):
            node = entries.written_tree(part, value, key)
            return entries.unrolled(part, node, key, key.cases.values())

    found, batches = list[tuple[Node, Flow]](), list[int]()
    for item in (item for item in items if trigger in item):
        with entry("transfers", "flow"):
            key = entries.state_key(*flow_sides(item["flow"]), bare=False)
        amounts = zip(key.cases, column("amount", item["amount"], key), strict=True)
        flows = [Flow(source, target, amount) for (source, target), amount in amounts]
        for value in item[trigger] if isinstance(item[trigger], list) else [item[trigger]]:
            batches += [len(found)] * len(flows)
            found += zip(column(trigger, value, key), flows, strict=True)
    return found, tuple(batches)
