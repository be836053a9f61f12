"""What the reader and the writer of SBML agree on."""

from __future__ import annotations

import re
from collections.abc import Iterable

from fracframe.support.errors import InputError

ENDINGS = (".xml", ".sbml")
MAX_FILE_SIZE = 8 * 2**20  # of any model file
MAX_ELEMENTS = 300_000
MAX_OPERANDS = 10_000  # along one path of a formula, since libSBML nests a sum term by term

ID = re.compile("[A-Za-z_][A-Za-z0-9_]*")
DELAY = "delay"  # in a tree, an operation of (what, lag)
MATHML = "http://www.w3.org/1998/Math/MathML"
ANNOTATION = "urn:fracframe:model"  # the namespace of the annotation that holds a whole model
# In the notes of a model or a quantity, a paragraph with one of these starts is no description.
UNIT, SOURCE = "Unit: ", "Source: "


def require_small(size: int, form: str) -> None:
    """Refuse to write a file that could not be read again."""
    if size > MAX_FILE_SIZE:
        raise InputError(
            f"As {form} this model passes the limit of {MAX_FILE_SIZE / 2**20:g} MiB for a model's "
            "file, so it could not be read again." + " Save it as TOML." * (form != "TOML")
        )


def require_few_elements(text: str, remedy: str = "") -> None:
    """Counted without parsing, which is the dear part, so comments count too."""
    if (count := text.count("<") - text.count("</")) > MAX_ELEMENTS:
        raise InputError(
            f"The SBML has {count:,} elements, which passes the limit of {MAX_ELEMENTS:,}.{remedy}"
        )


class Names:
    """Hands out names that differ from all that are taken."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._tried = dict.fromkeys(taken, 1)

    def __contains__(self, name: str) -> bool:
        return name in self._tried

    def copy(self) -> Names:
        return Names(self._tried)

    def fresh(self, stem: str) -> str:
        name = stem
        while name in self._tried:
            self._tried[stem] += 1
            name = f"{stem}_{self._tried[stem]}"
        self._tried[name] = 1
        return name
