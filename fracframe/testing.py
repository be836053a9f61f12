"""Conformance checks, for a plugin's author to call from pytest. Each raises AssertionError."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from fracframe.analysis.checks import check
from fracframe.calculus.kernels import Kernel, checked_exponentials
from fracframe.calculus.operator import Operator
from fracframe.methods.weights import gauss_rule
from fracframe.modeling.model import Model
from fracframe.running import registry
from fracframe.running.runner import prepare
from fracframe.running.spec import ModelLike, OperatorLike, RunSpec
from fracframe.support.errors import FracframeError, InputError, SolverError, unknown
from fracframe.support.options import REQUIRED, option_defaults, option_names
from fracframe.support.validation import Floats

__all__ = ["check_model", "check_operator"]

_FAULTS = ("negative", "unbalanced", "unused", "ends")
_ORDER = 0.9
_ORDER_SLACK = 0.05  # a logarithmic factor, as a distributed order has, looks like 0.03
_PROBE = {
    "name": "probe",
    "t_end": 4,
    "states": {"x": 1.0, "z": 0.5},
    "equations": {"x": "0.2 - 0.3*x*z", "z": "0.3*x*z - 0.4*z"},
}


def check_model(model: ModelLike, *, known_faults: Collection[str] = ()) -> None:
    """The model compiles, is finite and balanced, keeps its signs and runs under every operator.

    Args:
        model: A `Model`, a name from `list_models`, or the path of a TOML or SBML file.
        known_faults: The faults that it is meant to have, and must have: the codes of
            `fracframe.check`, and "ends" for a solution that does not reach its end.

    Raises:
        AssertionError: If its faults are not exactly those.
    """
    for fault in known_faults:
        if fault not in _FAULTS:
            raise InputError(unknown("fault", fault, _FAULTS))
    with _failing("The model"):
        found = registry.get_model(model)
        y0 = list(found.states.values())
        _require(np.isfinite(found.rhs(0, y0)).all(), "f is not finite at the initial values.")
        faults = {finding.code: finding.message for finding in check(found)}
        faults = dict(_faults_in_runs(found)) | faults
    undeclared = [f"{code!r}: {text}" for code, text in faults.items() if code not in known_faults]
    _require(not undeclared, "\n".join([f"{found.name} has these faults:", *undeclared]))
    for code in known_faults:
        _require(code in faults, f"{found.name} does not have the declared fault {code!r}.")


def _faults_in_runs(model: Model) -> Iterator[tuple[str, str]]:
    for name, offers in registry.registry().offers["operator"].items():
        defaults = option_defaults(offers[0].item)
        if len(offers) > 1 or any(v is REQUIRED for k, v in defaults.items() if k != "order"):
            continue  # another plugin's trouble, or options that only its author can choose
        options: dict[str, object] = {"order": _ORDER} if "order" in defaults else {}
        if "start" in defaults and offers[0].origin == "fracframe":
            options["start"] = "jump"  # a continuous start is ill-posed for any fast epidemic
        spec = RunSpec(name, t_end=model.t_end or 100, options=options)
        try:
            solution = prepare(model, spec).execute()
        except SolverError as error:
            yield "ends", f"Under {name}: {error}"
            continue
        lowest = solution.y.min(axis=1)
        if (lowest < -1e-6 * np.abs(solution.y).max(axis=1) - 1e-8).any():
            yield "negative", f"Under {name}, {solution.states[lowest.argmin()]} goes negative."


def check_operator(
    operator: OperatorLike, *, orders: Sequence[float] = (0.6, 0.9, 1.0), **options: object
) -> None:
    """The operator's exponentials match its kernel, and independent methods agree on it.

    Args:
        operator: A name, a subclass of `Operator`, or an operator with its options.
        orders: The orders at which a name or a class is tried, unless `options` has one.
        **options: The operator's other options. One that has `orders` of its own is given as an
            operator, from `get_operator`.

    Raises:
        AssertionError: If a check fails.
    """
    with _failing("The operator"):
        kind: type = registry.find_operator(operator)
        fixed = isinstance(operator, Operator) or "order" in options
        varies = "order" in option_names(kind, options) and not fixed
        for extra in [{"order": order} for order in orders] if varies else [{}]:
            made = registry.get_operator(operator, **options, **extra)
            for stage, _ in made.succession() or [(made, math.inf)]:
                _check_kernel(stage.form().kernel)
            _check_methods(made)


def _check_kernel(kernel: Kernel) -> None:
    _require(kernel.__hash__ is not None, f"{kernel!r} cannot be hashed. Freeze its dataclass.")
    near, nearer = kernel(np.array([1e-12, 1e-14]))
    shown = 1 + math.log(near / nearer) / math.log(100) if near * nearer > 0 else math.nan
    _require(abs(shown - kernel.order) < _ORDER_SLACK, f"{kernel!r} starts as order {shown:.3g}.")
    for shortest, longest, tolerance in ((1e-6, 10.0, 1e-5), (1e-12, 1000.0, 1e-10)):
        weights, rates, spike = checked_exponentials(kernel, shortest, longest, tolerance)
        lags = np.geomspace(shortest, longest, 200)
        areas = spike + lags * (_mean_decay(lags[:, None] * rates) @ weights)
        if kernel.order > 1:  # the exponentials stand for its derivative
            got, exact, allowed = areas, kernel(lags), 10 * tolerance
        else:
            got, exact, allowed = np.exp(-lags[:, None] * rates) @ weights, kernel(lags), tolerance
            area = _first_area(kernel, shortest)
            _require(
                abs(areas[0] / area - 1) < 1e-4,
                f"Up to u = {shortest:g}, {kernel!r} has the area {area:.6g}, but its exponentials "
                f"and their instantaneous part have {areas[0]:.6g}.",
            )
        # Where a kernel has died away, its error counts beside what came before.
        floor = np.maximum.accumulate(np.abs(exact) * lags) / lags
        error = np.abs(got - exact) / np.maximum(np.abs(exact), floor)
        _require(
            error.max() <= 10 * allowed,
            f"The exponentials of {kernel!r} miss it by {error.max():.2g} at u = "
            f"{lags[error.argmax()]:.3g}, where the tolerance was {tolerance:g}.",
        )


def _mean_decay(z: Floats) -> Floats:
    return np.where(z > 0, -np.expm1(-z) / np.maximum(z, 1e-300), 1.0)


def _first_area(kernel: Kernel, end: float) -> float:
    points, weights = gauss_rule(32)
    lags = np.maximum(end * points ** (1 / kernel.order), 1e-200)
    smooth = kernel(lags) * lags ** (1 - kernel.order)
    return float(end**kernel.order / kernel.order * (weights @ smooth))


def _check_methods(operator: Operator) -> None:
    probe = Model(**_PROBE)  # type: ignore[arg-type]
    shared = RunSpec(operator, t_eval=[1, 2, 4], initial_slope=[0, 0])

    def solved(**changes: object) -> Floats:
        return prepare(probe, shared.varied(**changes)).execute().y

    reference = solved(rtol=1e-9)
    for method in ("pece", "trapezoid"):
        coarse, fine = (np.abs(solved(method=method, step=h) - reference) for h in (1e-3, 1e-4))
        _require(
            fine.max() < 1e-8 or (fine.max() < 1e-2 and fine.max() < 0.7 * coarse.max()),
            f"{method} and radau disagree on {operator!r} by {fine.max():.2g}.",
        )


def _require(holds: object, message: str) -> None:
    if not holds:
        raise AssertionError(message)


@contextmanager
def _failing(what: str) -> Iterator[None]:
    try:
        yield
    except FracframeError as error:
        raise AssertionError(f"{what} cannot be used: {error}") from error
