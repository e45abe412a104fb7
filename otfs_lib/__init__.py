"""Channel estimation with affine-precoded superimposed pilots in OTFS (arXiv:2305.15855).

The names below, and `otfs_lib.plots.plot`, are the public interface. The modules behind them
may change.
"""

from .bounds import bcrb, efficiency
from .channel import Channel
from .estimate import Estimate
from .estimators.baselines import focuss, mmse, omp, rg_omp
from .estimators.bayesian import da_bl, mbl, pa_bl
from .estimators.doppler import doppler_bl
from .estimators.turbo import fast_bl, turbo_bl
from .grid import Grid
from .link import Link
from .modem import demodulate, modulate, precode
from .montecarlo.scoring import EstimatorError
from .montecarlo.sweep import Results, sweep
from .montecarlo.table import Table
from .observation import Observation
from .profiles import Jakes, Paths
from .receiver import detect
from .scenarios import Frame, Scenario, system

__all__ = [
    "Channel",
    "Estimate",
    "EstimatorError",
    "Frame",
    "Grid",
    "Jakes",
    "Link",
    "Observation",
    "Paths",
    "Results",
    "Scenario",
    "Table",
    "bcrb",
    "da_bl",
    "demodulate",
    "detect",
    "doppler_bl",
    "efficiency",
    "fast_bl",
    "focuss",
    "mbl",
    "mmse",
    "modulate",
    "omp",
    "pa_bl",
    "precode",
    "rg_omp",
    "sweep",
    "system",
    "turbo_bl",
]
