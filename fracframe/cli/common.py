"""The options that commands share, and how their text becomes values."""

from __future__ import annotations

import json
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import reduce
from pathlib import Path
from typing import Any, TypeAlias

import click

from fracframe.cli.terminal import as_typed, say as say
from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.parser import parse, resolve_name
from fracframe.modeling.model import Model, structure_of
from fracframe.running import registry
from fracframe.running.composing import assumed_end
from fracframe.support.csv_files import require_csv_path
from fracframe.support.errors import InputError
from fracframe.support.files import PathLike, require_writable, rescuing, same_file
from fracframe.support.validation import finite

Decorator: TypeAlias = Callable[[Any], Any]

_LONGEST_LIST = 100_000  # characters
_INFECTED = "fracframe.infected"
PATH = click.Path(path_type=Path)

OPERATOR = click.option("--operator", "-o", help="By default classical, or caputo with an order.")
ORDER = click.option(
    "--order",
    callback=lambda _, __, text: None if text is None else order_of(text),
    help="The operator's order, or one for each state: S=1,I=0.9,R=0.9.",
)
END = click.option("--t-end", type=float, help="By default the model's.")
CSV = click.option("--csv", type=PATH, help="Write the numbers here.")
PLOT = click.option("--plot", type=PATH, help="Write a figure: .png, .pdf or .svg.")
WORKERS = click.option("--workers", type=int, help="Threads; by default one a core.")
SEED = click.option("--seed", type=int, help="Fixes the random numbers.")


def repeated(flag: str, name: str, metavar: str, text: str, required: bool = False) -> Decorator:
    help_text = f"{text} Repeatable."
    return click.option(
        flag, name, multiple=True, metavar=metavar, required=required, help=help_text
    )


def together(*decorators: Decorator) -> Decorator:
    return lambda command: reduce(lambda inner, one: one(inner), reversed(decorators), command)


MODEL = together(
    click.argument("model_name", metavar="MODEL"),
    click.option(
        "--infected",
        metavar="STATES",
        expose_value=False,
        callback=lambda context, _, text: context.meta.update({_INFECTED: text}),
        help="The infected states, in the place of the model's own: E,I.",
    ),
)
SETTINGS = together(
    repeated("--set", "settings", "NAME=VALUE", "A parameter or an initial value."),
    repeated(
        "--option",
        "options",
        "NAME=VALUE",
        "Any other option of the operator or the run; a list goes in brackets.",
    ),
)
METHOD = together(
    click.option("--method", help="By default radau."),
    click.option("--step", type=float, help="For a fixed-step method."),
    click.option("--rtol", type=float, help="The relative tolerance of radau (1e-6)."),
    click.option("--atol", type=float, help="The absolute tolerance of radau (1e-9)."),
)


def get_model(name: str) -> Model:
    """The model of a command that is decorated with MODEL."""
    model, context = registry.get_model(name), click.get_current_context()
    flags, infected = context.params, context.meta.get(_INFECTED)
    endless = "t_end" in flags and flags["t_end"] is None and flags.get("t_eval") is None
    if endless and model.t_end is None and registry.is_sbml(name):
        model = model.replace(t_end=assumed_end(name, model))
    return model if infected is None else model.replace(infected=split(infected))


def given(**values: object) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value not in (None, ())}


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
    return [part.strip() for part in re.split(r",(?![^(]*\)|[^[]*\])", as_typed(text))]


