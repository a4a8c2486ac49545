"""What `assess` measures of a zoom, and where."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lzoom_cli.assessment.result import Assessment, Dose, MaskMean
from lzoom_cli.io import roi_files
from lzoom_cli.model.alignment import nearest_plane
from lzoom_cli.model.depth import all_slice_planes, sliced
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.grid import Shape, as_shape
from lzoom_cli.model.image import Image, Plane
from lzoom_cli.model.results import Result
from lzoom_cli.model.volume import Volume
from lzoom_cli.run.job import Job
from lzoom_cli.run.work import Work
from lzoom_cli.settings.commands import AssessSettings
from lzoom_cli.tasks.boxes import Pairing, Request
from lzoom_cli.tasks.doses import Bench
from lzoom_cli.tasks.inputs import AnyImage, name_of, open_images
from lzoom_cli.tasks.measuring import measurement
from lzoom_cli.tasks.problems.trials import Plan, Trials
from lzoom_cli.util.arrays import Array

_POOR_MISFIT = 1.3


@dataclass(frozen=True, eq=False)
class Probes:
    """On the zoom's voxels, over all of its pieces."""

    lesions: Shape
    sized: Sequence[Shape]
    marks: Array | None

    @classmethod
    def of(cls, job: Job, pairing: Pairing, request: Request, asked: AssessSettings) -> "Probes":
        planes = all_slice_planes(request.planes)
        if asked.electronic_noise and not asked.dose_fraction:
            warn("--electronic-noise has no effect without --dose-fraction.")
        return cls(
            _lesions_place(pairing, planes, asked.point),
            [_voxel(planes, np.array(mm), "--measure", mm, "LPS mm") for mm in asked.measure],
            _marks(job, pairing, request, asked.mask),
        )


def probed(
    work: Work,
    request: Request,
    zoom: Result[Volume],
    asked: AssessSettings,
    probes: Probes,
    at_doses: Callable[[Bench, Trials], Sequence[Dose]],
) -> Assessment:
    """Lesions and curves are those of the piece that holds them. The maps are of every piece."""
    pieces, slices, marks = request.pieces, sliced(zoom.image), probes.marks
    starts, pixels = np.cumsum([0, *(each.grid.shape[0] for each in pieces.planes)]), slices.pixels

    def in_piece(place: Shape) -> tuple[int, Shape]:
        index = int(starts.searchsorted(place[0], "right")) - 1
        return index, as_shape((place[0] - starts[index], *place[1:]))

    def image(index: int, values: Array, units: str) -> Image:
        return replace(slices.middle, pixels=values, plane=pieces.planes[index], units=units)

    def zoom_of(index: int) -> Image:
        return image(index, pixels[starts[index] : starts[index + 1]], slices.units)

    lead, place = in_piece(probes.lesions)
    region, shown = request.problem(lead), zoom_of(lead)
    plan, own = Plan.of(asked, region, shown, request.is_measured), region.own_place(place)
    trials = Trials(work, lead, region, zoom, plan, asked)
    lesions, nps = trials.lesions(own, shown), trials.spectrum()
    ttf, ttf_z, apart_mm = trials.edges(own)
    leading, maps, variance, sizes = trials, {}, 0.0, {}
    for index in sorted(range(len(pieces)), key=lambda index: index != lead):
        if index != lead:
            trials = Trials(work, index, region := request.problem(index), zoom, plan, asked)
        widths, limit_mm = trials.widths(apart_mm)
        maps[index] = [region.alignment.undo(each) for each in (trials.deviation(), *widths)]
        if marks is not None and (some := marks[starts[index] : starts[index + 1]]).any():
            variance += trials.variance_of_sum(region.alignment.apply(some))
        for number, (holder, voxel) in enumerate(map(in_piece, probes.sized)):
            if holder == index:
                size = trials.size(number, region.own_place(voxel))
                planes = slices.planes[starts[index] : starts[index + 1]]
                sizes[number] = measurement(
                    asked.measure[number], size, region, zoom_of(index), planes
                )

    def volume(kind: int, units: str) -> Volume:
        return pieces.joined(
            Volume.of([image(k, maps[k][kind], units) for k in range(len(pieces))])
        )

    near = [
        image(lead, each, units)
        for each, units in zip(maps[lead], (shown.units, "mm", "mm"), strict=False)
    ]
    mask = None
    if marks is not None:
        voxels = int(marks.sum())
        mask = MaskMean(float(pixels[marks].mean()), variance**0.5 / voxels, voxels)
    return Assessment(
        zoom, volume(0, shown.units), volume(1, "mm"), ttf_z and volume(2, "mm"), limit_mm,
        plan.contrast, ttf, ttf_z, nps, lesions, shown, near, place, mask, asked.draws,
        _caveats(zoom, shown, request.region_at(request.middle).completeness.warnings),
        doses=at_doses(Bench(lead, own, plan, shown, zoom.lam), leading),
        measurements=[sizes[number] for number in sorted(sizes)],
    )  # fmt: skip


