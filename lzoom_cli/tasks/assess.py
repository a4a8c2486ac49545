"""`assess`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lzoom_cli.assessment.result import Assessment, MaskMean
from lzoom_cli.io import roi_files
from lzoom_cli.io.faults import naming
from lzoom_cli.io.images import check_image_output, write_images
from lzoom_cli.model.alignment import nearest_plane
from lzoom_cli.model.depth import all_slice_planes, sliced
from lzoom_cli.model.errors import InputError, findings_among, overhearing
from lzoom_cli.model.grid import Box, Shape, as_shape
from lzoom_cli.model.image import Image, Plane, Record
from lzoom_cli.model.on_demand import OnDemand
from lzoom_cli.model.results import Result
from lzoom_cli.model.volume import Volume
from lzoom_cli.report import assessment as report
from lzoom_cli.report import assessment_summary
from lzoom_cli.run.batch import Batch, take_finished
from lzoom_cli.run.job import Job
from lzoom_cli.run.output import Folder, Output
from lzoom_cli.settings.assessment import Probing
from lzoom_cli.settings.commands import AssessSettings
from lzoom_cli.settings.solving import Zoom
from lzoom_cli.tasks import focusing
from lzoom_cli.tasks.boxes import Pairing, Request
from lzoom_cli.tasks.inputs import AnyImage, AnyScan, as_stack, name_of, open_images
from lzoom_cli.tasks.keywords import settings_of, taking
from lzoom_cli.tasks.open_scan import OpenScan
from lzoom_cli.tasks.outputs import deliver_images
from lzoom_cli.tasks.problems.trials import Plan, Trials
from lzoom_cli.tasks.recall import without_outputs
from lzoom_cli.tasks.solving import objective_of, report_ending
from lzoom_cli.tasks.zoom import recall_box, record_of, solve_box, title_of
from lzoom_cli.tasks.zoom_figure import draw, figure_sha256, view_of
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.progress import Progress

_POOR_MISFIT = 1.3
_ZOOM = "zoom.nii.gz"


@taking(AssessSettings)
def assess(
    scan: AnyScan,
    image: AnyImage | None = None,
    roi: Any = None,
    *,
    progress: Progress | None = None,
    **keywords: Any,
) -> Assessment:
    """Measure the noise, the resolution and the detectability of lesions in one zoom.

    Args:
        scan: A scan, or a file that holds one.
        image: The initial image, as for `zoom`.
        roi: The box, as for `zoom`.
        progress: Called with a stage's name and the share of it that is done.

    Returns:
        The zoom, its maps and curves, and what became of each lesion.
    """
    settings = settings_of(AssessSettings, roi=roi, **keywords)
    with OpenScan(scan, image) as source:
        return assess_box(source, settings, progress)


def assess_box(source: OpenScan, settings: AssessSettings, progress: Progress | None) -> Assessment:
    with Job(settings, progress, source.home) as job, overhearing() as heard:
        objective = objective_of(settings)
        pairing = Pairing(job, source, settings, objective, settings.only(Zoom))
        request = pairing.only_box("assess")
        place, marks = (
            _place(pairing, request, settings.point),
            _marks(job, pairing, request, settings.mask),
        )
        output = _output(job, settings.output, request.planes)
        figure = job.figure(settings.figure, page=bool(output))
        identity = request.identity | vars(settings.only(Probing)) | {"mask": marks}
        batch = Batch(job, "assess", output, request.inputs, identity, settings.window)
        motion_file = focusing.path_output(job, settings.save_motion, pairing.parts[0])
        if motion_file:
            motion_file.identify(batch.run_sha256)
        if figure:
            figure.identify(figure_sha256([batch], [request], settings.window))

        if output and output.finished:
            record = take_finished(output, len(request.pieces))
            zoom = recall_box(output.path / _ZOOM, record, request)
            report_ending(zoom, objective)
            zoom = replace(zoom, findings=findings_among(heard))
            again = partial(assess_box, source, without_outputs(settings), progress)
            known = _delivered_zoom(zoom, output, record, title_of(pairing, request, zoom))
            found: Any = OnDemand(Assessment, again, zoom=known, summary=record["summary"])
        else:
            job.enter_context(batch)
            with naming(name_of(source.image, "")):
                zoom = solve_box(batch, request)
                report_ending(zoom, objective)
                zoom = replace(zoom, findings=findings_among(heard))
                found = _measure(batch, request, zoom, settings, place, marks)
            found = replace(found, summary=assessment_summary.summary(found))
            record = {**record_of(batch, pairing, request, zoom), "summary": found.summary}
            title = title_of(pairing, request, zoom)
            found = _delivered(found, output, record, title)
            if output:
                _write(output, found, title, settings.window)
        if motion_file:
            focusing.save_path(motion_file, request.focus(zoom))
        if figure and not figure.finished:
            draw(figure, pairing, [view_of(job, pairing, request, zoom)], settings.window)
        return found


def _output(job: Job, name: str | None, planes: Sequence[Plane]) -> Output | None:
    if name is None:
        return None
    output = job.output(name, folder=Folder.ASSESSMENT)
    check_image_output(output.path / _ZOOM, all_slice_planes(planes), False)
    maps = ["noise.nii.gz", "fwhm.nii.gz"]
    if planes[0].grid.is_deep:
        maps.append("fwhm-z.nii.gz")
    output.expect([_ZOOM, *maps, "ttf.csv", "nps.csv", "lesions.csv", "index.html"])
    return output


def _place(pairing: Pairing, request: Request, point: Sequence[float] | None) -> Shape:
    """The zoom's slice, row and column at `--point`."""
    planes = all_slice_planes(request.planes)
    shape = len(planes), *planes[0].grid.shape[1:]
    if point is None:
        return as_shape(np.floor_divide(shape, 2))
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
    index, distance_mm = nearest_plane(point_mm, planes)
    grid, (across, up, _) = planes[index].grid, planes[index].placement.from_patient(point_mm)
    row, column = np.floor(
        np.divide([grid.y_mm[0] - up, across - grid.x_mm[0]], grid.spacing_mm[1:]) + 0.5 + 1e-6
    )
    if distance_mm > 0.51 * planes[index].placement.thickness_mm or not (
        0 <= row < shape[1] and 0 <= column < shape[2]
    ):
        typed = ",".join(f"{each:g}" for each in point)
        frame = "LPS mm, as there is no IMAGE" if pairing.own else "IMAGE's pixels"
        raise InputError(f"--point {typed} lies outside the box; give it in {frame}.")
    return as_shape((index, row, column))


