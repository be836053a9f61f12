"""Small models in a line or two."""

from literature import Entry

import fracframe as ff


def equations(values, rates, definitions=""):
    """As in "S=990 I*=10 | b=0.3" and "S = -b*S*I; I = b*S*I", where a star marks the infected."""
    return Entry(values, "", rates, "", definitions).model("equations")


def flows(values, rates, definitions=""):
    return Entry(values, "", "", rates, definitions).model("flows")


def value_of(formula, model, **more):
    parameters = {**model.parameters, **more}
    return ff.Model(states={"y": formula}, parameters=parameters, equations={"y": 0}).states["y"]
