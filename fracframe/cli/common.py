"""The options that commands share, and how their text becomes values."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from fracframe.errors import InputError
from fracframe.files import require_writable
from fracframe.modeling.evaluate import evaluate
from fracframe.modeling.model import Model
from fracframe.modeling.parser import parse, resolve_name
from fracframe.validation import finite

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def option(*names: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, show_default=False)


ModelName = Annotated[
    str, typer.Argument(metavar="MODEL", help="A name from `fracframe list`, or a TOML file.")
]
OperatorName = Annotated[
    str | None,
    option("--operator", "-o", help="By default classical, or caputo if there is an order."),
]
Order = Annotated[float | None, option("--order", help="The operator's order.")]
Settings = Annotated[
    list[str] | None,
    option("--set", metavar="NAME=VALUE", help="A parameter or an initial value. Repeatable."),
]
Options = Annotated[
    list[str] | None,
    option(
        "--option",
        metavar="NAME=VALUE",
        help="Any other option of the operator, the method or the run. Repeatable.",
    ),
]
EndTime = Annotated[float | None, option("--t-end", help="By default the model's.")]
MethodName = Annotated[str | None, option("--method", help="By default radau.")]
Step = Annotated[float | None, option("--step", help="For a fixed-step method.")]
Rtol = Annotated[float | None, option("--rtol", help="Relative tolerance of radau (1e-6).")]
Atol = Annotated[float | None, option("--atol", help="Absolute tolerance of radau (1e-9).")]
Csv = Annotated[Path | None, option("--csv", metavar="FILE", help="Write the numbers here.")]
Plot = Annotated[
    Path | None, option("--plot", metavar="FILE", help="Write a figure: .png, .pdf or .svg.")
]
Workers = Annotated[int | None, option("--workers", help="Threads; by default one a core.")]
Seed = Annotated[int | None, option("--seed", help="Fixes the random numbers.")]


def say(text: str, error: bool = False) -> None:
    """Print, with nothing in a user's text left to steer the terminal."""
    stream = sys.stderr if error else sys.stdout
    encoding = stream.encoding or "utf-8"
    print(_CONTROL.sub("?", text).encode(encoding, "replace").decode(encoding), file=stream)


def given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def number(text: str, what: str) -> float:
    """A number, or arithmetic such as 1/14."""
    try:
        return finite(float(text), what)
    except InputError:
        raise
    except ValueError:
        try:
            return finite(float(evaluate(parse(text, ()), {})), what)
        except InputError:
            raise InputError(
                f"{what} must be a number, with a decimal point, not {text!r}."
            ) from None


def numbers(text: str, what: str) -> list[float]:
    return [number(part, what) for part in text.split(",")]


def split(text: str) -> list[str]:
    """The items of a list with commas between, but not those inside brackets."""
    return [part.strip() for part in re.split(r",(?![^(]*\))", text)]


def pairs(items: Iterable[str] | None, flag: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items or ():
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise InputError(f"{flag} takes NAME=VALUE, not {item!r}.")
        if name in found:
            raise InputError(f"{flag} names {name} twice. Keep one.")
        found[name] = value
    return found


def ranges(items: Iterable[str] | None, flag: str) -> dict[str, tuple[float, float]]:
    found = {}
    for name, text in pairs(items, flag).items():
        ends = text.split(":" if ":" in text else ",")
        if len(ends) != 2:
            raise InputError(f"{flag} takes NAME=LOW:HIGH here, not {name}={text}.")
        found[name] = number(ends[0], name), number(ends[1], name)
    return found


def value_of(text: str) -> Any:
    """A whole number, a number, a truth value, a list of numbers, or else the text."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for convert in (int, float, lambda whole: [float(part) for part in whole.split(",")]):
        try:
            return convert(text)
        except ValueError:
            continue
    return text


def keywords(
    model: Model, settings: Iterable[str] | None, options: Iterable[str] | None = None, **named: Any
) -> dict[str, Any]:
    """The keywords of a run, from --set, --option and the options that have flags."""
    parameters, initial = {}, {}
    for name, text in pairs(settings, "--set").items():
        if state := resolve_name(name, model.states):
            initial[state] = number(text, name)
        else:
            value = value_of(text)
            parameters[name] = value if isinstance(value, float | int) else text
    other = {k.replace("-", "_"): value_of(v) for k, v in pairs(options, "--option").items()}
    for name in other.keys() & {"model", "operator", "parameters", "initial", *given(**named)}:
        raise InputError(f"--option cannot set {name}, which has a flag of its own.")
    return given(parameters=parameters or None, initial=initial or None, **named) | other


def default_operator(operator: str | None, has_order: bool) -> str:
    return operator or ("caputo" if has_order else "classical")


def require_outputs(
    *paths: Path | None, plot: Path | None = None, keep: Iterable[Any] = ()
) -> None:
    """Refuse a destination before the work, and one that would replace an input or another."""
    taken = {Path(path).resolve() for path in keep if Path(path).is_file()}
    for path in (*paths, plot):
        if path is not None:
            require_writable(path)
            if path.resolve() in taken:
                raise InputError(
                    f"{path} is already an input or an output here. Name another file."
                )
            taken.add(path.resolve())
    if plot is not None:
        from fracframe.views.figures import require_figure_path

        require_figure_path(plot)
