"""`operator`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.model.depth import sliced
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import Image
from lzoom_cli.model.volume import Volume
from lzoom_cli.run.job import Job
from lzoom_cli.settings.commands import OperatorSettings
from lzoom_cli.settings.running import Run
from lzoom_cli.settings.solving import Boxes, Objective, Pixels, Zoom
from lzoom_cli.tasks.boxes import Pairing
from lzoom_cli.tasks.inputs import AnyScan
from lzoom_cli.tasks.keywords import taking
from lzoom_cli.tasks.open_scan import OpenScan
from lzoom_cli.tasks.problems.region import Region
from lzoom_cli.tasks.problems.whole import grid_for
from lzoom_cli.tasks.solving import open_modelled
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.progress import Progress


class ScanOperator(LinearOperator):
    """From an image to its measurements, both flattened. A ray without weight has a row of zeros.

    Attributes:
        image_shape: Rows x columns, or slices x rows x columns.
        data_shape: Views x bins, or views x rows x bins; a stack's rows are its slices.
        data: What `A @ x` should be, flattened. For a box, the background is subtracted.
        weights: The inverse variance of each.
    """

    def __init__(self, fits: Sequence[Fit], shows: Sequence[Callable[[Array], Image]]) -> None:
        if len({(fit.grid.shape, fit.rays.shape) for fit in fits}) > 1:
            raise InputError("the scan's slices differ in size; pick one with `slices`.")
        self._operators, self._shows = [fit.operator for fit in fits], shows
        weights = np.concatenate([fit.likelihood.weights for fit in fits], axis=1)
        data = np.concatenate([fit.likelihood.data for fit in fits], axis=1)
        self._usable = weights > 0
        self._voxels = len(fits) * fits[0].grid.shape[0], *fits[0].grid.shape[1:]
        self._precision = np.result_type(data, np.float32 if fits[0].grid.is_deep else np.float64)
        is_flat = self._voxels[0] == 1
        self.image_shape = self._voxels[1:] if is_flat else self._voxels
        self.data_shape = data.shape[::2] if is_flat else data.shape
        dtype = np.result_type(data, np.float64)
        self.data = np.where(self._usable, data, 0).astype(dtype).ravel()
        self.weights = weights.astype(np.float64).ravel()
        super().__init__(dtype, (self.data.size, int(np.prod(self._voxels))))

    def image(self, x: Array) -> Image | Volume:
        """An x as an image, in the scan's units and at its place in the patient."""
        images = [show(each) for show, each in zip(self._shows, self._split(x), strict=True)]
        return sliced(Volume.of(images)).unwrapped()

    def _matvec(self, x: Array) -> Array:
        views = [each.forward(x) for each, x in zip(self._operators, self._split(x), strict=True)]
        return (np.concatenate(views, axis=1) * self._usable).astype(self.dtype).ravel()

    def _rmatvec(self, y: Array) -> Array:
        rows = np.split(np.reshape(y, self._usable.shape) * self._usable, len(self._operators), 1)
        images = [
            each.adjoint(np.ascontiguousarray(y, self._precision))
            for each, y in zip(self._operators, rows, strict=True)
        ]
        return np.concatenate(images).astype(self.dtype).ravel()

    def _split(self, x: Array) -> list[Array]:
        if np.size(x) != self.shape[1]:
            raise InputError(f"x has {np.size(x)} values, but the image is {self.image_shape}.")
        return np.split(np.array(x, self._precision).reshape(self._voxels), len(self._operators))


@taking(OperatorSettings)
def operator(
    scan: AnyScan,
    roi_mm: Any = None,
    pixel_size: float | None = None,
    *,
    progress: Progress | None = None,
    **keywords: Any,
) -> ScanOperator:
    """The scan as a SciPy `LinearOperator`, for a solver of your own.

    For CT, x is the attenuation in 1/mm, and the data are line integrals.

    Args:
        scan: A scan, or a file that holds one.
        roi_mm: A box `(x, y, z, size)` in the patient; without it, the whole field of view.
        pixel_size: The side of a pixel, in mm.
        progress: Called with a stage's name and the share of it that is done.
    """
    settings = OperatorSettings(roi_mm=roi_mm or (), pixel_size=pixel_size, **keywords)
    if len(settings.roi_mm) > 1:
        raise InputError("an operator is of one box; make one for each.")
    with OpenScan(scan, None) as source, Job(settings.only(Run), progress, source.home) as job:
        return _of_box(job, source, settings) if settings.roi_mm else _of_field(job, scan, settings)


def _of_field(job: Job, scan: AnyScan, settings: OperatorSettings) -> ScanOperator:
    parts, focuser = open_modelled(job, scan, settings)
    parts, fits, shows = parts.select(settings.chosen(len(parts))), [], []
    focuser.start(parts.planes)
    for part in parts:
        grid = grid_for(Pixels(pixel_size=settings.pixel_size), part.plane.grid)
        fits.append(Fit.of(part.acquisition, part.measurements, grid))
        shows.append(partial(part.image, grid=grid))
    return ScanOperator(fits, shows)


def _of_box(job: Job, source: OpenScan, settings: OperatorSettings) -> ScanOperator:
    zoom = Zoom(pixel_size=settings.pixel_size)
    pairing = Pairing(job, source, settings.only(Boxes), Objective(signed=settings.signed), zoom)
    [request], fits, shows = pairing.requests, [], []
    for region in map(request.region, range(len(request.planes))):
        fits.append(fit := _without_margin(region))
        shows.append(partial(region.part.image, grid=fit.grid))
    return ScanOperator(fits, shows)


def _without_margin(region: Region) -> Fit:
    """The margin joins the background, on the box's own pixels, so the two meet without a seam."""
    inputs = region.inputs(region.grid)
    fit, margin, grid = inputs.fit, inputs.start.copy(), region.grid.crop(region.inside)
    margin[region.inside.slices] = 0
    likelihood = fit.likelihood.given(fit.operator.forward(margin))
    operator = fit.acquisition.operator(grid, fit.rays)
    return replace(fit, grid=grid, operator=operator, likelihood=likelihood)
