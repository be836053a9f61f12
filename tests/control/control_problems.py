"""Problems with known optima, which the tests share."""

from functools import cache

import fracframe as ff

SIR = ff.Model(
    "outbreak",
    states={"S": 990, "I": 10, "R": 0},
    parameters={"v": 0, "d": 0},
    flows={"S -> I": "0.5*(1 - d)*S*I/1000", "I -> R": "0.1*I", "S -> R": "v*S"},
    infected=["I"],
    t_end=60,
    control={"controls": {"v": [0, 0.05], "d": [0, 0.6]}, "cost": "I + 20000*v^2 + 300*d^2"},
)
LINEAR = ff.Model(
    states={"x": 1},
    parameters={"u": 0},
    equations={"x": "u - x"},
    t_end=1,
    control={"controls": {"u": [-10, 10]}, "cost": "(x^2 + u^2)/2"},
)
FREE = ff.Model(states={"x": 0}, parameters={"u": 0}, equations={"x": "u"}, t_end=1)


@cache
def caputo_optimum():
    return ff.optimal_control(SIR, "caputo", order=0.8)
