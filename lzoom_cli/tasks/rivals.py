"""What a zoom is compared with, on its own voxels."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lzoom_cli.model.depth import sliced
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import Image
from lzoom_cli.model.volume import Volume
from lzoom_cli.run.job import Job
from lzoom_cli.settings.commands import ZoomSettings
from lzoom_cli.tasks.boxes import Request
from lzoom_cli.tasks.open_scan import OpenScan
from lzoom_cli.tasks.posed_box import PosedBox
from lzoom_cli.tasks.problems.equal_noise import smoothed, smoothing_mm


def enlarged(job: Job, source: OpenScan, settings: ZoomSettings) -> Volume:
    return sliced(Volume.of(PosedBox.of(job, source, settings, "enlarged").enlarged()))


def matched_fbp(job: Job, source: OpenScan, settings: ZoomSettings) -> Volume:
    """The noise is measured where lambda was chosen."""
    posed = PosedBox.of(job, source, settings, "matched_fbp")
    request, pieces = posed.request, posed.request.pieces
    if not (modality := request.part(0).acquisition.modality).is_transmission:
        raise InputError(f"FBP is for CT, not {modality}.")
    lam, region = posed.choice(settings.strength, job.progress).lam, request.problem(request.lead)
    direct = Volume.of(posed.direct())
    if region.is_direct:
        return sliced(direct)
    iterations = posed.iterations.get(lam)
    iterations = iterations or region.solve(lam, job.progress).iterations
    sigma_mm = smoothing_mm(region, lam, iterations, request.is_measured, job.progress)
    each = [smoothed_piece(request, k, direct.load, sigma_mm) for k in range(len(pieces))]
    return sliced(pieces.joined(Volume.of(each)))


def smoothed_piece(
    request: Request, index: int, direct: Callable[[int], Image], sigma_mm: float
) -> Image:
    """`direct` gives the FBP at each of the request's positions."""
    pieces = request.pieces
    images = [direct(position) for position in pieces.positions(index)]
    voxels = np.concatenate([image.voxels for image in images])
    return smoothed(replace(images[0], pixels=voxels, plane=pieces.planes[index]), sigma_mm)
