"""Monte Carlo runs: the numbers, their intervals, stopping, failures and resuming."""

import os
import shutil
import signal
import subprocess
import sys
import textwrap
import time
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest
from distributed import Client, LocalCluster

from helpers import ROOT, energy
from otfs_lib import EstimatorError, bcrb, da_bl, detect, mmse, omp, sweep, system
from otfs_lib.experiments.stopping import error_rate, ratio
from otfs_lib.plots import plot

SCENARIO = system(2)
small = partial(sweep, SCENARIO, "snr_db", [5, 15], frames=30, workers=1)


def test_rows_are_what_a_plain_loop_gives():
    results = sweep(
        SCENARIO,
        "snr_db",
        [8],
        ["PA-BL", "DA-BL", "BCRB", "Perfect CSI"],
        frames=5,
        seed=7,
        workers=1,
    )
    frames = [SCENARIO.replace(snr_db=8).frame(7, index) for index in range(5)]
    found = [da_bl(f.obs, SCENARIO.grid) for f in frames]
    total = sum(energy(f.H) for f in frames)
    error = sum(energy(e.H - f.H) for e, f in zip(found, frames, strict=True))
    assert results.nmse.curve("DA-BL").value == pytest.approx(error / total)
    assert results.nmse.curve("BCRB").value == pytest.approx(sum(map(bcrb, frames)) / total)
    decided, sent = (
        np.array([detect(f.obs, f.H) for f in frames]),
        np.array([f.symbols for f in frames]),
    )
    assert results.ser.curve("Perfect CSI").value == pytest.approx(np.mean(decided != sent))
    assert results.ber.curve("Perfect CSI").value == pytest.approx(
        np.mean(decided.view(float) != sent.view(float))
    )


def test_the_seed_alone_fixes_the_numbers():
    def own(obs, grid):
        return omp(obs, grid).H

    one = small([own, "OMP"])
    assert one == small([own, "OMP"], workers=2)
    assert one.nmse.rows != small([own, "OMP"], seed=1).nmse.rows
    assert np.array_equal(one.ser.curve("own"), one.ser.curve("OMP"))


def test_a_convergence_curve_passes_through_the_truncated_runs():
    curve = sweep(SCENARIO, "iteration", [1, 4], ["DA-BL"], frames=3, workers=1).nmse.curve("DA-BL")
    cut = {"cut": partial(da_bl, tol=0, max_iter=4)}
    assert (
        curve.value[1]
        == sweep(SCENARIO, "snr_db", [20], cut, frames=3, workers=1).nmse.rows[0].value
    )


def test_intervals_cover_95_percent_although_errors_come_in_bursts():
    rng = np.random.default_rng(0)
    ratios = [ratio(2 * rng.exponential(size=200), rng.gamma(5, 0.2, 200)) for _ in range(1000)]
    rates = [error_rate(100.0 * (rng.random(200) < 0.2), 1000) for _ in range(1000)]
    assert 0.92 < np.mean([low < 2 < high for _, low, high in ratios]) < 0.98
    assert 0.92 < np.mean([low < 0.02 < high for _, low, high in rates]) < 0.98


def test_points_stop_on_their_targets_and_say_why():
    run = partial(sweep, SCENARIO, "snr_db", estimators=["OMP"], frames=10, workers=1)
    low, high = run([15, 60], min_errors=500, max_frames=80).ser.rows
    assert low.errors >= 500 and 10 < low.frames < 80 and low.stopped == "min_errors"
    assert (high.frames, high.stopped) == (80, "max_frames")
    (row,) = run([15], ci_db=0.6, max_frames=2000).nmse.rows
    assert row.stopped == "ci_db" and 0.4 < 10 * np.log10(row.ci_high / row.value) <= 0.6


