"""A resolution map as JSON values and in words."""

from collections.abc import Iterator
from math import floor, log10, nan
from typing import Any

import numpy as np

from lzoom_cli.model.image import Image
from lzoom_cli.model.volume import Volume
from lzoom_cli.resolution.result import Point, ResolutionMap
from lzoom_cli.util.plain import plain

_SETTINGS = "method", "confidence", "coverage", "precision"
_OUTCOME = "solved", "unreachable", "undecided", "largest_gap_mm", "caveats", "doubt", "converged"


def summary(found: ResolutionMap[Any]) -> dict[str, Any]:
    text = "\n".join(point_lines(found))
    return {"facts": plain(facts(found)), "headline": headline(found), "text": text}


def facts(found: ResolutionMap[Any]) -> dict[str, Any]:
    maps = [found.spread] if isinstance(found.spread, Image) else found.spread
    spreads = np.concatenate([each.pixels[np.isfinite(each.pixels)] for each in maps])
    quantiles = np.quantile(spreads, [0, 0.5, 1]).tolist() if spreads.size else [nan] * 3
    return {
        "lambda": found.lam,
        **{name: getattr(found, name) for name in _SETTINGS + _OUTCOME},
        "units": found.anatomy.units,
        "pixel_mm": found.anatomy.plane.grid.pixel_mm,
        "slices": len(maps),
        "spread_mm": dict(zip(("min", "median", "max"), quantiles, strict=True)),
        "iterations": found.steps,
        "points": [_point_facts(point) | {"coverage": found.coverage} for point in found.points],
    }


def _point_facts(point: Point) -> dict[str, Any]:
    (x, y), kernel = point.asked, point.kernel
    place = {"slice": point.slice, "x": x, "y": y, "column": point.column, "row": point.row}
    if kernel is None:
        return place | dict.fromkeys(["spread_mm", "value", "interval", "kernel"])
    return place | {
        "spread_mm": kernel.spread_mm,
        "value": kernel.value,
        "interval": kernel.interval,
        "kernel": {"column": kernel.box.x, "row": kernel.box.y, "weights": kernel.weights.tolist()},
    }


def headline(result: ResolutionMap[Any]) -> str:
    found = facts(result)
    precision = f"{found['precision']:g} {found['units']}".rstrip()
    sentences = [
        f"{found['method']}, lambda {found['lambda']:g}, precision {precision}, "
        f"f {found['confidence']:.3g} ({_coverage(result)})."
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


def point_lines(result: ResolutionMap[Any]) -> Iterator[str]:
    for point in result.points:
        name = f"slice {point.slice}, " * isinstance(result.spread, Volume)
        name += "point {:g},{:g}".format(*point.asked)
        if kernel := point.kernel:
            mean = f"{kernel.value:.{_decimals(kernel.interval)}f}"
            within = describe_interval(kernel.interval, result)
            yield f"{name}: spread {kernel.spread_mm:.3g} mm, mean {mean}, {within}"
        else:
            yield f"{name}: no kernel reaches the precision"


def describe_interval(interval: tuple[float, float], result: ResolutionMap[Any]) -> str:
    low, high = (f"{end:.{_decimals(interval)}f}" for end in interval)
    return f"{low} to {high} {result.anatomy.units}".rstrip() + (f" ({_coverage(result)})")


def _coverage(result: ResolutionMap[Any]) -> str:
    coverage = f"{result.coverage:.0%} Gaussian coverage"
    return f"{coverage}, not earned" if result.doubt else coverage


def _decimals(interval: tuple[float, float]) -> int:
    """Enough to show three digits of the width."""
    return max(0, 2 - floor(log10(max(interval[1] - interval[0], 1e-12))))
