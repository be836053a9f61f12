"""Look a file over before libSBML sees it, which has no limits and reads some numbers in part."""

from __future__ import annotations

import codecs
import re
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn
from xml.parsers import expat

from fracframe.modeling.sbml_format import ANNOTATION, MATHML, MAX_OPERANDS, require_few_elements
from fracframe.support.errors import InputError, shorten
from fracframe.support.files import decode, detect_encoding

MAX_DEPTH = 400  # of elements
MAX_FORMULA = 10_000  # characters of a formula of Level 1, which is text

_DECLARATION = re.compile(r"\A\s*<\?xml\s[^>]*\?>")
_DECLARED = re.compile(rb"""\s*<\?xml\s[^>]{0,100}?encoding\s*=\s*["']([\w.-]{1,40})["']""")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_WITHOUT_MEANING = ("layout", "render", "groups", "l3v2extendedmath")  # for the equations
_OWN_PLACE = ["sbml", "model", "annotation"]
_WHOLE = r"[+-]?[0-9]+"
_DECIMAL = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
_SEPARATOR = "|"  # stands for <sep/>
_NUMBERS = {
    "real": re.compile(rf"{_DECIMAL}(?:[eE]{_WHOLE})?"),
    "integer": re.compile(_WHOLE),
    "rational": re.compile(rf"{_WHOLE}\s*\|\s*{_WHOLE}"),
    "e-notation": re.compile(rf"{_DECIMAL}\s*\|\s*{_WHOLE}"),
}


class Screened(NamedTuple):
    text: str  # for libSBML
    annotation: str | None  # the text of our own


def decoded(content: bytes) -> str:
    """The text, in the encoding that its bytes mark or else that it declares."""
    encoding, declared = detect_encoding(content), _DECLARED.match(content)
    try:
        if declared and encoding == "utf-8":
            named = codecs.lookup(declared[1].decode()).name
            encoding = encoding if named.startswith("utf") else named
        text = decode(content, encoding)
        text.encode()
    except (LookupError, ValueError):
        raise InputError(
            "The text is not in the encoding that it declares, or that is unknown, so its letters "
            "are ambiguous. Save the file with the encoding UTF-8."
        ) from None
    return text


def screened(text: str) -> Screened:
    """Refuse entities, deep nesting, malformed numbers and packages. Nothing is fetched."""
    require_few_elements(text)
    declaration = _DECLARATION.match(text)
    skipped = declaration[0] if declaration else ""
    text = (
        '<?xml version="1.0" encoding="UTF-8"?>' + "\n" * skipped.count("\n") + text[len(skipped) :]
    )
    screen = _Screen()
    try:
        screen.parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(
            f"Line {error.lineno} is not valid XML ({expat.ErrorString(error.code)}). Export or "
            "download the model again, as SBML."
        ) from None
    return Screened(text, None if screen.annotation is None else "".join(screen.annotation))


@dataclass
class _Open:
    """An element that has not ended yet."""

    tag: tuple[str, str]
    attributes: dict[str, str]
    is_remark: bool  # it is within notes or an annotation
    children: int = 0
    operands: int = 0  # the most along one path below it
    text: list[str] = field(default_factory=list)


class _Screen:
    def __init__(self) -> None:
        self.annotation: list[str] | None = None
        self._open: list[_Open] = []
        self.parser = parser = expat.ParserCreate(namespace_separator=" ")
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = self._doctype
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = lambda text: self._open[-1].text.append(text)

    def _refuse(self, message: str) -> NoReturn:
        raise InputError(f"Line {self.parser.CurrentLineNumber}: {message}")

    def _doctype(self, *_: object) -> None:
        self._refuse(
            "a DOCTYPE can declare entities and name other files, which are never read. SBML needs "
            "none, so remove it."
        )

    def _start(self, qualified: str, attributes: dict[str, str]) -> None:
        space, _, name = qualified.rpartition(" ")
        if len(self._open) >= MAX_DEPTH:
            self._refuse(f"elements are nested deeper than the limit of {MAX_DEPTH}.")
        if not self._open and name != "sbml":
            self._refuse(f"this is XML, but not SBML: it begins with {shorten(name)}, not 'sbml'.")
        is_remark = name in ("notes", "annotation", "annotation-xml")
        if self._open:
            parent = self._open[-1]
            parent.children += 1
            is_remark |= parent.is_remark
            if parent.tag == (MATHML, "cn"):
                parent.text.append(_SEPARATOR if name == "sep" else f"<{name}>")
        self._open.append(_Open((space, name), attributes, is_remark))
        if len(attributes.get("formula", "")) > MAX_FORMULA:
            self._refuse(f"a formula is longer than the limit of {MAX_FORMULA:,} characters.")
        if is_remark:
            return
        package = _PACKAGE.fullmatch(space)
        if package and package[1] not in _WITHOUT_MEANING:
            self._refuse(
                f"{name} belongs to the SBML package {package[1]!r}, which fracframe does not read."
                + " Flatten the model first, in the tool that made it." * (package[1] == "comp")
            )
        if space == "http://www.w3.org/2001/XInclude":
            self._refuse("XInclude names another file, which is never read. Put its text here.")

    def _end(self, _: str) -> None:
        element = self._open.pop()
        if element.tag[0] == MATHML:
            operands = element.operands + element.children
            if operands > MAX_OPERANDS:
                self._refuse(f"a formula passes the limit of {MAX_OPERANDS:,} terms.")
            for parent in self._open[-1:]:
                parent.operands = max(parent.operands, operands)
            if element.tag[1] == "cn" and not element.is_remark:
                self._require_number("".join(element.text).strip(), element.attributes)
        elif element.tag[0] == ANNOTATION and [one.tag[1] for one in self._open] == _OWN_PLACE:
            self.annotation = element.text

    def _require_number(self, text: str, attributes: dict[str, str]) -> None:
        kind = attributes.get("type", "real")
        if attributes.get("base", "10").strip() != "10":
            self._refuse("a number has a base other than 10. Write it in decimals.")
        if kind not in _NUMBERS or not _NUMBERS[kind].fullmatch(text):
            self._refuse(
                f"{shorten(text)} is no number of the type {shorten(kind)}. Write decimals with a "
                "point, and no thousands separator."
            )
