"""Draw result tables. This is the only module of the library that imports matplotlib."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from . import _checks as check
from .experiments.table import Table

__all__ = ["plot"]

# The Okabe-Ito colours, which colour-blind readers can tell apart. Markers serve in greyscale.
LOOKS = {
    "MMSE": ("#8C8C8C", "X"),
    "OMP": ("#E69F00", "^"),
    "RG-OMP": ("#E69F00", "v"),
    "FOCUSS": ("#CC79A7", "D"),
    "MBL": ("#56B4E9", "p"),
    "PA-BL": ("#0072B2", "s"),
    "DA-BL": ("#D55E00", "o"),
    "Fast-BL": ("#56B4E9", "<"),
    "Turbo-BL": ("#009E73", "*"),
    "Doppler-BL": ("#009E73", "h"),
    "BCRB": ("#000000", ""),
    "Perfect CSI": ("#000000", "+"),
    "Perfect CSI (EP)": ("#555555", "x"),
}
_SPARE = list(zip(("#882255", "#332288", "#999933", "#44AA99", "#AA4499"), "P>d8H", strict=True))
_DASHES = ("-", "--", ":", "-.")
_AXES = {
    "snr_db": "SNR (dB)",
    "K2": "Pilot columns $K_2$",
    "iteration": "EM iteration",
    "speed_kmh": "Speed (km/h)",
    "grid": "Search grid",
}


def plot(table: Table, ax: Axes | None = None, *, title: str = "") -> Axes:
    """Draw every curve with its 95% intervals. Points with no errors are left out.

    Estimators differ by colour and marker, and variants by dashes.
    """
    check.instance("table (such as results.nmse)", table, Table)
    if not table.rows:
        raise ValueError(f"table must have rows, got none: no estimator gave {table.metric}")
    if ax is None:
        ax = plt.subplots(figsize=(4.8, 4.3), layout="constrained")[1]
    spare = itertools.cycle(_SPARE)
    looks = {name: LOOKS.get(name) or next(spare) for name in dict(table.names)}
    dashes = dict(zip(dict.fromkeys(v for _, v in table.names), itertools.cycle(_DASHES)))
    for name, variant in table.names:
        x, *values = table.curve(name, variant)
        order = np.argsort(x) if x.dtype.kind in "if" else np.arange(len(x))
        value, low, high = np.where(values[0] > 0, values, np.nan)[:, order]
        if table.metric == "nmse":
            value, low, high = 10 * np.log10([value, low, high])
        colour, marker = looks[name]
        bars = np.maximum([value - low, high - value], 0)
        ax.errorbar(
            x[order],
            value,
            bars,
            fmt="none",
            color=colour,
            elinewidth=0.6,
            capsize=1.5,
            capthick=0.6,
        )
        (line,) = ax.plot(x[order], value, color=colour, marker=marker, linestyle=dashes[variant])
        line.set(linewidth=1.2, markersize=7 if marker == "*" else 4.5, label=name)
        if dashes[variant] != "-":
            line.set_markerfacecolor("white")

    if table.metric != "nmse" and any(row.value for row in table.rows):
        ax.set_yscale("log")
        seen = [row.value for row in table.rows if row.value]
        ax.set_ylim(min(seen) / 2, min(2 * max(seen), 1.15))
    xs = [row.x for row in table.rows if not isinstance(row.x, str)]
    if table.setting in ("speed_kmh", "grid") and xs and 0 < 16 * min(xs) <= max(xs):
        ax.set_xscale("log")
        ax.set_xticks(sorted(set(xs)), [f"{x:g}" for x in sorted(set(xs))])
        ax.set_xticks([], minor=True)
    elif xs and all(isinstance(x, int) for x in xs):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.set_xlabel(_AXES.get(table.setting, table.setting))
    ax.set_ylabel("NMSE (dB)" if table.metric == "nmse" else table.metric.upper())
    ax.set_title(title, fontsize=10)
    ax.grid(color="0.88", linewidth=0.6)
    ax.set_axisbelow(True)
    keys = [Line2D([], [], color=c, marker=m, ms=5, lw=1.2, label=n) for n, (c, m) in looks.items()]
    if len(dashes) > 1:
        keys += [
            Line2D([], [], color="0.35", ls=d, lw=1.2, label=v) for v, d in dashes.items() if v
        ]
    ax.legend(
        handles=keys,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.15),
        ncols=3 if max(len(str(key.get_label())) for key in keys) < 18 else 2,
        frameon=False,
        fontsize=8.5,
    )
    return ax