def _lesions_place(
    pairing: Pairing, planes: Sequence[Plane], point: Sequence[float] | None
) -> Shape:
    if point is None:
        return as_shape(np.floor_divide((len(planes), *planes[0].grid.shape[1:]), 2))
    x, y, *z = point
    middle_mm = planes[len(planes) // 2].middle_mm
    if pairing.own:
        point_mm = np.array([x, y, *(z or middle_mm[2:])])
    else:
        counted = pairing.counted
        k = z[0] if z else nearest_plane(middle_mm, counted)[0]
        plane = counted[int(np.clip(round(k), 0, len(counted) - 1))]
        grid, step_mm = (
            plane.grid,
            (counted[-1].middle_mm - counted[0].middle_mm) / max(len(counted) - 1, 1),
        )
        point_mm = plane.placement.to_patient(
            grid.x_mm[0] + x * grid.spacing_mm[2], grid.y_mm[0] - y * grid.spacing_mm[1]
        )
        point_mm += (k - counted.index(plane)) * (
            step_mm if len(counted) > 1 else plane.placement.normal * plane.placement.thickness_mm
        )
    frame = "LPS mm, as there is no IMAGE" if pairing.own else "IMAGE's pixels"
    return _voxel(planes, point_mm, "--point", point, frame)


def _voxel(
    planes: Sequence[Plane], point_mm: Array, flag: str, typed: Sequence[float], frame: str
) -> Shape:
    """The zoom's slice, row and column at a point in the patient."""
    index, distance_mm = nearest_plane(point_mm, planes)
    grid, (across, up, _) = planes[index].grid, planes[index].placement.from_patient(point_mm)
    row, column = np.floor(
        np.divide([grid.y_mm[0] - up, across - grid.x_mm[0]], grid.spacing_mm[1:]) + 0.5 + 1e-6
    )
    if distance_mm > 0.51 * planes[index].placement.thickness_mm or not (
        0 <= row < grid.shape[1] and 0 <= column < grid.shape[2]
    ):
        numbers = ",".join(f"{each:g}" for each in typed)
        raise InputError(f"{flag} {numbers} lies outside the box; give it in {frame}.")
    return as_shape((index, row, column))


def _marks(job: Job, pairing: Pairing, request: Request, mask: AnyImage | None) -> Array | None:
    if mask is None:
        return None
    planes, name = all_slice_planes(request.planes), f"the mask {name_of(mask, '')}".strip()
    return roi_files.mask_on(
        sliced(open_images(job, mask)), planes, pairing.counted, pairing.ranks, name
    )


def _caveats(zoom: Result[Any], shown: Image, of_the_scan: Sequence[str]) -> list[str]:
    caveats = [
        "Noise is not error: it leaves out smoothing, which the lesions show, and model error such "
        "as scatter, or motion that focusing missed, which nothing here shows."
    ]
    if shown.plane.grid.is_deep:
        caveats.append(
            "d' counts every slice through a lesion, so it is not comparable with one slice's."
        )
    caveats += [text[0].upper() + text[1:] for text in of_the_scan]
    if (zoom.misfit or 0) > _POOR_MISFIT:
        caveats.append(
            f"The zoom misses the data by {zoom.misfit:.3g} times the noise, so model error "
            "matters in this scan, and every figure here is optimistic."
        )
    return caveats
