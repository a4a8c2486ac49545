"""A scan and its initial image, opened once for any number of boxes."""

import threading
from collections import deque
from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache
from os import PathLike
from typing import Any

import numpy as np

from lzoom_cli.inverse.initial_image import InitialImage
from lzoom_cli.io.faults import naming
from lzoom_cli.model.grid import Box
from lzoom_cli.model.image import Image
from lzoom_cli.model.once import Once
from lzoom_cli.run.job import Job
from lzoom_cli.settings.solving import BOX_NAMES, Boxes
from lzoom_cli.tasks.focusing import Focuser
from lzoom_cli.tasks.initial_images import InitialImages, open_initial_images
from lzoom_cli.tasks.inputs import AnyImage, AnyScan, name_of
from lzoom_cli.tasks.slabs import Slabs
from lzoom_cli.tasks.solving import open_modelled

_KEPT = 3
"""Ways to model the scan; and of each, initial images of slices or slabs with their backgrounds."""


class OpenScan(ExitStack):
    """It is read again only for a run that models it otherwise. Threads may share it."""

    def __init__(self, scan: AnyScan, image: AnyImage | None) -> None:
        super().__init__()
        self.scan, self.image = scan, image
        self.home = Job()
        """Holds what outlives a run: the names of the inputs, and temporary files."""
        self.callback(self.home.close)
        self.latest_box: Any = None
        self._models: deque[tuple[dict[str, Any], Once[Opened]]] = deque(maxlen=_KEPT)
        self._turn = threading.Lock()

    def opened(self, job: Job, where: Boxes, signed: bool) -> "Opened":
        """What was said on opening it is said to every run."""
        given = where.only(Boxes).given() | {"signed": signed}
        settings = {name: value for name, value in given.items() if name not in BOX_NAMES}
        with self._turn:
            model = next((each for known, each in self._models if alike(settings, known)), None)
            if model is None:
                self._models.append((settings, model := Once()))
        return model.get(lambda: self._open(job, where, signed))

    def _open(self, job: Job, where: Boxes, signed: bool) -> "Opened":
        parts, focuser = open_modelled(job, self.scan, where)
        name = name_of(self.scan, "the scan")
        initial = open_initial_images(job, parts, name, self.image, where, signed)
        self.home.share_inputs(job)
        return Opened(initial, focuser, where, signed, name_of(self.image, ""))

    def close(self) -> None:
        self._models.clear()
        self.latest_box = None
        super().close()


class Opened:
    """The scan's parts with their initial images, of which the latest keep their backgrounds."""

    def __init__(
        self, initial: InitialImages, focuser: Focuser, where: Boxes, signed: bool, name: str
    ) -> None:
        self.focuser = focuser
        self.initial, self._units, self._signed, self._name = initial, where.units, signed, name
        self._slabs: Slabs | None = None
        self.level = Once[float]()
        """The object's typical value, for those who ask."""
        self.initial_image = lru_cache(_KEPT)(self._initial_image)

    def slabs(self, box: Box) -> Slabs | None:
        """Of a volume. The first box that asks is the one at which its frame is confirmed."""
        if self._slabs is None and self.initial.images.plane.grid.is_deep:
            with naming(self._name):
                self._slabs = Slabs(self.initial, box, self._units, self._signed)
        return self._slabs

    def _initial_image(self, index: int, slab: range) -> InitialImage:
        if self._slabs:
            return self._slabs.initial_image(slab)
        part, image = self.initial.parts[index], self.initial.images[index]
        own = self.initial.own(index, slab) if self.initial.own else None
        return InitialImage(part, image, self._units, self._signed, own=own)

    def frame(self, index: int, slab: range) -> InitialImage:
        """As `initial_image`, where only its place is needed: lzoom's own stays unsolved."""
        if not self.initial.own:
            return self.initial_image(index, slab)
        part, plane = self.initial.parts[index], self.initial.images.planes[index]
        if plane.grid.is_deep:
            plane = replace(plane, grid=plane.grid.slab(slab))
        blank = Image(np.zeros(plane.grid.shape, np.float32), plane, part.units.name)
        return InitialImage(part, replace(blank, study=part.study))


def alike(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """An image in memory is the same only as itself."""
    plain = str, int, float, tuple, PathLike
    return one.keys() == other.keys() and all(
        value is other[name] or (isinstance(value, plain) and value == other[name])
        for name, value in one.items()
    )
