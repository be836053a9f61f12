"""What a fit is asked, apart from its data."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from fracframe.data.reading import READING_OPTIONS, Reading
from fracframe.fitting.likelihoods import LIKELIHOODS, Likelihood
from fracframe.methods.fixed import chosen_seed
from fracframe.modeling.model import Model
from fracframe.running.spec import OperatorLike, RunSpec
from fracframe.support.errors import InputError, listing, shorten, unknown
from fracframe.support.validation import count

Bounds: TypeAlias = Mapping[str, tuple[float, float]]

_MOST_STARTS = 10_000


@dataclass(frozen=True)
class Question:
    """`spec` is the run whose `free` quantities vary. The data give it its times."""

    model: Model
    spec: RunSpec
    observe: Mapping[str, str]
    free: Bounds
    likelihood: Likelihood

    def __post_init__(self) -> None:
        if not isinstance(self.observe, Mapping) or not self.observe:
            raise InputError(f'observe must be like {{"cases": "I"}}, not {shorten(self.observe)}.')


@dataclass(frozen=True)
class Search:
    """How hard the maximum is looked for."""

    starts: int
    seed: int
    workers: int | None

    @classmethod
    def of(cls, starts: int, seed: int | None, workers: int | None) -> Search:
        if count(starts, "starts") > _MOST_STARTS:
            raise InputError(f"starts is {starts:,}; the limit is {_MOST_STARTS:,}.")
        return cls(int(starts), chosen_seed(seed), workers)


def likelihood_called(name: str) -> Likelihood:
    law = LIKELIHOODS.get(re.sub("[ _]", "-", str(name).lower()))
    if law is None:
        raise InputError(unknown("likelihood", name, LIKELIHOODS))
    return law


def checked_bounds(free: Bounds) -> Bounds:
    if not isinstance(free, Mapping) or not free:
        raise InputError(f'free must be like {{"beta": (0.1, 5)}}, not {shorten(free)}.')
    return free


def run_and_reading(
    operator: OperatorLike, keywords: Mapping[str, object]
) -> tuple[RunSpec, Reading]:
    """A fit's other keywords, parted into those of `run` and those of `read_data`."""
    if barred := keywords.keys() & {"t_eval", "t_end", "stop"}:
        raise InputError(f"A fit takes its times from the data. Leave out {listing(barred)}.")
    if "totals" in keywords:
        raise InputError("A fit knows its totals from observe: write cumulative(S -> I) there.")
    reading = {name: value for name, value in keywords.items() if name in READING_OPTIONS}
    others = {name: value for name, value in keywords.items() if name not in reading}
    return RunSpec.of(operator, **others), Reading.of(reading)
