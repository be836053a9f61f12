"""Polynomials in many variables, and their factors, under a limit on the work.

A general algebra system cannot be stopped in the middle of a factorisation. The polynomials of
epidemic models nearly always have a variable of degree 1, which makes theirs quick.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import TypeAlias

Powers: TypeAlias = tuple[int, ...]  # a term's variables in order, each as often as its power
Polynomial: TypeAlias = tuple[tuple[Powers, int], ...]  # its terms, the leading one first

UNIT: Polynomial = (((), 1),)


class NoShortFormError(Exception):
    """The work or the result would be too long, or the formula is not algebraic."""


def _rank(powers: Powers) -> tuple[int, Powers]:
    return -len(powers), powers


def polynomial(terms: Mapping[Powers, int]) -> Polynomial:
    return tuple((powers, terms[powers]) for powers in sorted(terms, key=_rank) if terms[powers])


def variable(number: int) -> Polynomial:
    return (((number,), 1),)


def variables_of(whole: Polynomial) -> set[int]:
    return {number for powers, _ in whole for number in powers}


def by_power(whole: Polynomial, number: int) -> dict[int, Polynomial]:
    """The coefficient of each power of a variable."""
    parts: dict[int, dict[Powers, int]] = defaultdict(dict)
    for powers, size in whole:
        parts[powers.count(number)][tuple(one for one in powers if one != number)] = size
    return {power: polynomial(terms) for power, terms in parts.items()}


def _lowered(powers: Powers, by: Iterable[int]) -> Powers | None:
    rest = list(powers)
    for number in by:
        if number not in rest:
            return None
        rest.remove(number)
    return tuple(rest)


class Ring:
    """`allowance` is how many more terms may be handled."""

    def __init__(self) -> None:
        self.allowance = 0
        self._factored: dict[Polynomial, Counter[Polynomial]] = {}

    def spend(self, terms: int) -> None:
        self.allowance -= terms
        if self.allowance < 0:
            raise NoShortFormError

    def times(self, left: Polynomial, right: Polynomial) -> Polynomial:
        self.spend(len(left) * len(right))
        terms: dict[Powers, int] = defaultdict(int)
        for powers, size in left:
            for other, factor in right:
                terms[tuple(sorted(powers + other))] += size * factor
        return polynomial(terms)

    def quotient(self, whole: Polynomial, divisor: Polynomial) -> Polynomial | None:
        """None unless the division is exact."""
        if _lowered(whole[-1][0], divisor[-1][0]) is None:
            return None
        left, found, (lead, unit) = dict(whole), {}, divisor[0]
        while left:
            self.spend(len(divisor) + len(left) // 8)
            top = min(left, key=_rank)
            powers, (size, rest) = _lowered(top, lead), divmod(left[top], unit)
            if powers is None or rest:
                return None
            found[powers] = size
            for other, factor in divisor:
                term = tuple(sorted(powers + other))
                left[term] = left.get(term, 0) - size * factor
                if not left[term]:
                    del left[term]
        return polynomial(found)

    def remainder(self, whole: Polynomial, divisor: Polynomial, number: int) -> Polynomial:
        """On division by a sum of variables, with one of them eliminated."""
        others = tuple((powers, -size) for powers, size in divisor if powers != (number,))
        terms: dict[Powers, int] = defaultdict(int)
        for power, part in by_power(whole, number).items():
            for _ in range(power):
                part = self.times(part, others)
            for powers, size in part:
                terms[powers] += size
        return polynomial(terms)

    def factors(self, whole: Polynomial) -> tuple[int, Counter[Polynomial]]:
        """A whole number, and the power of each factor."""
        self.spend(len(whole))
        content = math.gcd(*(size for _, size in whole)) * (1 if whole[0][1] > 0 else -1)
        shared = Counter(whole[0][0])
        for powers, _ in whole:
            if shared:
                shared &= Counter(powers)
        found = Counter({variable(number): power for number, power in shared.items()})
        if len(whole) > 1:
            rest = tuple((_lowered(p, shared.elements()) or (), c // content) for p, c in whole)
            if rest not in self._factored:
                self._factored[rest] = self._split(rest)
            found += self._factored[rest]
        return content, found

    def _split(self, whole: Polynomial) -> Counter[Polynomial]:
        for divisor in self._likely_divisors(whole):
            if (
                len(dict(divisor)) > 1
                and divisor != whole
                and (rest := self.quotient(whole, divisor))
            ):
                return self.factors(rest)[1] + Counter([divisor])
        return Counter([whole])

    def _likely_divisors(self, whole: Polynomial) -> Iterable[Polynomial]:
        """A factor without some variable divides each of that variable's coefficients."""
        counts = Counter(number for powers, _ in whole for number in set(powers))
        squared = {a for powers, _ in whole for a, b in pairwise(powers) if a == b}
        linear = sorted(counts.keys() - squared, key=lambda number: counts[number])
        for number in linear[:1] or counts:
            self.spend(len(whole))
            yield from self.factors(min(by_power(whole, number).values(), key=len))[1]
        if not linear:  # only a factor met before is found, or that of a difference of squares
            yield from (one for one in self.known() if variables_of(one) <= counts.keys())
            if len(whole) == 2:
                yield tuple((powers[::2], math.isqrt(abs(size))) for powers, size in whole)

    def known(self) -> list[Polynomial]:
        """The factors that have been met."""
        return sorted({factor for found in self._factored.values() for factor in found})
