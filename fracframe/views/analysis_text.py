"""An analysis as plain text."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from fracframe.analysis.continuation import Bifurcation
from fracframe.analysis.overview import Overview, Rest
from fracframe.analysis.reproduction_number import NextGeneration
from fracframe.analysis.stability import Stability
from fracframe.views.text import cell, table

LARGEST_MATRIX = 12
NO_FORMULA = "no short formula was found, so this is a number only"


def verdict(stability: Stability) -> str:
    order = stability.critical_order
    change = "" if order is None else f"; that changes at order {order:.6g}"
    return ("stable" if stability.stable else "not stable") + change


def routh_hurwitz(stability: Stability) -> str:
    outcome = "passes" if stability.routh_hurwitz else "fails"
    return f"The Routh-Hurwitz test, which is for d/dt, {outcome}."


def listed(values: Any) -> str:
    return ", ".join(
        cell(complex(v) if v.imag else float(v.real)).strip("()") for v in values[:40]
    ) + " ..." * (len(values) > 40)


def matrix_rows(found: NextGeneration, name: str) -> list[list[Any]]:
    rows = zip(found.infected, getattr(found, name).tolist(), strict=True)
    return [[name, *found.infected], *([state, *row] for state, row in rows)]


def describe(overview: Overview) -> str:
    lines = [f"{overview.subject.model.name} under {overview.operator_name}", "", "Checks"]
    lines += [_paragraph(finding) for finding in overview.findings or ["no findings"]]
    lines += [_paragraph(f"{name}: {bound}") for name, bound in overview.findings.bounds.items()]
    if overview.next_generation:
        lines += ["", *reproduction_number(overview.next_generation)]
    if overview.sensitivity:
        ranked = sorted(overview.sensitivity.items(), key=lambda item: -abs(item[1]))
        lines += ["", "Sensitivity indices of R0 (the others are 0)"]
        lines.append(table((name, f"{index:+.6g}") for name, index in ranked if index))
    for rest in overview.equilibria or ():
        lines += _equilibrium(rest)
    if overview.contraction:
        lines += ["", "Existence and uniqueness", _paragraph(overview.contraction.message)]
    for part, reason in overview.unavailable.items():
        lines += ["", f"No {part.replace('r0', 'R0')}", _paragraph(reason)]
    return "\n".join(lines)


def describe_reproduction_number(found: NextGeneration) -> str:
    return "\n".join(reproduction_number(found))


def describe_stability(stability: Stability) -> str:
    return "\n".join([verdict(stability), *stability_details(stability)])


def describe_bifurcation(diagram: Bifurcation) -> str:
    name = diagram.parameter
    lines = [f"infection can first invade at {name} = {value:.8g}" for value in diagram.thresholds]
    lines += [
        f"fold at {name} = {fold.value:.8g}"
        + ("" if fold.r0 is None else f", where R0 = {fold.r0:.6g}")
        for fold in diagram.folds
    ]
    known = [*diagram.thresholds, *(fold.value for fold in diagram.folds)]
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


def _paragraph(text: object) -> str:
    return textwrap.fill(
        str(text),
        100,
        initial_indent="  ",
        subsequent_indent="    ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def reproduction_number(found: NextGeneration) -> Iterator[str]:
    yield f"R0 = {found.r0:.11g}"
    for part in found.parts:
        yield _paragraph(
            f"{part.r0:.11g} through {', '.join(part.states)}: {part.formula or NO_FORMULA}"
        )
    if found._free.note:
        yield _paragraph(found._free.note)
    yield "  new infections"
    yield table(found.new_infections.items(), "    ")
    if len(found.infected) <= LARGEST_MATRIX:
        yield from (table(matrix_rows(found, name)) for name in "FV")


def stability_details(stability: Stability) -> Iterator[str]:
    yield from map(_paragraph, (*stability.notes, f"eigenvalues: {listed(stability.eigenvalues)}"))
    if stability.polynomial is not None:
        yield _paragraph(f"characteristic polynomial: {listed(stability.polynomial)}")
    yield _paragraph(routh_hurwitz(stability))


def _equilibrium(rest: Rest) -> Iterator[str]:
    equilibrium, stability, lyapunov = rest
    yield from (
        "",
        f"Equilibrium, {equilibrium.kind}" + (f": {verdict(stability)}" if stability else ""),
    )
    yield _paragraph(", ".join(f"{name}={value:.12g}" for name, value in equilibrium.state.items()))
    if stability:
        yield from stability_details(stability)
    if lyapunov:
        yield _paragraph(lyapunov.message)
