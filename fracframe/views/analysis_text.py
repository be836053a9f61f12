"""An analysis as plain text."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from fracframe.formulas.nodes import total
from fracframe.formulas.printing import as_text
from fracframe.views.answers import answers, operator_title
from fracframe.views.text import cell, table
from fracframe.views.worked import MOST_LISTED, Line, Worked
from fracframe.views.written import firsts, totals

if TYPE_CHECKING:
    from fracframe.analysis.bifurcation import Bifurcation, Hopf
    from fracframe.analysis.checks import Findings
    from fracframe.analysis.formula import Working
    from fracframe.analysis.overview import Overview, Rest
    from fracframe.analysis.reproduction_number import NextGeneration
    from fracframe.analysis.stability import Stability

NO_FORMULA = "no short formula was found, so this is a number only"
_PART_NAMES = {"ulam_hyers": "Ulam-Hyers constants", "lyapunov": "Lyapunov function"}
_ANSWERED = ("r0", "equilibria", "stability", "solution")  # whose reasons are among the answers
_FEW_INDICES = 8
_MOST_TERMS = 12
_WIDTH = 100


def verdict(stability: Stability) -> str:
    if not len(stability.eigenvalues):
        return "no linear test applies"
    limits = {"order": stability.critical_order, "a lag of": stability.critical_delay}
    edges = [f"at {what} {value:.6g}" for what, value in limits.items() if value is not None]
    change = f"; that changes {', or '.join(edges)}" * bool(edges)
    return ("stable" if stability.stable else "not stable") + change


def routh_hurwitz(stability: Stability) -> str:
    outcome = "passes" if stability.routh_hurwitz else "fails"
    return f"The Routh-Hurwitz test, which is for d/dt, {outcome}."


def listed(values: Iterable[complex]) -> str:
    shown = [cell(complex(v) if v.imag else float(v.real)).strip("()") for v in values]
    return ", ".join(shown[:MOST_LISTED]) + " ..." * (len(shown) > MOST_LISTED)


def some_findings(findings: Findings) -> list[str]:
    return _some(_folded(map(str, findings)))


def bounds(findings: Findings) -> list[str]:
    return _some(_folded(f"{k}: {bound}" for k, bound in findings.bounds.items()), _MOST_TERMS)


def _folded(lines: Iterable[str]) -> list[str]:
    return [
        line + f" (and the like in {count - 1} more groups)" * (count > 1)
        for line, count in firsts(lines).items()
    ]


def _some(lines: list[str], most: int = MOST_LISTED) -> list[str]:
    return [*lines[:most], *[f"and {len(lines) - most:,} more"] * (len(lines) > most)]


def sensitivities(
    overview: Overview, worked: Worked
) -> list[tuple[str, tuple[str, ...], list[tuple[str, float]]]]:
    """Each part's symbol and states, and its indices that are not 0, the largest first.

    A family's is the sum of its members', which is the index of scaling them all.
    """
    found = []
    for line, states in worked.parts:
        summed = totals(overview.subject.structure, overview.sensitivities.get(states, {}))
        indices = [(name, index) for name, index in summed.items() if abs(index) > 1e-12]
        if indices:
            found.append((line.name, states, sorted(indices, key=lambda x: -round(abs(x[1]), 9))))
    return found


def worked_out(overview: Overview) -> Worked | None:
    states = [rest.formulas for rest in overview.equilibria or ()]
    return Worked(overview.working, states) if overview.working else None


def describe(overview: Overview, full: bool = False) -> str:
    """The answers, and then how they come about. Matrices and polynomials only in `full`."""
    lines = [f"{overview.subject.model.name} under {operator_title(overview)}", ""]
    for question, sentences in answers(overview):
        for index, parts in enumerate(sentences):
            text = "".join(map(cell, parts))
            lines.append(_paragraph(text, f"{question * (not index):10}", " " * 12))
    lines += ["", "Checks"]
    lines += [*map(_paragraph, _verdicts(overview.findings)), *_reading(overview.findings, "  ")]
    if worked := worked_out(overview):
        lines += ["", *_reproduction_number(worked), *(_matrices(worked) if full else ())]
        lines += _sensitivities(overview, worked, full)
    for number, rest in enumerate(overview.equilibria or (), start=1):
        state = totals(overview.subject.structure, rest.equilibrium.state)
        lines += _equilibrium(number, rest, rest.equilibrium.state if full else state, worked, full)
    if overview.contraction:
        lines += ["", "Existence and uniqueness", _paragraph(overview.contraction.message)]
    if overview.ulam_hyers:
        lines += ["", "Ulam-Hyers stability", _paragraph(overview.ulam_hyers.message)]
    for part, reason in overview.unavailable.items():
        if part not in _ANSWERED:
            lines += ["", f"No {_PART_NAMES.get(part, part)}", _paragraph(reason)]
    lines += ["", "--full adds F and V, the eigenvalues and their polynomials."] * (not full)
    return "\n".join(lines)


def describe_findings(findings: Findings) -> str:
    return "\n".join([*_verdicts(findings), *_reading(findings, "")])


def describe_reproduction_number(_: NextGeneration, working: Working) -> str:
    worked = Worked(working)
    return "\n".join([*_reproduction_number(worked), *_matrices(worked)])


def describe_stability(stability: Stability) -> str:
    return "\n".join([verdict(stability), *_stability_details(stability, full=True)])


def describe_bifurcation(diagram: Bifurcation) -> str:
    name = diagram.parameter
    lines = [f"infection can first invade at {name} = {value:.7g}" for value in diagram.thresholds]
    lines += [
        f"fold at {name} = {fold.value:.7g}"
        + ("" if fold.r0 is None else f", where R0 = {fold.r0:.6g}")
        for fold in diagram.folds
    ]
    lines += [
        f"Hopf point at {name} = {one.value:.7g}{_change(diagram, one)}" for one in diagram.hopfs
    ]
    known = [
        *diagram.thresholds,
        *(one.value for one in diagram.folds),
        *(one.value for one in diagram.hopfs),
    ]
    for branch in diagram.branches:
        for index in np.flatnonzero(np.diff(branch.stable)):
            low, high = sorted(branch.values[index : index + 2])
            if not any(
                low - 1e-4 * abs(low) <= value <= high + 1e-4 * abs(high) for value in known
            ):
                lines.append(
                    f"a branch changes stability between {name} = {low:.5g} and {high:.5g}"
                )
    lines += ["backward: endemic equilibria exist where R0 < 1"] * diagram.backward
    return "\n".join([f"Bifurcations in {name}", *map(_paragraph, lines or ["none in this range"])])


def _change(diagram: Bifurcation, hopf: Hopf) -> str:
    for branch in diagram.branches:
        if (branch.values[np.flatnonzero(np.diff(branch.stable))] == hopf.value).any():
            return ", where a branch changes stability between rest and oscillation"
    return ", on a branch that is unstable on both sides"


def _paragraph(text: object, indent: str = "  ", later: str = "") -> str:
    return textwrap.fill(
        str(text),
        _WIDTH,
        initial_indent=indent,
        subsequent_indent=later or indent + "  ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def _verdicts(findings: Findings) -> list[str]:
    return [*(some_findings(findings) or ["no findings"]), *bounds(findings)]


def _reading(findings: Findings, indent: str) -> Iterator[str]:
    kinds: dict[str, list[tuple[str, str]]] = {"births": [], "flows": [], "deaths": []}
    for label in firsts(findings.flows):
        rate = findings.flows[label]
        kind = "births" if label.startswith("->") else "deaths" if label.endswith("->") else "flows"
        kinds[kind].append(
            (label, textwrap.shorten(rate[: 4 * _WIDTH], 3 * _WIDTH, placeholder=" ..."))
        )
    rows = [
        [kind * (not index), *row]
        for kind, flows in kinds.items()
        for index, row in enumerate(flows[:MOST_LISTED] or [("none", "")])
        if findings.flows
    ]
    if rows:
        yield f"{indent}The equations were read as follows; a forgotten gain shows as a death."
        yield table(rows, indent + "  ")
    if (more := sum(len(flows[MOST_LISTED:]) for flows in kinds.values())) > 0:
        yield f"{indent}  and {more:,} more"
    if alike := len(findings.flows) - sum(map(len, kinds.values())):
        yield f"{indent}  and {alike:,} between the same classes in other groups"


def _reproduction_number(worked: Worked) -> Iterator[str]:
    generation = worked.generation
    yield f"R0 = {generation.r0:.6g}" + ", the largest of these" * bool(worked.parts[1:])
    for (symbol, tree, number), states in worked.parts:
        formula = f"{symbol} = {as_text(tree)}" if tree else NO_FORMULA
        yield _paragraph(f"{number:.6g} through {', '.join(worked.brief(states))}: {formula}")
    yield from map(_line, worked.legend)
    yield from map(_paragraph, generation.notes)


def _matrices(worked: Worked) -> Iterator[str]:
    yield _paragraph(worked.origin)
    yield from map(_line, worked.disease_free)
    yield "  new infections"
    rates = (
        (name, as_text(total(*terms[:_MOST_TERMS])) + " ..." * (len(terms) > _MOST_TERMS))
        for name, terms in worked.new_infections
    )
    yield table(rates, "    ")
    states = worked.generation.infected
    for name, rows in worked.numbers.items():
        yield table([[name, *states], *([s, *row] for s, row in zip(states, rows, strict=True))])
        yield from _in_symbols(worked, name)


def _line(line: Line) -> str:
    name, formula, value = line
    sides = [name, formula and as_text(formula), None if value is None else f"{value:.6g}"]
    return _paragraph(" = ".join(dict.fromkeys(filter(None, sides))), "    ")


def _in_symbols(worked: Worked, name: str) -> Iterator[str]:
    """As a table if that fits, and else entry by entry."""
    states = worked.generation.infected
    if rows := [list(map(as_text, row)) for row in worked.matrices.get(name, ())]:
        whole = table([[name, *states], *([s, *row] for s, row in zip(states, rows, strict=True))])
        if max(map(len, whole.splitlines())) <= _WIDTH:
            yield whole
            return
        for state, row in zip(states, rows, strict=True):
            entries = (pair for pair in zip(states, row, strict=True) if pair[1] != "0")
            yield from (
                _paragraph(f"{name}[{state}, {s}] = {entry}", "    ") for s, entry in entries
            )


def _sensitivities(overview: Overview, worked: Worked, full: bool) -> Iterator[str]:
    for symbol, states, indices in sensitivities(overview, worked):
        of = f"{symbol}, through {', '.join(worked.brief(states))}" if worked.parts[1:] else "R0"
        shown = indices if full else indices[:_FEW_INDICES]
        rest = "0" if len(shown) == len(indices) else "smaller"
        yield from ("", f"Sensitivity indices of {of} (the others are {rest})")
        yield table((name, f"{index:+.6g}") for name, index in shown)


def _stability_details(stability: Stability, full: bool) -> Iterator[str]:
    yield from map(_paragraph, stability.notes)
    if len(stability.eigenvalues):
        if full:
            yield _paragraph(f"eigenvalues: {listed(stability.eigenvalues)}")
        if full and stability.polynomial is not None:
            yield _paragraph(f"characteristic polynomial: {listed(stability.polynomial)}")
        yield _paragraph(routh_hurwitz(stability))


def _equilibrium(
    number: int, rest: Rest, state: Mapping[str, float], worked: Worked | None, full: bool
) -> Iterator[str]:
    equilibrium, stability, lyapunov, formulas, note = rest
    judged = f": {verdict(stability)}" if stability else ""
    yield from ("", f"Equilibrium {number}, {equilibrium.kind}{judged}")
    values = [f"{name}={value:.6g}" for name, value in state.items()]
    yield _paragraph(", ".join(values if full else _some(values)))
    yield from map(_line, worked.state(formulas) if worked else ())
    if note:
        yield _paragraph(note)
    if stability:
        yield from _stability_details(stability, full)
    if lyapunov:
        yield _paragraph(lyapunov.message)
