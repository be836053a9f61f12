"""The result of a run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fracframe.formulas.nodes import TIME
from fracframe.modeling.model import Model
from fracframe.running.archives import Contents, read_archive, write_archive
from fracframe.running.trajectory import Trajectory
from fracframe.support.csv_files import timed_rows, write_csv
from fracframe.support.display import view
from fracframe.support.errors import InputError, shorten
from fracframe.support.files import PathLike
from fracframe.support.validation import Floats, finite_array

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """The result of a run, which `run` and `solve` make.

    `sol["I"]` is a state, a definition or any formula at `t`, and `sol(12.5)` is y at any time.

    Attributes:
        t: The times of the output.
        y: The states at those times, with the shape (states, times).
        states: The names of the rows of `y`.
        model: The model that was run. It is None for a function given to `solve`.
        settings: The keywords with which `run(sol.model, **sol.settings)` repeats the run.
        stats: Counts of the solver's steps and evaluations.
        events: The times of each event and stop, by name.
        error: An estimate of the error of `y`, if the run had `estimate_error=True`.
        warnings: The messages that the run warned with.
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
    _trajectory: Trajectory

    @property
    def jump(self) -> dict[str, float]:
        """How far each state moves at once as the run starts."""
        dense = self._trajectory.dense
        y0 = dense(np.array([dense.start]))[0]
        return dict(zip(self.states, (dense.after_start() - y0).tolist(), strict=True))

    def __getitem__(self, name: str) -> Floats:
        if name in self.states:
            return np.array(self.y[self.states.index(name)])
        return self._trajectory.evaluate(self._trajectory.formula(name), self.t, self.y)

    def __call__(self, t: ArrayLike) -> Floats:
        times, dense = finite_array(t, "t"), self._trajectory.dense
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
        """Find where something is largest, also between the times of the output.

        Args:
            name: A state, a definition or a formula, such as "E + I".

        Returns:
            The time and the value.
        """
        return self._trajectory.peak(self._trajectory.formula(name))

    def summary(self) -> str:
        """A short table of each state's peak, its time, and its final value."""
        return view("text", self)

    def plot(self, path: PathLike | None = None, **options: Any) -> Figure:
        """Draw a panel for each state.

        Args:
            path: A file that ends in .png, .pdf or .svg. Without one, pyplot holds the figure.
            **options: Those of `fracframe.plot`, such as `states`, `phase` and `log`.

        Returns:
            The Matplotlib figure.
        """
        return view("figure", self, path=path, **options)

    def to_pandas(self) -> pd.DataFrame:
        """A column for each state, indexed by t."""
        import pandas as pd

        return pd.DataFrame(self.y.T, pd.Index(self.t, name=TIME), list(self.states), copy=True)

    def to_csv(self, path: PathLike) -> None:
        """Write t and the states, to every digit.

        Args:
            path: The CSV file.
        """
        write_csv(path, [TIME, *self.states], timed_rows(self.t, self.y))

    def save(self, path: PathLike) -> None:
        """Write everything, for `fracframe.load_solution`.

        Args:
            path: The file, which is a NumPy .npz archive.
        """
        write_archive(path, Contents(*(getattr(self, one.name) for one in fields(self))))

    def __repr__(self) -> str:
        title = view("title", self)
        return f"<Solution of {title}: {len(self.states)} states, {len(self.t)} times>"

    def _repr_html_(self) -> str:
        return view("html", self)


def trajectory_of(solution: Solution) -> Trajectory:
    return solution._trajectory


def load_solution(path: PathLike) -> Solution:
    """Read a saved solution. No plugin is needed, and nothing is executed.

    Args:
        path: A file that `Solution.save` wrote.

    Returns:
        The solution, which can again be read at any time of its run.
    """
    contents = read_archive(path)._asdict()
    return Solution(_trajectory=contents.pop("trajectory"), **contents)
