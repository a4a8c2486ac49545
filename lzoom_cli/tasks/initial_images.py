"""A zoom's initial image, slice for slice with the scan's parts: the user's, or lzoom's own."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from lzoom_cli.inverse.initial_image import Uncropped
from lzoom_cli.io.bare import is_bare
from lzoom_cli.io.faults import naming
from lzoom_cli.model.alignment import find_slice
from lzoom_cli.model.choices import CtUnits
from lzoom_cli.model.depth import all_slice_planes, deep_plane, deepened, sliced
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Image, Plane, Record
from lzoom_cli.model.scan import Scan
from lzoom_cli.model.volume import Volume
from lzoom_cli.run.clock import solving
from lzoom_cli.run.job import Job
from lzoom_cli.settings.solving import Boxes, Objective, Reconstruction
from lzoom_cli.tasks.inputs import AnyImage, matching, name_of, open_images
from lzoom_cli.tasks.problems.whole import Whole, grid_for
from lzoom_cli.tasks.solving import warn_if_frame_in_doubt
from lzoom_cli.tasks.unplaced import is_unplaced, laid_on_scan, slices_shown
from lzoom_cli.util.progress import report
from lzoom_cli.util.threads import in_turn

# The most pixels across an initial image of lzoom's own, for a slice and for a volume.
_OWN_SIZE, _OWN_SIZE_IN_3D = 256, 96
_KEPT = 3


@dataclass(frozen=True)
class InitialImages:
    """`parts[i]` and `images[i]` are one slice or, for a cone beam, the one volume."""

    parts: Scan
    images: Volume
    references: Volume | None
    slices: Sequence[Plane]
    """Those by which the user counts, which may run against a volume's own."""
    ranks: Sequence[int]
    """Each of those slices' place in the stack that ImageJ shows of all of IMAGE."""
    own: Callable[[int, range], Uncropped] | None = None
    """If lzoom makes the images: for a part and some of its slices, all that it solved."""
    cut: Callable[[range], Image] | None = None
    """Of a volume: some of its slices, without reading or solving for the rest."""
    record: Record = field(default_factory=dict)
    """Of a volume that lzoom made."""


def open_initial_images(
    job: Job, scan: Scan, scan_name: str, image: AnyImage | None, where: Boxes, signed: bool
) -> InitialImages:
    """`--slices` counts the scan's slices; without it, every slice of the image is taken."""
    references = None if where.reference is None else open_images(job, where.reference)
    reference_name, deep = name_of(where.reference, "the reference"), scan.plane.grid.is_deep
    if deep and where.slices:
        raise InputError("a cone-beam box has its own depth; leave out --slices.")
    if deep and references:
        references = _as_volume(
            _placed(references, scan, reference_name, where.units), reference_name
        )
    chosen = where.chosen(len(scan))
    if image is None:
        if references and not deep and is_unplaced(references, scan.plane):
            references = _laid(references, scan, chosen, reference_name, where.units, False)
        parts = scan.select(chosen)
        images, cut, own = _own(parts, signed)
        warn_if_frame_in_doubt(parts)
        slices = all_slice_planes(images.planes)
        return InitialImages(parts, images, references, slices, range(len(slices)), own, cut)
    images, name = open_images(job, image, where), name_of(image, "IMAGE")
    if deep:
        ranks, images = sliced(images).ranks, _placed(images, scan, name, where.units)
        volume = _as_volume(images, name)
        cut = partial(_cut, images, volume.plane, deep_plane(images.planes)[1])
        return InitialImages(
            scan, volume, references, images.planes, ranks, cut=cut, record=images.record
        )

    own_plane, ranks = images.plane, images.ranks
    if is_unplaced(images, scan.plane):
        keep_frame = not (references and is_bare(references))
        images = _laid(images, scan, chosen, name, where.units, keep_frame)
    in_own_frame = images.plane == own_plane and is_unplaced(images, scan.plane)
    if references and not in_own_frame and is_unplaced(references, scan.plane):
        references = _laid(references, scan, chosen, reference_name, where.units, False)
    if where.slices:
        parts = scan.select(chosen)
        picked = matching(parts.planes, images.planes, name)
        images, ranks = images.select(picked), [ranks[index] for index in picked]
    else:
        parts = scan.select(matching(images.planes, scan.planes, scan_name))
    return InitialImages(parts, images, references, images.planes, ranks)


def _placed(images: Volume, scan: Scan, name: str, units: CtUnits | None) -> Volume:
    """A volume's slices. If they have no position, they are laid where they fit the scan."""
    images = sliced(images)
    if not is_unplaced(images, scan.plane):
        return images
    return laid_on_scan(images, scan, name, units, keep_frame=False)


def _as_volume(images: Volume, name: str) -> Volume:
    """One image with depth."""
    with naming(name):
        plane, _ = deep_plane(images.planes)
    return Volume([plane], cache(lambda _: deepened(images)))


def _cut(slices: Volume, plane: Plane, backwards: bool, wanted: range) -> Image:
    order = range(len(slices))[::-1] if backwards else range(len(slices))
    voxels = np.empty((len(wanted), *plane.grid.shape[1:]), np.float32)
    for index in wanted[::-1] if backwards else wanted:  # A compressed file is read forwards.
        image = slices[order[index]]
        voxels[index - wanted.start] = image.pixels
    return replace(image, pixels=voxels, plane=replace(plane, grid=plane.grid.slab(wanted)))


def _own(
    parts: Scan, signed: bool
) -> tuple[Volume, Callable[[range], Image], Callable[[int, range], Uncropped]]:
    """Coarse, at the lambda that the noise suggests, and each made when it is first wanted."""
    part = parts[0]
    grid, most = part.plane.grid, _OWN_SIZE_IN_3D if part.is_deep else _OWN_SIZE
    pixel_mm = max(2 * part.acquisition.sampling_mm, float(grid.size_mm[1:].max()) / most)
    size = max(8, round(float(grid.size_mm[grid.axes[0] :].max()) / pixel_mm))
    is_long = part.acquisition.views.is_helical
    size = size if is_long else min(size, most)
    how = Reconstruction(size=size if part.acquisition.modality.is_transmission else None)
    planes = [Plane(grid_for(how, plane.grid), plane.placement) for plane in parts.planes]

    turn = threading.Lock()

    def solved(index: int, slab: Grid | None) -> tuple[Image, Uncropped]:
        with in_turn(turn):
            return kept(index, slab)

    @lru_cache(_KEPT)
    def kept(index: int, slab: Grid | None) -> tuple[Image, Uncropped]:
        with solving():
            whole = Whole(parts[index], Objective(signed=signed), how, slab)
            x = whole.rough(lambda _, share: report("initial image", share))
        return whole.image(x, whole.grid), Uncropped(x, whole.grid)

    def around(index: int, wanted: range) -> tuple[Image, Uncropped]:
        return solved(index, planes[0].grid.slab(wanted) if is_long else None)

    images = Volume(planes, lambda index: solved(index, None)[0])

    def cut(wanted: range) -> Image:
        return around(0, wanted)[0] if is_long else _cut(sliced(images), planes[0], False, wanted)

    return images, cut, lambda index, wanted: around(index, wanted)[1]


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
