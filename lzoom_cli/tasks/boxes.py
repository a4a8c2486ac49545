"""From a scan, an initial image and the boxes asked for, to the regions that are solved."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from lzoom_cli.inverse.initial_image import InitialImage
from lzoom_cli.io.faults import naming
from lzoom_cli.model.choices import Model, ZoomSolver
from lzoom_cli.model.depth import all_slice_planes
from lzoom_cli.model.errors import InputError, note, warn
from lzoom_cli.model.focus import Focus
from lzoom_cli.model.grid import SENSES, Grid, as_vector
from lzoom_cli.model.image import Image, Plane
from lzoom_cli.model.limits import check_image_shape
from lzoom_cli.model.results import Result
from lzoom_cli.model.scan import Part
from lzoom_cli.model.scores import overlay
from lzoom_cli.model.stack import Stack
from lzoom_cli.model.volume import Volume
from lzoom_cli.run.job import Job
from lzoom_cli.run.provenance import is_measured
from lzoom_cli.settings.solving import Boxes, Objective, Zoom
from lzoom_cli.tasks.coupling import Pieces, would_gain
from lzoom_cli.tasks.inputs import matching, name_of
from lzoom_cli.tasks.keywords import warn_of_unused
from lzoom_cli.tasks.open_scan import Opened, OpenScan
from lzoom_cli.tasks.placing import Place, places_of
from lzoom_cli.tasks.problems.region import Region, with_margin, zoomed_plane
from lzoom_cli.tasks.solving import recorded_model, warn_of_idle
from lzoom_cli.tasks.telling_part import telling_part
from lzoom_cli.util.lazy import lazy
from lzoom_cli.util.progress import silent


class Pairing:
    """The scan's parts, each with its initial image, and the boxes on them."""

    def __init__(
        self,
        job: Job,
        source: OpenScan,
        where: Boxes,
        objective: Objective,
        zoom: Zoom,
    ) -> None:
        if not (where.roi or where.roi_mm or where.roi_from):
            raise InputError(
                "no box is named; give --roi X,Y,W,H, --roi-mm X,Y,Z,SIZE or --roi-from."
            )
        self.source, self.asked = source, zoom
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
        self.opened = source.opened(job, where, objective.signed)
        initial = self.opened.initial
        self.parts, self.images, self.references = initial.parts, initial.images, initial.references
        acquisition = self.parts[0].acquisition
        self.has_fbp = acquisition.modality.is_transmission
        if (zoom.solver == ZoomSolver.FBP or zoom.filter) and not self.has_fbp:
            raise InputError(
                f"FBP is for CT, not {acquisition.modality}; drop --solver and --filter."
            )
        if zoom.solver == ZoomSolver.FBP:
            zoom = replace(zoom, couple_slices=False)
        warn_of_idle(objective, self.parts)
        if zoom.factor_z and not (self.images.plane.grid.is_deep or zoom.couple_slices):
            warn("--factor-z has no effect on a scan of separate slices without --couple-slices.")
        sized = zoom.given().keys() & {"factor", "factor_z", "pixel_size", "model"}
        if initial.own and self.has_fbp and not sized:
            zoom = replace(zoom, pixel_size=acquisition.sampling_mm)
        if initial.own and zoom.model == Model.RESAMPLE:
            raise InputError("--model resample works on the pixels of IMAGE; give one.")
        self.where, self.objective, self.zoom = where, objective, zoom
        self.own = initial.own is not None
        self.counted, self.ranks = initial.slices, initial.ranks
        places = list(places_of(job, where, initial))
        self.slabs = self.opened.slabs(places[0].box)
        self.requests = [Request(self, place) for place in places]
        is_alone = not (zoom.couple_slices or zoom.solver == ZoomSolver.FBP)
        has_flag = "couple_slices" in where.options()
        if has_flag and is_alone and would_gain(self.parts.select(self.requests[0].slices)):
            note(
                "neighbouring slices differ by little more than their noise, so --couple-slices "
                "is likely to give a better image; it takes a lambda of its own."
            )

    @lazy
    def focused(self) -> Opened:
        """For what is solved. Checks come first, and do without."""
        self.opened.focuser.start(self.parts.planes)
        return self.opened

    def only_box(self, task: str) -> "Request":
        if len(self.requests) > 1:
            raise InputError(f"{task} takes one box; run it once for each.")
        return self.requests[0]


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
            if pairing.parts[self.slices[0]].acquisition.modality.is_fourier:
                field = _within(field, sources[0].grid)
            self._exact = _exact_grid(field, sources[0].grid, pairing.zoom)
        planes = [
            Plane(self._exact, each.placement)
            if self._exact
            else zoomed_plane(each, self.box, pairing.zoom)
            for each in sources
        ]
        self.slab = range(1)
        if slabs := pairing.slabs:
            self.slab = slabs.slices_for(with_margin(self.box, sources[0].grid, pairing.zoom))
        self.region = lru_cache(1)(self._region)
        self.pieces = Pieces(planes, self.region, pairing.zoom.couple_slices, pairing.zoom.factor_z)
        self.planes = self.pieces.shown
        self.middle = len(self.planes) // 2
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

    @property
    def is_measured(self) -> bool:
        """If so, its noise may be other than its weights say."""
        return is_measured(self._pairing.parts.record)

    @property
    def roi_mm(self) -> tuple[float, ...]:
        """The same box, as `--roi-mm` takes it."""
        slices = all_slice_planes(self.planes)
        first, last, count = slices[0], slices[-1], len(slices)
        span_mm = abs((last.middle_mm - first.middle_mm) @ first.placement.normal)
        depth_mm = span_mm * count / (count - 1) if count > 1 else first.grid.pixel_mm
        middle_mm = (first.middle_mm + last.middle_mm) / 2
        sizes_mm = first.grid.width_mm, first.grid.height_mm, depth_mm
        return tuple(float(f"{mm:.7g}") for mm in (*middle_mm.round(9), *sizes_mm))

    def forget(self) -> None:
        """Free its rays now. It is in a cycle with its pairing, which Python collects seldom."""
        self.region.cache_clear()
        self.problem.cache_clear()

    def part(self, position: int) -> Part:
        return self._pairing.parts[self.slices[position]]

    @property
    def lead(self) -> int:
        """The piece on which lambda is chosen."""
        return self.pieces.holding(telling_part(self.part, len(self.slices)) * self.pieces.factor_z)

    @lazy
    def rivals(self) -> dict[str, Image]:
        """Of the middle slice."""
        return self.rivals_on(self.middle)

    def rivals_on(self, position: int) -> dict[str, Image]:
        """The box by plain enlargement and, for CT, by FBP."""
        rivals = {"bicubic": self.bicubic(position)}
        if self._pairing.has_fbp:
            rivals["fbp"] = self.direct(position)
        return rivals

    def focus(self, result: Result[Any]) -> Focus | None:
        """With its path, which a result that was recalled from its file lacks."""
        if result.focus and result.focus.path:
            return result.focus
        return self.problem(len(self.pieces) // 2).focus

    def region_at(self, position: int) -> Region:
        """That of the scan's slice in which one of `planes` lies."""
        return self.region(position // self.pieces.factor_z)

    def bicubic(self, position: int) -> Image:
        return replace(self.region_at(position).bicubic, plane=self.planes[position])

    def direct(self, position: int) -> Image:
        """The box on one of its slices, or in a volume, by FBP or its like."""
        index = self.slices[position // self.pieces.factor_z]
        frame = self._pairing.focused.frame(index, self.slab)
        region = self._on(frame, replace(self._pairing.zoom, solver=ZoomSolver.FBP))
        image = region.image(region.direct(region.part.measurements, silent), region.grid)
        return replace(image, plane=self.planes[position])

    def _region(self, position: int) -> Region:
        pairing = self._pairing
        return self._on(
            pairing.focused.initial_image(self.slices[position], self.slab), pairing.zoom
        )

    def _on(self, initial: InitialImage, zoom: Zoom) -> Region:
        box = self.box.moved((-self.slab.start, 0, 0))
        follows = self._pairing.where.focus.of_box
        return Region(initial, box, self._pairing.objective, zoom, self._exact, follows)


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
