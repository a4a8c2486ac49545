"""How often `resolution --coverage 0.95` holds the truth. Those printed bare must reach 85%."""

import sys
import warnings
from itertools import product

import numpy as np

import lzoom_cli as lz
from benchmarks.cases import Table, source
from benchmarks.fair import finer
from lzoom_cli.model.scores import overlay
from lzoom_cli.resolution.method import Method

BOXES = {"head": (60, 140), "chest": (84, 112), "liver": (70, 120)}
"""The corner of an 8 x 8 box in a 256 x 256 initial image."""
PRECISIONS_HU = {"fine": 40, "low-dose": 100}
SEEDS, SIDE = 2, 8


def trial(name, preset, seed):
    """For each method: whether each interval holds the truth's mean, and whether it warned."""
    fine, (x, y) = finer(source(name)), np.add(BOXES[name], seed * SIDE)
    scan, truth = lz.simulate(fine, preset=preset, seed=seed), overlay(source(name), fine)
    first = lz.reconstruct(scan, size=256)
    points = list(product(x + np.arange(0.25, SIDE, 2), y + np.arange(0.25, SIDE, 2)))
    for method in Method:
        found = lz.resolution(
            scan, first, (x, y, SIDE, SIDE), factor=2, margin=8, method=method, points=points,
            coverage=0.95, precision=PRECISIONS_HU[preset], tolerance=0.1, iterations=300,
        )  # fmt: skip
        held = []
        for kernel in filter(None, (point.kernel for point in found.points)):
            under = np.maximum(truth.voxels[kernel.box.moved((0, 2 * y, 2 * x)).slices][0], -1000)
            held.append(kernel.interval[0] <= np.sum(under * kernel.weights) <= kernel.interval[1])
        yield method, held, bool(found.doubt)


def main():
    warnings.simplefilter("ignore", lz.LzoomWarning)
    table = Table("Slice", "Preset", *(f"`{method}`" for method in Method))
    for name, preset in product(BOXES, PRECISIONS_HU):
        cells, met = [], True
        for runs in zip(*(trial(name, preset, seed) for seed in range(SEEDS)), strict=True):
            bare, warned = (
                [each for _, held, doubt in runs if doubt == kind for each in held]
                for kind in (False, True)
            )
            counts = ((bare, ""), (warned, "*"))
            cells.append(", ".join(f"{sum(n)}/{len(n)}{mark}" for n, mark in counts if n))
            met &= sum(bare) >= 0.85 * len(bare)
        table.row(name, preset, *cells, met=met)
    print("* printed with a warning")
    return table.verdict()


if __name__ == "__main__":
    sys.exit(main())
