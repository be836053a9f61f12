"""What an analysis comes to, in a few lines for the top of the text and of the page."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, TypeAlias

from fracframe.calculus.operator import operator_options
from fracframe.formulas.nodes import Name, Node, total
from fracframe.running.solution import trajectory_of
from fracframe.support.errors import listing
from fracframe.views.text import orders_text
from fracframe.views.written import brief, totals

if TYPE_CHECKING:
    from fracframe.analysis.overview import Overview, Rest

Sentence: TypeAlias = list[str | float | Node]
_FEW = 3


def operator_title(overview: Overview) -> str:
    """As a run is headed, but with each state's order and any other options that were given."""
    options, given = operator_options(overview.operator), overview.spec.options
    others = {k: v for k, v in options.items() if k in given and k not in ("order", "stages")}
    if isinstance(order := options.get("order"), Mapping | list | tuple):
        others = {"order": given.get("order", order), **others}  # as given, it may name families
    orders = orders_text(options) if "stages" in options or isinstance(order, int | float) else ""
    shown = (f", {k} {_shown(v)}" for k, v in others.items() if v is not None)
    return overview.operator.name + orders + "".join(shown)


def _shown(option: object) -> str:
    if isinstance(option, Mapping):
        return "(" + listing(f"{key}: {_shown(value)}" for key, value in option.items()) + ")"
    if isinstance(option, list | tuple):
        return "(" + listing(map(_shown, option)) + ")"
    return f"{option:g}" if isinstance(option, float) else str(option)


def answers(overview: Overview) -> list[tuple[str, list[Sentence]]]:
    return [
        ("Findings", [*_findings(overview)]),
        ("R0", [_r0(overview)]),
        ("Stable", [*_stable(overview)]),
        ("Peak", [*_peaks(overview)]),
    ]


def _findings(overview: Overview) -> Iterator[Sentence]:
    found = overview.findings
    if len(found) > 1:
        counts = Counter(finding.code for finding in found)
        yield [", ".join(f"{count} {code}" for code, count in counts.items()), "; the first:"]
    yield [str(found[0]) if found else "none"]


def _r0(overview: Overview) -> Sentence:
    if overview.working is None:
        return ["none. ", overview.unavailable["r0"]]
    generation = overview.working.generation
    convention = ", by a convention that is named below" * bool(generation.free.note)
    return [generation.r0, convention]


def _stable(overview: Overview) -> Iterator[Sentence]:
    rests, reasons = overview.equilibria, overview.unavailable
    if reason := reasons.get("equilibria") or reasons.get("stability"):
        repeated = reason == reasons.get("r0")
        yield ["not known" + (", for the same reason" if repeated else f". {reason}")]
        return
    numbered = list(enumerate(rests or (), start=1))
    stable = [(n, rest) for n, rest in numbered if rest.stability and rest.stability.stable]
    for number, rest in stable[:_FEW]:
        yield [
            f"the {rest.equilibrium.kind} equilibrium ({number} of {len(numbered)})",
            *_infected_in(overview, rest),
            *_limits(overview, rest),
        ]
    if len(stable) > _FEW:
        yield [f"and {len(stable) - _FEW} more"]
    if len(numbered) == 1 and not stable:
        yield [f"none: only the {numbered[0][1].equilibrium.kind} equilibrium was found"]
    elif not stable:
        yield [
            f"none of the {len(numbered)} equilibria found"
            if numbered
            else "no equilibrium was found"
        ]


def _infected_in(overview: Overview, rest: Rest) -> Sentence:
    state, parts = rest.equilibrium.state, list[str | float | Node]()
    present = totals(overview.subject.structure, {k: state[k] for k in rest.equilibrium.infected})
    for name, value in list(present.items())[: _FEW + 1]:
        parts += [", " if parts else ", with ", Name(name), " = ", value]
    return [*parts, " and more" * (len(present) > _FEW + 1)]


def _limits(overview: Overview, rest: Rest) -> Iterator[str | float]:
    """A critical order above 1 is left to the details, unless the order is above 1 too."""
    assert rest.stability is not None
    if rest.stability.artefact:
        yield "; only as an artefact of the operator"
    critical, order = (
        rest.stability.critical_order,
        operator_options(overview.operator).get("order"),
    )
    if critical is not None and (critical <= 1 or (isinstance(order, int | float) and order > 1)):
        yield from ("; that changes at order ", critical)
    if rest.stability.critical_delay is not None:
        yield from ("; that changes at a lag of ", rest.stability.critical_delay)


def _peaks(overview: Overview) -> Iterator[Sentence]:
    """Of each infected state if they are few, and else of all the infected in each population."""
    if overview.solution is None:
        yield ["not known. ", overview.unavailable["solution"]]
        return
    subject, path = overview.subject, trajectory_of(overview.solution)
    infected = subject.structure.infected
    names = brief(subject.structure, infected or subject.states)
    sums: dict[str | Node, list[str]] = {Name(name): [name] for name in names[:_FEW]}
    if infected and len(names) > _FEW:
        homes = subject.ledger.populations
        if len(homes) > _FEW or homes.keys() != subject.structure.populations.keys():
            sums = {"all infected states together": list(infected)}
        else:
            sums = {
                f"infected {k}": [s for s in infected if s in home] for k, home in homes.items()
            }
    for label, members in sums.items():
        if members:
            time, value = path.peak(total(*map(path.formula, members)))
            when = {path.dense.start: ", the start", path.dense.end: ", the end of the run"}
            yield [label, ": ", value, " at t = ", float(f"{time:.5g}"), when.get(time, "")]
    for message in overview.solution.warnings[:1]:
        yield [f"the run warns: {message}"]
