"""Values as they are typed into the page and shown there. Nothing typed is executed."""

from __future__ import annotations

import json
import tomllib
from collections.abc import Mapping
from contextlib import suppress

from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.parser import parse
from fracframe.support.errors import InputError, shorten
from fracframe.support.validation import finite

LONGEST_TEXT = 5000  # characters


def number(text: str, what: str) -> float:
    """A number, or arithmetic such as 1/14."""
    try:
        value = float(text)
    except ValueError:
        try:
            value = float(evaluate(parse(text, ()), {}))
        except InputError:
            raise InputError(
                f"{what} must be a number with a decimal point, or arithmetic such as 1/14, not "
                f"{shorten(text)}."
            ) from None
    return finite(value, what)


def toml(text: str, what: str, example: str) -> object:
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        raise InputError(f"Write {what} like {example}, not {shorten(text)}.") from None
    return plain_data(value, what)


def option(text: str, what: str) -> object:
    """A whole number, a number, a list as in TOML, or else the text."""
    if text.startswith(("[", "{")):
        return toml(text, what, '[0.8, 0.3] or [{operator = "caputo", order = 0.8}]')
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    with suppress(ValueError):
        return int(text)
    with suppress(InputError):
        return [number(one, what) for one in text.split(",")] if "," in text else number(text, what)
    return text


def shown(value: object, nested: bool = False) -> str:
    """As `option` reads it. A lone number has six digits."""
    if isinstance(value, Mapping):
        return "{" + entries(value) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(shown(item, nested=True) for item in value) + "]"
    if isinstance(value, float):
        return f"{value:.15g}" if nested or value == round(value, 2) else f"{value:.6g}"
    if isinstance(value, bool) or (nested and isinstance(value, str)):
        return json.dumps(value, ensure_ascii=False)
    return "" if value is None else str(value)


def entries(table: Mapping[str, object]) -> str:
    return ", ".join(
        f"{key if key.isidentifier() and key.isascii() else shown(key, True)} = {shown(item, True)}"
        for key, item in table.items()
    )


def plain_data(value: object, what: str) -> object:
    """In lists, dicts, text and finite numbers, whose repr is the Python that makes them."""

    def converted(item: object) -> object:
        for method in ("to_dict", "tolist", "isoformat"):
            if hasattr(item, method):
                return getattr(item, method)()
        raise TypeError

    try:
        return json.loads(json.dumps(value, default=converted, allow_nan=False))
    except (TypeError, ValueError):
        raise InputError(
            f"The explorer takes finite numbers, text and lists of them for {what}, not "
            f"{shorten(value)}."
        ) from None
