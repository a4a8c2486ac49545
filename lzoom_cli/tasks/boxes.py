"""From a scan, an initial image and the boxes asked for, to the regions that are solved."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from lzoom_cli.inverse.initial_image import InitialImage
from lzoom_cli.io.faults import naming
from lzoom_cli.model.choices import Modality, Model, ZoomSolver
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.grid import SENSES, Box, Grid, as_vector
from lzoom_cli.model.image import Image, Plane
from lzoom_cli.model.limits import check_image_shape
from lzoom_cli.model.scan import Part
from lzoom_cli.model.scores import overlay
from lzoom_cli.model.stack import Stack
from lzoom_cli.model.volume import Volume
from lzoom_cli.run.job import Job
from lzoom_cli.settings.solving import Boxes, Objective, Zoom
from lzoom_cli.tasks.coupling import Pieces
from lzoom_cli.tasks.first_stages import open_first_stages
from lzoom_cli.tasks.inputs import AnyImage, AnyScan, matching, name_of
from lzoom_cli.tasks.keywords import warn_of_unused
from lzoom_cli.tasks.placing import Place, places_of
from lzoom_cli.tasks.problems.region import Region, with_margin, zoomed_plane
from lzoom_cli.tasks.slabs import Slabs
from lzoom_cli.tasks.solving import open_modelled, recorded_model, telling_part, warn_of_idle
from lzoom_cli.util.lazy import lazy


class Pairing:
    """The scan's parts, each with its initial image, and the boxes on them."""

    def __init__(
        self,
        job: Job,
        scan: AnyScan,
        image: AnyImage | None,
        where: Boxes,
        objective: Objective,
        zoom: Zoom,
    ) -> None:
        if not (where.roi or where.roi_mm or where.roi_from):
            raise InputError(
                "no box is named; give --roi X,Y,W,H, --roi-mm X,Y,Z,SIZE or --roi-from."
            )
        unused = {"momentum" if zoom.solver == ZoomSolver.LZSG else "estimator"}
        if zoom.solver == ZoomSolver.FBP:
            unused = {
                "momentum",
                "estimator",
                "model",
                "margin",
                "couple_slices",
                *objective.given(),
            }
        warn_of_unused(sorted(unused & {*zoom.given(), *objective.given()}), zoom.solver)
        parts, name = open_modelled(job, scan, where), name_of(scan, "the scan")
        if zoom.solver == ZoomSolver.FBP or zoom.filter:
            if (modality := parts[0].acquisition.modality) != Modality.CT:
                raise InputError(
                    f"FBP is for CT, not {modality.upper()}; drop --solver and --filter."
                )
            zoom = replace(zoom, couple_slices=zoom.couple_slices and zoom.solver != ZoomSolver.FBP)
        firsts = open_first_stages(job, parts, name, image, where, objective.signed)
        self.parts, self.images, self.references = firsts.parts, firsts.images, firsts.references
        warn_of_idle(objective, self.parts)
        if zoom.factor_z and not self.images.plane.grid.is_deep:
            warn("--factor-z has no effect on a scan of separate slices.")
        sized = zoom.given().keys() & {"factor", "factor_z", "pixel_size", "model"}
        if (
            firsts.own
            and not sized
            and (acquisition := self.parts[0].acquisition).modality == Modality.CT
        ):
            zoom = replace(zoom, pixel_size=acquisition.sampling_mm)
        if firsts.own and zoom.model == Model.RESAMPLE:
            raise InputError("--model resample works on the pixels of IMAGE; give one.")
        self.where, self.objective, self.zoom, self.own = where, objective, zoom, firsts.own
        self.first_stage, self.counted = lru_cache(1)(self._first_stage), firsts.slices
        """The slices by which the user counts."""
        self.ranks = firsts.ranks
        places, self.slabs = list(places_of(job, where, firsts)), None
        if self.images.plane.grid.is_deep:
            with naming(name_of(image, "")):
                self.slabs = Slabs(firsts, places[0].box, where.units, objective.signed)
        self.requests = [Request(self, place) for place in places]

    def overview(self) -> tuple[Image, list[Box]]:
        """For a figure: the initial image (of a helix, the slices near the boxes) and the boxes."""
        first, boxes = self.requests[0], [request.box for request in self.requests]
        if not (self.slabs and self.parts[0].acquisition.left_out):
            return self.images[first.slices[first.middle]], boxes
        start, stop = (
            min(r.slab.start for r in self.requests),
            max(r.slab.stop for r in self.requests),
        )
        return self.slabs.cut(range(start, stop)), [box.moved((-start, 0, 0)) for box in boxes]

    def _first_stage(self, index: int, slab: range = range(1)) -> InitialImage:
        if self.slabs:
            return self.slabs.first_stage(slab)
        return InitialImage(
            self.parts[index],
            self.images[index],
            self.where.units,
            self.objective.signed,
            is_own=self.own,
        )


