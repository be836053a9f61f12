"""Stretches of a text as offsets into its bytes, so that few of them ever become strings."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fracframe.support.validation import Indices

_WORD = 8
_WIDEST = 64  # of the spans that are compared as rows of a matrix
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio
_KEPT_BYTES = np.array([2 ** (8 * count) - 1 for count in range(_WORD + 1)], dtype="<u8")


class Spans:
    """Of a text that has no NUL. No span may hold a line feed."""

    def __init__(self, text: str) -> None:
        self._content = text.encode("utf-8", "replace") + bytes(_WIDEST)
        self._padded = np.frombuffer(self._content, np.uint8)
        self.codes = self._padded[:-_WIDEST]

    def places(self, *characters: str) -> Indices:
        """Where any of these ASCII characters stands."""
        found = self.codes == ord(characters[0])
        for character in characters[1:]:
            found |= self.codes == ord(character)
        return np.flatnonzero(found)

    def text(self, start: int, end: int) -> str:
        return self._content[start:end].decode()

    def distinct(self, starts: Indices, ends: Indices) -> tuple[list[str], Indices]:
        """The different texts in the order of their first spans, and which each span has."""
        import pandas as pd

        lengths = ends - starts
        if len(lengths) and lengths.max() <= _WIDEST:
            width = _WORD * max(-(-int(lengths.max()) // _WORD), 1)
            words = sliding_window_view(self._padded, width)[starts].view("<u8")
            digests = np.zeros(len(words), np.uint64)
            for index, word in enumerate(words.T):
                word &= _KEPT_BYTES[(lengths - _WORD * index).clip(0, _WORD)]
                digests = (digests ^ digests >> np.uint64(29)) * _MIXER + word
            if np.diff(np.sort(digests)).all():
                return _texts(words), np.arange(len(words))
            codes = pd.factorize(digests)[0]
            found = words[np.diff(np.maximum.accumulate(codes), prepend=-1) > 0]
            if np.array_equal(found[codes], words):  # no two texts share a digest
                return _texts(found), codes
        pairs = zip(starts.tolist(), ends.tolist(), strict=True)
        codes, pieces = pd.factorize(np.array([self._content[a:b] for a, b in pairs], dtype=object))
        return [piece.decode() for piece in pieces], codes


def _texts(words: NDArray[np.generic]) -> list[str]:
    feeds = np.full((len(words), 1), ord("\n"), np.uint8)
    lines = np.hstack([words.view(np.uint8), feeds]).tobytes().translate(None, b"\0")
    return lines[:-1].decode().split("\n")