def _marks(job: Job, pairing: Pairing, request: Request, mask: AnyImage | None) -> Array | None:
    if mask is None:
        return None
    planes, name = all_slice_planes(request.planes), f"the mask {name_of(mask, '')}".strip()
    return roi_files.mask_on(
        sliced(open_images(job, mask)), planes, pairing.counted, pairing.ranks, name
    )


def _measure(
    batch: Batch,
    request: Request,
    zoom: Result[Volume],
    asked: AssessSettings,
    place: Shape,
    marks: Array | None,
) -> Assessment:
    """Lesions and curves are those of the part that holds `place`. The maps are of every part."""
    pieces, slices = request.pieces, sliced(zoom.image)
    starts = np.cumsum([0, *(plane.grid.shape[0] for plane in pieces.planes)])
    lead = int(starts.searchsorted(place[0], "right")) - 1
    place = as_shape((place[0] - starts[lead], *place[1:]))
    pixels = slices.pixels

    def image(index: int, values: Array, units: str) -> Image:
        return replace(slices.middle, pixels=values, plane=pieces.planes[index], units=units)

    region = request.problem(lead)
    shown = image(lead, pixels[starts[lead] : starts[lead + 1]], slices.units)
    plan = Plan.of(asked, region, shown, request.is_measured)
    trials = Trials(batch, lead, region, zoom, plan, asked)
    own = (
        region.alignment.box_in(Box(place, (1, 1, 1)), region.inside.shape)
        .moved(region.inside.start)
        .start
    )
    lesions, nps = trials.lesions(own, shown), trials.spectrum()
    ttf, ttf_z, apart_mm = trials.edges(own)
    maps, variance = {}, 0.0
    for index in sorted(range(len(pieces)), key=lambda index: index != lead):
        if index != lead:
            trials = Trials(batch, index, region := request.problem(index), zoom, plan, asked)
        widths, limit_mm = trials.widths(apart_mm)
        maps[index] = [region.alignment.undo(each) for each in (trials.deviation(), *widths)]
        if marks is not None and (some := marks[starts[index] : starts[index + 1]]).any():
            variance += trials.variance_of_sum(region.alignment.apply(some))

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
        _caveats(zoom, request.region_at(request.middle).completeness.warnings),
    )  # fmt: skip


def _caveats(zoom: Result[Any], of_the_scan: Sequence[str]) -> list[str]:
    caveats = [
        "Noise is not error: it leaves out smoothing, which the lesions show, and model error such "
        "as scatter, or motion that focusing missed, which nothing here shows."
    ]
    caveats += [text[0].upper() + text[1:] for text in of_the_scan]
    if (zoom.misfit or 0) > _POOR_MISFIT:
        caveats.append(
            f"The zoom misses the data by {zoom.misfit:.3g} times the noise, so model error "
            "matters in this scan, and every figure here is optimistic."
        )
    return caveats


def _delivered(found: Assessment, output: Output | None, record: Record, title: str) -> Assessment:
    def deliver(images: Volume, what: str) -> Any:
        return deliver_images(None, Volume.of(list(images)), record, what)

    return replace(
        found,
        zoom=_delivered_zoom(found.zoom, output, record, title),
        noise=deliver(found.noise, "lzoom noise, standard deviation"),
        fwhm=deliver(found.fwhm, "lzoom FWHM in mm"),
        fwhm_z=found.fwhm_z and deliver(found.fwhm_z, "lzoom FWHM along z in mm"),
    )


def _delivered_zoom(
    zoom: Result[Any], output: Output | None, record: Record, title: str
) -> Result[Any]:
    image = deliver_images(None, Volume.of(list(zoom.image)), record, title)
    return replace(zoom, image=image, output=str(output.path / _ZOOM) if output else None)


def _write(
    output: Output, found: Assessment, title: str, window: tuple[float, float] | None
) -> None:
    named = {"zoom": found.zoom.image, "noise": found.noise, "fwhm": found.fwhm}
    with output.writing() as draft:
        for name, picture in (named | {"fwhm-z": found.fwhm_z}).items():
            if images := as_stack(picture):
                file, what = draft / f"{name}.nii.gz", images.facts["description"]
                write_images(file, images.planes, images, images.record, what)  # type: ignore[arg-type]
        report.write_assessment(draft, found, title, window)
