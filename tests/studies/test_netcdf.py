"""Every study's Dataset can be written as NetCDF, by each of xarray's engines."""

import numpy as np
import pytest
import xarray as xr

import fracframe as ff

GREEK = ff.Model(
    states={"\u03a8": 1},
    parameters={"\u03b2": 1, "beta": 1},
    equations={"\u03a8": "-\u03b2*beta*\u03a8"},
    noise={"\u03a8": "0.1"},
    t_end=1,
)
ODD = ["a/b", "a\u2215b", "a over b", " (a) ", "a\nb", "\u4e2d" * 90, "\u4e2d" * 91]
STUDIES = {
    "a quotient": lambda: ff.sweep(
        "sir", "classical", {"beta": [0.2]}, summaries=["peak(I/N)", lambda one: 1]
    ),
    "odd names": lambda: ff.sweep(
        GREEK,
        "classical",
        {"\u03b2": [1, 2], "beta": [3]},
        summaries={name: f"final({k})" for k, name in enumerate(ODD)},
        t_eval=[1],
    ),
    "a seed of 40 bits": lambda: ff.ensemble(GREEK, step=0.5, paths=2, seed=2**40),
    "a seed of 128 bits": lambda: ff.ensemble(GREEK, step=0.5, paths=2, seed=2**127 + 1),
    "large values": lambda: ff.sweep("sir", "classical", {"S": [1, 8 * 10**9]}, summaries="r0"),
    "indices": lambda: ff.prcc(
        "sir", "classical", {"beta": (0.2, 0.3)}, "peak(I/N)", samples=6, seed=2**70
    ),
}


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
@pytest.mark.parametrize("engine", [None, "scipy", "netcdf4", "h5netcdf"])
@pytest.mark.parametrize("name", STUDIES)
def test_nothing_is_lost(name, engine):
    if engine not in (None, *xr.backends.list_engines()):
        pytest.skip(f"{engine} is not installed")
    result = STUDIES[name]()
    before = result.copy(deep=True)
    result.to_netcdf("study.nc", engine=engine)
    xr.testing.assert_identical(result, before)
    back = xr.load_dataset("study.nc", engine=engine)
    by_name = {one.attrs.get("long_name", key): one for key, one in back.variables.items()}
    assert by_name.keys() == result.variables.keys()
    for key, one in result.variables.items():
        np.testing.assert_array_equal(by_name[key].values.astype(one.dtype), one.values)
    assert int(back.attrs.get("seed", 0)) == result.attrs.get("seed", 0)


def test_names_stay_in_memory_and_a_part_can_be_written():
    result = STUDIES["a quotient"]()
    assert list(result.data_vars) == ["peak(I/N)", "<lambda>"]
    (2 * result.isel(beta=0)).to_netcdf("part.nc", encoding={"peak(I/N)": {"dtype": "f4"}})


def test_an_ordinary_result_is_a_plain_dataset():
    result = ff.sweep("sir", "caputo", {"order": [0.9]}, summaries="peak(I)", t_eval=[1])
    result.to_netcdf("study.nc")
    xr.testing.assert_identical(xr.load_dataset("study.nc"), result)