def test_a_point_without_errors_has_a_limit_and_is_not_drawn():
    table = sweep(SCENARIO, "snr_db", [10, 60], ["Perfect CSI"], frames=4, workers=1).ser
    assert table.rows[1].value == table.rows[1].errors == 0 < table.rows[1].ci_high
    assert np.isnan(plot(table).lines[0].get_ydata()).tolist() == [False, True]
    plt.close()


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("fault", ["raises", "NaN", "shape"])
def test_a_failing_estimator_stops_the_run_and_can_be_replayed(fault, workers):
    victim = SCENARIO.replace(snr_db=15).frame(0, 23).obs.Y

    def flaky(obs, grid):
        H = mmse(obs, grid).H
        if not np.allclose(obs.Y, victim):
            return H
        if fault == "raises":
            raise ZeroDivisionError
        return H * np.nan if fault == "NaN" else H[1:]

    with pytest.raises(
        EstimatorError, match=r"(?s)'flaky' failed at snr_db=15.*seed=0, index=23"
    ) as caught:
        small([flaky], workers=workers)
    assert np.allclose(caught.value.replay().obs.Y, victim)


def logged(obs, grid, log, gain=1.0):
    with open(log, "a") as file:
        file.write(".")
    return gain * mmse(obs, grid).H


def test_saved_work_is_reused_only_when_it_is_whole_and_current(tmp_path):
    log, cache = tmp_path / "log", tmp_path / "cache"

    def run(gain=1.0, **options):
        log.write_text("")
        results = small({"own": partial(logged, log=log, gain=gain)}, cache=cache, **options)
        return results, len(log.read_text())

    first, computed = run()
    assert computed == 60 and run() == (first, 0)
    cut, flipped = sorted(cache.glob("*/0+20.scores"))
    cut.write_bytes(cut.read_bytes()[:200])
    content = bytearray(flipped.read_bytes())
    content[300] ^= 1
    flipped.write_bytes(content)
    assert run() == (first, 40)
    assert run(seed=1)[1] == run(gain=0.9)[1] == 60


def test_editing_a_function_or_what_it_uses_makes_saved_work_stale(tmp_path):
    def run(source):
        namespace = {"mmse": mmse, "__name__": "__main__"}
        exec(f"{source}\ndef own(obs, grid): return scale() * mmse(obs, grid).H", namespace)
        return small([namespace["own"]], cache=tmp_path, frames=2).nmse.rows

    sources = ["def scale(): return 1", "def scale(): return 2"]
    sources += [f"GAIN = {gain}\ndef scale(): return GAIN" for gain in (3, 4)]
    assert len({run(source) for source in sources}) == 4


def test_editing_the_library_makes_saved_work_stale(tmp_path):
    library = shutil.copytree(ROOT / "otfs_lib", tmp_path / "otfs_lib")
    script = textwrap.dedent("""
        from otfs_lib import sweep, system
        print(sweep(system(2), "snr_db", [5], ["MMSE"], frames=2, workers=1, cache=".").nmse.rows)
    """)
    run = partial(subprocess.check_output, [sys.executable, "-B", "-c", script], cwd=tmp_path)
    before, file = run(), library / "paper/baselines.py"
    file.write_text(file.read_text("utf-8").replace("float = 1.0", "float = 0.1"), "utf-8")
    assert run() != before


def test_dask_gives_the_same_numbers_although_a_worker_is_killed(tmp_path):
    def mortal(obs, grid):
        """The worker process that meets the 50th frame dies without a word."""
        with open(tmp_path / "count", "a") as file:
            file.write(".")
            if file.tell() >= 50 and not (tmp_path / "died").exists():
                (tmp_path / "died").write_text(str(os.getpid()))
                os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(0.005)
        return omp(obs, grid)

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        with Client(cluster) as client:
            workers = set(client.run(os.getpid).values())
        remote = small({"OMP": mortal}, frames=80, scheduler=cluster.scheduler_address)
    assert int((tmp_path / "died").read_text()) in workers
    local = small(["OMP"], frames=80)
    assert (remote.nmse.rows, remote.ser.rows) == (local.nmse.rows, local.ser.rows)
