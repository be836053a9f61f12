"""Write a model to a file: as TOML, laid out as a person would type it, or as SBML."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator, Mapping

from fracframe.modeling.sbml_format import ENDINGS, require_few_elements, require_small
from fracframe.modeling.structure import Structure
from fracframe.support.errors import InputError
from fracframe.support.files import PathLike, require_writable, whole_file

_WIDTH = 100
_BARE_KEY = re.compile("[A-Za-z0-9_]+")
_FIRST = ("name", "description", "source", "time_unit", "format", "t_end", "infected", "order")
_FIRST_SECTIONS = ("groups", "states", "parameters", "definitions", "flows", "equations")
_WITH_INTEGERS = ("experiments", "control")  # elsewhere 990 is read as 990.0
_LARGEST_WHOLE = 1e15


def save_model(structure: Structure, path: PathLike) -> None:
    """Write the file whole or not at all, in the format that its ending names."""
    require_writable(path)
    ending = os.path.splitext(path)[1].lower()
    if ending in ENDINGS:
        from fracframe.modeling.sbml_writing.document import sbml_text

        form, text = "SBML", sbml_text(structure)
        require_few_elements(text, " It could not be read again. Save the model as TOML.")
    elif ending in (".toml", ""):
        form, text = "TOML", toml_text(structure.data)
    else:
        raise InputError(
            f"Cannot write a model to {path}. End the name in .toml, or for SBML in .xml or .sbml."
        )
    try:
        content = text.encode()
    except UnicodeEncodeError as error:
        letter = text[error.start]
        raise InputError(f"The model's text holds {letter!a}, which is no letter.") from None
    require_small(len(content), form)
    with whole_file(path) as stream:
        stream.write(content)


def toml_text(data: Mapping[str, object]) -> str:
    """A line for each entry, in the model's order, with any notes on that line."""
    top, sections = list[str](), list[list[str]]()
    for key in dict.fromkeys(key for key in (*_FIRST, *_FIRST_SECTIONS, *data) if key in data):
        value = data[key] if key in _WITH_INTEGERS else _without_points(data[key])
        if isinstance(value, dict):
            sections.append([f"[{key}]", *_entries(value)])
        elif isinstance(value, list) and value and all(isinstance(one, dict) for one in value):
            sections += [[f"[[{key}]]", *_entries(one)] for one in value]
        else:
            top += _entries({key: value})
    return "\n\n".join("\n".join(lines) for lines in (top, *sections)) + "\n"


def _without_points(value: object) -> object:
    if isinstance(value, dict):
        return {key: _without_points(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_points(item) for item in value]
    whole = isinstance(value, float) and value.is_integer() and repr(value) != "-0.0"
    return (
        int(value) if isinstance(value, float) and whole and abs(value) < _LARGEST_WHOLE else value
    )


def _entries(table: Mapping[str, object], on_lines: bool = True) -> Iterator[str]:
    for key, value in table.items():
        if value is not None:
            start = f"{key if _BARE_KEY.fullmatch(key) else _quoted(key)} = "
            is_long = on_lines and isinstance(value, str) and len(start + value) > _WIDTH - 2
            yield start + (
                _wrapped(str(value)) if is_long and " " in str(value) else _written(value)
            )


def _wrapped(text: str) -> str:
    """A backslash joins two lines, and drops any spaces that follow it."""
    paragraphs = []
    for paragraph in text.split("\n"):
        lines = [""]
        for word in re.split(r"(?<= )(?=\S)", _quoted(paragraph)[1:-1]):
            if lines[-1] and len(lines[-1] + word) > _WIDTH - 8:
                lines.append("")
            lines[-1] += word
        paragraphs.append("\\\n    ".join(lines))
    return '"""\n' + "\n".join(paragraphs) + '"""'


def _written(value: object) -> str:
    if isinstance(value, str):
        return _quoted(value)
    if isinstance(value, dict):
        return f"{{ {', '.join(_entries(value, on_lines=False))} }}" if value else "{}"
    if isinstance(value, list | tuple):
        return _array([_written(item) for item in value], all(map(_is_short, value)))
    return json.dumps(value) if isinstance(value, bool) else repr(value)


def _is_short(item: object) -> bool:
    return isinstance(item, int | float) or (isinstance(item, str) and item.isidentifier())


def _array(items: list[str], side_by_side: bool) -> str:
    """A matrix has a line for each row, and a long list of numbers fills its lines."""
    is_matrix = len(items) > 1 and items[0].startswith("[")
    if len(line := f"[{', '.join(items)}]") <= _WIDTH - 20 and not is_matrix:
        return line
    lines: list[str] = []
    for item in items:
        if side_by_side and lines and len(lines[-1]) + len(item) + 2 <= _WIDTH:
            lines[-1] += f" {item},"
        else:
            lines.append(f"    {item},")
    return "\n".join(("[", *lines, "]"))


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
