"""Sweeps on threads, processes and Dask, and on disk."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import DECAY, posix_only
from scipy.optimize import brentq

import fracframe as ff

OWN = ff.Model(
    name="not installed anywhere",
    states={"S": 99, "I": 1},
    parameters={"beta": 0.5},
    flows={"S -> I": "beta*S*I/100", "I -> S": "0.1*I"},
    noise={"S -> I": "0.01*I"},
    t_end=20,
)
GRID = {"order": [0.7, 0.8, 0.9, 1], "beta": np.linspace(0.2, 0.6, 10)}
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}


def test_a_grid_over_every_kind_of_input():
    grid = {
        "order": [0.8, 0.9],
        "beta": [0.2, 0.3, 0.4],
        "I": [1, 5],
        "start": ["jump", "continuous"],
    }
    result = ff.sweep("sir", "atangana-baleanu", grid, t_eval=[1, 50])
    assert result["R"].dims == ("order", "beta", "initial_I", "start", "t")
    options = {"order": 0.8, "start": "continuous"}
    alone = ff.run(
        "sir",
        "atangana-baleanu",
        parameters={"beta": 0.4},
        initial={"I": 5},
        t_eval=[1, 50],
        **options,
    )
    assert (result["R"].sel(beta=0.4, initial_I=5, **options) == alone["R"]).all()


def test_a_table_of_samples_with_summaries_alone():
    samples = pd.DataFrame({"beta": [0.2, 0.5], "gamma": [0.1, 0.2]})
    summaries = ["peak(I)", "peak_time(I)", "final(R)", "final_size", "r0"]
    result = ff.sweep("sir", "classical", samples, summaries=summaries, t_end=1000)
    assert dict(result.sizes) == {"sample": 2}
    for index, r0 in enumerate([2, 2.5]):
        row = result.isel(sample=index)
        left = brentq(lambda s, r0=r0: s - 990 * np.exp(-r0 * (1 - s / 1000)), 1, 900)
        peak = 1000 - 1000 / r0 * (1 + np.log(0.99 * r0))
        exact = {"r0": r0, "final_size": 990 - left, "final(R)": 1000 - left, "peak(I)": peak}
        assert {name: float(row[name]) for name in exact} == pytest.approx(exact)
        alone = ff.run("sir", parameters=samples.iloc[index])
        assert row["peak_time(I)"] == pytest.approx(alone.peak("I")[0], rel=1e-5)


def test_a_function_sees_the_whole_solution():
    summaries = {"top": lambda one: one["I"].max(), "large": lambda one: one["I"].max() > 200}
    result = ff.sweep("sir", "classical", {"beta": [0.2, 0.3]}, summaries=summaries)
    assert result["top"].values == pytest.approx([158.5, 303.8], rel=1e-3)
    assert result["large"].values.tolist() == [0, 1]


def test_a_store_tells_functions_apart_by_what_they_use():
    def sweep(day, settings):
        summaries = {"x": partial(lambda one, day: one(day)[settings["state"]], day=day)}
        return ff.sweep("sir", "classical", {"beta": [0.2]}, summaries=summaries, store="kept")

    xr.testing.assert_identical(sweep(10, {"state": 1}), sweep(10, {"state": 1}))
    for other in ((50, {"state": 1}), (10, {"state": 0})):
        with pytest.raises(ff.InputError, match="differs in summaries"):
            sweep(*other)


@pytest.mark.parametrize("levels", [4, 30])
def test_a_store_tells_formulas_apart_at_any_depth(levels):
    def sweep(state):
        summaries = {"x": f"peak({'S/(1 + ' * levels}{state}{')' * levels})"}
        return ff.sweep("sir", "classical", {"beta": [0.2]}, summaries=summaries, store="kept")

    xr.testing.assert_identical(sweep("I"), sweep("I"))
    with pytest.raises(ff.InputError, match="differs in summaries"):
        sweep("R")


def test_operators_compared():
    result = ff.sweep("sir", ["classical", "caputo"], {}, order=0.8, t_eval=[30])
    assert result["I"].sel(operator="classical") == ff.run("sir", t_eval=[30])["I"]
    assert (
        result["I"].sel(operator="caputo") == ff.run("sir", "caputo", order=0.8, t_eval=[30])["I"]
    )


def test_a_heat_map_shows_the_summary():
    result = ff.sweep(OWN, "caputo", GRID, summaries="peak(I)")
    (cells,) = ff.plot(result, "a.png").axes[0].collections
    assert sorted(cells.get_array().ravel()) == sorted(result["peak(I)"].values.ravel())


def test_a_failed_run_is_marked_and_loses_no_other():
    model = DECAY.replace(equations={"y": "rate*y^2"})
    with pytest.warns(ff.FracframeWarning, match="3 of 4 runs failed"):
        result = ff.sweep(model, "caputo", {"order": [1, 7], "rate": [-1, 1]}, t_eval=[3])
    assert result["y"].values.ravel() == pytest.approx([0.25, np.nan, np.nan, np.nan], nan_ok=True)
    sound, blown, refused, _ = result["failure"].values.ravel()
    assert sound == ""
    assert "blows up" in blown
    assert "order" in refused


@pytest.mark.parametrize(
    ("over", "keywords", "message"),
    [
        ({"betta": [1]}, {}, "Did you mean 'beta'"),
        ({"beta": []}, {}, "non-empty"),
        ({"beta": [np.nan]}, {}, "NaN"),
        ({"beta": [1]}, {"rtoll": 1}, "Did you mean 'rtol'"),
        ({"beta": [1]}, {"summaries": "peek(I)"}, "Did you mean 'peak'"),
        ({"beta": [1]}, {"summaries": "r0", "paramters": {}}, "Did you mean 'parameters'"),
        ({"beta": [1]}, {"workers": 0}, "workers"),
        ({"beta": [1]}, {"executor": "dask"}, "Dask client"),
        (dict.fromkeys(["beta", "gamma", "S"], range(1000)), {}, "limit"),
    ],
)
def test_bad_sweeps_are_refused_at_once(over, keywords, message):
    with pytest.raises(ff.InputError, match=message):
        ff.sweep("sir", "classical", over, **keywords)


def test_progress_is_shown_only_on_a_terminal_or_on_request(capsys):
    ff.sweep(OWN, "caputo", GRID)
    assert capsys.readouterr().err == ""
    ff.sweep(OWN, "caputo", GRID, progress=True)
    assert "40/40" in capsys.readouterr().err


def both_studies(**where):
    paths = ff.ensemble(OWN, "caputo", order=0.8, paths=20, seed=5, step=0.1, **where)
    return xr.merge(
        [
            ff.sweep(OWN, "caputo", GRID, summaries="peak(I)", **where)["peak(I)"].reset_coords(
                drop=True
            ),
            paths,
        ]
    )


def test_threads_and_processes_give_the_same_numbers(monkeypatch):
    alone = both_studies(workers=1)
    xr.testing.assert_equal(both_studies(workers=3), alone)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        xr.testing.assert_equal(both_studies(executor=pool), alone)
        with pytest.raises(ff.InputError, match="cannot be sent"):
            ff.sweep(OWN, "caputo", GRID, summaries=lambda _: 0, executor=pool)

        def typed_in(solution):  # as in a notebook: it pickles, but no worker can import it
            return 0

        typed_in.__module__, typed_in.__qualname__ = "__main__", "typed_in"
        monkeypatch.setattr(sys.modules["__main__"], "typed_in", typed_in, raising=False)
        with pytest.raises(ff.InputError, match="not in a notebook"):
            ff.sweep(OWN, "caputo", GRID, summaries=typed_in, executor=pool)
        assert pool.submit(abs, -1).result() == 1


@pytest.mark.parametrize("losses", [1, 99])
def test_a_lost_batch_is_tried_again_and_then_marked(losses):
    class Lossy(ThreadPoolExecutor):
        left = losses

        def submit(self, work, batch):
            self.left -= batch.first == 3
            if batch.first == 3 and self.left >= 0:
                raise RuntimeError("gone")
            return super().submit(work, batch)

    with Lossy() as pool, warnings.catch_warnings(action="ignore"):
        result = ff.sweep(OWN, "caputo", GRID, summaries="peak(I)", executor=pool)
    assert result["peak(I)"].isnull().sum() == result.attrs["failed"] == (losses > 1)
    assert ("gone" in result["failure"].values[0, 3]) == (losses > 1)


GATE = threading.Event()


def stuck_at_order_1(solution):
    if solution.settings["order"] == 1:
        GATE.wait(60)
    return solution["I"][-1]


def sweep_that_loses(executor, end):
    """`end` is called once the first two of four runs are stored."""

    def watch():
        deadline = time.monotonic() + 60
        while len(list(Path().glob("kept/*.npz"))) < 2 and time.monotonic() < deadline:
            time.sleep(0.01)
        end()

    GATE.clear()
    (watcher := threading.Thread(target=watch)).start()
    try:
        with pytest.warns(ff.FracframeWarning, match="runs failed"):
            return ff.sweep(
                OWN,
                "caputo",
                {"order": [0.8, 0.9, 1, 1]},
                summaries={"last": stuck_at_order_1},
                executor=executor,
                store="kept",
            )
    finally:
        GATE.set()
        watcher.join()


def test_closing_a_dask_client_keeps_the_finished_runs():
    from distributed import Client, LocalCluster

    settings = {"n_workers": 1, "threads_per_worker": 3, "processes": False, "protocol": "tcp://"}
    with LocalCluster(**settings, **LOOPBACK) as cluster:
        client = Client(cluster)
        result = sweep_that_loses(client, client.close)
    assert result["last"].isnull().values.tolist() == [False, False, True, True]
    assert "closed" in result["failure"].values[-1]
    with pytest.raises(ff.InputError, match="client is closed"):
        ff.sweep(OWN, "caputo", GRID, executor=client)


def test_shutting_a_pool_down_keeps_the_finished_runs():
    pool = ThreadPoolExecutor(1)
    result = sweep_that_loses(pool, lambda: (pool.shutdown(False, cancel_futures=True), GATE.set()))
    assert result["last"].notnull().values[:2].all()
    assert result["last"].isnull().values[-1]


@posix_only
def test_a_dask_cluster_survives_a_killed_worker(cli):
    from distributed import Client, LocalCluster

    mark = str(Path("killed").resolve())

    def final_or_die(solution):
        if solution.settings["order"] == 0.9:
            with suppress(FileExistsError):  # only the first to get here dies
                os.mkdir(mark)
                os.kill(os.getpid(), signal.SIGKILL)
        return solution["I"][-1]

    settings = {"n_workers": 2, "threads_per_worker": 1}
    with LocalCluster(**settings, **LOOPBACK) as cluster, Client(cluster) as client:
        xr.testing.assert_equal(both_studies(executor=client), both_studies())
        command = "sweep sir --vary beta=0.2:0.5:4 --summary final_size"
        assert cli(f"{command} --scheduler {cluster.scheduler_address}").out == cli(command).out
        survived = ff.sweep(OWN, "caputo", GRID, summaries=final_or_die, executor=client)
    assert os.path.exists(mark)
    xr.testing.assert_equal(survived, ff.sweep(OWN, "caputo", GRID, summaries=final_or_die))


@posix_only
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_a_sweep_on_disk_survives_and_resumes(cli, how):
    command = (
        "sweep malaria-covid --order 0.9 --vary nu=0:1:64 --method pece --step 0.002 --t-eval 99"
    )
    stored = f"{command} --store kept --workers 1"
    with subprocess.Popen(
        [sys.executable, "-m", "fracframe", *stored.split()],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while len(list(Path().glob("kept/*.npz"))) < 3 and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(getattr(signal, how))
        assert b"Traceback" not in process.communicate()[1]
    done = {path: path.stat().st_mtime_ns for path in Path().glob("kept/*.npz")}
    assert 3 <= len(done) < 64
    assert "differs in step" in cli(stored.replace("0.002", "0.001"), fails=True).err
    cli(f"{command} --store kept --csv resumed.csv")
    cli(f"{command} --csv whole.csv")
    assert Path("resumed.csv").read_text() == Path("whole.csv").read_text()
    assert done == {path: path.stat().st_mtime_ns for path in done}


def test_a_store_keeps_its_seed_mends_damage_and_guards_its_inputs():
    keywords = {"order": 0.8, "paths": 5, "step": 0.1, "store": "kept"}
    first = ff.ensemble(OWN, "caputo", **keywords)
    next(Path("kept").glob("*.npz")).write_bytes(b"cut short")
    xr.testing.assert_identical(ff.ensemble(OWN, "caputo", **keywords), first)
    with pytest.raises(ff.InputError, match="differs in model"):
        ff.ensemble(OWN.replace(parameters={"beta": 0.4}), "caputo", **keywords)
    with pytest.raises(ff.InputError, match="holds other things"):
        ff.ensemble(OWN, "caputo", **keywords | {"store": "."})


def test_a_column_of_text_labels_the_samples(cli):
    Path("a.csv").write_text("scenario,Beta,my remark\nas usual,0.3,\nlockdown,0.15,from May\n")
    cli("sweep sir --table a.csv --summary r0 --csv b.csv")
    found = pd.read_csv("b.csv").set_index("scenario")
    assert found["r0"].to_dict() == pytest.approx({"as usual": 3, "lockdown": 1.5})
    table = pd.read_csv("a.csv").rename(columns=str.lower)
    result = ff.sweep("sir", "classical", table, t_eval=[0, 1])
    assert result["my remark"].values.tolist() == ["", "from May"]
    lines = ff.plot(result, "a.png", states="I").axes[0].lines
    assert [line.get_label() for line in lines] == ["scenario = as usual", "scenario = lockdown"]


@pytest.mark.parametrize("name", ["operater", "method", "gama", "initial.J"])
def test_a_slip_in_a_name_is_no_label(name):
    with pytest.raises(ff.InputError, match="Unknown parameter"):
        ff.sweep("sir", "classical", [{"beta": 0.3, name: "text"}])
