"""Every analysis of a model. One that does not apply gives its reason, and spares the others."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import NamedTuple, ParamSpec, TypeVar

import numpy as np

from fracframe.analysis.checks import findings
from fracframe.analysis.contraction import Visited, contraction_of
from fracframe.analysis.equilibria import Equilibrium, Found, all_equilibria
from fracframe.analysis.formula import Working
from fracframe.analysis.generation import Generation
from fracframe.analysis.lyapunov import Lyapunov, candidate
from fracframe.analysis.order import under
from fracframe.analysis.progress import showing_progress, step
from fracframe.analysis.reproduction_number import NextGeneration, Part, result_of
from fracframe.analysis.stability import Stability, stability_at
from fracframe.analysis.subject import Subject
from fracframe.analysis.ulam_hyers import ulam_hyers_of
from fracframe.calculus.operator import operator_options
from fracframe.formulas.nodes import Node
from fracframe.formulas.printing import as_text
from fracframe.running.job import Job
from fracframe.running.runner import prepare
from fracframe.running.spec import ModelLike, RunSpec
from fracframe.support.errors import FracframeError, InputError
from fracframe.support.validation import Floats

T = TypeVar("T")
P = ParamSpec("P")
_SAMPLES = 2000
_LARGE_MODEL = 100  # states, above which no Lyapunov function is tried unasked
_MOST_PARTS = 40  # whose sensitivity is found
_STEPS = {"r0": "R0", "solution": "a run", "ulam_hyers": "Ulam-Hyers constants"}
_MOST_FORMULAS = 6  # equilibria that are sought in symbols


class Rest(NamedTuple):
    """An equilibrium, and what is known of it."""

    equilibrium: Equilibrium
    stability: Stability | None
    lyapunov: Lyapunov | None
    formulas: Mapping[str, Node]
    note: str


class Overview:
    """A part that is None has its reason in `unavailable`."""

    def __init__(self, model: ModelLike, spec: RunSpec) -> None:
        self.subject = subject = under(model, spec)[0]
        self.spec = (
            spec if spec.t_end is not None else spec.varied(t_end=subject.model.t_end or 100.0)
        )
        job = prepare(subject.given, self.spec)  # refuses bad arguments before any work
        self.operator = job.operator
        self.unavailable: dict[str, str] = {}
        with showing_progress(len(subject.states)):
            self._analyse(job)

    def _analyse(self, job: Job) -> None:
        subject = self.subject
        with step("checks"):
            self.findings = findings(subject)
        generation = self.attempt("r0", Generation, subject)
        self.working = Working(generation) if generation else None
        self.next_generation = self.working and result_of(self.working)
        parts = self.next_generation.parts if self.next_generation else []
        self.sensitivities = {
            part.states: indices
            for part in parts[:_MOST_PARTS]
            if (indices := self.attempt("sensitivity", _indices, part))
        }
        self.sensitivity = self.sensitivities.get(parts[0].states) if parts else None
        found = self.attempt("equilibria", all_equilibria, subject)
        rests = [self._rest(one, rank) for rank, one in enumerate(found or ())]
        self.equilibria = None if found is None else rests
        visited = Visited(job)
        self.solution = self.attempt("solution", lambda: visited.solution)
        self.contraction = self.attempt("contraction", contraction_of, visited)
        self.ulam_hyers = self.attempt("ulam_hyers", ulam_hyers_of, visited, self.spec)

    def attempt(
        self, part: str, compute: Callable[P, T], /, *args: P.args, **keywords: P.kwargs
    ) -> T | None:
        try:
            with step(_STEPS.get(part, part)):
                return compute(*args, **keywords)
        except FracframeError as error:
            self.unavailable[part] = str(error)
            return None

    def _rest(self, found: Found, rank: int) -> Rest:
        equilibrium, y, isolated = found
        subject, working, note, lyapunov = self.subject, self.working, "", None
        stability = self.attempt(
            "stability", stability_at, subject, self.operator, y, spec=self.spec
        )
        elsewhere = not equilibrium.endemic and not (
            working and np.array_equal(working.generation.free.y, y)
        )
        if elsewhere and working:
            note = (
                "The model ends here without the disease. R0 is not taken here: see its convention."
            )
        if equilibrium.endemic and subject.has_waiting_totals:
            note = (
                "A total leaves out those who are in a delayed flow, so the history has a say in "
                "this state. It is the one for d/dt; under memory, a run may end in another."
            )
        if not isolated:
            note = "This is one point of a continuum of equilibria."
        if stability and _may_attract(stability) and not elsewhere:
            lyapunov = self.attempt("lyapunov", _lyapunov, subject, y)
        wanted = equilibrium.endemic and rank < _MOST_FORMULAS
        return Rest(
            equilibrium,
            stability,
            lyapunov,
            working.equilibrium(y) if working and wanted else {},
            note,
        )

    def to_dict(self) -> dict[str, object]:
        """As plain data, but for arrays."""
        found, sums = self.next_generation, self.subject.structure.sums
        return {
            "model": self.subject.model.name,
            "operator": {"name": self.operator.name, **operator_options(self.operator)},
            "parameters": {k: x for k, x in self.subject.constants.items() if k not in sums},
            "findings": [asdict(finding) for finding in self.findings],
            "flows": self.findings.flows,
            "bounds": {name: asdict(bound) for name, bound in self.findings.bounds.items()},
            "r0": found and found.r0,
            "next_generation": found and self._matrices_as_dict(found),
            "sensitivity": self.sensitivity,
            "equilibria": self.equilibria and [self._rest_as_dict(one) for one in self.equilibria],
            "contraction": self.contraction and asdict(self.contraction),
            "ulam_hyers": self.ulam_hyers and asdict(self.ulam_hyers),
            "unavailable": self.unavailable,
        }

    def _matrices_as_dict(self, found: NextGeneration) -> dict[str, object]:
        names = (
            "infected",
            "new_infections",
            "disease_free",
            "F",
            "V",
            "formula",
            "formulas",
            "notes",
        )
        parts = [
            {
                **{name: getattr(part, name) for name in ("states", "r0", "formula")},
                "sensitivity": self.sensitivities.get(part.states),
            }
            for part in found.parts
        ]
        return {
            **{name: getattr(found, name) for name in names},
            "parts": parts,
            "note": self.working and self.working.generation.free.note,
        }

    def _rest_as_dict(self, rest: Rest) -> dict[str, object]:
        equilibrium, stability = rest[:2]
        verdict = stability and asdict(stability) | {
            "eigenvalues": [[value.real, value.imag] for value in stability.eigenvalues.tolist()]
        }
        y = np.array(list(equilibrium.state.values()))
        known = self.working and (rest.formulas or not equilibrium.endemic)
        formulas = self.working.equilibrium(y, with_r0=False) if self.working and known else {}
        return {
            **{name: getattr(equilibrium, name) for name in ("kind", "endemic", "state")},
            "formulas": {name: as_text(tree) for name, tree in formulas.items()},
            "stability": verdict,
            "lyapunov": rest.lyapunov and asdict(rest.lyapunov),
            "note": rest.note,
        }


def _lyapunov(subject: Subject, y: Floats) -> Lyapunov:
    if len(y) > _LARGE_MODEL:
        raise InputError(
            f"Above {_LARGE_MODEL} states, only ff.lyapunov tries a Lyapunov function."
        )
    return candidate(subject, y, _SAMPLES)


def _indices(part: Part) -> dict[str, float]:
    return part.sensitivity


def _may_attract(stability: Stability) -> bool:
    """Lyapunov functions are tested under d/dt, so a mode that grows there rules them out too."""
    values = stability.eigenvalues
    return stability.stable and bool(values.real.max() <= 1e-11 * np.abs(values).max())