class Request:
    """One box on some slices. Figures and scores are of the middle one."""

    def __init__(self, pairing: Pairing, place: Place) -> None:
        self._pairing, self.box, self.named, self.slices = (
            pairing,
            place.box,
            place.named,
            place.images,
        )
        sources = [pairing.images.planes[index] for index in self.slices]
        self._exact: Grid | None = None
        if field := place.field:
            # MRI's field wraps around, so nothing lies past its edge.
            if pairing.parts[self.slices[0]].acquisition.is_complex:
                field = _within(field, sources[0].grid)
            self._exact = _exact_grid(field, sources[0].grid, pairing.zoom)
        self.planes = [
            Plane(self._exact, each.placement)
            if self._exact
            else zoomed_plane(each, self.box, pairing.zoom)
            for each in sources
        ]
        self.middle, self.slab = len(sources) // 2, range(1)
        if slabs := pairing.slabs:
            self.slab = slabs.slices_for(with_margin(self.box, sources[0].grid, pairing.zoom))
        self.region = lru_cache(1)(self._region)
        self.pieces = Pieces(self.planes, self.region, pairing.zoom.couple_slices)
        self.problem = lru_cache(1)(self.pieces.problem)
        self.reference: Image | None = None
        if pairing.references:
            plane, name = (
                self.planes[self.middle],
                name_of(pairing.where.reference, "the reference"),
            )
            deep = sources[0].grid.is_deep
            [index] = [0] if deep else matching([plane], pairing.references.planes, name)
            self.reference = pairing.references[index]
            with naming(name):
                blank = np.broadcast_to(0.0, plane.grid.shape)
                overlay(
                    Image(blank, plane, pairing.parts[self.slices[0]].units.name), self.reference
                )

    @property
    def settings(self) -> dict[str, Any]:
        where, zoom = self._pairing.where, self._pairing.zoom
        shape = list(self._pairing.images.planes[self.slices[0]].grid.shape[1:])
        own = {"roi": str(self.named), "image_shape": shape, "factor": zoom.across}
        return {**vars(zoom), **own, **recorded_model(where), "units": where.units}

    @property
    def inputs(self) -> list[Stack[Any]]:
        """The slices that the box lies on."""
        pairing = self._pairing
        parts = pairing.parts.select(self.slices)
        if pairing.own:
            return [parts]
        if slabs := pairing.slabs:
            return [parts, Volume([pairing.images.plane], lambda _: slabs.cut(self.slab))]
        return [parts, pairing.images.select(self.slices)]

    @property
    def identity(self) -> dict[str, Any]:
        """All else that decides the pixels."""
        box = self.planes, self.slices
        return {**self.settings, **vars(self._pairing.objective), "roi": box}

    def part(self, position: int) -> Part:
        return self._pairing.parts[self.slices[position]]

    @property
    def lead(self) -> int:
        """The piece on which lambda is chosen."""
        return self.pieces.holding(telling_part(self.part, len(self.slices)))

    @lazy
    def rivals(self) -> dict[str, Image]:
        """The middle slice's box by plain enlargement and, for CT, by FBP."""
        rivals, zoom = {"bicubic": self.region(self.middle).bicubic}, self._pairing.zoom
        if self.part(self.middle).acquisition.modality == Modality.CT:
            rivals["fbp"] = (
                self._region(self.middle, replace(zoom, solver=ZoomSolver.FBP)).solve(0.0).image
            )
        return rivals

    def _region(self, position: int, zoom: Zoom | None = None) -> Region:
        pairing = self._pairing
        first, box = pairing.first_stage(self.slices[position], self.slab), self.box
        return Region(
            first,
            box.moved((-self.slab.start, 0, 0)),
            pairing.objective,
            zoom or pairing.zoom,
            self._exact,
        )


def _within(field: Grid, source: Grid) -> Grid:
    start, stop = np.clip(source.edges_of(field), 0, source.shape)
    if source.covering(field) != source:
        warn("the box reaches past the scan's field, and is cut to it.")
    offset_mm = (start + stop - source.shape) / 2 * source.spacing_mm * SENSES
    size_mm, center_mm = (stop - start) * source.spacing_mm, source.center_mm + offset_mm
    return Grid(field.shape, as_vector(size_mm), as_vector(center_mm))


def _exact_grid(field: Grid, source: Grid, settings: Zoom) -> Grid:
    """Fine voxels over a region, wherever the initial image's own lie."""
    size_mm = field.size_mm
    factors = (settings.factor_z or settings.across), settings.across, settings.across
    spacing_mm = (
        np.full(3, settings.pixel_size)
        if settings.pixel_size
        else np.divide(source.spacing_mm, factors)
    )
    spacing_mm[0] = spacing_mm[0] if source.is_deep else source.spacing_mm[0]
    shape = source.shape_near(np.minimum(size_mm / spacing_mm, 1e9))
    check_image_shape(shape, "the box")
    return Grid(shape, as_vector(spacing_mm), field.center_mm)
