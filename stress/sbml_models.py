"""SBML files from a few lines of text, and random ones, made with libSBML alone."""

from __future__ import annotations

import random
import re
from collections.abc import Mapping, Sequence
from typing import Any

import libsbml


def sbml(
    *,
    species: Mapping[str, Any] = {},
    parameters: Mapping[str, float | None] = {},
    compartments: Mapping[str, float | None] = {"c": 1},
    reactions: Mapping[str, Any] = {},
    rules: Mapping[str, str] = {},
    events: Sequence[Mapping[str, Any]] = (),
    functions: Mapping[str, str] = {},
    factor: str | None = None,
    level: tuple[int, int] = (3, 2),
) -> str:
    """The text of a file.

    A species is its concentration in c, or libSBML's setters, as in {"InitialAmount": 2}. A
    reaction "S + I -> 2 I" has its law, or its law and local parameters; a stoichiometry may be
    id=value. The key of a rule is x, x', x(0), 0 for an algebraic one, or ! for a constraint.
    An event has `when`, `set`, and any of `delay`, `priority`, `at_start`, `persistent` and `late`.
    """
    document = libsbml.SBMLDocument(3, 2)
    model = document.createModel()
    changing = {key.rstrip("'") for key in rules} | {x for one in events for x in one["set"]}

    def made(element: Any, **settings: Any) -> Any:
        for key, value in settings.items():
            if key == "Math":
                value = libsbml.parseL3FormulaWithModel(value, model)
                if value is None:
                    raise ValueError(libsbml.getLastParseL3Error())
            if value is not None:
                getattr(element, f"set{key}")(value)
        return element

    for name, size in compartments.items():
        settings = {"Size": size, "SpatialDimensions": 3, "Constant": name not in changing}
        made(model.createCompartment(), Id=name, **settings)
    for name, given in species.items():
        settings = dict.fromkeys(("HasOnlySubstanceUnits", "BoundaryCondition", "Constant"), False)
        settings |= given if isinstance(given, dict) else {"InitialConcentration": given}
        made(model.createSpecies(), Id=name, **{"Compartment": "c", **settings})
    for name, value in parameters.items():
        made(model.createParameter(), Id=name, Value=value, Constant=name not in changing)
    made(model, ConversionFactor=factor)
    for name, text in functions.items():
        made(model.createFunctionDefinition(), Id=name, Math=text)
    for index, (label, given) in enumerate(reactions.items()):
        law, local = given if isinstance(given, tuple) else (given, {})
        reaction = made(model.createReaction(), Id=f"J{index}", Reversible="<->" in label)
        makers = (reaction.createReactant, reaction.createProduct)
        for side, maker in zip(re.split("<?->", label), makers, strict=True):
            for *count, name in (term.split() for term in side.split("+") if term.strip()):
                symbol, _, value = (count or ["1"])[0].rpartition("=")
                settings = {"Stoichiometry": float(value), "Constant": symbol not in changing}
                made(maker(), Species=name, Id=symbol or None, **settings)
        for name in set(re.findall(r"\w+", law or "")) & species.keys() - {*label.split()}:
            made(reaction.createModifier(), Species=name)
        kinetics = law and made(reaction.createKineticLaw(), Math=law)
        for name, value in local.items():
            made(kinetics.createLocalParameter(), Id=name, Value=value)
    for key, text in rules.items():
        if key in ("0", "!"):
            made(model.createAlgebraicRule() if key == "0" else model.createConstraint(), Math=text)
        elif key.endswith("(0)"):
            made(model.createInitialAssignment(), Symbol=key[:-3], Math=text)
        else:
            rule = model.createRateRule() if key.endswith("'") else model.createAssignmentRule()
            made(rule, Variable=key.rstrip("'"), Math=text)
    for index, one in enumerate(events):
        event = made(
            model.createEvent(), Id=f"e{index}", UseValuesFromTriggerTime=not one.get("late")
        )
        settings = {
            "InitialValue": not one.get("at_start"),
            "Persistent": one.get("persistent", True),
        }
        made(event.createTrigger(), Math=one["when"], **settings)
        for part in one.keys() & {"delay", "priority"}:
            made(getattr(event, f"create{part.title()}")(), Math=str(one[part]))
        for name, text in one["set"].items():
            made(event.createEventAssignment(), Variable=name, Math=str(text))
    if level != (3, 2) and not document.setLevelAndVersion(*level, False):
        raise ValueError(document.getErrorLog().toString())
    return str(libsbml.writeSBMLToString(document))


