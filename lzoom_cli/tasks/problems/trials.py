"""The solves that assess one part's zoom, and what they show."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from lzoom_cli.assessment import noise, sharpness
from lzoom_cli.assessment.probes import Ball, Rod, Specks, faint_share
from lzoom_cli.assessment.result import Lesion, Showing, Unsized
from lzoom_cli.assessment.sharpness import Curve
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Shape
from lzoom_cli.model.image import HU, RADIANS, Image
from lzoom_cli.model.results import Result
from lzoom_cli.run.pieces import Piece, Shared
from lzoom_cli.run.work import Work
from lzoom_cli.settings.assessment import Probing
from lzoom_cli.settings.commands import AssessSettings
from lzoom_cli.tasks.problems.replay import FRESH, KEPT, Replay
from lzoom_cli.tasks.problems.sizing import Size, size_at
from lzoom_cli.tasks.problems.solvable import Solvable
from lzoom_cli.util.arrays import Array, inner, rms, typical_level
from lzoom_cli.util.lazy import lazy
from lzoom_cli.util.progress import Progress

_DIAMETERS_IN_SAMPLES = 2, 4, 8
_ROUND_NUMBERS = np.array([1, 1.2, 1.5, 2, 3, 4, 5, 6, 8, 10])
# Specks lie this many of their widths apart, and at least this many samples.
_APART, _LEAST_APART = 5.0, 8.0
_LESION_DRAWS, _MOST_A_LESION = 14, 7
"""Beside the scan's own noise, since what is recovered depends on the noise at that place."""
_MEASURABLE = 0.6
"""The widest response that its neighbours leave measurable, over their distance."""


@dataclass(frozen=True)
class Plan:
    """What is inserted. Contrasts are in the image's units."""

    contrast: float
    lesions: Sequence[tuple[float, float]]
    is_measured: bool
    """Whether the noise may be other than the weights say."""

    @classmethod
    def of(cls, asked: Probing, region: Solvable, image: Image, is_measured: bool) -> "Plan":
        """By default, diameters follow the scan's sampling and contrasts the zoom's own values."""
        part, grid = region.part, region.grid.crop(region.inside)
        level = {HU: 1000.0, RADIANS: 1.0}.get(image.units) or typical_level(image.pixels)
        faint = _round(level * faint_share(image.modality))
        side_mm = float(grid.size_mm[grid.axes[0] :].min())
        unit_mm = min(max(part.acquisition.sampling_mm, grid.pixel_mm), side_mm / 16)
        diameters = (_round(count * unit_mm) for count in _DIAMETERS_IN_SAMPLES)
        lesions = asked.lesion or [*product(diameters, (faint, float(f"{3 * faint:.3g}")))]
        if (widest_mm := max(lesions)[0]) > side_mm:
            raise InputError(
                f"a lesion of {widest_mm:g} mm does not fit in the box, whose shortest side is "
                f"{side_mm:.3g} mm; give a smaller --lesion or a larger box."
            )
        return cls(asked.contrast or faint, lesions, is_measured)


def _round(value: float) -> float:
    steps = _ROUND_NUMBERS * 10.0 ** np.floor(np.log10(value))
    return float(f"{steps[abs(np.log(steps / value)).argmin()]:.3g}")


