"""Seeded epidemic models, spelt as papers spell them, and typos to plant in them."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator
from typing import NamedTuple

import fracframe as ff


class Entry(NamedTuple):
    """One term of an equation: sign times `rate` times `states`, over `divisor`."""

    state: str
    sign: int
    role: str  # "flow" for either end of one, or "birth", "death" or "shedding"
    rate: tuple[str, ...]
    states: tuple[str, ...]
    divisor: str = ""

    @property
    def linear(self) -> bool:
        return len(self.states) == 1 and not self.divisor

    def text(self) -> str:
        return ("*".join((*self.rate, *self.states)) or "1") + f"/{self.divisor}" * bool(
            self.divisor
        )


class Sketch:
    """A sound model. `seed` decides its classes, demography, incidence, values and spelling."""

    def __init__(self, seed: int) -> None:
        self.seed, self.random = seed, random.Random(seed)
        self.size = 10 ** self.random.choice([0, 3, 3, 6])
        self.states: dict[str, float] = {"S": 0.99 * self.size}
        self.parameters: dict[str, float] = {}
        self.infected: list[str] = []
        self.entries: list[Entry] = []
        self.flows: dict[str, list[str]] = {}
        self.definitions: dict[str, str] = {}
        self.incidence = self.random.choice(["mass", "mass", "standard", "standard", "saturated"])
        self.brackets = self.chance(0.6)
        self.exposed = {"S": ()}  # each class that can be infected, and its relative risk
        if self.chance(0.3):
            self._vaccination()
        infectious = self._course("")
        if self.chance(0.15):
            self._course("2")
        living = [name for name in self.states if name != "D"]
        self.definitions["N"] = " + ".join(living)
        self._demography(living)
        if self.chance(0.2):
            self._water(infectious)
        if self.chance(0.25):
            self._vectors(infectious)

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def rate(self, name: str, low: float, high: float) -> str:
        value = math.exp(self.random.uniform(math.log(low), math.log(high)))
        self.parameters.setdefault(name, float(f"{value:.4g}"))
        return name

    def add(self, name: str, infected: bool = False, share: float = 0.0) -> str:
        self.states[name] = share * self.size
        self.infected += [name] * infected
        return name

    def flow(
        self,
        source: str,
        target: str,
        rate: tuple[str, ...],
        states: tuple[str, ...] | None = None,
        divisor: str = "",
        role: str = "",
    ) -> None:
        role = role or ("flow" if source and target else "death" if source else "birth")
        entry = Entry(source, -1, role, rate, (source,) if states is None else states, divisor)
        self.entries += [entry] * bool(source) + [entry._replace(state=target, sign=1)] * bool(
            target
        )
        self.flows.setdefault(f"{source} -> {target}".strip(), []).append(entry.text())

    def _vaccination(self) -> None:
        self.flow("S", self.add("V"), (self.rate("nu", 1e-3, 0.05),))
        self.flow("V", "S", (self.rate("psi", 1e-3, 0.05),))
        if self.chance(0.6):
            self.exposed["V"] = (self.rate("eps", 0.05, 0.6),)

    def _course(self, tag: str) -> list[str]:
        """One disease, from infection to recovery. It returns the infectious classes."""
        stages = [
            self.add(f"E{tag}{'abc'[k]}", True) for k in range(self.random.choice([0, 1, 1, 2]))
        ]
        first, shared = self.add(f"I{tag}", True, 0.01), self.chance(0.5)
        infectious, entry = [first], [*stages, first][0]
        for index, (stage, following) in enumerate(zip(stages, [*stages[1:], first], strict=False)):
            rate = self.rate(f"k{tag}" + "abc"[index] * (not shared), 0.1, 1)
            if following == first and self.chance(0.4):
                infectious.append(self.add(f"A{tag}", True))
                share = self.rate(f"p{tag}", 0.2, 0.8)
                self.flow(stage, first, (share, rate))
                self.flow(stage, infectious[-1], (f"(1 - {share})", rate))
            else:
                self.flow(stage, following, (rate,))
        if self.chance(0.35):
            infectious.append(self.add(f"H{tag}", True))
            self.flow(first, infectious[-1], (self.rate(f"h{tag}", 0.02, 0.3),))
            if self.chance(0.3):
                self.flow(infectious[-1], first, (self.rate(f"u{tag}", 0.01, 0.1),))
        recovered = "S" if self.chance(0.15) else self.add(f"R{tag}")
        for name in infectious:
            self.flow(name, recovered, (self.rate(f"g{name}", 0.05, 0.5),))
        if self.chance(0.5):
            grave = self.add("D") if "D" in self.states or self.chance(0.3) else ""
            self.flow(first, grave, (self.rate(f"d{tag}", 0.002, 0.05),))
        exposed = dict(self.exposed)
        if recovered != "S" and self.chance(0.5):
            self.flow(recovered, "S", (self.rate(f"w{tag}", 0.002, 0.05),))
        if recovered != "S" and self.chance(0.15):
            exposed[recovered] = (self.rate(f"sigma{tag}", 0.1, 1.5),)
        elif recovered != "S" and self.chance(0.1):
            self.flow(recovered, first, (self.rate(f"rho{tag}", 1e-3, 0.01),))
        scale = 1 if self.incidence == "standard" else self.size
        for name in (one for one in infectious if one == first or self.chance(0.6)):
            rate, divisor = self.rate(f"b{name}", 0.05 / scale, 1.5 / scale), ""
            if self.incidence != "mass":
                saturation = (
                    f"(1 + {self.rate('a', 1 / scale, 10 / scale)}*{name})"
                    if self.incidence == "saturated"
                    else ""
                )
                divisor = saturation or "N"
            for source, risk in exposed.items():
                self.flow(source, entry, (*risk, rate), (source, name), divisor)
        self.entry = getattr(self, "entry", entry)
        return infectious

    def _demography(self, living: list[str]) -> None:
        kinds = ["closed", "constant", "constant", "constant", "balanced", "crowded", "own rates"]
        self.demography = kind = self.random.choice(
            [*kinds, "growing"][: 7 + (self.incidence == "standard")]
        )
        if kind == "closed":
            return
        mu = self.rate("mu", *self.random.choice([(3e-5, 6e-5), (2e-3, 0.05)]))
        life = self.parameters[mu]
        for name in living:
            own = kind == "own rates" and name != "S"
            self.flow(name, "", (self.rate(f"mu{name}", life, 2 * life) if own else mu,))
            if kind == "crowded":
                self.flow(
                    name, "", (self.rate("c", life / self.size, 2 * life / self.size),), (name, "N")
                )
        if kind in ("constant", "own rates"):
            rate, states = self.rate("L", 0.5 * life * self.size, 2 * life * self.size), ()
        else:
            rate, states = mu if kind == "balanced" else self.rate("r", 2 * life, 3 * life), ("N",)
        if "V" in self.states and self.chance(0.4):
            self.flow("", "V", (self.rate("q", 0.1, 0.8), rate), states)
            self.flow("", "S", ("(1 - q)", rate), states)
        else:
            self.flow("", "S", (rate,), states)

    def _water(self, infectious: list[str]) -> None:
        self.add("B", True)
        for name in infectious[:2]:
            self.flow("", "B", (self.rate(f"xi{name}", 0.1, 10),), (name,), role="shedding")
        self.flow("B", "", (self.rate("delta", 0.1, 1),))
        half = self.rate("K", self.size, 100 * self.size)
        self.flow("S", self.entry, (self.rate("bB", 0.01, 1),), ("S", "B"), f"({half} + B)")

    def _vectors(self, infectious: list[str]) -> None:
        classes = [
            self.add("X", share=5),
            *(self.add(k, True) for k in ["Z", "YZ"][self.chance(0.5)]),
        ]
        divisor, scale = ("N", 1) if self.incidence == "standard" else ("", self.size)
        bites = (self.rate(name, 0.02 / scale, 0.3 / scale) for name in ("bX", "bZ"))
        self.flow("X", classes[1], (next(bites),), ("X", infectious[0]), divisor)
        self.flow("S", self.entry, (next(bites),), ("S", "Z"), divisor)
        if len(classes) == 3:
            self.flow("Y", "Z", (self.rate("kY", 0.05, 0.3),))
        self.flow("", "X", (self.rate("LX", 0.1 * self.size, self.size),), ())
        for name in classes:
            self.flow(name, "", (self.rate("m", 0.03, 0.2),))

    def _model(self, **rates: object) -> ff.Model:
        return ff.Model(
            f"generated {self.seed}",
            states=self.states,
            parameters=self.parameters,
            definitions=self.definitions,
            infected=self.infected,
            t_end=100,
            **rates,
        )

    def as_flows(self) -> ff.Model:
        return self._model(flows=self.flows)

    def as_equations(self, entries: list[Entry] | None = None) -> ff.Model:
        chosen = self.entries if entries is None else entries
        return self._model(equations={name: self._equation(name, chosen) for name in self.states})

    def _equation(self, state: str, entries: list[Entry]) -> str:
        own = sorted((one for one in entries if one.state == state), key=lambda one: -one.sign)
        gathered = [one for one in own if self.brackets and one.linear and one.states == (state,)]
        parts = [f"{'+-'[one.sign < 0]} {one.text()}" for one in own if one not in gathered]
        if gathered:
            rates = " ".join(
                f"{'-+'[one.sign < 0]} {'*'.join(one.rate) or 1}" for one in gathered[::-1]
            )
            parts.append(f"- ({rates.removeprefix('+ ')})*{state}")
        return " ".join(parts).removeprefix("+ ") or "0"

    def typos(self) -> Iterator[tuple[str, Entry, list[Entry]]]:
        """Each kind of slip in each term: its name, the term, and the entries with it planted."""
        generator = random.Random(self.seed)
        for index, entry in enumerate(self.entries):
            slips: dict[str, list[Entry]] = {
                "flipped sign": [entry._replace(sign=-entry.sign)],
                "dropped": [],
                "doubled": [entry._replace(rate=("2", *entry.rate))],
            }
            others = [name for name in self.parameters if name not in entry.rate]
            slips["wrong parameter"] = [
                entry._replace(rate=(*entry.rate[:-1], generator.choice(others)))
            ]
            if entry.states:
                place, states = generator.randrange(len(entry.states)), list(entry.states)
                states[place] = generator.choice([s for s in self.states if s != states[place]])
                slips["wrong state"] = [entry._replace(states=tuple(states))]
                slips["lost state"] = [entry._replace(states=entry.states[1:])]
            if entry.divisor:
                slips["lost divisor"] = [entry._replace(divisor="")]
            for kind, planted in slips.items():
                yield kind, entry, [*self.entries[:index], *planted, *self.entries[index + 1 :]]
