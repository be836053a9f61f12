"""A control problem, its Hamiltonian, its adjoint equations and its optimal controls, as LaTeX."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from fracframe.calculus.form import VolterraForm, time_formula
from fracframe.calculus.kernels import PowerKernel
from fracframe.control.conditions import Conditions, Rule, conditions_of, tidied
from fracframe.control.problem import Problem
from fracframe.control.result import OptimalControl, problem_of
from fracframe.control.statement import Constraint, Statement, completed
from fracframe.formulas.derivative import derivative
from fracframe.formulas.nodes import (
    ONE,
    TIME,
    ZERO,
    Name,
    Node,
    Number,
    negative,
    product,
    quotient,
    substitute,
)
from fracframe.formulas.terms import written_terms
from fracframe.modeling.model import Model, bind
from fracframe.views.notation import LATEX, latex_sum, symbols_in

_WIDTH = 13  # names and numbers on one line
_SLOPE = r"\frac{\partial H}{\partial y}"
_END = r"\frac{\partial \Phi}{\partial y}"


class Derivation(NamedTuple):
    """All that is printed, for LaTeX and for a page alike."""

    statement: Statement
    conditions: Conditions
    controls: Sequence[str]
    law: Literal["ordinary", "caputo", "integral", "any"]  # how the adjoint's equation is put
    symbols: list[tuple[str, Node]]  # the operator's part in it; `clock` is s(t)
    clock: Node | None

    @property
    def adjoint(self) -> str:
        """The name of the adjoint of any state y."""
        return self.statement.adjoints[self.statement.states[0]].partition("_")[0] + "_y"

    @property
    def has_final_cost(self) -> bool:
        return self.statement.final_cost != ZERO

    @property
    def limits(self) -> Iterator[tuple[str, Constraint, Node, Node]]:
        """Each constraint's multiplier, and its two sides as they were given."""
        pairs = zip(self.conditions.multipliers, self.statement.constraints, strict=True)
        for name, one in pairs:
            formula = one.formula if one.sign > 0 else tidied(negative(one.formula))
            yield name, one, formula, Number(one.sign * one.limit + 0.0)


def derivation(subject: Model | OptimalControl) -> Derivation:
    """Under a result's own operator; for a model, under any operator on the plain clock."""
    if isinstance(subject, Model):
        statement = Statement(bind(subject), completed(subject, None))
        return Derivation(statement, conditions_of(statement), statement.controls, "any", [], None)
    problem = problem_of(subject)
    statement, forms, unit = problem.statement, problem.forms.forms, problem.forms.timing.unit
    gains, symbols = _gains(problem)
    clock = _in_time(time_formula(forms[0].clock), problem)
    law: Literal["ordinary", "caputo", "integral"] = "integral"
    if all(_is_caputo(form) for form in forms):
        if all(form.kernel.order == 1 for form in forms):
            law = "ordinary"
        elif clock == Name(TIME) and unit == 1:
            law = "caputo"
    if len(forms) == 1 and law != "ordinary":
        form = forms[0]
        symbols += [("a", Number(form.instantaneous)), ("b", Number(form.scale))] * (
            law != "caputo"
        )
        symbols += [("q", Number(form.kernel.order))] * isinstance(form.kernel, PowerKernel)
    shown = None if clock == Name(TIME) or law == "ordinary" else clock
    return Derivation(
        statement, conditions_of(statement, gains), problem.names, law, symbols, shown
    )


def _is_caputo(form: VolterraForm) -> bool:
    plain = not form.instantaneous and form.scale == 1
    return plain and isinstance(form.kernel, PowerKernel) and form.kernel.order <= 1


def _in_time(formula: Node, problem: Problem) -> Node:
    """A clock or a weight in the model's own time."""
    unit = problem.forms.timing.unit
    t = Name(TIME) if unit == 1 else quotient(Name(TIME), Number(unit))
    return tidied(substitute(formula, {TIME: t, "t0": Number(problem.start / unit)}))


def _gains(problem: Problem) -> tuple[dict[str, str], list[tuple[str, Node]]]:
    """For each state, the name of the weight times the clock's slope; and those formulas."""
    factors = [
        _in_time(
            product(derivative(time_formula(form.clock), {TIME: ONE}), time_formula(form.weight)),
            problem,
        )
        for form in problem.forms.forms
    ]
    stem = problem.statement.unused("omega", "kappa", "chi")
    distinct = [factor for factor in dict.fromkeys(factors) if factor != ONE]
    names = {one: stem + f"_{i + 1}" * (len(distinct) > 1) for i, one in enumerate(distinct)}
    of_state = zip(problem.statement.states, problem.forms.of_state, strict=True)
    gains = {state: names[factors[form]] for state, form in of_state if factors[form] in names}
    return gains, [(name, factor) for factor, name in names.items()]


