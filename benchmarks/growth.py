"""How the first run grows with a model's size: python -m benchmarks.growth [CASE SIZE].

Each figure is the CPU time of a new process, from the model's description to its solution.
"""

import sys
import time

import numpy as np

import fracframe as ff
from benchmarks.measure import in_new_process, row

SEIR = {"E{0} -> I{0}": "E{0}/3", "I{0} -> R{0}": "0.2*I{0}"}


def contacts(size):
    return np.random.default_rng(0).uniform(0, 28 / size, (size, size))


def dense(size):
    """SEIR in groups that all meet each other."""
    return {
        "groups": {"age": size},
        "infected": ["E", "I"],
        "states": {"S[age]": 999, "E[age]": 0, "I[age]": 1, "R[age]": 0},
        "parameters": {"beta": 0.03, "C[age, age]": contacts(size)},
        "definitions": {"N[age]": "S[age] + E[age] + I[age] + R[age]"},
        "flows": {
            "S[age] -> E[age]": "beta*S[age]*sum(C[age, j]*I[j]/N[j] for j in age)",
            **{key.format("[age]"): rate.format("[age]") for key, rate in SEIR.items()},
        },
    }


def written_out(size):
    """The same without [groups], and with the matrix's numbers in its formulas."""
    states, definitions, flows = {}, {}, {}
    for i, weights in enumerate(contacts(size).tolist()):
        states |= {f"S{i}": 999, f"E{i}": 0, f"I{i}": 1, f"R{i}": 0}
        definitions[f"N{i}"] = f"S{i} + E{i} + I{i} + R{i}"
        force = " + ".join(f"{weight}*I{j}/N{j}" for j, weight in enumerate(weights))
        flows[f"S{i} -> E{i}"] = f"0.03*S{i}*({force})"
        flows |= {key.format(i): rate.format(i) for key, rate in SEIR.items()}
    return {"states": states, "definitions": definitions, "flows": flows}


def travel(size):
    """SIS in patches, with a flow of the infectious between every two."""
    return {
        "groups": {"patch": size},
        "infected": ["I"],
        "states": {"S[patch]": 999, "I[patch]": 0, "I[1]": 1},
        "parameters": {"m[patch, patch]": contacts(size) / 1000},
        "flows": {
            "S[patch] -> I[patch]": "4e-4*S[patch]*I[patch]",
            "I[patch] -> S[patch]": "0.2*I[patch]",
            "I[i] -> I[j]": "m[i, j]*I[i]",
        },
    }


def patches(size):
    """SEIR in 16 ages, in a row of patches whose neighbours exchange the infectious."""
    at = "[age, patch]"
    return {
        "groups": {"age": 16, "patch": size // 64},
        "infected": ["E", "I"],
        "states": {f"S{at}": 999, f"E{at}": 0, f"I{at}": 0, "I[age, 1]": 1, f"R{at}": 0},
        "parameters": {"C[age, age]": contacts(16)},
        "flows": {
            f"S{at} -> E{at}": f"3e-5*S{at}*sum(C[age, j]*I[j, patch] for j in age)",
            **{f"I{at} -> I[age, patch {step}]": f"0.01*I{at}" for step in ("+ 1", "- 1")},
            **{key.format(at): rate.format(at) for key, rate in SEIR.items()},
        },
    }


def ring(size):
    """SEIR in a ring of patches, without [groups]."""
    states, flows, count = {}, {}, size // 4
    for i in range(count):
        states |= {f"S{i}": 999, f"E{i}": 0, f"I{i}": int(i == 0), f"R{i}": 0}
        flows[f"S{i} -> E{i}"] = f"0.4*S{i}*I{i}/(S{i} + E{i} + I{i} + R{i})"
        flows |= {f"I{i} -> I{(i + step) % count}": f"0.01*I{i}" for step in (1, -1)}
        flows |= {key.format(i): rate.format(i) for key, rate in SEIR.items()}
    return {"states": states, "flows": flows}


def terms(size):
    """One long formula."""
    return {
        "states": {"x": 1},
        "equations": {"x": "".join(f"-x/({k + size}+x*x)" for k in range(size))},
    }


CASES = {
    dense: ("A dense model of {:,} groups", (40, 80, 160, 320, 640)),
    written_out: ("The same written out, {:,} groups", (80, 160)),
    travel: ("Travel between every two of {:,} patches", (80, 160)),
    patches: ("{:,} states in ages and patches", (640, 4992)),
    ring: ("{:,} states in a ring, written out", (640, 4992)),
    terms: ("One formula of {:,} terms", (1100, 11_000)),
}


def first_run(case, size):
    keys, run = case(size), ff.run
    start = time.process_time()
    run(ff.Model(**keys), "caputo", order=0.9, t_end=200)
    return time.process_time() - start


def growth():
    for case, (title, sizes) in CASES.items():
        for size in sizes:
            code = f"from benchmarks.growth import *; print(first_run({case.__name__}, {size}))"
            limit = 2 if (case, size) == (dense, 160) else None
            row(f"{title.format(size)}: the first run", in_new_process(code), "s", at_most=limit)


if __name__ == "__main__":
    if sys.argv[1:]:
        print(first_run(globals()[sys.argv[1]], int(sys.argv[2])))
    else:
        growth()
