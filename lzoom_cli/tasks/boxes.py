"""From a scan, a first stage and the boxes asked for, to the regions that are solved."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from lzoom_cli.inverse.first_stage import FirstStage
from lzoom_cli.io.bare import is_bare
from lzoom_cli.io.faults import naming
from lzoom_cli.model.alignment import find_slice, nearest_plane
from lzoom_cli.model.choices import CtUnits, ZoomSolver
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Box
from lzoom_cli.model.image import Image, Plane
from lzoom_cli.model.scan import Part, Scan
from lzoom_cli.model.scores import overlay
from lzoom_cli.model.stack import Stack
from lzoom_cli.model.volume import Volume
from lzoom_cli.run.job import Job
from lzoom_cli.settings.solving import Boxes, Objective, Zoom
from lzoom_cli.tasks.inputs import AnyImage, AnyScan, matching, name_of, open_images
from lzoom_cli.tasks.keywords import warn_of_unused
from lzoom_cli.tasks.problems.region import Region, zoomed_plane
from lzoom_cli.tasks.solving import open_modelled, recorded_model, warn_of_idle
from lzoom_cli.tasks.unplaced import is_unplaced, laid_on_scan, slices_shown
from lzoom_cli.util.arrays import Array


class Pairing:
    """The inputs, paired so that `parts[i]` and `images[i]` are one slice, and the boxes on them.

    `slices` counts the scan's slices; without it, every slice of the image is taken.
    """

    def __init__(
        self,
        job: Job,
        scan: AnyScan,
        image: AnyImage | None,
        where: Boxes,
        objective: Objective,
        zoom: Zoom,
    ) -> None:
        if not (where.roi or where.roi_mm):
            raise InputError("no box is named; give --roi X,Y,W,H or --roi-mm X,Y,Z,SIZE.")
        unused = "momentum" if zoom.solver == ZoomSolver.LZSG else "estimator"
        warn_of_unused(zoom.given().keys() & {unused}, zoom.solver)
        self.where, self.objective, self.zoom = where, objective, zoom
        parts, scan_name = open_modelled(job, scan, where), name_of(scan, "the scan")
        if image is None:
            raise InputError(f"IMAGE is missing; make one with `lzoom reconstruct {scan_name}`.")
        images, name = open_images(job, image, where), name_of(image, "IMAGE")
        references = None if where.reference is None else open_images(job, where.reference)
        chosen, own_plane = where.chosen(len(parts)), images.plane
        if is_unplaced(images, parts.plane):
            keep_frame = not (references and is_bare(references))
            images = _laid(images, parts, chosen, name, where.units, keep_frame)
        in_own_frame = images.plane == own_plane and is_unplaced(images, parts.plane)
        if references and not in_own_frame and is_unplaced(references, parts.plane):
            reference_name = name_of(where.reference, "the reference")
            references = _laid(references, parts, chosen, reference_name, where.units, False)
        if where.slices:
            parts = parts.select(chosen)
            images = images.select(matching(parts.planes, images.planes, name))
        else:
            parts = parts.select(matching(images.planes, parts.planes, scan_name))
        self.parts, self.images, self.references = parts, images, references
        warn_of_idle(objective, parts)
        self.first_stage = lru_cache(1)(self._first_stage)
        self.requests = [Request(self, Box.of(*roi), range(len(images))) for roi in where.roi]
        self.requests += [Request(self, *_in_patient(roi, images.planes)) for roi in where.roi_mm]

    @property
    def inputs(self) -> list[Stack[Any]]:
        """The slices that some box lies on."""
        used = sorted({index for request in self.requests for index in request.slices})
        return [self.parts.select(used), self.images.select(used)]

    @property
    def settings(self) -> dict[str, Any]:
        """All else that decides the pixels."""
        boxes = [(request.box, request.slices) for request in self.requests]
        return {**self.requests[0].settings, **vars(self.objective), "roi": boxes}

    def _first_stage(self, index: int) -> FirstStage:
        return FirstStage(
            self.parts[index], self.images[index], self.where.units, self.objective.signed
        )


class Request:
    """One box on some slices. Figures and scores are of the middle one."""

    def __init__(self, pairing: Pairing, box: Box, slices: Sequence[int]) -> None:
        self._pairing, self.box, self.slices = pairing, box, slices
        self.planes = [zoomed_plane(pairing.images.planes[i], box, pairing.zoom) for i in slices]
        self.middle = len(slices) // 2
        self.reference: Image | None = None
        if pairing.references:
            plane, name = (
                self.planes[self.middle],
                name_of(pairing.where.reference, "the reference"),
            )
            [index] = matching([plane], pairing.references.planes, name)
            self.reference = pairing.references[index]
            with naming(name):
                overlay(replace(self.source, plane=plane), self.reference)

    @property
    def source(self) -> Image:
        return self._pairing.images[self.slices[self.middle]]

    @property
    def settings(self) -> dict[str, Any]:
        where, zoom = self._pairing.where, self._pairing.zoom
        shape = list(self._pairing.images.planes[self.slices[0]].grid.shape[1:])
        own = {"roi": str(self.box), "image_shape": shape}
        return {**own, **vars(zoom), **recorded_model(where), "units": where.units}

    def part(self, position: int) -> Part:
        return self._pairing.parts[self.slices[position]]

    def region(self, position: int) -> Region:
        pairing = self._pairing
        first = pairing.first_stage(self.slices[position])
        return Region(first, self.box, pairing.objective, pairing.zoom)


def _laid(
    images: Volume,
    scan: Scan,
    chosen: Sequence[int],
    name: str,
    units: CtUnits | None,
    keep_frame: bool,
) -> Volume:
    """An unplaced image on its slices of the scan. NIfTI may name those by its z alone."""
    shown: Sequence[Any] = [find_slice(p, scan.planes, k) for k, p in enumerate(images.planes)]
    if is_bare(images) or None in shown or len(images) == len(scan):
        in_order = slices_shown(images, scan, chosen, name)
        keep_frame &= len(scan) == 1 or list(in_order) == shown
        shown = in_order
    return laid_on_scan(images, scan.select(shown), name, units, keep_frame)


def _in_patient(roi_mm: Sequence[float], planes: Sequence[Plane]) -> tuple[Box, list[int]]:
    """The box about a point, and the slices within its cube, or else the nearest."""
    point, size_mm = np.array(roi_mm[:3]), roi_mm[3]
    nearest, distance_mm = nearest_plane(point, planes)
    plane = planes[nearest]
    if distance_mm > max(size_mm / 2, plane.placement.thickness_mm):
        asked, middle = (",".join(f"{mm:.1f}" for mm in each) for each in (point, plane.middle_mm))
        raise InputError(
            f"--roi-mm's centre, {asked}, is {distance_mm:.1f} mm from the nearest slice, whose "
            f"middle is at {middle}; give the centre in LPS coordinates."
        )
    near = [i for i, other in enumerate(planes) if nearest_plane(point, [other])[1] <= size_mm / 2]
    return _box_around(plane, point, size_mm), near or [nearest]


def _box_around(plane: Plane, point_mm: Array, size_mm: float) -> Box:
    x, y, _ = plane.placement.from_patient(point_mm)
    grid, (_, dy, dx) = plane.grid, plane.grid.spacing_mm
    width, height = max(1, round(size_mm / dx)), max(1, round(size_mm / dy))
    column, row = (x - grid.x_mm[0]) / dx, (grid.y_mm[0] - y) / dy
    return Box.of(round(column - (width - 1) / 2), round(row - (height - 1) / 2), width, height)
