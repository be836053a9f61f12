"""Formulas in LaTeX and in MathML. A user's names are escaped, so they stay names."""

from __future__ import annotations

import html
import re
from collections.abc import Sequence

from fracframe.formulas.nodes import Call, Node, total, walk
from fracframe.support.spelling import spelled_out
from fracframe.views.tex_text import GREEK, latex_text as latex_text
from fracframe.views.typesetting import ACCENTS, Typeset, digits

_LATEX_SIGNS = {
    "*": r"\,",
    ",": ", ",
    "<=": r" \leq ",
    ">=": r" \geq ",
    "==": " = ",
    "!=": r" \neq ",
    "in": r" \in ",
}
_LATEX_FENCES = {"⌊": r"\lfloor ", "⌋": r"\rfloor "}
_MATHML_SIGNS = {
    "-": "&minus;",
    "<=": "&le;",
    ">=": "&ge;",
    "==": "=",
    "!=": "&ne;",
    "in": "&isin;",
}
_MATHML_FENCES = {"()": "round", "||": "bars", "⌊⌋": "floor"}
_THIN = '<mspace width="0.12em"></mspace>'


class Latex(Typeset):
    def letters(self, word: str, italic: bool) -> str:
        if spelled_out(word) in GREEK:
            return f"\\{spelled_out(word)}"
        if not all(c.isascii() or spelled_out(c) in GREEK for c in word):
            return self.text(word)
        letters = "".join(c if c.isascii() else f"\\{spelled_out(c)} " for c in word if c.isalnum())
        return letters if italic or word.isdigit() else f"\\mathrm{{{letters}}}"

    def text(self, text: str) -> str:
        plain = text.isascii() and text.isalnum()
        return f"\\mathrm{{{text}}}" if plain else f"\\text{{{latex_text(text)}}}"

    def decorated(self, base: str, accents: str, primes: int, below: Sequence[str]) -> str:
        for accent in accents:
            base = f"\\{ACCENTS[accent]}{{{base}}}"
        return base + "'" * primes + f"_{{{','.join(below)}}}" * bool(below)

    def number(self, value: float) -> str:
        mantissa, exponent = digits(value)
        return f"{{{mantissa} \\times 10^{{{exponent}}}}}" if exponent else mantissa

    def sign(self, op: str) -> str:
        return _LATEX_SIGNS.get(op, rf"\ \mathrm{{{op}}}\ " if op.isalpha() else f" {op} ")

    def fenced(self, inner: str, fences: str) -> str:
        left, right = (_LATEX_FENCES.get(fence, fence) for fence in fences)
        return rf"\left{left}{inner}\right{right}"

    def fraction(self, above: str, below: str) -> str:
        return rf"\frac{{{above}}}{{{below}}}"

    def power(self, base: str, exponent: str) -> str:
        return f"{{{base}}}^{{{exponent}}}"

    def root(self, inner: str) -> str:
        return rf"\sqrt{{{inner}}}"

    def cases(self, rows: Sequence[tuple[str, str]]) -> str:
        lines = r" \\ ".join(f"{value} & {condition}" for value, condition in rows)
        return rf"\left\{{\begin{{array}}{{ll}} {lines} \end{{array}}\right\}}"

    def large_sum(self, below: Sequence[str], body: str) -> str:
        lines = r" \\ ".join(below)
        return r"\sum_{" + (rf"\substack{{{lines}}}" if below[1:] else lines) + f"}} {body}"

    def _quotient(self, factors: tuple[Node, ...]) -> str:
        return re.sub(r"\\,(?=\{*\d)", r" \\cdot ", super()._quotient(factors))


