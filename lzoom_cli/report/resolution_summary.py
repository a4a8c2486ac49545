"""The resolution maps of a run's slices, as JSON values and in words."""

from collections.abc import Iterator, Sequence
from math import floor, log10, nan
from typing import Any

import numpy as np

from lzoom_cli.resolution.result import Point, ResolutionMap


def facts(results: Sequence[ResolutionMap]) -> dict[str, Any]:
    first = results[0]
    spreads = np.concatenate([r.spread.pixels[np.isfinite(r.spread.pixels)] for r in results])
    quantiles = np.quantile(spreads, [0, 0.5, 1]).tolist() if spreads.size else [nan] * 3
    return {
        "method": first.method,
        "lambda": first.lam,
        "confidence": first.confidence,
        "coverage": first.coverage,
        "precision": first.precision,
        "units": first.anatomy.units,
        "pixel_mm": first.anatomy.plane.grid.pixel_mm,
        "slices": len(results),
        "solved": sum(result.solved for result in results),
        "unreachable": sum(result.unreachable for result in results),
        "undecided": sum(result.undecided for result in results),
        "spread_mm": dict(zip(("min", "median", "max"), quantiles, strict=True)),
        "largest_gap_mm": max(result.largest_gap_mm for result in results),
        "iterations": max(result.steps for result in results),
        "caveats": list(dict.fromkeys(line for result in results for line in result.caveats)),
        "points": [
            {"slice": index, **_point_facts(point), "coverage": result.coverage}
            for index, result in enumerate(results)
            for point in result.points
        ],
    }


def _point_facts(point: Point) -> dict[str, Any]:
    (x, y), kernel = point.asked, point.kernel
    place = {"x": x, "y": y, "column": point.column, "row": point.row}
    if kernel is None:
        return place | dict.fromkeys(["spread_mm", "value", "interval", "kernel"])
    return place | {
        "spread_mm": kernel.spread_mm,
        "value": kernel.value,
        "interval": kernel.interval,
        "kernel": {"column": kernel.box.x, "row": kernel.box.y, "weights": kernel.weights.tolist()},
    }


def summary(results: Sequence[ResolutionMap]) -> str:
    found = facts(results)
    precision = f"{found['precision']:g} {found['units']}".rstrip()
    sentences = [
        f"{found['method']}, lambda {found['lambda']:g}, precision {precision}, "
        f"f {found['confidence']:.3g} ({found['coverage']:.0%} Gaussian coverage)."
    ]
    if found["solved"] > found["unreachable"] + found["undecided"]:
        least, median, most = found["spread_mm"].values()
        sentences.append(
            f"Spread {least:.3g} to {most:.3g} mm, median {median:.3g}; "
            f"largest gap {found['largest_gap_mm']:.2g} mm."
        )
    sentences.append(
        f"Points: {found['solved']}; where no kernel reaches the precision: {found['unreachable']}."
    )
    return " ".join(sentences + found["caveats"])


def point_lines(results: Sequence[ResolutionMap]) -> Iterator[str]:
    for index, result in enumerate(results):
        for point in result.points:
            name = f"slice {index}, " * (len(results) > 1) + "point {:g},{:g}".format(*point.asked)
            if kernel := point.kernel:
                mean = f"{kernel.value:.{_decimals(kernel.interval)}f}"
                within = describe_interval(kernel.interval, result)
                yield f"{name}: spread {kernel.spread_mm:.3g} mm, mean {mean}, {within}"
            else:
                yield f"{name}: no kernel reaches the precision"


def describe_interval(interval: tuple[float, float], result: ResolutionMap) -> str:
    low, high = (f"{end:.{_decimals(interval)}f}" for end in interval)
    return f"{low} to {high} {result.anatomy.units}".rstrip() + (
        f" ({result.coverage:.0%} Gaussian coverage)"
    )


def _decimals(interval: tuple[float, float]) -> int:
    """Enough to show three digits of the width."""
    return max(0, 2 - floor(log10(max(interval[1] - interval[0], 1e-12))))
