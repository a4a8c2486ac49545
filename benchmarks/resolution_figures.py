"""Dillon, Fainman and Wang's figures 3 to 6, from the maps that `benchmarks.resolution` keeps."""

import sys
from contextlib import contextmanager
from math import ceil

import numpy as np
from matplotlib.figure import Figure

from benchmarks.cases import OUT, Table
from benchmarks.resolution import (
    EDGES_AT,
    KERNELS_AT,
    SIDE,
    TARGETS,
    paper_scan,
    phantom,
    saved,
    whole_site,
)
from lzoom_cli.tasks.problems.survey import Resolution

DRAWS = 20
REACH = 4


def noise_draws(method, lam):
    """The mean and the standard deviation of the MAP image over fresh noise."""
    images = []
    for seed in range(1, DRAWS + 1):
        problem = whole_site(paper_scan(seed=seed)).problem_of(method)
        images.append(problem.solve(lam).x[0])
    return np.mean(images, axis=0), np.std(images, axis=0, ddof=1)


@contextmanager
def panels(name, rows, height_in):
    """A figure and its rows of one panel a method, saved at the end."""
    figure = Figure((9, height_in), dpi=90, layout="constrained")
    cells = figure.subplots(rows, len(TARGETS), squeeze=False)
    for axes, method in zip(cells[0], TARGETS, strict=True):
        axes.set_title(method.upper())
    yield figure, cells
    figure.savefig(OUT / f"resolution-{name}.png")


def draw_kernels(kept):
    with panels("kernels", len(KERNELS_AT), 5.4) as (_, cells):
        for index, (row, column) in enumerate(KERNELS_AT):
            for axes, arrays in zip(cells[index], kept, strict=True):
                around = np.s_[row - REACH : row + REACH + 1, column - REACH : column + REACH + 1]
                axes.imshow(arrays["kernels"][index][around], cmap="gray")
                spread = arrays["spreads"][index]
                axes.set(xticks=[], yticks=[], xlabel=f"({row}, {column}): spread {spread:.2f}")


def draw_images(name, images, unit):
    with panels(name, 1, 2.9) as (figure, cells):
        for axes, image in zip(cells[0], images, strict=True):
            drawn = axes.imshow(
                image, vmin=0, vmax=max(map(np.max, images)), interpolation="nearest"
            )
            axes.set(xticks=[], yticks=[])
        figure.colorbar(drawn, ax=cells, label=unit)


def draw_edges(kept, means):
    """Each kernel summed along the row, scaled to the mean image's step."""
    truth = phantom().pixels[EDGES_AT[0][0]]
    with panels("edges", 1, 3.0) as (_, cells):
        for axes, arrays, mean in zip(cells[0], kept, means, strict=True):
            profile = mean[EDGES_AT[0][0]]
            axes.plot(truth, color="0.8", drawstyle="steps-mid", label="phantom")
            axes.plot(profile, color="C0", label="mean image")
            for kernel, (_, column) in zip(
                arrays["kernels"][len(KERNELS_AT) :], EDGES_AT, strict=True
            ):
                near = np.arange(column - 3, column + 3)
                rise = np.cumsum(kernel.sum(axis=0))[near]
                low, high = profile[[column - 2, column + 1]]
                (model,) = axes.plot(near, low + (high - low) * rise, "C3.--")
            model.set_label("kernel's edge")
            axes.set(xlim=(10, 75), xlabel="column")
        cells[0, -1].legend()


def main():
    if missing := [method for method in TARGETS if not saved(method).exists()]:
        sys.exit(f"first run python -m benchmarks.resolution {missing[0]}")
    kept = [np.load(saved(method)) for method in TARGETS]
    draws = [noise_draws(m, float(arrays["lam"])) for m, arrays in zip(TARGETS, kept, strict=True)]
    means, deviations = zip(*draws, strict=True)
    draw_kernels(kept)
    draw_images("maps", [arrays["spread"] for arrays in kept], "spread, pixels")
    draw_images("deviations", deviations, "standard deviation")
    draw_edges(kept, means)

    truth = phantom().pixels
    edge = np.hypot(*np.gradient(truth)) > 0
    zones = {"zero": ~edge & (truth == 0), "flat": ~edge & (truth > 0), "edges": edge}
    table = Table("Method", *(f"{what}: {zone}" for what in ("Spread", "SD") for zone in zones))
    for method, arrays, deviation in zip(TARGETS, kept, deviations, strict=True):
        samples = Resolution(stride=ceil(SIDE / len(arrays["spread"]))).samples(SIDE)
        mapped = np.ix_(samples, samples)
        spreads = (f"{arrays['spread'][zone[mapped]].mean():.3f}" for zone in zones.values())
        table.row(method, *spreads, *(f"{deviation[zone].mean():.3f}" for zone in zones.values()))


if __name__ == "__main__":
    main()
