"""What several test files share."""

import re
from pathlib import Path

import numpy as np
from scipy.stats import unitary_group

from otfs_lib import Grid, Link, Paths, Scenario

ROOT = Path(__file__).parents[1]


def local_cluster(folder, workers):
    """Single-threaded Dask workers on this machine's loopback."""
    from distributed import LocalCluster  # slow to import, and few tests need it

    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(
        n_workers=workers, threads_per_worker=1, local_directory=folder, **addresses
    )


def pulse(M, rng):
    return rng.uniform(0.5, 1.5, M) * np.exp(2j * np.pi * rng.random(M))


def awkward(seed=0, snr_db=20, time_varying=False, **settings):
    """Complex pulses, a random precoder, a grid with gaps and fractions, and paths off it."""
    rng = np.random.default_rng(seed)
    M, N = settings.pop("M", 16), settings.pop("N", 8)
    link = Link(
        M=M,
        N=N,
        tx_pulse=pulse(M, rng),
        rx_pulse=pulse(M, rng),
        cp_length=4,
        unitary=unitary_group.rvs(N, random_state=rng),
        pilot_power=0.6,
        **settings,
    )
    paths = Paths([0, 1, 4], [-0.7, 0.2, 1.3], [3, 2, 1])
    grid = Grid([0, 1, 2, 4], [-1, -0.25, 0.5, 1.5])
    return Scenario(link, paths, grid, snr_db=snr_db, time_varying=time_varying)


def energy(values):
    return np.sum(np.abs(values) ** 2)


def distance(found, expected):
    return np.sqrt(energy(found - expected) / energy(expected))


def db(ratio):
    return 10 * np.log10(ratio)


def readme_example():
    return re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1]