def random_model(seed: int) -> dict[str, Any]:
    """The arguments of `sbml` for a small network with changing compartments, rules and events."""
    rng = random.Random(seed)

    def number(low: float = 0.3, high: float = 2) -> float:
        return round(rng.uniform(low, high), 4)

    names, instants = ["A", "B", "C", "D"], [number(0.2, 3.5) for _ in range(2)]
    species = {
        name: {
            rng.choice(["InitialAmount", "InitialConcentration"]): number(),
            "Compartment": rng.choice("ccd"),
            "HasOnlySubstanceUnits": rng.random() < 0.3,
            "BoundaryCondition": rng.random() < 0.15,
            "ConversionFactor": "f" if rng.random() < 0.15 else None,
        }
        for name in names
    }
    reactions: dict[str, Any] = {}
    for index in range(3):
        a, b, c = rng.sample(names, 3)
        label = rng.choice(
            [
                f"{a} -> {b}",
                f"{a} + {b} -> 2 {b}",
                f"2 {a} -> 0.3 {b} + 0.7 {c}",
                f"{a} -> n{index}=1.5 {b}",
            ]
        )
        law = rng.choice([f"c*k*{a}", f"saturating({a}, q)*r", f"k*{a}*{b}/(1 + {b})"])
        reactions[label] = (law, {"k": number()}) if rng.random() < 0.3 else law
    choices = {
        "r": rng.choice(["1 + sin(time)/2", "k/(1 + A^2)", "q*2"]),
        rng.choice(["c'", "d'"]): rng.choice(["0.2", "0.1*k"]),
        "q(0)": rng.choice(["k + 1", "A + B", "2*c"]),
        "C(0)": rng.choice(["k*D", "d + time"]),
        "z'": rng.choice(["J0 - z", "q - z"]),
    }
    rules = {key: text for key, text in choices.items() if rng.random() < 0.45}
    events = []
    for _ in range(rng.choice([0, 1, 1, 2, 3])):
        at = rng.choice([*instants, "T"])
        when = rng.choice(
            [
                *[f"time >= {at}", f"time > {at}"] * 3,
                *(f"2*time - {at} >= 0.1", f"time > {at} && time < 3", f"!(time < {at}) && f > 1"),
                *(f"time > {at} || time > 3.77", f"A < {number(0.1, 1)}", f"B > {number()}"),
                *("sin(3*time) > 0.45", "time - floor(time/1.37)*1.37 < 0.51"),
            ]
        )
        values = [number(), "k/2 + 0.1", "A/2 + 0.1", "B + q/4", "1 + time/5", "z + 1", "C + 0.1"]
        targets = rng.sample([*names, "k", "q", "z", "c", "d"], rng.choice([1, 1, 2, 3]))
        event = {"when": when, "set": {name: rng.choice(values) for name in targets}}
        event |= {"at_start": rng.random() < 0.4, "late": rng.random() < 0.4}
        if rng.random() < 0.3:
            event["delay"] = rng.choice([number(0.1, 1), "T/3"])
        if rng.random() < 0.7:
            event["priority"] = number()
        events.append(event)
    return {
        "species": species,
        "parameters": {name: number() for name in ("k", "q", "r", "f", "z", "T")},
        "compartments": {"c": number(), "d": number()},
        "reactions": reactions,
        "rules": rules,
        "events": events,
        "functions": {"saturating": "lambda(x, k, x/(k + x))"},
        "factor": "f" if rng.random() < 0.15 else None,
    }