class Trials:
    """Each method solves through the work, whose pieces are named for the part's `index`.

    `prefix` sets apart the pieces of another scan of the same box.
    """

    def __init__(
        self,
        work: Work,
        index: int,
        region: Solvable,
        zoom: Result[Any],
        plan: Plan,
        asked: AssessSettings,
        prefix: str = "",
    ) -> None:
        self._work, self._region, self._plan = work, region, plan
        self._name, self._is_fbp = f"{prefix}part-{index}", False
        self._replay = Shared(partial(Replay, region, zoom.lam, zoom.iterations, plan.is_measured))
        self._seeds = [(asked.seed, index, draw) for draw in range(asked.draws)]
        self._solved: dict[str, Sequence[Array]] = {}
        self._grid, self._sampling_mm = region.grid, region.part.acquisition.sampling_mm

    def by_fbp(self) -> "Trials":
        """The same trials of FBP, on the same voxels."""
        other = copy(self)
        vars(other).pop("_draws", None)
        other._name, other._is_fbp = f"fbp-{self._name}", True
        return other

    def _changes(self, name: str, stage: str, trials: Sequence["_Trial"]) -> Sequence[Array]:
        """Each is read when it is wanted. Those of one name are solved once."""

        def piece(index: int) -> Piece[Array]:
            return partial(_change, self._replay, trials[index], self._is_fbp)

        if (name := f"{self._name}-{name}") not in self._solved:
            self._solved[name] = self._work.map(name, len(trials), piece, stage, self._replay)
        return self._solved[name]

    def _responses(self, name: str, stage: str, probes: Sequence[Rod | Specks]) -> Iterator[Array]:
        """At the plan's contrast, and over it."""
        contrast = self._plan.contrast
        changes = self._changes(name, stage, [_Trial(None, each, contrast) for each in probes])
        return (change / contrast for change in changes)

    @lazy
    def _draws(self) -> tuple[Sequence[Array], Array]:
        draws = self._changes("draw", "drawing noise", [_Trial(seed) for seed in self._seeds])
        return draws, sum(draws, np.zeros(self._grid.shape, np.float32)) / len(draws)

    def _noise(self) -> Iterator[Array]:
        """Samples of it on the problem's grid, whose mean square is its variance."""
        (draws, mean), count = self._draws, len(self._seeds)
        return ((draw - mean) * (count / (count - 1)) ** 0.5 / FRESH for draw in draws)

    def deviation(self) -> Array:
        whole = noise.deviation(self._grid, self._noise(), len(self._seeds), self._sampling_mm)
        return whole[self._region.inside.slices]

    def spectrum(self) -> Curve:
        box = self._region.inside
        return noise.power_spectrum(
            self._grid.crop(box), (each[box.slices] for each in self._noise())
        )

    def lesions(self, place: Shape, zoom: Image) -> list[Lesion]:
        count = int(np.clip(_LESION_DRAWS // len(self._plan.lesions), 2, _MOST_A_LESION))
        is_linear = self._is_fbp or self._region.is_linear
        draws, seeds = self._draws[0], [None, *self._seeds[: 0 if is_linear else count]]
        balls = [(Ball(self._grid, place, size), contrast) for size, contrast in self._plan.lesions]
        trials = [_Trial(seed, *ball) for ball in balls for seed in seeds]
        changes, lesions = iter(self._changes("lesion", "inserting lesions", trials)), []
        shared = 0.0 if is_linear else (KEPT / FRESH) ** 2
        for ball, contrast in balls:
            own = next(changes)
            responses = [own, *(next(changes) - draws[k] for k in range(len(seeds) - 1))]
            recovered = float(np.mean([each[ball.inside].mean() for each in responses])) / contrast
            d_prime, interval = noise.detectability(ball, responses, self._noise(), shared)
            truth, change = map(self._region.shown, (contrast * ball.draw(), own))
            truth_image, after = (replace(zoom, pixels=x) for x in (truth, zoom.voxels + change))
            lesions.append(
                Lesion(ball.diameter_mm, contrast, recovered, d_prime, truth_image, after, interval)
            )
        return lesions

    def showing(self, place: Shape, zoom: Image) -> Showing:
        return Showing(rms(self.deviation()), self.lesions(place, zoom))

    def size(self, number: int, place: Shape) -> Size | Unsized:
        name = f"{self._name}-size{number}"
        return size_at(self._work, name, self._replay, place, self._sampling_mm, self._seeds)

    def edges(self, place: Shape) -> tuple[Curve, Curve | None, float]:
        """The TTF in the plane and along z, and how far apart specks must lie."""
        grid = self._grid
        rod = Rod.near(grid, place, self._sampling_mm)
        speck = Specks(grid, tuple(np.array([rod.place]).T), self._sampling_mm)
        edge, point = self._responses("insert", "measuring edges", [rod, speck])
        ttf = sharpness.transfer_in_plane(rod, edge)
        ttf_z = sharpness.transfer_along_z(rod, edge) if grid.is_deep else None
        most_mm = float(grid.size_mm[1:].min())
        width_mm = sharpness.widths_mm(grid, point, speck.points, most_mm)[0, 0]
        width_mm = np.fmax(width_mm, 0.44 / ttf.falls_to(0.5))  # As for a Gaussian.
        least_mm = _LEAST_APART * max(self._sampling_mm, grid.pixel_mm)
        return ttf, ttf_z, min(max(_APART * float(width_mm), least_mm), most_mm)

    def widths(self, apart_mm: float) -> tuple[list[Array], float]:
        """Maps of the FWHM in the plane and along z, if any; and the most that they can show."""
        grid, box = self._grid, self._region.inside
        lattices = Specks.lattices(grid, box, apart_mm, self._sampling_mm)
        responses = self._responses("lattice", "mapping the response", lattices)
        most_mm, places, widths = _MEASURABLE * apart_mm, [], []
        for specks, response in zip(lattices, responses, strict=True):
            places += specks.places
            widths += [sharpness.widths_mm(grid, response, specks.points, most_mm)]
        kinds = np.vstack(widths).T[: len(grid.axes) - 1]
        return [sharpness.width_map(box, places, each) for each in kinds], most_mm

    def variance_of_sum(self, marks: Array) -> float:
        """Of the zoom's sum over some of the box's voxels.

        A few draws give a single variance only roughly. Most of it goes with a score whose own
        variance is known, and the draws have only to show the slope and the rest.
        """
        mask = np.zeros(self._grid.shape, np.float32)
        mask[self._region.inside.slices] = marks
        sums = np.array([inner(each, mask) for each in self._noise()])
        if len(sums) < 4:
            return float(np.mean(sums**2))
        scores = self._work.once(
            f"{self._name}-mask", partial(_scores, self._replay, mask, self._seeds)
        )
        slope, intercept = np.polyfit(scores, sums, 1)
        return float(slope**2 + np.mean((sums - slope * scores - intercept) ** 2))


class _Trial(NamedTuple):
    seed: Sequence[int] | None
    probe: Ball | Rod | Specks | None = None
    contrast: float = 0.0


def _change(replay: Shared[Replay], trial: _Trial, is_fbp: bool, progress: Progress) -> Array:
    added, own = trial.contrast * trial.probe.draw() if trial.probe else None, replay.get(progress)
    return (own.direct_change if is_fbp else own.change)(trial.seed, added, progress)


def _scores(
    replay: Shared[Replay], mask: Array, seeds: Sequence[Sequence[int]], progress: Progress
) -> Array:
    return replay.get(progress).scores(mask, seeds)