class MathML(Typeset):
    """Italics, tall brackets and roots come from math.css, so they need no mathematics font."""

    def letters(self, word: str, italic: bool) -> str:
        shown = GREEK.get(word, word)
        if shown.isdigit():
            return f"<mn>{html.escape(shown)}</mn>"
        upright = not italic or (shown.isupper() and shown in GREEK.values())
        return self.text(shown) if upright else f"<mi>{html.escape(shown)}</mi>"

    def text(self, text: str) -> str:
        return f"<mtext>{html.escape(text)}</mtext>"

    def decorated(self, base: str, accents: str, primes: int, below: Sequence[str]) -> str:
        base = base.replace("</", f"{accents}</", 1)
        lower, upper = (
            f"<mrow>{'<mtext>,</mtext>'.join(below)}</mrow>",
            self.text("\u2032" * primes),
        )
        if below:
            return (
                f"<mrow><msub>{base}{lower}</msub>{upper}</mrow>"
                if primes
                else f"<msub>{base}{lower}</msub>"
            )
        return f"<mrow>{base}{upper}</mrow>" if primes else base

    def number(self, value: float) -> str:
        mantissa, exponent = digits(value)
        raised = exponent.replace("-", "&minus;")
        power = f"<mo>&times;</mo><msup><mn>10</mn><mn>{raised}</mn></msup>" * bool(exponent)
        return f"<mn>{mantissa}</mn>{power}"

    def sign(self, op: str) -> str:
        if op == "*":
            return _THIN
        return f'<mo form="infix">{_MATHML_SIGNS.get(op, html.escape(op))}</mo>'

    def minus(self, operand: str) -> str:
        return f'<mo form="prefix">&minus;</mo>{operand}'

    def fenced(self, inner: str, fences: str) -> str:
        tall = fences != "()" or re.search(r"<mfrac|<mtable|<munder|<mrow class", inner)
        left, right = (f'<mo stretchy="false">{fence}</mo>' for fence in fences)
        kind = f' class="{_MATHML_FENCES[fences]} fenced"' * bool(tall)
        return f"<mrow{kind}>{left}{inner}{right}</mrow>"

    def fraction(self, above: str, below: str) -> str:
        return f"<mfrac><mrow>{above}</mrow><mrow>{below}</mrow></mfrac>"

    def power(self, base: str, exponent: str) -> str:
        if match := re.fullmatch("<msub>(<mi>[^<]*</mi><mrow>(?:(?!<mrow|<msub).)*)</msub>", base):
            return f"<msubsup>{match[1]}<mrow>{exponent}</mrow></msubsup>"
        return f"<msup><mrow>{base}</mrow><mrow>{exponent}</mrow></msup>"

    def root(self, inner: str) -> str:
        return f'<mrow class="root fenced"><mo>&radic;(</mo>{inner}<mo>)</mo></mrow>'

    def cases(self, rows: Sequence[tuple[str, str]]) -> str:
        lines = "".join(f"<mtr><mtd>{value}</mtd><mtd>{when}</mtd></mtr>" for value, when in rows)
        return f'<mrow class="cases"><mtable>{lines}</mtable></mrow>'

    def large_sum(self, below: Sequence[str], body: str) -> str:
        lower = self.sign(",").join(below)
        return (
            f'<munder><mtext class="large">&sum;</mtext><mrow>{lower}</mrow></munder>{_THIN}{body}'
        )

    def _quotient(self, factors: tuple[Node, ...]) -> str:
        dot = '<mo lspace="0.15em" rspace="0.15em">&middot;</mo>'
        return re.sub(f"{_THIN}(?=(<msup><mrow>)?<mn>)", dot, super()._quotient(factors))


LATEX, MATHML = Latex(), MathML()


def symbols_in(node: Node) -> int:
    return sum(not isinstance(part, Call) for part in walk(node))


def latex_sum(terms: Sequence[Node], width: int, sign_width: int = 0) -> str:
    """The right side of an aligned equation, in lines of about `width` names and numbers."""
    lines: list[list[Node]] = [[]]
    for term in terms:
        if lines[-1] and sum(sign_width + symbols_in(one) for one in (*lines[-1], term)) > width:
            lines.append([])
        lines[-1].append(term)
    first, *rest = (LATEX.write(total(*line)) for line in lines)
    return first + "".join(rf" \\ &\quad {'' if row[0] == '-' else '+ '}{row}" for row in rest)
