"""Formulas and names as they arrive from a PDF or a word processor."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

NAME = r"[^\W\d][\w'\u0300-\u036f]*"  # with any primes and accents
_SIGNS = str.maketrans(
    {
        **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-"),
        **dict.fromkeys("\u00d7\u00b7\u2217\u22c5\u2219\u2022\u2715\u2062", "*"),
        **dict.fromkeys("\u00f7\u2215\u2044", "/"),
        **dict.fromkeys("\u2264\u2a7d", "<="),
        **dict.fromkeys("\u2265\u2a7e", ">="),
        **dict.fromkeys("\u2192\u27f6\u21d2", "->"),
        **dict.fromkeys("\u200b\u200c\u200d\u2060\u2061\ufeff\u00ad", ""),
        **dict.fromkeys("\u2032\u2019\u02b9\u02bc", "'"),
        "\u0251": "\u03b1",  # what a raised alpha normalises to
        "\u02c6": "^",
        "\u2206": "\u0394",
    }
)
_RAISED = re.compile(
    "[\u2070-\u207f\u00b9\u00b2\u00b3\u02b0-\u02b8\u02e1-\u02e3\u1d2c-\u1d61\u1d9c-\u1dbf]+"
)
_FRACTION = re.compile("[\u00bc-\u00be\u2150-\u215e]")
# Copying from a PDF lowers the exponent of a power of ten to the line.
_LOWERED = re.compile(r"(?<=\d)\s*[\u00d7\u00b7\u22c5]\s*10([\u2212\u2013-]\d+)(?![\d.])")


def plain(text: str) -> str:
    """Text with typographic signs and letter styles replaced by their plain forms."""
    if text.isascii():
        return text
    # Normalisation alone would read a raised 2 as a plain digit, and 1 1/2 as 11/2.
    text = _RAISED.sub(r"^(\g<0>)", text)
    text = _LOWERED.sub(r"*10^(\1)", text)
    text = _FRACTION.sub(r"(\g<0>)", text)
    return unicodedata.normalize("NFKC", text).translate(_SIGNS)


@lru_cache(maxsize=2**16)
def spelled_out(name: str) -> str:
    """A key that is the same for a Greek letter and its English name, with or without a `_`."""
    letters = []
    for letter in name:
        words = [] if letter.isascii() else unicodedata.name(letter, "").split()
        if words[:1] == ["GREEK"] and len(words) == 4:
            word = words[3].replace("LAMDA", "LAMBDA")
            letters.append(word.lower() if words[1] == "SMALL" else word.title())
        elif letter != "_":
            letters.append(letter)
    return "".join(letters)
