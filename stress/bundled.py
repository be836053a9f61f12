"""Every bundled model under every operator, at every order from 0.3 to 1.

python -m stress.bundled [STEP OF THE ORDER]
"""

import sys
import warnings
from collections import Counter

import numpy as np

import fracframe as ff

_WITHOUT_AN_ORDER = ("classical", "distributed-order", "multi-term", "piecewise")
_NEARLY_SINGULAR = 0.05
_HUGE = 1e6  # times the largest initial value


def outcome(model, operator, order):
    """That it finished, or a reason that is confirmed here, or else a fault with its message."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ff.FracframeWarning)
            ff.run(model, operator, order=order)
    except ff.InputError as error:
        if operator == "fractal-fractional" and 2 * order <= 1:  # the dimension is the order
            return "refused: the solution would be infinite"
        return f"FAULT {error}"
    except ff.SolverError as error:
        return _confirmed(model, operator, order, error) or f"FAULT {error}"
    return "finished"


def _confirmed(model, operator, order, error):
    y, first = error.partial.y[:, -1], error.partial.y[:, 0]
    a = ff.get_operator(operator, order=order).form().instantaneous
    if "blows up" in str(error) and np.abs(y).max() > _HUGE * np.abs(first).max():
        return "ends: it grows without bound"
    if "turns singular" in str(error):
        modes = np.linalg.eigvals(a * model.jacobian(error.time, y))
        return "ends: I - aJ turns singular" * bool(np.abs(modes - 1).min() < _NEARLY_SINGULAR)
    if "jump at the start has no end" in str(error) and _loses_its_root(model, a, first):
        return "ends: the jump at the start has no root"
    return ""


def _loses_its_root(model, a, y0):
    """Whether the root of y = y0 + s*f(y), followed by SciPy as s rises, ends before s = a."""
    from scipy.integrate import solve_ivp

    def slope(s, y):
        return np.linalg.solve(np.eye(len(y)) - s * model.jacobian(0, y), model.rhs(0, y))

    def huge(_, y):
        return _HUGE * np.abs(y0).max() - np.abs(y).max()

    huge.terminal = True
    return solve_ivp(slope, (0, a), y0, rtol=1e-9, atol=1e-12, events=huge).status != 0


def outcomes(orders):
    operators = [name for name in ff.list_operators() if name not in _WITHOUT_AN_ORDER]
    for name in ff.list_models():
        model = ff.get_model(name)
        for operator in operators:
            for order in orders:
                yield name, operator, order, outcome(model, operator, order)


def main(step=0.005):
    found = list(outcomes(np.arange(0.3, 1 + step / 2, step).round(6).tolist()))
    faults = [one for one in found if one[3].startswith("FAULT")]
    print(f"{len(found):,} runs:", dict(Counter(one[3] for one in found if one not in faults)))
    for fault in faults:
        print(*fault)
    return not faults


if __name__ == "__main__":
    sys.exit(not main(*map(float, sys.argv[1:])))