def pairs(items: Iterable[str] | None, flag: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items or ():
        name, equals, value = (part.strip() for part in as_typed(item).partition("="))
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


def order_of(text: str) -> float | dict[str, float]:
    """One order, or one for each state."""
    if "=" not in text:
        return number(text, "--order")
    return {state: number(one, "--order") for state, one in pairs(split(text), "--order").items()}


def value_of(text: str) -> object:
    """A number, a truth value, a list of numbers, a list in brackets, or else the text."""
    if text.startswith("[") and len(text) < _LONGEST_LIST:
        with suppress(ValueError, RecursionError):
            return tomllib.loads(f"value = {text}")["value"]
        with suppress(ValueError, RecursionError):
            return json.loads(text.replace("'", '"'))
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        return [float(part) for part in text.split(",")] if "," in text else float(text)
    return text


def keywords(
    model: Model,
    settings: Iterable[str] | None,
    options: Iterable[str] | None = None,
    **named: object,
) -> dict[str, Any]:
    """The keywords of a run, from --set, --option and the options that have flags."""
    parameters, initial = {}, {}
    for name, text in pairs(settings, "--set").items():
        if state := resolve_name(name, model.states):
            initial[state] = number(text, name)
        else:
            value = value_of(text)
            parameters[name] = (
                value if isinstance(value, float | int) or _is_list(text, value) else text
            )
    other = {k.replace("-", "_"): value_of(v) for k, v in pairs(options, "--option").items()}
    if len(other) < len(list(options or ())):
        raise InputError("--option names one option twice, in two spellings. Keep one.")
    for name in other.keys() & {"model", "operator", "parameters", "initial", *given(**named)}:
        raise InputError(f"--option cannot set {name}, which has a flag of its own.")
    return given(parameters=parameters or None, initial=initial or None, **named) | other


def names_an_order(model: Model, keywords: Mapping[str, Any], *varied: str) -> bool:
    """Whether a run is given an order, also by a parameter that is the order."""
    tied = set(structure_of(model).orders.values())
    named = any(name.partition(".")[0] == "order" for name in (*keywords, *varied))
    return named or any(resolve_name(x, tied) for x in (*keywords.get("parameters", ()), *varied))


def _is_list(text: str, value: object) -> bool:
    """Only in brackets, since 0,4 may be a decimal."""
    return text.startswith("[") and isinstance(value, list)


def default_operator(model: Model, operator: str | None, has_order: bool) -> str:
    """It says so if the default sets aside an order that the model states."""
    if operator or has_order:
        return operator or "caputo"
    own = {name: model.parameters[name] for name in structure_of(model).orders.values()}
    if stated := ", ".join(f"{name} = {value:g}" for name, value in own.items() if value != 1):
        say(
            f"note: With no operator this is the ordinary model, of order 1. For the model's own "
            f"{stated}, add --operator caputo.",
            error=True,
        )
    return "classical"


def require_plot(plot: Path | None, shape: Mapping[str, object]) -> None:
    for flag in (flag for flag, value in shape.items() if value and not plot):
        raise InputError(f"--{flag} shapes the figure. Give --plot too.")


def require_outputs(
    *paths: Path | None, plot: Path | None = None, keep: Iterable[PathLike | None] = ()
) -> None:
    """Refuse a destination before the work, and one that would replace an input or another.

    From here to the command's end, an output that fails even so is kept in another file.
    """
    context = click.get_current_context(silent=True)
    flags = context.params if context else {}
    inputs = (*keep, flags.get("model_name"))
    taken = [path for path in inputs if path is not None and os.path.isfile(path)]
    outputs = [path for path in (*paths, plot) if path is not None]
    for path in outputs:
        require_writable(path)
        for other in (other for other in taken if same_file(path, other)):
            twin = f" as {other}, on some systems at least" * (Path(other) != path)
            raise InputError(f"{path} is already an input or an output here{twin}. Name another.")
        taken.append(path)
    if flags.get("csv"):
        require_csv_path(flags["csv"])
    if plot is not None:
        from fracframe.views.figures import require_figure_path

        require_figure_path(plot)
    if context:
        context.with_resource(rescuing(outputs))


def write_outputs(*outputs: tuple[Path | None, Callable[[Path], object]]) -> None:
    """Write each path that was asked for with its function. One that fails stops no other."""
    errors, written = [], []
    for path, write in outputs:
        if path is not None:
            try:
                write(path)
            except InputError as error:
                errors.append(str(error))
            else:
                written.append(path)
    for path in written:  # last, since printing fails too if nothing reads it
        say(f"wrote {path}")
    if errors:
        raise InputError("\n".join(errors))
