"""`assess`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from lzoom_cli.assessment.result import Assessment
from lzoom_cli.io.faults import naming
from lzoom_cli.io.images import check_image_output, write_images
from lzoom_cli.model.depth import all_slice_planes
from lzoom_cli.model.errors import findings_among, overhearing
from lzoom_cli.model.image import Plane, Record
from lzoom_cli.model.on_demand import OnDemand
from lzoom_cli.model.results import Result
from lzoom_cli.model.volume import Volume
from lzoom_cli.report import assessment as report
from lzoom_cli.report import assessment_summary
from lzoom_cli.run.job import Job
from lzoom_cli.run.output import Folder, Output
from lzoom_cli.run.provenance import has_lengths
from lzoom_cli.run.work import Work, take_finished
from lzoom_cli.settings.assessment import Probing
from lzoom_cli.settings.commands import AssessSettings
from lzoom_cli.settings.solving import Zoom
from lzoom_cli.tasks import focusing
from lzoom_cli.tasks.boxes import Pairing
from lzoom_cli.tasks.doses import doses
from lzoom_cli.tasks.inputs import AnyImage, AnyScan, as_stack, name_of
from lzoom_cli.tasks.keywords import settings_of, taking
from lzoom_cli.tasks.open_scan import OpenScan
from lzoom_cli.tasks.outputs import deliver_images
from lzoom_cli.tasks.probing import Probes, probed
from lzoom_cli.tasks.recall import without_outputs
from lzoom_cli.tasks.solving import objective_of, report_ending
from lzoom_cli.tasks.zoom import recall_box, record_of, solve_box, title_of
from lzoom_cli.tasks.zoom_figure import draw, figure_sha256, view_of
from lzoom_cli.util.progress import Progress

_NO_LENGTHS = "The scan's pitch is unknown, so every mm here is one pixel of its detector."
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
        job.callback(request.forget)
        probes = Probes.of(job, pairing, request, settings)
        output = _output(job, settings, request.planes)
        figure = job.figure(settings.figure, page=bool(output))
        identity = request.identity | vars(settings.only(Probing)) | {"mask": probes.marks}
        work = Work(job, "assess", output, request.inputs, identity, settings.window)
        motion_file = focusing.path_output(job, settings.save_motion, pairing.parts[0])
        if motion_file:
            motion_file.identify(work.run_sha256)
        if figure:
            figure.identify(figure_sha256([work], [request], settings.window))

        if output and output.finished:
            record = take_finished(output, len(request.pieces))
            zoom = recall_box(output.path / _ZOOM, record, request)
            report_ending(zoom, objective)
            zoom = replace(zoom, findings=findings_among(heard))
            again = partial(assess_box, source, without_outputs(settings), progress)
            known = _delivered_zoom(zoom, output, record, title_of(pairing, request, zoom))
            found: Any = OnDemand(Assessment, again, zoom=known, summary=record["summary"])
        else:
            job.enter_context(work)
            with naming(name_of(source.image, "")):
                zoom = solve_box(work, request)
                report_ending(zoom, objective)
                zoom = replace(zoom, findings=findings_among(heard))
                found = probed(
                    work,
                    request,
                    zoom,
                    settings,
                    probes,
                    partial(doses, job, work, pairing, settings),
                )
            if not has_lengths(pairing.parts):
                found = replace(found, caveats=[*found.caveats, _NO_LENGTHS])
            found = replace(found, summary=assessment_summary.summary(found))
            record = {**record_of(work, pairing, request, zoom), "summary": found.summary}
            title = title_of(pairing, request, zoom)
            found = _delivered(found, output, record, title)
            if output:
                _write(output, found, title, settings.window)
        if motion_file:
            focusing.save_path(motion_file, request.focus(zoom))
        if figure and not figure.finished:
            draw(figure, pairing, [view_of(job, pairing, request, zoom)], settings.window)
        return found


def _output(job: Job, settings: AssessSettings, planes: Sequence[Plane]) -> Output | None:
    if settings.output is None:
        return None
    output = job.output(settings.output, folder=Folder.ASSESSMENT)
    check_image_output(output.path / _ZOOM, all_slice_planes(planes), False)
    maps = ["noise.nii.gz", "fwhm.nii.gz"]
    if planes[0].grid.is_deep:
        maps.append("fwhm-z.nii.gz")
    tables = ["ttf.csv", "nps.csv", "lesions.csv"]
    tables += ["doses.csv"] * bool(settings.dose_fraction) + ["sizes.csv"] * bool(settings.measure)
    output.expect([_ZOOM, *maps, *tables, "index.html"])
    return output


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
