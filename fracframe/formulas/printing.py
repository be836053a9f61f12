"""Write a formula's tree as text that parses back to it, or in another notation."""

from __future__ import annotations

from typing import cast

from fracframe.formulas.nodes import COMPARISONS, Call, Name, Node, Number

_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(8)
_BINDING = {
    "or": _OR,
    "and": _AND,
    "not": _NOT,
    "sum": _SUM,
    "negative": _SUM,
    "product": _PRODUCT,
    "reciprocal": _PRODUCT,
    "power": _POWER,
    **dict.fromkeys(("==", "!="), _COMPARISON),
    **dict.fromkeys(COMPARISONS, _COMPARISON),
}


class Notation:
    """Plain text. A subclass changes the pieces, and keeps the rules for brackets."""

    stacks_fractions = False

    def name(self, name: str) -> str:
        return name

    def number(self, value: float) -> str:
        return repr(float(value)).removesuffix(".0")

    def sign(self, op: str) -> str:
        return "*" if op == "*" else f" {op} "

    def minus(self, operand: str) -> str:
        return f"-{operand}"

    def brackets(self, inner: str) -> str:
        return f"({inner})"

    def fraction(self, above: str, below: str) -> str:
        return f"{above}/{below}"

    def power(self, base: str, exponent: str) -> str:
        return f"{base}^{exponent}"

    def function(self, name: str, args: list[str]) -> str:
        return f"{name}({', '.join(args)})"

    def label(self, label: str) -> str:
        return label

    def member(self, family: str, subscripts: list[str]) -> str:
        return f"{self.name(family)}[{', '.join(subscripts)}]"

    def summation(self, body: Node, index: str, group: str, tests: list[str]) -> str:
        chosen = f" if {' and '.join(tests)}" * bool(tests)
        return f"sum({self.write(body)} for {index} in {group}{chosen})"

    def write(self, node: Node, binding: int = _OR) -> str:
        """`node`, in brackets if it binds less tightly than `binding`."""
        if isinstance(node, Name):
            return self.name(node.name)
        if isinstance(node, Number):
            if node.value >= 0:
                return self.number(node.value)
            node = Call("negative", (Number(-node.value),))
        text = self._call(node)
        return self.brackets(text) if _BINDING.get(node.op, _ATOM) < binding else text

    def _call(self, node: Call) -> str:
        op, args = node
        if op == "sum":
            parts = [self.write(args[0], _SUM)]
            for term in args[1:]:
                if isinstance(term, Call) and term.op == "negative":
                    parts += [self.sign("-"), self.write(term.args[0], _PRODUCT)]
                else:
                    parts += [self.sign("+"), self.write(term, _SUM)]
            return "".join(parts)
        if op == "negative":
            return self.minus(self.write(args[0], _PRODUCT))
        if op in ("product", "reciprocal"):
            return self._quotient(args if op == "product" else (node,))
        if op == "power":
            exponent = self.write(args[1], _OR if self.stacks_fractions else _ATOM)
            return self.power(self.write(args[0], _ATOM), exponent)
        if op == "not":
            return self.sign(op) + self.write(args[0], _ATOM)
        if op in _BINDING:
            return self.sign(op).join(self.write(arg, _BINDING[op] + 1) for arg in args)
        if op in ("at", "label", "shifted", "over", "earlier"):
            return self._indexed(node)
        return self.function(op, [self.write(arg) for arg in args])

    def _indexed(self, node: Call) -> str:
        op, args = node
        names = [arg.name for arg in args if isinstance(arg, Name)]
        if op == "label":
            return self.label(names[0])
        if op == "at":
            return self.member(names[0], [self.write(arg) for arg in args[1:]])
        if op == "earlier":
            return self.write(args[0]) + self.brackets(self.write(args[1]))
        if op == "shifted":
            steps = cast(Number, args[1]).value
            return self._compared(args[0], True) + (
                self.sign("+" if steps > 0 else "-") + self.number(abs(steps))
            )
        tests = [
            self.sign(test).join(map(self._compared, sides))
            for test, sides in cast(tuple[Call, ...], args[3:])
        ]
        return self.summation(args[0], self.write(args[1]), cast(Name, args[2]).name, tests)

    def _compared(self, subscript: Node, shifted: bool = False) -> str:
        """Beside a sign, a label may need quotation marks."""
        if isinstance(subscript, Call) and subscript.op == "label":
            text = cast(Name, subscript.args[0]).name
            return self.label(f'"{text}"' if shifted or not text.isalnum() else text)
        return self.write(subscript)

    def _quotient(self, factors: tuple[Node, ...]) -> str:
        first = factors[0]
        if isinstance(first, Call) and first.op == "negative":
            return self.minus(self._quotient((first.args[0], *factors[1:])))
        below = [f.args[0] for f in factors if isinstance(f, Call) and f.op == "reciprocal"]
        above = [f for f in factors if not (isinstance(f, Call) and f.op == "reciprocal")]

        def joined(parts: list[Node], alone: int) -> str:
            binding = alone if len(parts) == 1 else _PRODUCT
            return self.sign("*").join(self.write(part, binding) for part in parts or [Number(1)])

        if not below:
            return joined(above, _PRODUCT)
        if self.stacks_fractions:
            return self.fraction(joined(above, _OR), joined(below, _OR))
        lower = joined(below, _POWER)
        return self.fraction(joined(above, _PRODUCT), self.brackets(lower) if below[1:] else lower)


as_text = Notation().write
