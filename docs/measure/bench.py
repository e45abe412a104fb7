"""`make bench`: the library against the dense reference, and how its cost grows. One thread."""

import platform
import sys
import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

from otfs_lib import Grid, da_bl, doppler_bl, pa_bl, system, turbo_bl
from reference import Dense

SEED = 11
MIMO2, MIMO4 = {"n_tx": 2, "n_rx": 2}, {"n_tx": 4, "n_rx": 4}


def timed(function, *args, **options):
    start = time.perf_counter()
    result = function(*args, **options)
    return time.perf_counter() - start, result


def best_of(repeats, function, *args):
    return min((timed(function, *args) for _ in range(repeats)), key=lambda pair: pair[0])


def fast(obs, grid, pa=500, da=50, tol=1e-6):
    first = pa_bl(obs, grid, tol=tol, max_iter=pa)
    return first, da_bl(obs, grid, start=first, tol=tol, max_iter=da)


def slow(dense, obs, pa, da):
    return dense.da_bl(obs, dense.pa_bl(obs, pa), da)


def speed_up():
    print("PA-BL then DA-BL at 20 dB, with the default stopping rule. Means over the frames.\n")
    print("| Case | Frames | Iterations | Dense (ms) | otfs_lib (ms) | Speed-up | Difference |")
    print("|---|---|---|---|---|---|---|")
    for name, scenario, frames, repeats in [
        ("System 1 SISO", system(1), 10, 5),
        ("System 3 SISO", system(3), 3, 2),
        ("System 3, 4 × 4", system(3, **MIMO4), 1, 1),
    ]:
        dense, rows = Dense.on_grid(scenario.link, scenario.grid), []
        for index in range(frames):
            obs = scenario.frame(SEED, index).obs
            ours, (first, second) = best_of(5, fast, obs, scenario.grid)
            counts = first.iterations, second.iterations
            theirs, expected = best_of(repeats, slow, dense, obs, *counts)
            difference = np.linalg.norm(second.H - expected.H) / np.linalg.norm(expected.H)
            rows.append([*counts, theirs, ours, difference])
        pa, da, theirs, ours, _ = np.mean(rows, axis=0)
        worst = np.max(rows, axis=0)[-1]
        print(
            f"| {name} | {frames} | {pa:.0f} + {da:.0f} | {1e3 * theirs:.0f} | {1e3 * ours:.1f} "
            f"| {theirs / ours:.0f}× | {worst:.0e} |"
        )
        if worst > 1e-6:
            sys.exit("the library and the reference disagree")


def growth():
    print("\nSystem 3 with one setting changed: 100 + 10 iterations, and the peak memory.\n")
    print("| Setting | Time (ms) | Growth | Cubic law | Memory (MB) |")
    print("|---|---|---|---|---|")
    cases = {"none": {}}
    cases |= {f"M = {M}": {"M": M, "spacing_hz": 15e3 * 32 / M} for M in (64, 128, 320)}
    cases |= {f"N = {N}": {"N": N, "speed_kmh": 120 * 32 / N} for N in (128, 320)}
    for cells in (128, 320):
        cases[f"G_ν = {cells}"] = {"grid": Grid(range(8), np.linspace(-4, 4, cells, False))}
    cases |= {f"N_t = N_r = {n}": {"n_tx": n, "n_rx": n} for n in (2, 4, 8)}
    base = None
    for name, settings in cases.items():
        scenario = system(3, **settings)
        arguments = scenario.frame(SEED).obs, scenario.grid, 100, 10, 0
        tracemalloc.start()
        fast(*arguments)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        seconds = best_of(5, fast, *arguments)[0]
        base = base or seconds
        cubic = (scenario.grid.shape[1] / 32 * scenario.link.n_tx) ** 3
        print(
            f"| {name} | {1e3 * seconds:.1f} | {seconds / base:.1f}× | {cubic:.0f}× "
            f"| {peak / 1e6:.1f} |"
        )


def receivers():
    print("\nTime per frame (ms): turbo_bl / PA-BL plus DA-BL. Means over 10 frames.\n")
    snrs = (0, 10, 20, 30)
    print("| Case |", " | ".join(f"{snr} dB" for snr in snrs), "|\n|---|---|---|---|---|")
    for name, base in [
        ("System 1 SISO", system(1)),
        ("System 2 SISO", system(2)),
        ("System 1, 2 × 2", system(1, **MIMO2)),
        ("System 3 SISO", system(3)),
        ("System 3, 4 × 4", system(3, **MIMO4)),
    ]:
        cells = []
        for snr in snrs:
            scenario = base.replace(snr_db=snr)
            frames = [scenario.frame(SEED, index).obs for index in range(10)]
            seconds = [
                [best_of(2, receiver, obs, base.grid)[0] for receiver in (turbo_bl, da_bl)]
                for obs in frames
            ]
            cells.append("{:.1f} / {:.1f}".format(*1e3 * np.mean(seconds, axis=0)))
        print(f"| {name} |", " | ".join(cells), "|")

    print("\ndoppler_bl on System 1 SISO, time-varying, over 50 frames.\n")
    print("| SNR | Mean (ms) | Slowest (ms) |\n|---|---|---|")
    for snr in snrs[1:]:
        scenario = system(1, time_varying=True, snr_db=snr)
        frames = [scenario.frame(SEED, index).obs for index in range(50)]
        seconds = [timed(doppler_bl, obs, scenario.grid)[0] for obs in frames]
        print(f"| {snr} dB | {1e3 * np.mean(seconds):.0f} | {1e3 * max(seconds):.0f} |")


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    print(f"{platform.machine()}, Python {platform.python_version()}, NumPy {np.__version__}\n")
    parts = {"speed_up": speed_up, "growth": growth, "receivers": receivers}
    with threadpool_limits(1):
        for part in sys.argv[1:] or parts:
            parts[part]()
