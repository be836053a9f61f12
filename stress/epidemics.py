"""A seeded generator of realistic epidemic models, and of runs on them."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

import fracframe as ff

RUNS_A_SHAPE = 8  # which share one compiled model, and differ in every number
OPERATORS = (
    *("classical", "caputo", "caputo", "caputo-fabrizio", "atangana-baleanu", "conformable"),
    *("conformable-caputo", "psi-caputo", "fractal-fractional", "global"),
)
SWITCHES = ("dates", "threshold", "band", "doses", "capacity", "campaign", "trigger", "reaction")
# From this seed on, models have delays and rates to the order, and there are further operators.
WIDER = 10_000
DELAYS = ("incubation", "immunity", "reaction", "history")
FURTHER = ("multi-term", "distributed-order", "piecewise", "fractal-fractional")


class Case(NamedTuple):
    seed: int
    model: ff.Model
    operator: str
    keywords: dict
    features: tuple

    def run(self, **more):
        return ff.run(self.model, self.operator, **self.keywords | more)


def case(seed):
    model, features = _shape(seed // RUNS_A_SHAPE)
    random = np.random.default_rng([1, seed])
    end = _log_uniform(random, 10, 36500)
    numbers = _numbers(random, end)
    parameters = {name: numbers[name.rstrip("0123456789")]() for name in model.parameters}
    wider, tied = seed >= WIDER, parameters.pop("alpha", None)
    operator = str(random.choice(OPERATORS + FURTHER[2 * bool(tied) :] * wider))
    options = (_further_options(random, operator, end) if wider else None) or _options(
        random, operator
    )
    keywords = {"t_end": end, "parameters": parameters, **options}
    return Case(seed, model, operator, keywords, features)


def _log_uniform(random, low, high):
    return float(math.exp(random.uniform(math.log(low), math.log(high))))


def _numbers(random, end):
    """How to draw each kind of parameter. The rates span 3e-5 to 10 a day."""

    def between(low, high):
        return lambda: _log_uniform(random, low, high)

    people, recovery = _log_uniform(random, 1e3, 1e9), _log_uniform(random, 0.01, 1)
    return {
        "N": lambda: people,
        "gamma": lambda: recovery * random.uniform(0.7, 1.4),
        "beta": lambda: recovery * _log_uniform(random, 0.7, 12),
        "sigma": between(0.03, 10),
        "mu": between(3e-5, 1e-3),
        "omega": between(3e-4, 3e-2),
        "death": between(1e-4, 2e-2),
        "nu": between(3e-5, 1e-2),
        "amplitude": between(0.02, 0.6),
        "saturation": between(0.1, 30),
        "vectors": between(0.5, 10),
        "bite": between(0.05, 0.5),
        "mortality": between(0.03, 0.3),
        "decay": between(0.03, 10),
        "share": lambda: random.uniform(0.05, 0.9),
        "level": lambda: people * _log_uniform(random, 1e-3, 3e-2),
        "supply": lambda: people * _log_uniform(random, 1e-4, 1e-2),
        "alpha": lambda: 1,
        "lag": between(0.01, 20),
        "day": lambda: end * random.uniform(0.05, 0.5),
    }


def _options(random, operator):
    if operator == "classical":
        return {}
    near_one = random.random() < 0.3
    order = 1 - _log_uniform(random, 1e-4, 0.05) if near_one else random.uniform(0.3, 1)
    options = {"order": round(float(order), 4)}
    if operator == "fractal-fractional":
        options["dimension"] = round(float(random.uniform(max(1.1 - order, 0.5), 1)), 3)
    if operator == "psi-caputo":
        options["psi"] = str(random.choice(["30*log(1 + t/30)", "t + 20*sin(t/60)", "sqrt(t)"]))
    if operator == "global":
        options["g"] = str(random.choice(["t + 20*sin(t/60)", "100*log(1 + t/100)"]))
        options["kernel"] = str(random.choice(["exponential", "power", "mittag-leffler"]))
    if operator in ("caputo-fabrizio", "atangana-baleanu") and random.random() < 0.3:
        options["start"] = str(random.choice(["jump", "continuous"]))
    return options


def _further_options(random, operator, end):
    orders = sorted(random.uniform(0.1, 1.1, 3).clip(max=1).round(3).tolist())
    if operator == "multi-term":
        return {"orders": orders, "coefficients": random.uniform(0.1, 2, 3).tolist()}
    if operator == "distributed-order":
        density = str(random.choice(["1", "2*q", "q^3*(1 - q)", "exp(-5*q)"]))
        return {"orders": [orders[0] / 2, orders[2]], "density": density}
    if operator == "piecewise":
        names = [str(name) for name in random.choice(OPERATORS[:7], 3)]
        ends = [*np.sort(random.uniform(0, end, 2)).tolist(), end]
        stages = zip(names, ends, strict=True)
        return {"stages": [{"operator": o, "until": t, **_options(random, o)} for o, t in stages]}
    if operator == "fractal-fractional":
        kernel = str(random.choice(["exponential", "mittag-leffler"]))
        return _options(random, operator) | {"kernel": kernel}
    return None


@lru_cache(maxsize=2)
def _shape(seed):
    """The equations: 3 to 15 states, with one infective."""
    random = np.random.default_rng([0, seed])
    chances = {"births": 0.65, "waning": 0.3, "seasons": 0.35, "saturation": 0.15}
    chances |= {"vaccine": 0.25, "vectors": 0.2, "water": 0.15, "deaths": 0.3}
    features = [name for name, chance in chances.items() if random.random() < chance]
    if random.random() < 0.4:
        features += random.choice(SWITCHES[:-1], random.integers(1, 3), replace=False).tolist()
    if seed * RUNS_A_SHAPE >= WIDER:
        features += [name for name in (*DELAYS, "powers") if random.random() < 0.35]
    exposed = [f"E{k}" for k in range(random.choice([0, 0, 1, 1, 2, 4]))]
    infectious = [f"I{k}" for k in range(random.choice([1, 1, 2, 4]))]
    chain = [*exposed, *infectious]
    hosts = ["S", *chain, "R", *["V"] * bool({"vaccine", "doses", "campaign"} & {*features})]
    states = dict.fromkeys(hosts, 0) | {"S": "N0 - 1", "I0": 1}
    flows, transfers, infected = {}, [], list(chain)

    def add(label, rate):
        flows.setdefault(label, []).append(rate)

    for k, (state, following) in enumerate(zip(chain, [*chain[1:], "R"], strict=True)):
        rate = f"sigma{k}" if state in exposed else f"{len(infectious)}*gamma{k}"
        add(f"{state} -> {following}", f"{rate}*{state}")
    contact, force = "beta0", "J/P"
    if "powers" in features:
        contact += "^alpha"
    if "incubation" in features:
        force = "J(t - lag0)/P"
    if "reaction" in features:
        contact += "*where(J(t - 3 - lag1) > level3, share6, 1)"
    if "immunity" in features:  # those who were recovered a lag ago, and still are
        add("R -> S", "omega1*R*R(t - lag2)/N0")
    if "seasons" in features:
        contact += "*(1 + amplitude0*cos(2*pi*t/365))"
    if "dates" in features:
        contact += "*where(day0 < t < day0 + day1, share0, 1)"
    if "threshold" in features:
        contact += "*where(J > level0, share1, 1)"
    if "band" in features:
        add("I0 -> R", "where(level1 < R < 2*level1, gamma9, 0)*I0")
    if "saturation" in features:
        force += "/(1 + saturation0*J/P)"
    if "vectors" in features:
        states |= {"Sv": "vectors0*N0", "Ev": 0, "Iv": 0}
        infected += ["Ev", "Iv"]
        force += " + bite0*Iv/P"
        add("-> Sv", "mortality0*vectors0*N0")
        add("Sv -> Ev", "bite0*Sv*J/P")
        add("Ev -> Iv", "sigma9*Ev")
        for state in ("Sv", "Ev", "Iv"):
            add(f"{state} ->", f"mortality0*{state}")
    if "water" in features:
        states["W"], force = 0, force + " + share2*W/(N0 + W)"
        infected.append("W")
        add("-> W", "decay0*J")
        add("W ->", "decay0*W")
    add(f"S -> {chain[0]}", "force*S")
    if "births" in features:
        add("-> S", "mu0*N0")
        for state in hosts:
            add(f"{state} ->", f"mu0*{state}")
    if "waning" in features:
        add("R -> S", "omega0*R")
    if "deaths" in features:
        add(f"{infectious[-1]} ->", f"death0*{infectious[-1]}")
    if "vaccine" in features:
        add("S -> V", "nu0*S")
        add(f"V -> {chain[0]}", "share3*force*V")
    if "doses" in features:
        add("S -> V", "where(S > 0 and t > day2, supply0, 0)")
    if "capacity" in features:
        add("I0 -> R", "min(gamma8*I0, supply1/10)")
    if "campaign" in features:
        transfers.append({"time": ["day3", "2*day3"], "flow": "S -> V", "amount": "share4*S/4"})
    if "trigger" in features:
        transfers.append({"when": "J > level2", "flow": "S -> R", "amount": "share5*S/4"})
    definitions = {
        "J": " + ".join(infectious),
        "P": " + ".join(hosts) if "births" in features else "N0",
        "force": f"{contact}*({force})",
    }
    text = repr([states, definitions, flows, transfers])
    kinds = _numbers(random, 1)
    names = [f"{kind}{k}" for kind in kinds for k in range(10) if f"{kind}{k}" in text]
    model = ff.Model(
        name=f"generated-{seed}",
        states=states,
        parameters=dict.fromkeys(names + ["alpha"] * ("powers" in features), 2),
        order="alpha" if "powers" in features else None,
        history={"I0": "exp(t/10)*where(t < -3, 0.5, 2)"} if "history" in features else None,
        definitions=definitions,
        flows=flows,
        transfers=transfers or None,
        infected=infected,
    )
    return model, tuple(features)