def control_latex(subject: Model | OptimalControl) -> str:
    """The problem and the conditions for its optimum, in paragraphs. It needs amsmath."""
    found = derivation(subject)
    statement, conditions, name = found.statement, found.conditions, LATEX.name
    short = {state: f"{name(one)} = " for state, one in conditions.shorthands.items()}
    slopes = [
        rf"{short.get(state, '')}\frac{{\partial H}}{{\partial {name(state)}}} &= {_broken(terms)}"
        for state, terms in conditions.slopes.items()
    ]
    slopes += [
        rf"\frac{{\partial \Phi}}{{\partial {name(state)}}} &= {LATEX.write(node)}"
        for state, node in conditions.ends.items()
    ]
    adjoint = name(found.adjoint)
    final = [rf"\Phi &= {_broken(conditions.final)}"] if conditions.final else []
    return "\n".join(
        [
            "The controls minimise",
            _aligned(_problem(found)),
            "The Hamiltonian and the final term are" if final else "The Hamiltonian is",
            _aligned([f"H &= {_broken(conditions.hamiltonian)}", *final]),
            f"For each state $y$, the adjoint ${adjoint}$ solves",
            *_law(found, adjoint),
            _aligned(slopes),
            "The optimal controls are",
            _aligned(
                [_rule(one, conditions.rules[one], statement.bounds[one]) for one in found.controls]
            ),
            "",
        ]
    )


def _problem(found: Derivation) -> list[str]:
    statement = found.statement
    parts = [_integral(statement.cost)] * (statement.cost != ZERO)
    parts += [_final(statement.final_cost)] * found.has_final_cost
    lines = [f"J &= {' + '.join(parts)}"]
    for name in found.controls:
        low, high = (LATEX.write(Number(end)) for end in statement.bounds[name])
        lines.append(rf"{low} &\leq {LATEX.name(name)}(t) \leq {high}")
    for name, one, formula, limit in found.limits:
        left = {"integral": _integral, "final": _final}.get(one.kind, LATEX.write)(formula)
        sign, when = r"\leq" if one.sign > 0 else r"\geq", "(t)" * (one.kind == "ceiling")
        lines.append(
            rf"{left} &{sign} {LATEX.write(limit)}, \quad \text{{with the multiplier }}"
            rf"{LATEX.name(name)}{when} \geq 0"
        )
    return lines


def _law(found: Derivation, p: str) -> list[str]:
    has_end = bool(found.conditions.ends)
    end, symbols = _END if has_end else "0", [f"${_symbol(*pair)}$" for pair in found.symbols]
    caputo = rf"{{}}_{{t}}D_{{T}}^{{q}}\,{p} &= {_SLOPE}, \qquad "
    caputo += rf"{{}}_{{t}}I_{{T}}^{{1-q}}\,{p}(T) = {end}"
    right = "the right Riemann--Liouville derivative and integral, of the state's order $q$"
    if found.law == "ordinary":
        equation, words = rf"-\frac{{d{p}}}{{dt}} &= {_SLOPE}, \qquad {p}(T) = {end}", ""
    elif found.law == "caputo":
        equation, words = caputo, f"These are {right}. "
    else:
        lag, now = ("s({}) - s(t)", "\\frac{a}{s'(t)}") if found.clock else ("{} - t", "a")
        later, last = lag.format(r"\tau"), lag.format("T")
        equation = rf"{p}(t) &= {now}\,{_SLOPE} + b\int_t^T k({later})\,{_SLOPE}(\tau)\,d\tau"
        equation += rf" + b\,k({last})\,{_END}" * has_end
        words = (
            "The kernel $k$ and the weights $a$ and $b$ are those of the state's own equation, "
            r"$y = y_0 + a f + b\,(k * f)$; a power kernel is $k(u) = u^{q-1}/\Gamma(q)$. "
        )
        symbols += [f"$s(t) = {LATEX.write(found.clock)}$"] if found.clock else []
    parts = [_aligned([equation]), words + f"Here {', '.join(symbols)}. " * bool(symbols)]
    if found.law == "any":
        parts += [f"Under Caputo's derivative this is, with {right},", _aligned([caputo])]
    return [*filter(None, parts), "The right-hand sides are"]


def _symbol(name: str, value: Node) -> str:
    return f"{LATEX.name(name)} = {LATEX.write(value)}"


def _rule(control: str, rule: Rule, bounds: tuple[float, float]) -> str:
    u, (low, high) = LATEX.name(control), (LATEX.write(Number(end)) for end in bounds)
    if rule.kind == "explicit":
        formula, rest = LATEX.write(rule.quotient), ""
        if symbols_in(rule.formula) > _WIDTH:
            above = rf"\tilde{{{u}}}"
            formula = LATEX.fraction(above, LATEX.write(rule.divisor))
            rest = f" \\\\\n  {above} &= {_broken([*written_terms(rule.formula)])}"
        return rf"{{{u}}}^* &= \min\left({high}, \max\left({low}, {formula}\right)\right){rest}"
    slope = rf"\partial H/\partial {u}"
    between = r"\text{singular}" if rule.kind == "switching" else r"\text{the root}"
    return (
        rf"{{{u}}}^* &= \begin{{cases}} {low} & {slope} > 0 \\ {between} & {slope} = 0 \\ "
        rf"{high} & {slope} < 0 \end{{cases}} \\" + "\n"
        rf"  \frac{{\partial H}}{{\partial {u}}} &= {_broken([*written_terms(rule.formula)])}"
    )


def _integral(node: Node) -> str:
    return rf"\int_{{t_0}}^T {LATEX.brackets(LATEX.write(node))}\,dt"


def _final(node: Node) -> str:
    return rf"\left.{LATEX.brackets(LATEX.write(node))}\right|_{{t=T}}"


def _broken(terms: Sequence[Node]) -> str:
    return latex_sum(terms, _WIDTH)


def _aligned(lines: Sequence[str]) -> str:
    return "\\begin{align*}\n  " + " \\\\\n  ".join(lines) + "\n\\end{align*}"
