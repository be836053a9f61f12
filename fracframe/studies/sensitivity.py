"""Global sensitivity of a summary: partial rank correlations, and Sobol indices."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from fracframe.methods.fixed import chosen_seed
from fracframe.running.spec import ModelLike, OperatorLike
from fracframe.studies.designs import Design, within_limit
from fracframe.studies.summaries import Summaries
from fracframe.studies.sweeps import sweep
from fracframe.support.errors import InputError, shorten
from fracframe.support.validation import Floats, count, interval

if TYPE_CHECKING:
    import xarray as xr

_LEVEL = 0.95
_RESAMPLES = 500


@runtime_checkable
class Distribution(Protocol):
    def ppf(self, shares: Floats, /) -> ArrayLike: ...


Ranges: TypeAlias = Mapping[str, ArrayLike | Distribution]


def prcc(
    model: ModelLike,
    operator: OperatorLike,
    ranges: Ranges,
    summaries: Summaries,
    *,
    samples: int = 1000,
    seed: int | None = 0,
    **keywords: object,
) -> xr.Dataset:
    """Find partial rank correlation coefficients, on a Latin hypercube.

    Args:
        model: A `Model`, a name from `list_models`, or the path of a TOML or SBML file.
        operator: A name from `list_operators`, or what `get_operator` gives.
        ranges: For each input, (low, high) or a SciPy distribution. The names are those of `sweep`.
        summaries: What to explain, such as "peak(I)": one, a list, or a mapping by name.
        samples: The number of runs.
        seed: Fixes the sample. None draws a new seed, which is kept in the result's attrs.
        **keywords: Those of `sweep`, such as `workers` and `store`, and those of `run` but
            `t_eval`.

    Returns:
        A Dataset over (summary, input), with `prcc`, its 95% interval `prcc_low` to `prcc_high`,
        and `p_value`.
    """
    inputs, seed = _distributions(ranges), chosen_seed(seed)
    size = within_limit(Design({}, "sample", (count(samples, "samples", len(inputs) + 4),))).size
    shares = stats.qmc.LatinHypercube(len(inputs), rng=seed).random(size)
    runs = _evaluated(model, operator, inputs, shares, summaries, seed, keywords)
    rows = []
    for label in runs.data_vars:
        values = runs[label].values
        sound = _sound(str(label), values[None], len(inputs) + 4)
        ranks = stats.rankdata(np.column_stack([shares[sound], values[sound]]), axis=0)
        coefficients = np.array([_partial_correlation(ranks, i) for i in range(len(inputs))])
        freedom = sound.sum() - len(inputs) - 1
        margin = stats.norm.ppf((1 + _LEVEL) / 2) / np.sqrt(freedom - 1)
        inside = coefficients.clip(-1 + 1e-15, 1 - 1e-15)
        score = np.abs(inside) * np.sqrt(freedom / (1 - inside**2))
        rows.append(
            {
                "prcc": coefficients,
                "prcc_low": np.tanh(np.arctanh(inside) - margin),
                "prcc_high": np.tanh(np.arctanh(inside) + margin),
                "p_value": 2 * stats.t.sf(score, freedom),
            }
        )
    return _indices("prcc", runs, inputs, rows, seed)


def sobol(
    model: ModelLike,
    operator: OperatorLike,
    ranges: Ranges,
    summaries: Summaries,
    *,
    samples: int = 1024,
    seed: int | None = 0,
    **keywords: object,
) -> xr.Dataset:
    """Find the share of a summary's variance that is due to each input.

    Args:
        model: A `Model`, a name from `list_models`, or the path of a TOML or SBML file.
        operator: A name from `list_operators`, or what `get_operator` gives.
        ranges: For each input, (low, high) or a SciPy distribution. The names are those of `sweep`.
        summaries: What to explain, such as "peak(I)": one, a list, or a mapping by name.
        samples: A power of 2, from 16 on. The study takes `samples * (inputs + 2)` runs.
        seed: Fixes the sample. None draws a new seed, which is kept in the result's attrs.
        **keywords: Those of `sweep`, such as `workers` and `store`, and those of `run` but
            `t_eval`.

    Returns:
        A Dataset over (summary, input), with Sobol's indices `first_order` and `total_order`. Each
        has `_low` and `_high`, a 95% bootstrap interval.
    """
    inputs, seed, size = _distributions(ranges), chosen_seed(seed), count(samples, "samples", 16)
    if size & (size - 1):
        raise InputError(f"samples must be a power of 2, such as {1 << size.bit_length()}.")
    within_limit(Design({}, "sample", (size * (len(inputs) + 2),)))
    first, second = np.hsplit(stats.qmc.Sobol(2 * len(inputs), rng=seed).random(size), 2)
    mixed = [np.where(own, second, first) for own in np.eye(len(inputs), dtype=bool)]
    shares = np.vstack([first, second, *mixed])
    runs = _evaluated(model, operator, inputs, shares, summaries, seed, keywords)
    rows, generator = [], np.random.default_rng(seed)
    for label in runs.data_vars:
        values = runs[label].values.reshape(-1, size)
        values = values[:, _sound(str(label), values, 16)]
        picks = (generator.integers(0, values.shape[1], values.shape[1]) for _ in range(_RESAMPLES))
        resampled = np.array([_saltelli(values[:, pick]) for pick in picks])
        low, high = np.nanquantile(resampled, [(1 - _LEVEL) / 2, (1 + _LEVEL) / 2], axis=0)
        parts = (("", _saltelli(values)), ("_low", low), ("_high", high))
        kinds = enumerate(("first_order", "total_order"))
        rows.append({kind + suffix: part[i] for i, kind in kinds for suffix, part in parts})
    return _indices("sobol", runs, inputs, rows, seed)


def _saltelli(values: Floats) -> Floats:
    """Saltelli's (2010) estimators. SciPy's refuse a sample from which failed runs were dropped."""
    first, second, *_ = centred = values - values[:2].mean()
    spread, mixed = centred[:2].var() or np.nan, centred[2:]
    variances = [(second * (mixed - first)).mean(1), ((first - mixed) ** 2).mean(1) / 2]
    return np.asarray(np.divide(variances, spread))


def _partial_correlation(ranks: Floats, index: int) -> float:
    others = np.column_stack([np.ones(len(ranks)), np.delete(ranks[:, :-1], index, axis=1)])
    pair = ranks[:, [index, -1]]
    left = pair - others @ np.linalg.lstsq(others, pair, rcond=None)[0]
    # Where the others explain the summary wholly, only rounding is left to correlate.
    return float(np.corrcoef(left.T)[0, 1]) if left[:, 1].std() > 1e-9 * len(ranks) else 0.0


def _distributions(ranges: Ranges) -> dict[str, Distribution]:
    if not isinstance(ranges, Mapping) or not ranges:
        raise InputError(f'ranges must be like {{"beta": (0.1, 0.5)}}, not {shorten(ranges)}.')
    found: dict[str, Distribution] = {}
    for name, given in ranges.items():
        if isinstance(given, Distribution):
            found[name] = given
        else:
            low, high = interval(given, f"The range of {name}")
            found[name] = stats.uniform(low, high - low)
    return found


def _evaluated(
    model: ModelLike,
    operator: OperatorLike,
    inputs: Mapping[str, Distribution],
    shares: Floats,
    summaries: Summaries,
    seed: int,
    keywords: dict[str, Any],
) -> xr.Dataset:
    import pandas as pd

    if "t_eval" in keywords or not summaries:
        raise InputError("A sensitivity study takes summaries, such as peak(I), and no t_eval.")
    if keywords.get("method") == "euler-maruyama":
        keywords["seed"] = seed
    columns = {name: law.ppf(shares[:, i]) for i, (name, law) in enumerate(inputs.items())}
    return sweep(model, operator, pd.DataFrame(columns), summaries=summaries, **keywords)


def _sound(label: str, values: Floats, least: int) -> NDArray[np.bool_]:
    """Which samples have no failed run."""
    sound = np.isfinite(values).all(axis=0)
    if sound.sum() < max(least, sound.size / 2):
        raise InputError(f"Too many runs gave no {label} to judge by the rest. Narrow the ranges.")
    if np.ptp(values[:, sound]) <= 1e-13 * np.abs(values[:, sound]).max():
        raise InputError(f"{label} is the same in every run, so nothing can be said to move it.")
    return np.asarray(sound)


def _indices(
    kind: str,
    runs: xr.Dataset,
    inputs: Mapping[str, Distribution],
    rows: list[dict[str, Floats]],
    seed: int,
) -> xr.Dataset:
    import xarray as xr

    from fracframe.studies.netcdf import writable

    variables = {key: (("summary", "input"), [row[key] for row in rows]) for key in rows[0]}
    coords = {"summary": [str(label) for label in runs.data_vars], "input": list(inputs)}
    return writable(xr.Dataset(variables, coords, {**runs.attrs, "kind": kind, "seed": seed}))
