"""An analysis as plain text."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from fracframe.formulas.printing import as_text
from fracframe.views.text import cell, table
from fracframe.views.worked import LARGEST_MATRIX, Line, Worked

if TYPE_CHECKING:
    from fracframe.analysis.bifurcation import Bifurcation, Hopf
    from fracframe.analysis.checks import Findings
    from fracframe.analysis.formula import Working
    from fracframe.analysis.overview import Overview, Rest
    from fracframe.analysis.reproduction_number import NextGeneration
    from fracframe.analysis.stability import Stability

NO_FORMULA = "no short formula was found, so this is a number only"
_PART_NAMES = {"r0": "R0", "ulam_hyers": "Ulam-Hyers constants"}
_MOST_LISTED = 40
_WIDTH = 100


def verdict(stability: Stability) -> str:
    if not len(stability.eigenvalues):
        return "no linear test applies"
    order = stability.critical_order
    change = "" if order is None else f"; that changes at order {order:.6g}"
    return ("stable" if stability.stable else "not stable") + change


def routh_hurwitz(stability: Stability) -> str:
    outcome = "passes" if stability.routh_hurwitz else "fails"
    return f"The Routh-Hurwitz test, which is for d/dt, {outcome}."


def listed(values: Iterable[complex]) -> str:
    shown = [cell(complex(v) if v.imag else float(v.real)).strip("()") for v in values]
    return ", ".join(shown[:_MOST_LISTED]) + " ..." * (len(shown) > _MOST_LISTED)


def reading(findings: Findings) -> dict[str, dict[str, str]]:
    """What the equations were taken for, by kind."""
    kinds: dict[str, dict[str, str]] = {"births": {}, "flows": {}, "deaths": {}}
    for label, rate in findings.flows.items():
        kind = "births" if label.startswith("->") else "deaths" if label.endswith("->") else "flows"
        kinds[kind][label] = rate
    return kinds if findings.flows else {}


def worked_out(overview: Overview) -> Worked | None:
    states = [rest.formulas for rest in overview.equilibria or ()]
    return Worked(overview.working, states) if overview.working else None


def describe(overview: Overview) -> str:
    lines = [f"{overview.subject.model.name} under {overview.operator_name}", "", "Checks"]
    lines += [*map(_paragraph, _verdicts(overview.findings)), *_reading(overview.findings, "  ")]
    if worked := worked_out(overview):
        lines += ["", *_reproduction_number(worked), *_sensitivities(overview, worked)]
    for rest in overview.equilibria or ():
        lines += _equilibrium(rest, worked)
    if overview.contraction:
        lines += ["", "Existence and uniqueness", _paragraph(overview.contraction.message)]
    if overview.ulam_hyers:
        lines += ["", "Ulam-Hyers stability", _paragraph(overview.ulam_hyers.message)]
    for part, reason in overview.unavailable.items():
        lines += ["", f"No {_PART_NAMES.get(part, part)}", _paragraph(reason)]
    return "\n".join(lines)


def describe_findings(findings: Findings) -> str:
    return "\n".join([*_verdicts(findings), *_reading(findings, "")])


def describe_reproduction_number(_: NextGeneration, working: Working) -> str:
    return "\n".join(_reproduction_number(Worked(working)))


def describe_stability(stability: Stability) -> str:
    return "\n".join([verdict(stability), *_stability_details(stability)])


def describe_bifurcation(diagram: Bifurcation) -> str:
    name = diagram.parameter
    lines = [f"infection can first invade at {name} = {value:.8g}" for value in diagram.thresholds]
    lines += [
        f"fold at {name} = {fold.value:.8g}"
        + ("" if fold.r0 is None else f", where R0 = {fold.r0:.6g}")
        for fold in diagram.folds
    ]
    lines += [
        f"Hopf point at {name} = {one.value:.8g}{_change(diagram, one)}" for one in diagram.hopfs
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


def _paragraph(text: object, indent: str = "  ") -> str:
    return textwrap.fill(
        str(text),
        _WIDTH,
        initial_indent=indent,
        subsequent_indent=indent + "  ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def _verdicts(findings: Findings) -> Iterator[str]:
    yield from map(str, findings) if findings else ["no findings"]
    yield from (f"{name}: {bound}" for name, bound in findings.bounds.items())


def _reading(findings: Findings, indent: str) -> Iterator[str]:
    rows = [
        [kind * (not index), label, rate]
        for kind, flows in reading(findings).items()
        for index, (label, rate) in enumerate(flows.items() or [("none", "")])
    ]
    if rows:
        yield f"{indent}The equations were read as follows; a forgotten gain shows as a death."
        yield table(rows, indent + "  ")


def _reproduction_number(worked: Worked) -> Iterator[str]:
    generation = worked.generation
    yield f"R0 = {generation.r0:.11g}" + ", the largest of these" * bool(worked.parts[1:])
    for (symbol, tree, number), states in worked.parts:
        formula = f"{symbol} = {as_text(tree)}" if tree else NO_FORMULA
        yield _paragraph(f"{number:.11g} through {', '.join(states)}: {formula}")
    yield from map(_line, worked.legend)
    yield from map(_paragraph, (*generation.notes, worked.origin))
    yield from map(_line, worked.disease_free[:_MOST_LISTED])
    yield "  new infections"
    yield table(((name, as_text(rate)) for name, rate in worked.new_infections.items()), "    ")
    for name in "FV" if len(generation.infected) <= LARGEST_MATRIX else ():
        yield from (table(worked.numbers(name)), *_in_symbols(worked, name))


def _line(line: Line) -> str:
    name, formula, value = line
    sides = [name, formula and as_text(formula), None if value is None else f"{value:.12g}"]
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


def _sensitivities(overview: Overview, worked: Worked) -> Iterator[str]:
    for (symbol, *_), states in worked.parts[:_MOST_LISTED]:
        if rows := _ranked(overview.sensitivities.get(states, {})):
            of = f"{symbol}, through {', '.join(states)}" if worked.parts[1:] else "R0"
            yield from ("", f"Sensitivity indices of {of} (the others are 0)", table(rows))


def _ranked(indices: Mapping[str, float]) -> list[tuple[str, str]]:
    ranked = sorted(indices.items(), key=lambda item: -round(abs(item[1]), 9))
    return [(name, f"{index:+.6g}") for name, index in ranked if index]


def _stability_details(stability: Stability) -> Iterator[str]:
    yield from map(_paragraph, stability.notes)
    if len(stability.eigenvalues):
        yield _paragraph(f"eigenvalues: {listed(stability.eigenvalues)}")
        if stability.polynomial is not None:
            yield _paragraph(f"characteristic polynomial: {listed(stability.polynomial)}")
        yield _paragraph(routh_hurwitz(stability))


def _equilibrium(rest: Rest, worked: Worked | None) -> Iterator[str]:
    equilibrium, stability, lyapunov, formulas, note = rest
    yield from (
        "",
        f"Equilibrium, {equilibrium.kind}" + (f": {verdict(stability)}" if stability else ""),
    )
    yield _paragraph(", ".join(f"{name}={value:.12g}" for name, value in equilibrium.state.items()))
    yield from map(_line, worked.state(formulas) if worked else ())
    if note:
        yield _paragraph(note)
    if stability:
        yield from _stability_details(stability)
    if lyapunov:
        yield _paragraph(lyapunov.message)
