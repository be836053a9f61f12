"""Read a model from a TOML file, and trace its errors to their lines."""

from __future__ import annotations

import copy
import json
import re
import tomllib
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fracframe.modeling.arrays import file_entries
from fracframe.modeling.blame import EntryError
from fracframe.modeling.labels import read_label
from fracframe.modeling.model import Model
from fracframe.modeling.sbml_format import MAX_FILE_SIZE
from fracframe.support.errors import InputError
from fracframe.support.files import PathLike, decode, read_bytes

if TYPE_CHECKING:
    from importlib.resources.abc import Traversable

_MAX_BRACKETS = 32
_MAX_DIGITS = 1100  # more than any float has, in binary; Python refuses to print far longer ones

# Such as dI/dt, I', D^alpha I or S[age].
_PRINTED_KEY = (
    r"(?=[^\n=]{1,200}=)(?=[^=]*?[/^'\u2019\u2032\u2033\u0300-\u036f\u1d2c-\u1d61])"
    r'[^\W\d][^="#.,>]*+'
    r"""|[^\W\d][\w']*+\[[^]\n="#]{1,200}\][ \t]*+"""
)
# Strings and comments are matched first, so that the repairs leave them as they are.
_PIECE = re.compile(
    rf"(?m:^)[ \t]*+(?P<bare>{_PRINTED_KEY})(?==)"
    r'''|(?P<kept>"""(?:[^\\]|\\.)*?(?:"{3,5}|\Z)|\'\'\'.*?(?:'{3,5}|\Z)'''
    r"""|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|\#[^\n]*+)"""
    r"|[\u201c\u201d\u201e](?P<curled>[^\u201c\u201d\u201e\n]*+)[\u201c\u201d]"
    r"|(?P<word>\w++)(?P<assigned>[^\S\n]*+=)?"
    r"|(?P<minus>[\u2212\u2013])|(?P<space>[^\S\n\t ])|(?P<bracket>[][{}])|(?P<mark>[.,\n])",
    re.DOTALL,
)
_FENCE = re.compile(r"\A\s*?```\w*|```\s*\Z")  # around text copied from Markdown
_HEADER = re.compile(r"\s*\[\[?\s*([a-z].{0,200}?)\s*\]\]?\s*(#|$)")
_KEY = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|([\w-]+))\s*[=.]""")


def read_model(path: PathLike | Traversable) -> Model:
    """The model in a file."""
    content = read_bytes(path, MAX_FILE_SIZE)
    try:
        text = decode(content)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: the text is neither UTF-8 nor UTF-16, so its letters are "
            "ambiguous. Save the file with the encoding UTF-8."
        ) from None
    repaired, data = _read(text, str(path))
    if not any(file_entries(data)):
        return _remembered(text, str(path))
    data = copy.deepcopy(data)
    for table in file_entries(data):  # each is read again, as it may have changed
        table["file"] = str(Path(str(path)).parent / table["file"])
    return _shared(_model(repaired, data, str(path)))


@lru_cache(maxsize=32)
def _read(text: str, path: str) -> tuple[str, dict[str, Any]]:
    text = _repaired(text, path)
    return text, _toml(text, path)


@lru_cache(maxsize=32)
def _remembered(text: str, path: str) -> Model:
    return _model(*_read(text, path), path)


@lru_cache(maxsize=32)
def _shared(model: Model) -> Model:
    """The first that was equal to it, which may be compiled by now."""
    return model


def _model(text: str, data: dict[str, Any], path: str) -> Model:
    try:
        return Model(**{"name": Path(path).stem, **data})
    except EntryError as error:
        line = _line_of(text, error.section, error.key)
        raise InputError(f"{path}{f', line {line}' if line else ''}: {error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _repaired(text: str, path: str) -> str:
    """Valid TOML from text with bare keys such as dI/dt, curled quotes or typographic signs."""
    depth = dots = 0

    def repair(match: re.Match[str]) -> str:
        nonlocal depth, dots
        if match["bare"]:
            return json.dumps(match["bare"].strip(), ensure_ascii=False)
        if match["mark"]:
            dots = dots + 1 if match[0] == "." else 0
            if dots > _MAX_BRACKETS:
                raise InputError(f"{path}: keys are nested past the limit of {_MAX_BRACKETS}.")
        elif match["bracket"]:
            depth += 1 if match[0] in "[{" else -1
            if depth > _MAX_BRACKETS:
                raise InputError(f"{path}: brackets are nested past the limit of {_MAX_BRACKETS}.")
        elif len(match[0]) > _MAX_DIGITS and match[0].startswith(("0x", "0o", "0b")):
            raise InputError(f"{path}: a number is longer than the limit of {_MAX_DIGITS} digits.")
        elif match["curled"] is not None:
            return json.dumps(match["curled"], ensure_ascii=False)
        elif match["assigned"] and not match[0].isascii():
            return f'"{match["word"]}" ='
        return "-" if match["minus"] else " " if match["space"] else match[0]

    return _PIECE.sub(repair, _FENCE.sub("", text))


def _toml(text: str, path: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        reason, _, place = str(error).partition(" (at ")
        found = re.match(r"line (\d+)", place)
        lines = text.split("\n")
        number = int(found[1]) if found else len(lines)
        line = "".join(c if c.isprintable() else " " for c in lines[number - 1][:100]).strip()
    if "overwrite" in reason or "twice" in reason:
        remedy = "This name is used twice. Keep one, or rename the other."
    elif re.search(r"=\s*-?\d+,\d", line):
        remedy = "Write decimals with a point, and no thousands separator."
    else:
        remedy = 'Formulas and flows need quotes, as in "S -> I" = "beta*S*I/N".'
    raise InputError(f"{path}, line {number}: not valid TOML ({reason}). {remedy}\n    {line}")


def _line_of(text: str, section: str, key: str) -> int | None:
    """The line of an entry or, failing that, of its family or its section."""
    current, section_line, family_line = "", None, None
    for number, line in enumerate(text.split("\n"), start=1):
        if header := _HEADER.match(line):
            current = header[1]
            if current.replace('"', "") == f"{section}.{key}":
                return number
            if current == section:
                section_line = section_line or number
        elif assignment := _KEY.match(line):
            name = assignment[assignment.lastindex or 0]
            names = (name, read_label(name, ()).state)
            if (current == section and key in names) or (current, name) == ("", section):
                return number
            if current == section and "[" in key and name.startswith(key[: key.index("[") + 1]):
                is_same = name.replace(" ", "") == key.replace(" ", "")
                family_line = number if is_same else family_line or number
    return family_line or section_line
