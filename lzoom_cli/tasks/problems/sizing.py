"""The size of a thing in a zoom, calibrated by putting like things in its place."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import hypot

import numpy as np

from lzoom_cli.assessment.finding import narrowed, spots_at
from lzoom_cli.assessment.gauge import Gauge, Reading
from lzoom_cli.assessment.noise import half_interval
from lzoom_cli.assessment.probes import FINER
from lzoom_cli.assessment.result import Unsized
from lzoom_cli.model.ellipsoid import Ellipsoid, points_mm
from lzoom_cli.model.grid import Grid, Shape
from lzoom_cli.run.pieces import Shared
from lzoom_cli.run.work import Work
from lzoom_cli.tasks.problems.replay import Replay
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.progress import Progress

_LEAST_PROMINENCE = 4.0
_SMALLEST_IN_SAMPLES, _SMALL_IN_SAMPLES = 1.5, 4
_MOST_FITS = 4
_MOST_ROUNDS, _LONGEST_STEP, _SETTLED = 4, 0.4, 0.03
_NUDGE = 0.1
"""In the logarithm of the diameter, to see how the gauge follows it."""
_JACKKNIFED = 3
_LEAST_SLOPE, _WIDEST_INTERVAL = 0.3, 0.3
_UNKNOWN_BLUR_IN_SAMPLES = 0.05
"""What no insertion shows of a diameter, as the scanner's model is never quite the scanner."""


@dataclass(frozen=True, eq=False)
class Size:
    reading: Reading
    """With the gauge's bias taken out."""
    interval_mm: tuple[float, float]
    is_regular: bool
    """Whether it is as like an ellipsoid, and as clear of its neighbours, as the noise can show."""


