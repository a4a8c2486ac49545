"""From a scan, an image and the box flags to the regions that are solved."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from lzoom_cli.cli import parsing
from lzoom_cli.cli.box_options import BoxOptions
from lzoom_cli.cli.files import matching, open_images, open_scans
from lzoom_cli.cli.motion import motion_source
from lzoom_cli.cli.session import Session
from lzoom_cli.inverse.first_stage import FirstStage
from lzoom_cli.inverse.problem import Objective
from lzoom_cli.io.faults import naming
from lzoom_cli.model.alignment import nearest_plane
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Box
from lzoom_cli.model.image import Image, Plane, Stack
from lzoom_cli.tasks.compare import overlay
from lzoom_cli.tasks.zoom import Region, Zoom
from lzoom_cli.util.arrays import Array


class Boxes:
    """The inputs, paired so that `scans[i]` and `images[i]` are one slice, and the boxes on them.

    `--slices` counts the scan's slices; without it, every slice of the image is taken.
    """

    def __init__(
        self,
        session: Session,
        scan: str,
        image: str,
        where: BoxOptions,
        goal: Objective,
        zoom: Zoom,
    ) -> None:
        if not (where.roi or where.roi_mm):
            raise InputError("no box is named; give --roi X,Y,W,H or --roi-mm X,Y,Z,SIZE.")
        self.where, self.goal, self.zoom = where, goal, zoom
        scans = open_scans(session, scan, where.projector, where.part, where.motion)
        if not image:
            raise InputError(f"IMAGE is missing; make one with `lzoom reconstruct {scan}`.")
        images = open_images(session, image, where)
        if where.slices:
            self.scans = scans.select(parsing.slices(where.slices, len(scans)))
            self.images = images.select(matching(self.scans.planes, images.planes, image))
        else:
            self.scans = scans.select(matching(images.planes, scans.planes, scan))
            self.images = images
        self.references = open_images(session, where.reference) if where.reference else None
        self.first_stage = lru_cache(1)(self._first_stage)
        everywhere = range(len(self.images))
        self.requests = [
            Request(self, Box.of(*parsing.whole_numbers(text, "--roi", "X,Y,W,H", 4)), everywhere)
            for text in where.roi or []
        ] + [Request(self, *_in_patient(text, self.images.planes)) for text in where.roi_mm or []]

    @property
    def inputs(self) -> list[Stack[Any]]:
        """The slices that some box lies on."""
        used = sorted({index for request in self.requests for index in request.slices})
        return [self.scans.select(used), self.images.select(used)]

    @property
    def settings(self) -> dict[str, Any]:
        """All else that decides the pixels."""
        boxes = [(request.box, request.slices) for request in self.requests]
        return {**self.requests[0].settings, **vars(self.goal), "roi": boxes}

    def _first_stage(self, index: int) -> FirstStage:
        return FirstStage(self.scans[index], self.images[index], self.where.units)


class Request:
    """One box on some slices. Figures and scores are of the middle one."""

    def __init__(self, boxes: Boxes, box: Box, slices: Sequence[int]) -> None:
        self._boxes, self.box, self.slices = boxes, box, slices
        self.planes = [boxes.zoom.plane(boxes.images.planes[index], box) for index in slices]
        self._middle = slices[len(slices) // 2]
        self.reference: Image | None = None
        if boxes.references:
            plane = self.planes[len(slices) // 2]
            [index] = matching([plane], boxes.references.planes, str(boxes.where.reference))
            self.reference = boxes.references[index]
            with naming(str(boxes.where.reference)):
                overlay(replace(self.source, plane=plane), self.reference)

    @property
    def source(self) -> Image:
        return self._boxes.images[self._middle]

    @property
    def settings(self) -> dict[str, Any]:
        where = self._boxes.where
        flags = {"slices": where.slices, "units": where.units, "projector": where.projector}
        flags |= {"part": where.part, "motion": motion_source(where.motion)}
        return {"roi": str(self.box), **vars(self._boxes.zoom), **flags}

    def region(self, position: int) -> Region:
        boxes = self._boxes
        return Region(boxes.first_stage(self.slices[position]), self.box, boxes.goal, boxes.zoom)


def _in_patient(text: str, planes: Sequence[Plane]) -> tuple[Box, list[int]]:
    """The box of `--roi-mm`, and the slices within its cube, or else the nearest."""
    *centre, size_mm = parsing.numbers(text, "--roi-mm", "X,Y,Z,SIZE in mm", 4)
    if size_mm <= 0:
        raise InputError(f"--roi-mm is {text!r}; its SIZE must be positive.")
    point = np.array(centre)
    nearest, distance_mm = nearest_plane(point, planes)
    plane = planes[nearest]
    if distance_mm > max(size_mm / 2, plane.placement.thickness_mm):
        middle = ",".join(
            f"{mm:.1f}" for mm in plane.placement.to_patient(*plane.grid.center_mm[::-1])
        )
        raise InputError(
            f"--roi-mm {text} is {distance_mm:.1f} mm from the nearest slice, whose middle is at "
            f"{middle}; give the centre in LPS coordinates."
        )
    near = [i for i, other in enumerate(planes) if nearest_plane(point, [other])[1] <= size_mm / 2]
    return _box_around(plane, point, size_mm), near or [nearest]


def _box_around(plane: Plane, point_mm: Array, size_mm: float) -> Box:
    x, y, _ = plane.placement.from_patient(point_mm)
    grid, (_, dy, dx) = plane.grid, plane.grid.spacing_mm
    width, height = max(1, round(size_mm / dx)), max(1, round(size_mm / dy))
    column, row = (x - grid.x_mm[0]) / dx, (grid.y_mm[0] - y) / dy
    return Box.of(round(column - (width - 1) / 2), round(row - (height - 1) / 2), width, height)
