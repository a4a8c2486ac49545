"""What a zoom's figure shows: a slice of each box, or three sections through it."""

from collections.abc import Sequence
from dataclasses import replace

from lzoom_cli.model.choices import Filter, Focusing, ZoomSolver
from lzoom_cli.model.depth import deepened
from lzoom_cli.model.errors import muted
from lzoom_cli.model.grid import Box
from lzoom_cli.model.image import Image
from lzoom_cli.model.resample import bicubic
from lzoom_cli.model.results import Result
from lzoom_cli.model.scores import overlay, score
from lzoom_cli.model.volume import Volume
from lzoom_cli.report import figures
from lzoom_cli.report.lengths import in_lengths, length_unit
from lzoom_cli.run.job import Job
from lzoom_cli.run.output import Output
from lzoom_cli.run.provenance import has_lengths
from lzoom_cli.run.work import Work
from lzoom_cli.tasks.boxes import Pairing, Request
from lzoom_cli.tasks.open_scan import OpenScan
from lzoom_cli.tasks.outputs import drawing
from lzoom_cli.tasks.problems.equal_noise import smoothing_mm
from lzoom_cli.tasks.rivals import smoothed_piece
from lzoom_cli.util.hashing import hash_of

Window = tuple[float, float] | None
_UNFOCUSED, _MATCHED = "Zoom, unfocused", "FBP at the zoom's noise"
_FWHM = 2.355


def figure_sha256(works: Sequence[Work], requests: Sequence[Request], window: Window) -> str:
    """Of all that decides the boxes' figure."""
    runs = [work.run_sha256 for work in works]
    return hash_of([runs, [request.reference for request in requests], window])


def view_of(
    job: Job, pairing: Pairing, request: Request, result: Result[Volume]
) -> "figures.ZoomView":
    positions, shown = _coupled_slab(pairing), result.image.middle
    plain = request.bicubic(request.middle)
    if positions:
        shown = deepened(result.image.select(positions))
        plain = _enlarged([*map(request.bicubic, positions[:: request.pieces.factor_z])], shown)
    images, captions, path = {"Bicubic": plain}, {}, None
    if pairing.zoom.solver == ZoomSolver.FBP:
        images[f"FBP, {pairing.zoom.filter or Filter.RAMP}"] = shown
    elif pairing.has_fbp:
        images[_MATCHED], sigma_mm = _matched_fbp(job, request, result, positions)
        with in_lengths(has_lengths(pairing.parts)):
            captions[_MATCHED] = f"Smoothed by a FWHM of {_FWHM * sigma_mm:.2g} {length_unit()}"
    if result.focus and result.focus.applied:
        images[_UNFOCUSED] = _unfocused(job, pairing, request, result.lam, positions)
        focus = request.focus(result)
        path = focus.path if focus and focus.max_mm else None
    images[figures.ZOOM] = shown
    if not request.reference:
        return figures.ZoomView(request.box, images, path=path, captions=captions)
    errors = {name: score(image, request.reference)["rmse"] for name, image in images.items()}
    images["Reference"] = overlay(shown, request.reference)
    return figures.ZoomView(request.box, images, errors, path)


def _matched_fbp(
    job: Job, request: Request, zoom: Result[Volume], positions: range | None
) -> tuple[Image, float]:
    """What the figure shows of the box, and the standard deviation of its smoothing in mm."""
    index = request.pieces.holding(request.middle)
    with muted():
        region = request.problem(index)
        sigma_mm = smoothing_mm(
            region, zoom.lam, zoom.iterations, request.is_measured, job.progress
        )
    return _pictured(
        request, smoothed_piece(request, index, request.direct, sigma_mm), positions
    ), sigma_mm


def _pictured(request: Request, piece: Image, positions: range | None) -> Image:
    slices = [request.pieces.cut(piece, position) for position in positions or [request.middle]]
    return deepened(Volume.of(slices)) if positions else slices[0]


def _unfocused(
    job: Job, pairing: Pairing, request: Request, lam: float, positions: range | None
) -> Image:
    """What the figure shows of the box, at the same lambda under `--focus off`."""
    where, source = replace(pairing.where, focus=Focusing.OFF), pairing.source
    job.allow_rereading()
    with muted(), OpenScan(source.scan, source.image) as again:
        plain = Pairing(job, again, where, pairing.objective, pairing.asked)
        same = plain.requests[pairing.requests.index(request)]
        solved = same.problem(same.pieces.holding(same.middle)).solve(lam, job.progress).image
        same.forget()
    return _pictured(same, solved, positions)


def draw(
    figure: Output, pairing: Pairing, views: Sequence["figures.ZoomView"], window: Window
) -> None:
    source, boxes = _overview(pairing)
    views = [replace(view, box=box) for view, box in zip(views, boxes, strict=True)]
    with drawing(figure, pairing.parts) as draft:
        figures.zoom_figure(draft, source, views, window)


def _coupled_slab(pairing: Pairing) -> range | None:
    """The middle piece of coupled slices that all boxes share. Scores are of one slice alone."""
    first = pairing.requests[0]
    if pairing.references or any(each.slices != first.slices for each in pairing.requests):
        return None
    pieces = first.pieces
    return pieces.positions(pieces.holding(first.middle)) if pieces.is_coupled else None


def _enlarged(slices: Sequence[Image], like: Image) -> Image:
    """Along z, to the thinner slices of `like`."""
    return replace(like, pixels=bicubic(deepened(Volume.of(slices)).voxels, like.voxels.shape))


def _overview(pairing: Pairing) -> tuple[Image, list[Box]]:
    """The initial image (of a helix or a stack, the slices near the boxes) and the boxes in it."""
    requests = pairing.requests
    first, boxes, factor_z = requests[0], [r.box for r in requests], requests[0].pieces.factor_z
    if positions := _coupled_slab(pairing):
        slices = first.slices[positions.start // factor_z : positions.stop // factor_z]
        stack = [Box((0, *box.start[1:]), (len(slices), *box.shape[1:])) for box in boxes]
        return deepened(pairing.images.select(slices)), stack
    if not (pairing.slabs and pairing.parts[0].acquisition.views.is_helical):
        return pairing.images[first.slices[first.middle // factor_z]], boxes
    start, stop = min(r.slab.start for r in requests), max(r.slab.stop for r in requests)
    return pairing.slabs.cut(range(start, stop)), [box.moved((-start, 0, 0)) for box in boxes]
