"""The sliders, boxes and lists that the page offers for a model, an operator and a method."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from fracframe.explorer import typed
from fracframe.explorer.choices import SECTIONS, Choices
from fracframe.explorer.options import Chosen, numbers_in
from fracframe.modeling.model import structure_of
from fracframe.support.options import REQUIRED, option_defaults

_STOPS = 200  # of a slider


class Span(NamedTuple):
    low: float
    high: float
    step: float

    @classmethod
    def around(cls, value: float, otherwise: float = 1.0) -> Span:
        """From 0 to a round number, at least twice the value; as far below 0 for a negative one."""
        size = min(2 * abs(value), 1e300) if abs(value) > 1e-300 else otherwise
        unit = 10.0 ** math.floor(math.log10(size))
        high = next(unit * lead for lead in (1, 2, 5, 10) if unit * lead >= size * (1 - 1e-9))
        return cls(-high if value < 0 else 0, high, high / _STOPS)


_ORDERS = Span(0.05, 1, 0.005)


class Control(NamedTuple):
    """A slider if it has a `span`, a list if it has `choices`, and else a box for text.

    `name` is what the page sends with its value. `picks` choose among a family's members.
    """

    name: str
    label: str
    value: str
    changed: bool = False
    note: str = ""
    hint: str = ""  # what an empty box means
    span: Span | None = None
    choices: tuple[str, ...] = ()
    picks: tuple[Control, ...] = ()
    is_symbol: bool = False
    is_long: bool = False


class Controls:
    """It remembers which groups are picked, and each slider's span, which must not move."""

    def __init__(self, choices: Choices) -> None:
        self._choices = choices
        self.picked: dict[str, str] = {}
        self.spans: dict[str, Span] = {}

    def operator(self) -> list[Control]:
        choices, chosen = self._choices, self._choices.operator
        found = [Control("operator", "operator", chosen.name, choices=tuple(chosen.names))]
        follows = "order" in option_defaults(chosen.kind)
        for name, value in choices.orders.items() if choices.uses_orders() else ():
            note = name and (f"the model's {name}" if choices.tied else f"of {name}")
            control = Control(f"order:{name}", "order", typed.shown(value), note=note, span=_ORDERS)
            if not follows:
                note = "the model's order, which this operator does not set"
                control = control._replace(label=name, note=note, is_symbol=True)
            found.append(control._replace(changed=value != choices.first_orders[name]))
        return found + list(self._options(chosen, chosen.values(), "option"))

    def solver(self) -> list[Control]:
        choices, chosen = self._choices, self._choices.method
        options = self._options(chosen, choices.method_values(), "setting")
        slope = typed.shown(choices.slope)
        return [
            Control("method", "method", chosen.name, choices=tuple(chosen.names)),
            *(one._replace(span=None) for one in options if "/" not in one.name),
            Control("slope", "initial_slope", slope, bool(slope), hint="for an order above 1"),
        ]

    def end(self) -> Control:
        choices = self._choices
        unit = structure_of(choices.model).data.get("time_unit", "")
        span = Span.around(2 * choices.usual_end)
        value = typed.shown(float(choices.usual_end if choices.end is None else choices.end))
        span = span._replace(low=span.step)
        return Control("end", "end time", value, choices.end is not None, unit, span=span)

    def _options(
        self, chosen: Chosen, values: Mapping[str, object], kind: str
    ) -> Iterator[Control]:
        for name, option in chosen.options.items():
            default = None if option.default is REQUIRED else option.default
            value, key = values.get(name, default), f"{kind}:{name}"
            control = Control(key, name, typed.shown(value), name in chosen.given)
            control = control._replace(hint="needed" if option.default is REQUIRED else "default")
            if option.choices or option.types == {"bool"}:
                named = option.choices or ("false", "true")
                yield control._replace(choices=("",) * (default is None) + named)
            elif option.types == {"float"}:
                usual = default if isinstance(default, int | float) else option.example
                yield control._replace(span=_span(name, usual))
            else:
                yield control._replace(is_long=bool({"Mapping", "dict"} & option.types))
            for path, holder, place in numbers_in(values.get(name), name):
                steps = [str(int(s) + 1) if s.isdigit() else s for s in path.split("/")]
                label = " ".join(steps if len(steps) == 2 else [steps[-1], *steps[1:-1]])
                span = self.spans.setdefault(f"{chosen.name} {path}", _span(label, holder[place]))
                yield Control(f"{kind}:{path}", label, typed.shown(holder[place]), span=span)

    def numbers(self, section: str, values: Mapping[str, float]) -> Iterator[Control]:
        """One for each parameter or state, or family of them, at the values of the run."""
        choices, structure = self._choices, structure_of(self._choices.model)
        defaults, changed = choices.defaults(section), choices.numbers[section]
        largest = max(map(abs, defaults.values()), default=0) if section == "initial" else 0
        tied = choices.tied
        for family in structure.names.declared_in(SECTIONS[section]):
            own = structure.families[family].members if family in structure.families else [family]
            if not any(name in defaults and name not in tied for name in own):
                continue  # it varies in time, or is the order
            picks = () if family in defaults else tuple(self._picks(family))
            name = f"{family}[{', '.join(pick.value for pick in picks)}]" if picks else family
            notes = (structure.note(family, key) for key in ("description", "unit"))
            control = Control(f"{section}:{name}", family, "", picks=picks, is_symbol=True)
            control = control._replace(note=", ".join(filter(None, notes)))
            if name in tied or (name not in defaults and name in structure.names):
                yield control._replace(hint="no slider")  # for this group alone
            elif name in defaults:
                value = changed.get(name, values.get(name, defaults[name]))
                span = Span.around(defaults[name], largest / 2 or 1.0)
                yield control._replace(value=typed.shown(value), changed=name in changed, span=span)
            else:
                factors = choices.factors[section]
                value, span = factors.get(name, 1.0), Span.around(1)
                control = control._replace(value=typed.shown(value), changed=name in factors)
                yield control._replace(span=span, hint="times")

    def unseen(self, section: str, shown: Iterable[Control]) -> Iterator[str]:
        """The changes to groups other than those that are picked."""
        names = {control.name for control in shown}
        for sign, table in (("\u00d7", self._choices.factors), ("=", self._choices.numbers)):
            for name, value in table[section].items():
                if f"{section}:{name}" not in names:
                    yield f"{name} {sign} {typed.shown(value)}"

    def _picks(self, name: str) -> Iterator[Control]:
        family = structure_of(self._choices.model).families[name]
        for place, (index, labels) in enumerate(zip(family.indices, family.labels, strict=True)):
            key = f"{name}:{place}"
            value = self.picked[key] if self.picked.get(key) in labels else index
            yield Control(f"pick:{key}", index, value, choices=(index, *labels))


def _span(label: str, usual: object) -> Span:
    if label.startswith("order"):
        return _ORDERS
    return Span.around(usual if isinstance(usual, int | float) else 0)
