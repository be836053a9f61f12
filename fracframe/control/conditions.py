"""The conditions for an optimum as formulas, in the form in which papers print them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Literal, NamedTuple

from fracframe.control.statement import Statement
from fracframe.formulas.derivative import derivative
from fracframe.formulas.nodes import (
    ONE,
    SWITCHING,
    ZERO,
    Call,
    Name,
    Node,
    Number,
    call,
    difference,
    names_in,
    negative,
    product,
    substitute,
    total,
    walk,
)
from fracframe.formulas.terms import written_terms

_HIGHEST_POWER = 9  # that is multiplied out
_LONGEST_DIVISOR = 100_000


class Rule(NamedTuple):
    """A control is the quotient cut at its bounds, or follows the sign or root of `formula`."""

    kind: Literal["explicit", "switching", "implicit"]
    formula: Node
    divisor: Node = ONE

    @property
    def quotient(self) -> Node:
        if self.divisor == ONE:
            return self.formula
        return product(self.formula, call("reciprocal", self.divisor))


class Conditions(NamedTuple):
    """Each list holds the terms of a sum."""

    hamiltonian: list[Node]
    final: list[Node]  # the final cost, and each final constraint times its multiplier
    multipliers: list[str]  # a name for each constraint
    slopes: dict[str, list[Node]]  # of the Hamiltonian, by each state, then by each definition
    shorthands: dict[str, str]  # the name by which the slopes use that by a definition
    ends: dict[str, Node]  # the slopes of `final` that are not 0
    rules: dict[str, Rule]


def conditions_of(statement: Statement, gains: Mapping[str, str] | None = None) -> Conditions:
    """`gains` names the factor that an operator's clock and weight put on each state's rate."""
    structure, gains = statement.opened.structure, gains or {}
    worth: dict[str | None, Node] = {None: ZERO}
    for state, name in statement.adjoints.items():
        worth[state] = product(Name(gains[state]) if state in gains else ONE, Name(name))
    stem = statement.unused("mu", "nu", "eta", "xi")
    multipliers = [f"{stem}_{index + 1}" for index in range(len(statement.constraints))]
    running: list[tuple[Node, Node]] = [(ONE, statement.cost)]
    final: list[tuple[Node, Node]] = [(ONE, statement.final_cost)]
    for name, one in zip(multipliers, statement.constraints, strict=True):
        (final if one.kind == "final" else running).append((Name(name), one.formula))
    running += [(difference(worth[to], worth[of]), rate) for of, to, rate in structure.flows]
    running += [(worth[state], node) for state, node in structure.equations.items()]
    definitions, sums = dict[str, Node](), dict[str, Node]()
    for name, node in statement.needed_by([node for _, node in (*running, *final)]).items():
        # A sum over a group is a definition too, but has no name of its own to be printed by.
        (sums if name in structure.sums else definitions)[name] = substitute(node, sums)
    running, final = ([(w, substitute(x, sums)) for w, x in terms] for terms in (running, final))

    def slopes(terms: Sequence[tuple[Node, Node]], name: str) -> list[Node]:
        seeds: dict[str, Node] = {name: ONE}
        for defined, node in definitions.items():
            if name in statement.inputs_of(node):
                seeds[defined] = tidied(derivative(node, seeds))
        moved = (pair for pair in terms if name in statement.inputs_of(pair[1]))
        return _terms([(weight, derivative(node, seeds)) for weight, node in moved])

    rules = {}
    for name in statement.controls:
        written: dict[str, Node] = {}
        for defined, node in definitions.items():
            if name in statement.inputs_of(node):
                written[defined] = substitute(node, written)
        rules[name] = _rule(name, substitute(total(*slopes(running, name)), written))
    stem, chained = statement.unused("H", "G", "K"), list(running)
    shorthands, own = dict[str, str](), dict[str, list[Node]]()
    for name in [*reversed(definitions), *statement.states]:
        users = [pair for pair in chained if name in names_in(pair[1])]
        own[name] = _terms([(weight, derivative(node, {name: ONE})) for weight, node in users])
        if (
            name in definitions
            and own[name]
            and statement.inputs_of(Name(name)) & {*statement.states}
        ):
            shorthands[name] = f"{stem}_{name}"
            chained.append((Name(shorthands[name]), definitions[name]))
    ends = {state: total(*slopes(final, state)) for state in statement.states}
    return Conditions(
        _terms(running),
        _terms(final),
        multipliers,
        {name: own[name] for name in (*statement.states, *shorthands)},
        shorthands,
        {state: node for state, node in ends.items() if node != ZERO},
        rules,
    )


def _terms(weighted: Sequence[tuple[Node, Node]]) -> list[Node]:
    return [term for pair in weighted for term in written_terms(tidied(product(*pair)))]


def _rule(control: str, slope: Node) -> Rule:
    curvature = tidied(derivative(slope, {control: ONE}))
    if curvature == ZERO and control not in names_in(slope):
        return Rule("switching", slope)
    concave = isinstance(curvature, Call) and curvature.op == "negative"
    switches = (node for node in walk(slope) if isinstance(node, Call) and node.op in SWITCHING)
    kinked = any(control in names_in(node) for node in switches)
    if control in names_in(curvature) or curvature == ZERO or concave or kinked:
        return Rule("implicit", slope)
    pull = [negative(term) for term in written_terms(tidied(substitute(slope, {control: ZERO})))]
    gains_first = sorted(map(tidied, pull), key=lambda term: getattr(term, "op", "") == "negative")
    return Rule("explicit", total(*gains_first), curvature)


def tidied(node: Node) -> Node:
    """Without the ones, zeros, double signs and repeated factors that derivatives leave."""
    if not isinstance(node, Call):
        return (
            negative(Number(-node.value)) if isinstance(node, Number) and node.value < 0 else node
        )
    args = tuple([tidied(arg) for arg in node.args])
    if node.op == "sum":
        return total(*(term for arg in args for term in written_terms(arg)))
    if node.op not in ("product", "negative", "reciprocal", "power"):
        return Call(node.op, args)
    powers = Counter[Node]()
    size = _gather(Call(node.op, args), 1, powers)
    factors = []
    for base, power in powers.items():
        raised = base if abs(power) == 1 else call("power", base, Number(abs(power)))
        factors += [raised if power > 0 else call("reciprocal", raised)] * bool(power)
    above, below = abs(size), 1
    if math.isfinite(size) and not math.isclose(above, float(f"{above:.8g}"), rel_tol=1e-14):
        ratio = Fraction(above).limit_denominator(_LONGEST_DIVISOR)  # 1/3, and not 0.3333333333
        above, below = (
            ratio.as_integer_ratio() if math.isclose(ratio, above, rel_tol=1e-14) else (above, 1)
        )
    divisor = [call("reciprocal", Number(below))] * (below > 1)
    whole = product(Number(above), *factors, *divisor)
    return negative(whole) if size < 0 else whole


def _gather(node: Node, power: int, powers: Counter[Node]) -> float:
    """Count the factors of a product in `powers`, and return its number."""
    if isinstance(node, Number) and (node.value or power > 0):
        return float(node.value**power)
    if isinstance(node, Call):
        first, last = node.args[0], node.args[-1]
        if node.op == "product":
            return float(math.prod([_gather(arg, power, powers) for arg in node.args]))
        if node.op == "negative":
            return float((-1) ** power * _gather(first, power, powers))
        if node.op == "reciprocal":
            return _gather(first, -power, powers)
        if node.op == "power" and isinstance(last, Number) and last.value in range(_HIGHEST_POWER):
            return _gather(first, power * int(last.value), powers) if last.value else 1.0
    powers[node] += power
    return 1.0
