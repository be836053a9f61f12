"""Formulas in LaTeX and in MathML. A user's names are escaped, so they stay names."""

from __future__ import annotations

import html
import re

from fracframe.formulas.nodes import Node
from fracframe.formulas.printing import Notation
from fracframe.support.spelling import spelled_out

_GREEK = {
    **{spelled_out(letter): letter for letter in map(chr, range(0x3B1, 0x3CA))},
    **{spelled_out(letter): letter for letter in "ΓΔΘΛΞΠΣΦΨΩ"},
}
del _GREEK["omicron"], _GREEK["\u03c2"]  # LaTeX has no such commands
_LATEX_SPECIALS = {
    **{special: "\\" + special for special in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
}


def latex_text(text: str) -> str:
    """Text that LaTeX prints as it is."""
    return "".join(
        f"$\\{spelled_out(letter)}$"
        if not letter.isascii() and spelled_out(letter) in _GREEK
        else _LATEX_SPECIALS.get(letter, letter)
        for letter in " ".join(text.split())
    )


def _parts(name: str) -> tuple[str, list[str]]:
    """A name's stem and its subscripts."""
    stem, *subscripts = [part for part in name.split("_") if part] or ["x"]
    if match := re.fullmatch(r"(\D+)(\d+)", stem):
        stem, subscripts = match[1], [match[2], *subscripts]
    if (match := re.fullmatch(r"(\w[a-z]+)([A-Z])", stem)) and match[1] in _GREEK:  # as betaH
        stem, subscripts = match[1], [match[2], *subscripts]
    return stem, subscripts


def _digits(value: float) -> tuple[str, str]:
    mantissa, _, exponent = f"{value:.10g}".partition("e")
    return mantissa, str(int(exponent)) if exponent else ""


class Latex(Notation):
    stacks_fractions = True

    def name(self, name: str) -> str:
        stem, subscripts = _parts(name)
        below = ",".join(self._word(part, upright=False) for part in subscripts)
        return self._word(stem, upright=True) + f"_{{{below}}}" * bool(below)

    def _word(self, word: str, upright: bool) -> str:
        if spelled_out(word) in _GREEK:
            return f"\\{spelled_out(word)}"
        letters = "".join(
            f"\\{spelled_out(c)} " if spelled_out(c) in _GREEK else c for c in word if c.isalnum()
        )
        return f"\\mathrm{{{letters}}}" if upright and len(word) > 1 else letters

    def number(self, value: float) -> str:
        mantissa, exponent = _digits(value)
        return f"{{{mantissa} \\times 10^{{{exponent}}}}}" if exponent else mantissa

    def sign(self, op: str) -> str:
        signs = {"*": r"\,", "<=": r" \leq ", ">=": r" \geq "}
        return signs.get(op, rf"\ \mathrm{{{op}}}\ " if op.isalpha() else f" {op} ")

    def brackets(self, inner: str) -> str:
        return rf"\left({inner}\right)"

    def fraction(self, above: str, below: str) -> str:
        return rf"\frac{{{above}}}{{{below}}}"

    def power(self, base: str, exponent: str) -> str:
        return f"{{{base}}}^{{{exponent}}}"

    def function(self, name: str, args: list[str]) -> str:
        if name == "sqrt":
            return rf"\sqrt{{{args[0]}}}"
        return rf"\mathrm{{{name}}}" + self.brackets(", ".join(args))

    def _quotient(self, factors: tuple[Node, ...]) -> str:
        return re.sub(r"(?<=\d)\\,(?=\d)", r" \\cdot ", super()._quotient(factors))


class MathML(Notation):
    stacks_fractions = True

    def name(self, name: str) -> str:
        stem, subscripts = _parts(name)
        text = self._word(stem)
        if subscripts:
            text = (
                f"<msub>{text}<mrow>{'<mo>,</mo>'.join(map(self._word, subscripts))}</mrow></msub>"
            )
        return text

    def _word(self, word: str) -> str:
        # A lone letter would be mapped to a mathematical italic that many fonts lack.
        return f'<mi mathvariant="normal">{html.escape(_GREEK.get(word, word))}</mi>'

    def number(self, value: float) -> str:
        mantissa, exponent = _digits(value)
        power = f"<mo>&times;</mo><msup><mn>10</mn><mn>{exponent}</mn></msup>" * bool(exponent)
        return f"<mn>{mantissa}</mn>{power}"

    def sign(self, op: str) -> str:
        if op == "*":
            return '<mo lspace="0.08em" rspace="0.08em">&middot;</mo>'
        signs = {"-": "&minus;", "<=": "&le;", ">=": "&ge;"}
        return f'<mo form="infix">{signs.get(op, html.escape(op))}</mo>'

    def minus(self, operand: str) -> str:
        return f'<mo form="prefix">&minus;</mo>{operand}'

    def brackets(self, inner: str) -> str:
        return f"<mrow><mo>(</mo>{inner}<mo>)</mo></mrow>"

    def fraction(self, above: str, below: str) -> str:
        return f"<mfrac><mrow>{above}</mrow><mrow>{below}</mrow></mfrac>"

    def power(self, base: str, exponent: str) -> str:
        return f"<msup><mrow>{base}</mrow><mrow>{exponent}</mrow></msup>"

    def function(self, name: str, args: list[str]) -> str:
        if name == "sqrt":
            return f"<msup>{self.brackets(args[0])}<mn>1/2</mn></msup>"  # needs no maths font
        return self._word(name) + self.brackets("<mo>,</mo>".join(args))


LATEX, MATHML = Latex(), MathML()
