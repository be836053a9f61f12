"""Free quantities as shares of their ranges, on which the optimiser and the sampler move."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fracframe.support.validation import Floats

_WIDE = 20  # the ratio of bounds from which a range is taken in its logarithm
_DEEP = 0.01


@dataclass(frozen=True)
class Ranges:
    """A share is even in log(value + offset); with an infinite offset, in the value itself."""

    low: Floats
    high: Floats
    offsets: Floats

    @classmethod
    def between(cls, low: Floats, high: Floats) -> Ranges:
        return cls(low, high, np.where((low > 0) & (_WIDE * low <= high), 0.0, np.inf))

    @property
    def _bend(self) -> Floats:
        return np.log1p((self.high - self.low) / (self.low + self.offsets))

    def values(self, shares: Floats) -> Floats:
        bend = self._bend
        part = np.divide(np.expm1(bend * shares), np.expm1(bend), out=shares + 0.0, where=bend > 0)
        return np.where(shares >= 1, self.high, self.low + (self.high - self.low) * part)

    def shares(self, values: Floats) -> Floats:
        above, bend = np.clip(values, self.low, self.high) - self.low, self._bend
        own = np.log1p(above / (self.low + self.offsets))
        return np.asarray(np.divide(own, bend, out=above / (self.high - self.low), where=bend > 0))

    def log_stretch(self, shares: Floats) -> Floats:
        """The logarithm of d(value)/d(share), up to a constant for each quantity."""
        return self._bend * shares

    def magnified(self, shares: Floats) -> Ranges:
        """Resolving the values that lie deep in a range from 0, such as beta*S*I needs."""
        deep = (self.low == 0) & (shares > 0) & (shares < _DEEP)
        if not deep.any():
            return self
        return replace(self, offsets=np.where(deep, self.values(shares) / 10, self.offsets))
