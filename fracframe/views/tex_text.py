"""Any text, as LaTeX prints it with no package but amsmath."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator

from fracframe.support.spelling import spelled_out

GREEK = {
    **{spelled_out(letter): letter for letter in map(chr, range(0x3B1, 0x3CA))},
    **{spelled_out(letter): letter for letter in "ΓΔΘΛΞΠΣΦΨΩ"},
}
del GREEK["omicron"], GREEK["\u03c2"]  # LaTeX has no such commands

_LIKE_LATIN = "\u0391\u0392\u0395\u0396\u0397\u0399\u039a\u039c\u039d\u039f\u03a1\u03a4\u03a5\u03a7"
_TEXT_COMMANDS = """
    \\ textbackslash ~ textasciitilde ^ textasciicircum < textless > textgreater | textbar ß ss æ ae
    Æ AE œ oe Œ OE ø o Ø O ł l Ł L \u0131 i § S ¶ P © copyright £ pounds † dag ‡ ddag … dots
    • textbullet
"""
_MATH_COMMANDS = """
    ≤ leq ⩽ leq ≥ geq ⩾ geq ≠ neq ≈ approx \u223c sim ≃ simeq ≡ equiv ∝ propto ≪ ll ≫ gg ± pm ∓ mp
    \u00d7 times ÷ div · cdot ⋅ cdot ∞ infty ∂ partial ∇ nabla ∑ sum ∏ prod ∫ int √ surd ∈ in
    ∉ notin ⊂ subset ⊆ subseteq ∩ cap \u222a cup ∅ emptyset ∀ forall ∃ exists ¬ neg → rightarrow
    ← leftarrow ↔ leftrightarrow ⇒ Rightarrow ⇐ Leftarrow ⇔ Leftrightarrow ↑ uparrow ↓ downarrow
    \u2113 ell \u03c2 varsigma ∆ Delta \u211b mathcal{R}
"""


def _pairs(table: str) -> Iterator[tuple[str, str]]:
    words = table.split()
    return zip(words[::2], words[1::2], strict=True)


_TEXT = {
    **{special: "\\" + special for special in "&%$#_{}"},
    **{bracket: f"{{{bracket}}}" for bracket in "[]*"},  # which \\ would take for its own
    **dict(zip(_LIKE_LATIN + "\u03bf", "ABEZHIKMNOPTYXo", strict=True)),
    **{letter: f"\\{command}{{}}" for letter, command in _pairs(_TEXT_COMMANDS)},
    **dict(zip("\u2010\u2011\u2018\u2019\u2044", "--`'/", strict=True)),
    **dict(zip('\u2013\u2014“”"', ("--", "---", "``", "''", "''"), strict=True)),
}
_SIGNS = {
    **{letter: "\\" + name for name, letter in GREEK.items()},
    **{sign: "\\" + command for sign, command in _pairs(_MATH_COMMANDS)},
    "\u2212": "-",
    "\u2217": "*",
    "\u2032": "'",
    "°": r"^\circ",
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_SHIFTED = {"<sub>": r"\textsubscript", "<super>": r"\textsuperscript"}


def latex_text(text: str) -> str:
    """Text that LaTeX prints as it is."""
    return "".join(map(_letter, unicodedata.normalize("NFC", " ".join(text.split()))))


def _letter(letter: str) -> str:
    if letter in _TEXT:
        return _TEXT[letter]
    if letter in _SIGNS:
        return f"\\({_SIGNS[letter]}\\)"
    if not letter.isprintable():
        return ""
    if letter.isascii():
        return letter
    if command := _SHIFTED.get(unicodedata.decomposition(letter).partition(" ")[0]):
        return f"{command}{{{latex_text(unicodedata.normalize('NFKC', letter))}}}"
    if (plain := unicodedata.normalize("NFKC", letter)) != letter:
        return "".join(map(_letter, plain))
    written, *marks = list(unicodedata.normalize("NFD", letter))
    if marks and written.isascii() and _ACCENTS.keys() >= set(marks):
        for mark in marks:
            written = f"\\{_ACCENTS[mark]}{{{written}}}"
        return written
    instead = written if written.isascii() else f"{{[}}U+{ord(letter):04X}{{]}}"
    # Only the engines that read Unicode, XeLaTeX and LuaLaTeX, can print it at all.
    return rf"\ifdefined\Umathchar {letter}\else {instead}\fi{{}}"
