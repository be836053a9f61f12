"""Every analysis of a model. One that does not apply gives its reason, and spares the others."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, TypeVar

from fracframe.analysis import theorems
from fracframe.analysis.checks import Findings, findings
from fracframe.analysis.equilibria import Equilibrium, all_equilibria
from fracframe.analysis.reproduction_number import NextGeneration, matrices, sensitivity
from fracframe.analysis.stability import Stability, stability_at
from fracframe.analysis.subject import Subject
from fracframe.calculus.operator import Operator, operator_options
from fracframe.running.registry import get_model
from fracframe.running.runner import prepare
from fracframe.running.spec import ModelLike, OperatorLike, RunSpec
from fracframe.support.errors import FracframeError

T = TypeVar("T")
_SAMPLES = 2000


class Rest(NamedTuple):
    """An equilibrium, and what is known of it."""

    equilibrium: Equilibrium
    stability: Stability | None
    lyapunov: theorems.Lyapunov | None


@dataclass
class Overview:
    """A part that is None has its reason in `unavailable`."""

    subject: Subject
    operator: Operator
    keywords: dict[str, Any]
    findings: Findings
    unavailable: dict[str, str]
    next_generation: NextGeneration | None = None
    sensitivity: dict[str, float] | None = None
    equilibria: list[Rest] | None = None
    contraction: theorems.Contraction | None = None

    def attempt(
        self, part: str, compute: Callable[..., T], *args: Any, **keywords: Any
    ) -> T | None:
        try:
            return compute(*args, **keywords)
        except FracframeError as error:
            self.unavailable[part] = str(error)
            return None

    @property
    def operator_name(self) -> str:
        options = operator_options(self.operator)
        shown = [
            f"{k} = {v}"
            for k, v in options.items()
            if v is not None and k in ("order", *self.keywords)
        ]
        return ", ".join([self.operator.name, *shown])

    def to_dict(self) -> dict[str, Any]:
        """As plain data, but for arrays."""
        found = self.next_generation
        return {
            "model": self.subject.model.name,
            "operator": {"name": self.operator.name, **operator_options(self.operator)},
            "parameters": self.subject.constants,
            "findings": [asdict(finding) for finding in self.findings],
            "bounds": {name: asdict(bound) for name, bound in self.findings.bounds.items()},
            "r0": found and found.r0,
            "next_generation": found and _matrices_as_dict(found),
            "sensitivity": self.sensitivity,
            "equilibria": self.equilibria and [_rest_as_dict(rest) for rest in self.equilibria],
            "contraction": self.contraction and asdict(self.contraction),
            "unavailable": self.unavailable,
        }


def overview(model: ModelLike, operator: OperatorLike, keywords: Mapping[str, Any]) -> Overview:
    subject = Subject(get_model(model), keywords.get("parameters"), keywords.get("initial"))
    keywords = {"t_end": subject.model.t_end or 100.0, **keywords}
    made = prepare(
        model, RunSpec.of(operator, **keywords)
    ).operator  # refuses bad arguments before any work
    result = Overview(subject, made, keywords, findings(subject), {})
    result.next_generation = result.attempt("r0", matrices, subject)
    if result.next_generation:
        result.sensitivity = result.attempt("sensitivity", sensitivity, result.next_generation)
    if (found := result.attempt("equilibria", all_equilibria, subject)) is not None:
        result.equilibria = [
            Rest(
                one,
                result.attempt("stability", stability_at, subject, made, one._y),
                result.attempt("lyapunov", theorems.candidate, subject, one._y, _SAMPLES)
                if one.endemic or result.next_generation
                else None,
            )
            for one in found
        ]
    result.contraction = result.attempt(
        "contraction", theorems.contraction, model, made, **keywords
    )
    return result


def _matrices_as_dict(found: NextGeneration) -> dict[str, Any]:
    names = ("infected", "new_infections", "disease_free", "F", "V", "formula")
    parts = [{"states": one.states, "r0": one.r0, "formula": one.formula} for one in found.parts]
    return {
        **{name: getattr(found, name) for name in names},
        "parts": parts,
        "note": found._free.note,
    }


def _rest_as_dict(rest: Rest) -> dict[str, Any]:
    equilibrium, stability, lyapunov = rest
    verdict = stability and asdict(stability) | {
        "eigenvalues": [[value.real, value.imag] for value in stability.eigenvalues.tolist()]
    }
    return {
        **{name: getattr(equilibrium, name) for name in ("kind", "endemic", "state")},
        "stability": verdict,
        "lyapunov": lyapunov and asdict(lyapunov),
    }
