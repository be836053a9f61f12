"""The result of a run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fracframe.errors import InputError, shorten, unknown
from fracframe.files import PathLike
from fracframe.methods.dense import Dense
from fracframe.methods.problem import Mesh
from fracframe.modeling.evaluate import evaluate
from fracframe.modeling.model import Model
from fracframe.modeling.nodes import TIME, Name, Node
from fracframe.modeling.parser import parse
from fracframe.search import top_between
from fracframe.validation import Floats, finite_array

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class UnknownNameError(InputError, KeyError):
    """As a mapping raises it, but with a message that prints plainly."""

    __str__ = InputError.__str__


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """`y`, of shape (states, times), at the times `t`. Runs make it; users do not.

    `sol["I"]` is a state, a definition or any formula at `t`, and `sol(12.5)` is y at any time.
    `run(sol.model, **sol.settings)` repeats the run.
    """

    t: Floats
    y: Floats
    states: tuple[str, ...]
    model: Model | None
    settings: Mapping[str, Any]
    stats: Mapping[str, Any]
    events: Mapping[str, Floats]
    error: Floats | None
    warnings: tuple[str, ...]
    _dense: Dense
    _constants: Mapping[str, float]
    _mesh: Mesh | None = None
    _went_negative: bool = False

    @property
    def jump(self) -> dict[str, float]:
        """How far each state moves at once as the run starts."""
        y0 = self._dense(np.array([self._dense.start]))[0]
        return dict(zip(self.states, (self._dense.after_start() - y0).tolist(), strict=True))

    def __getitem__(self, name: str) -> Floats:
        if name in self.states:
            return np.array(self.y[self.states.index(name)])
        return self._evaluate(self._formula(name), self.t, self.y)

    def __call__(self, t: ArrayLike) -> Floats:
        times, dense = finite_array(t, "t"), self._dense
        slack = 1e-12 * (dense.end - dense.start)
        if (
            times.size
            and not dense.start - slack <= times.min() <= times.max() <= dense.end + slack
        ):
            raise InputError(
                f"The solution runs from t = {dense.start:g} to {dense.end:g}, and "
                f"{shorten(t)} is outside that. Run it for longer."
            )
        return dense(times.ravel()).T.reshape(len(self.states), *times.shape)

    def peak(self, name: str) -> tuple[float, float]:
        """The time and the value at which a state or a formula is largest, also between times."""
        return self._peak(self._formula(name))

    def _peak(self, formula: Node) -> tuple[float, float]:
        dense = self._dense

        def along(times: Floats) -> Floats:
            return self._evaluate(formula, times, dense(times).T)

        t, rows = dense.sampled()
        values = self._evaluate(formula, t, rows.T)
        if np.isnan(values).all():
            raise InputError("This formula has no value at any time. Look for a division 0/0.")
        best = int(np.nanargmax(values))
        if dense.curved and 0 < best < len(t) - 1:
            time, value = top_between(along, t[best - 1], t[best + 1])
            if value > values[best]:
                return time, value
        return float(t[best]), float(values[best])

    def summary(self) -> str:
        """A short table of each state's peak, its time, and its final value."""
        from fracframe.views.text import solution_summary

        return solution_summary(self)

    def plot(self, path: PathLike | None = None, **options: Any) -> Figure:
        """A panel for each state. The options are those of `fracframe.plot`."""
        from fracframe.views.curves import plot

        return plot(self, path, **options)

    def to_pandas(self) -> pd.DataFrame:
        """A column for each state, indexed by t."""
        import pandas as pd

        return pd.DataFrame(self.y.T, pd.Index(self.t, name=TIME), list(self.states), copy=True)

    def to_csv(self, path: PathLike) -> None:
        """Write t and the states, to every digit."""
        from fracframe.storage import solution_rows, write_csv

        write_csv(path, [TIME, *self.states], solution_rows(self))

    def save(self, path: PathLike) -> None:
        """Write everything, for `fracframe.load_solution`."""
        from fracframe.storage import save_solution

        save_solution(self, path)

    def __repr__(self) -> str:
        from fracframe.views.text import solution_title

        return (
            f"<Solution of {solution_title(self)}: {len(self.states)} states, {len(self.t)} times>"
        )

    def _repr_html_(self) -> str:
        from fracframe.views.pages import solution_html

        return solution_html(self)

    def _formula(self, text: str) -> Node:
        names = self.model._structure.names if self.model else (*self.states, TIME)
        if not isinstance(text, str):
            raise UnknownNameError(unknown("state", text, self.states) + " By position, use .y.")
        try:
            return Name(text) if text in self.states else parse(text, names)
        except InputError as error:
            raise UnknownNameError(str(error)) from None

    def _evaluate(self, formula: Node, t: Floats, y: Floats) -> Floats:
        values = evaluate_on(self.model, self._constants, self.states, formula, t, y)
        return np.array(np.broadcast_to(values, t.shape), dtype=float)


def evaluate_on(
    model: Model | None,
    constants: Mapping[str, float],
    states: Sequence[str],
    formula: Node,
    t: Floats,
    y: Floats,
) -> Any:
    """A formula along a trajectory."""
    values = {**constants, **dict(zip(states, y, strict=True)), TIME: t}
    return model._structure.evaluate(formula, values) if model else evaluate(formula, values)
