"""A scan's whole field, as soon as it can be shown."""

from collections.abc import Iterator
from math import isqrt
from typing import Any

from lzoom_cli.model.choices import Filter
from lzoom_cli.model.depth import sliced
from lzoom_cli.model.image import Image
from lzoom_cli.model.results import Result
from lzoom_cli.model.scan import Part, Scan
from lzoom_cli.model.volume import Volume
from lzoom_cli.run.job import Job
from lzoom_cli.settings.commands import ZoomSettings
from lzoom_cli.settings.solving import Objective, Reconstruction
from lzoom_cli.tasks.open_scan import OpenScan
from lzoom_cli.tasks.problems.whole import Whole
from lzoom_cli.util.progress import silent

_MOST_ACROSS, _MOST_ACROSS_IN_3D = 640, 192
_MOST_VOXELS, _FEWEST_ACROSS = 2**23, 128
"""Of a stack."""


def overviews(job: Job, source: OpenScan, settings: ZoomSettings) -> Iterator[Result[Any]]:
    opened = source.opened(job, settings, settings.signed)
    initial, focuser = opened.initial, opened.focuser
    parts = initial.parts
    if parts.focus:
        focuser.start(parts.planes)
    was_focused = focuser.is_started
    images = _direct(job, parts) if initial.own else sliced(initial.images).unwrapped()
    yield Result(images, 0.0, 0, True)

    focuser.start(parts.planes)
    focus = None
    if len(parts) == 1:
        focus = parts[0].focus
        if initial.own and focus and focus.applied and not was_focused:
            images = _direct(job, parts)
            yield Result(images, 0.0, 0, True, focus=focus)  # The next step takes a while.
        if initial.own and not parts[0].acquisition.views.is_helical:
            initial.images[0]  # It is solved when it is first read.
    yield Result(images, 0.0, 0, True, focus=focus)


def _direct(job: Job, parts: Scan) -> Image | Volume:
    images = []
    for index, part in enumerate(parts):

        def progress(_: str, share: float, index: int = index) -> None:
            job.progress("making the overview", (index + share) / len(parts))

        progress("", 0.0)
        whole = Whole(part, Objective(), _coarsely(part, len(parts)))
        images.append(whole.solve(0.0, progress if part.is_deep else silent).image)
    return sliced(Volume.of(images)).unwrapped()


def _coarsely(part: Part, count: int) -> Reconstruction:
    modality = part.acquisition.modality
    if not modality.is_transmission:
        return Reconstruction(solver=modality.baseline)
    most = min(_MOST_ACROSS, max(_FEWEST_ACROSS, isqrt(_MOST_VOXELS // count)))
    size = min(max(part.plane.grid.shape), _MOST_ACROSS_IN_3D if part.is_deep else most)
    return Reconstruction(solver=modality.baseline, size=size, filter=Filter.COSINE)
