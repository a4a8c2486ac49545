"""Solvers against the clock: each one's distance to the converged image, as time goes by."""

import pickle
import time

import numpy as np
from matplotlib.figure import Figure

from benchmarks.cases import OUT, ROOT
from lzoom_cli.util.arrays import rms

FIGURES = ROOT / "docs" / "figures"


def kept(name, compute):
    """A slow result that is not timed, computed once. Delete benchmarks/out to start afresh."""
    path = OUT / f"{name}.pickle"
    if not path.exists():
        OUT.mkdir(exist_ok=True)
        path.write_bytes(pickle.dumps(compute()))
    return pickle.loads(path.read_bytes())


def race(make_iterates, answer, hu_per_x, goal_hu, most_seconds):
    """Rows of seconds and RMS distance in HU. Set-up is counted, and the measuring is not."""
    rows, seconds, began = [], 0.0, time.perf_counter()
    for x in make_iterates():
        seconds += time.perf_counter() - began
        rows.append((seconds, rms(x - answer) * hu_per_x))
        if rows[-1][1] <= goal_hu or seconds > most_seconds:
            break
        began = time.perf_counter()
    return np.array(rows)


def time_to(curve, distance_hu):
    """As a table's cell."""
    near = curve[curve[:, 1] <= distance_hu]
    return f"{near[0, 0]:.2g}" if len(near) else f"over {curve[-1, 0]:.0f} ({curve[-1, 1]:.0f} HU)"


def draw_races(name, panels):
    """`panels` holds, by title, the curves by label."""
    figure = Figure((3.6 * len(panels) + 1, 3.2), dpi=90, layout="constrained")
    axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for ax, (title, curves) in zip(axes, panels.items(), strict=True):
        for label, curve in curves.items():
            ax.semilogy(*curve.T, label=label, color="black" if label == "auto" else None)
        ax.set(title=title, xlabel="seconds")
        ax.grid(alpha=0.3)
        ax.legend(fontsize=8)
    axes[0].set_ylabel("RMS distance to the solution, HU")
    figure.savefig(FIGURES / name)