def size_at(
    work: Work,
    name: str,
    replay: Shared[Replay],
    place: Shape,
    sampling_mm: float,
    seeds: Sequence[Sequence[int]],
) -> Size | Unsized:
    """Each like object is a little nearer to the one that would be read as this is."""

    found = work.once(f"{name}-gauge", partial(_gauged, replay, place, sampling_mm, seeds[0]))
    if isinstance(found, Unsized):
        return found
    gauge, seen, prominence, in_part = found
    is_small = seen.shape.diameter_mm < _SMALL_IN_SAMPLES * sampling_mm
    unsized = Unsized.SMALL if is_small and prominence > 2 * _LEAST_PROMINENCE else Unsized.FAINT
    like = seen.numbers

    def towards_seen(
        step: str, some: Sequence[Sequence[int]], jackknifed: int = 0
    ) -> tuple[Sequence[Reading], Sequence[Array], Array, float]:
        """The readings of `like`, and the first few less each sector; the change that would make
        them `seen`; and the gauge's slope."""
        count, nudged = len(some), like + _NUDGE * np.eye(len(like))[0]
        asked = [(like, seed, index < jackknifed) for index, seed in enumerate(some)]
        asked += [(nudged, seed, False) for seed in some[: 1 + count // 4]]
        pieces = [
            partial(_trial, replay, gauge, seen.with_numbers(numbers), seed, by_sector)
            for numbers, seed, by_sector in asked
        ]
        trials = work.map(f"{name}-{step}", len(pieces), pieces.__getitem__, "sizing", replay)
        readings, parts = zip(*trials, strict=True)
        numbers = np.array([reading.numbers for reading in readings])
        slope = float(np.mean(numbers[count:, 0] - numbers[: len(numbers) - count, 0])) / _NUDGE
        rest = seen.numbers - numbers[:count].mean(axis=0)
        rest[0] /= max(slope, _LEAST_SLOPE)
        return readings[:count], parts[: min(count, jackknifed)], rest, slope

    for step in range(_MOST_ROUNDS):
        *_, rest, _ = towards_seen(f"round{step}", [(*seed, 1) for seed in seeds[:2]])
        like = like + np.clip(rest, -_LONGEST_STEP, _LONGEST_STEP)
        if step and abs(rest[0]) < _SETTLED:
            break
    readings, parts, rest, slope = towards_seen("draw", seeds, _JACKKNIFED)
    if slope < _LEAST_SLOPE:
        return unsized
    reading = seen.with_numbers(like + rest)
    if (diameter_mm := reading.shape.diameter_mm) < _SMALLEST_IN_SAMPLES * sampling_mm:
        return unsized
    # Unlike draws of the noise, a jackknife shows what a vessel through the thing does to it.
    unlike = in_part - np.mean(parts, axis=0)
    by_draws = half_interval(np.array([each.numbers[0] for each in readings]), shared=1.0)
    half = max(by_draws, half_interval(unlike) * (len(unlike) - 1)) / slope
    half = hypot(half, rest[0] / 2, _UNKNOWN_BLUR_IN_SAMPLES * sampling_mm / diameter_mm)
    if half > _WIDEST_INTERVAL:
        return unsized
    by_noise = float(np.mean([each.misfit for each in readings]))
    is_regular = seen.misfit < max(2 * by_noise, 0.1 * abs(seen.contrast))
    return Size(reading, (diameter_mm / np.exp(half), diameter_mm * np.exp(half)), bool(is_regular))


def _gauged(
    replay: Shared[Replay],
    place: Shape,
    sampling_mm: float,
    seed: Sequence[int],
    progress: Progress,
) -> tuple[Gauge, Reading, float, Array] | Unsized:
    """The gauge; and of the thing its reading, its prominence and its size less each sector."""
    own = replay.get(progress)
    grid, image = own.grid, own.image
    one, other = (own.of_object((*seed, 0, draw), image, None, progress) for draw in (1, 2))
    noise = (one - other) / 2**0.5
    asked_mm = np.array([grid.places_mm(axis)[place[axis]] for axis in grid.axes])
    spots = spots_at(grid, image, noise, place, _SMALLEST_IN_SAMPLES * sampling_mm)
    spots, reason = [spot for spot in spots if spot.prominence >= _LEAST_PROMINENCE], Unsized.FAINT
    for _ in range(_MOST_FITS):
        if not spots:
            break
        spot, *spots = narrowed(spots[0], spots), *spots[1:]
        gauge = Gauge.set_on(grid, image, noise, spot)
        seen = gauge.read(image)
        near = replace(
            seen.shape, radii_mm=seen.shape.radii_mm + sampling_mm * np.eye(len(asked_mm))
        )
        if near.reach(asked_mm) > 1:  # A wide ball was drawn to a neighbour.
            spots = [each for each in spots if near.reach(each.ball.center_mm) > 1]
        elif _is_cut(seen.shape, grid):  # Perhaps the organ in which the thing lies.
            spots = [each for each in spots if each.ball.diameter_mm < spot.ball.diameter_mm / 2]
            reason = Unsized.CUT
        else:
            return gauge, seen, spot.prominence, gauge.less_each_sector(image)
    return reason


def _is_cut(shape: Ellipsoid, grid: Grid) -> bool:
    axes = list(grid.axes)
    away_mm = np.abs(shape.center_mm - np.take(grid.center_mm, axes))
    return bool((away_mm + np.linalg.norm(shape.radii_mm, axis=1) > grid.size_mm[axes] / 2).any())


def _trial(
    replay: Shared[Replay],
    gauge: Gauge,
    like: Reading,
    seed: Sequence[int],
    by_sector: bool,
    progress: Progress,
) -> tuple[Reading, Array | None]:
    """Of the zoom of the same surroundings, with this in place of what was found."""
    own, seen = replay.get(progress), gauge.start
    around = gauge.smoothed(own.image)
    halo = Ellipsoid(seen.shape.center_mm, seen.shape.radii_mm + 2 * np.diag(seen.blur_mm))
    box = halo.scaled(1.2).box_on(own.grid)
    places_mm = points_mm(own.grid.crop(box), own.grid.axes)
    cleared = np.clip((1.2 - halo.reach(places_mm)) / 0.3, 0, 1)
    around[box.slices] += cleared * (seen.behind(places_mm) - around[box.slices])
    added = like.contrast * like.shape.draw(own.grid.refine(FINER))
    image = own.of_object(seed, around, added, progress)
    return gauge.read(image), gauge.less_each_sector(image) if by_sector else None
