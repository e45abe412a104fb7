"""`make targets`: turbo_bl and doppler_bl against the BCRB and perfect CSI, frame by frame.

The seed is used nowhere else, and no frame is left out. Intervals are 95%, over paired frames.
"""

import sys
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from scipy.linalg import dft

from helpers import db, energy
from otfs_lib import Grid, Paths, bcrb, detect, doppler_bl, system, turbo_bl
from otfs_lib.experiments.stopping import error_rate, half_width

SEED = 230515855
moving = partial(system, time_varying=True)
TWO, HIGH = {"n_tx": 2, "n_rx": 2}, (20, 25, 30)
OFF_GRID = Paths([1, 2, 3, 4, 5], [0.37, 1.12, 2.61, 4.43, 5.88])
DENSE = {"rays": 20, "taps": 12, "cp_length": 12, "grid": Grid(range(12), np.arange(-4, 4, 0.25))}
CASES = {
    "turbo": [
        ("System 1 SISO", system(1), HIGH, 1000),
        ("System 2 SISO", system(2), HIGH, 1000),
        ("System 1, 2 × 2", system(1, **TWO), (10, *HIGH), 600),
        ("System 3, 4 × 4, 16-QAM", system(3, n_tx=4, n_rx=4), (30,), 400),
    ],
    "doppler": [
        ("System 1 SISO", moving(1), (10, *HIGH), 400),
        ("Five paths off the grid", moving(1, paths=OFF_GRID), HIGH, 400),
        ("System 1 SISO, DFT precoder", moving(1, unitary=dft(32, "sqrtn")), (20,), 150),
        ("System 1, 2 × 2, K2 = 4", moving(1, K2=4, **TWO), (20,), 150),
        ("EVA, 120 km/h, 16-QAM, K2 = 4", moving(3, K2=4), (25,), 300),
        ("EVA, 500 km/h, 16-QAM, K2 = 4", moving(3, K2=4, speed_kmh=500), (25,), 300),
        (
            "EVA, 120 km/h, 16-QAM, K2 = 4, DFT precoder",
            moving(3, K2=4, unitary=dft(32, "sqrtn")),
            (25,),
            60,
        ),
        ("Dense scattering, K2 = 2", moving(3, K2=2, modulation="4-PSK", **DENSE), (20,), 300),
    ],
}


def score(estimator, scenario, index):
    frame = scenario.frame(SEED, index)
    found = estimator(frame.obs, scenario.grid)
    told = [detect(frame.obs, frame.H, method=method) for method in ("lmmse", "ep")]
    blocks = scenario.link.N if scenario.time_varying else 1
    error, lost = energy(found.H - frame.H), energy(found.H - frame.H) > 0.1 * energy(frame.H)
    errors = [np.sum(symbols != frame.symbols) for symbols in (found.symbols, *told)]
    return error / blocks, bcrb(frame), lost, not found.converged, *errors


def rate(errors, size):
    value, low, high = error_rate(errors, size)
    return f"{value:.1e} ({low:.0e} to {high:.0e})" if value else "none"


def report(name):
    estimator = {"turbo": turbo_bl, "doppler": doppler_bl}[name]
    print(f"\n{estimator.__name__}\n")
    columns = "Case", "SNR", "Frames", "Above BCRB (dB)", "SER", "Told H: LMMSE", "Told H: EP"
    print("|", " | ".join(columns), "| Lost / flagged |\n" + "|---" * 8 + "|")
    for label, base, snrs, frames in CASES[name]:
        size = base.link.n_tx * base.link.M * base.link.K1
        for snr in snrs:
            scenario = base.replace(snr_db=snr)
            scores = Parallel(-1)(delayed(score)(estimator, scenario, i) for i in range(frames))
            error, bound, lost, flagged, errors, *told = np.array(scores, float).T
            gap = f"{db(error.sum() / bound.sum()):.2f} ± {db(np.e) * half_width(error, bound):.2f}"
            limits = [f"{e.mean() / size:.1e}" if e.any() else "none" for e in told]
            cells = label, snr, frames, gap, rate(errors, size), *limits
            print(
                "|",
                " | ".join(map(str, cells)),
                f"| {lost.sum():.0f} / {flagged.sum():.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        report(name)
