"""The problems that are timed, and their right-hand sides as a user of a peer would write them."""

import math
from typing import Any, NamedTuple

import numpy as np

import fracframe as ff

ORDER = 0.9
(
    LAMBDA_H, LAMBDA_V, MU, ETA, BITES, NU, PHI_1, PHI_2, SIGMA_M, SIGMA_C, SIGMA_V, SIGMA_MC,
    LAMBDA_C, LAMBDA_M, EPSILON, THETA, ALPHA_M, ALPHA_C, ALPHA_V, ALPHA_R, DELTA_C, DELTA_M,
    DELTA_MC, GAMMA_1, GAMMA_2,
) = ff.get_model("malaria-covid").parameters.values()  # fmt: skip


def malaria_covid_rates(t, y):
    """As a tuple, which compiled code need not allocate."""
    s, ec, em, emc, ic, im, imc, icem, imec, r, sv, ev, iv = y
    n = s + ec + em + emc + ic + im + imc + icem + imec + r
    lc = ALPHA_C * (1 - EPSILON * THETA) * (ic + imc + icem) / n
    lm = ALPHA_M * BITES * iv / n
    lv = ALPHA_V * BITES * (im + imc + imec) / n
    return (
        LAMBDA_H + NU * r - (lc + lm + MU) * s,
        lc * s - (lm + SIGMA_C + MU) * ec,
        lm * s - (lc + SIGMA_M + MU) * em,
        lm * ec + lc * em - (SIGMA_MC + MU) * emc,
        SIGMA_C * ec - (GAMMA_1 * lm + LAMBDA_C + MU + DELTA_C) * ic,
        SIGMA_M * em - (GAMMA_2 * lc + LAMBDA_M + MU + DELTA_M) * im,
        SIGMA_MC * emc + PHI_1 * icem + PHI_2 * imec - (ALPHA_R + MU + DELTA_MC) * imc,
        GAMMA_1 * lm * ic - (PHI_1 + MU) * icem,
        GAMMA_2 * lc * im - (PHI_2 + MU) * imec,
        LAMBDA_C * ic + LAMBDA_M * im + ALPHA_R * imc - (NU + MU) * r,
        LAMBDA_V - (lv + ETA) * sv,
        lv * sv - (SIGMA_V + ETA) * ev,
        SIGMA_V * ev - ETA * iv,
    )


def malaria_covid(t, y):
    return np.array(malaria_covid_rates(t, y))


def reservoir(t, y):
    sa, la, ia, ra, sb, lb, ib, rb = y
    animals, people = 0.009 * sa * ia, 0.009 * (ia + ib) * sb
    return np.array(
        [
            600 - animals - 0.000474 * sa,
            animals - 0.100474 * la,
            0.1 * la - 0.900474 * ia,
            0.9 * ia - 0.000474 * ra,
            9000 - people + 0.07 * rb - 0.0009 * sb,
            people - 0.9009 * lb,
            0.9 * lb - 1.3009 * ib,
            0.5 * ib - 0.0709 * rb,
        ]
    )


def relaxation(t, y):
    return -y


class Problem(NamedTuple):
    title: str
    model: ff.Model
    rhs: Any

    @property
    def y0(self):
        return np.array(list(self.model.states.values()))

    @property
    def times(self):
        """Where errors are measured."""
        return self.model.t_end * np.array([0.1, 0.2, 0.5, 1.0])

    def run(self, **options):
        return ff.run(self.model, "caputo", order=ORDER, t_eval=self.times, **options).y

    def reference(self):
        return self.run(rtol=1e-14, atol=1e-18)


STANDARD = Problem("malaria-covid, 13 states", ff.get_model("malaria-covid"), malaria_covid)
STIFF = Problem("coronavirus-reservoir, stiff", ff.get_model("coronavirus-reservoir"), reservoir)
SCALAR = Problem(
    "D y = -y, one state", ff.Model(states={"y": 1}, equations={"y": "-y"}, t_end=10), relaxation
)


def patches(states):
    """SEIRS with a fast stage in each patch of a ring, and fast travel between neighbours."""
    count, initial, flows, definitions = states // 5, {}, {}, {}
    for k in range(count):
        initial |= {f"S{k}": 1000.0, f"E{k}": 0.0, f"A{k}": 0.0, f"R{k}": 0.0}
        initial[f"I{k}"] = 5.0 + 4 * math.sin(k)
        definitions[f"N{k}"] = " + ".join(f"{name}{k}" for name in "SEAIR")
        flows[f"S{k} -> E{k}"] = f"{1 + 0.3 * math.cos(k):.3f}*beta*S{k}*I{k}/N{k}"
        for link, rate in (("EA", "sigma"), ("AI", "fast"), ("IR", "gamma"), ("RS", "omega")):
            flows[f"{link[0]}{k} -> {link[1]}{k}"] = f"{rate}*{link[0]}{k}"
        for name in "SI":
            for other in ((k + 1) % count, (k - 1) % count):
                flows[f"{name}{k} -> {name}{other}"] = f"travel*{name}{k}"
    return ff.Model(
        name="patches",
        t_end=100,
        states=initial,
        infected=[name for name in initial if name[0] in "EAI"],
        parameters={
            "beta": 0.5,
            "sigma": 0.3,
            "fast": 1e3,
            "gamma": 0.1,
            "omega": 0.01,
            "travel": 5,
        },
        definitions=definitions,
        flows=flows,
    )
