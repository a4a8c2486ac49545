"""What the readers of k-space give, and what they share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from lzoom_cli.io.kspace.centering import Centering
from lzoom_cli.modalities.mri.kspace import KSpace, check_kspace_shape
from lzoom_cli.model.errors import warn
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Plane, Record, Study, stacked
from lzoom_cli.model.scan import NO_LENGTHS
from lzoom_cli.settings.base import flag_of
from lzoom_cli.settings.kspace import MriImport
from lzoom_cli.util.arrays import Array


@dataclass(frozen=True, eq=False)
class Raw:
    format: str
    planes: Sequence[Plane]
    load: Callable[[int], KSpace]
    columns: int | None = None
    """How many of an oversampled readout's are kept."""
    study: Study = field(default_factory=dict)
    facts: Record = field(default_factory=dict)
    """What was assumed of the file."""


def without_lengths(
    form: str, slices: int, load: Callable[[int], Array], centering: Centering, setup: MriImport
) -> Raw:
    """Square pixels, for a file that gives none. `load` reads a slice: coils x lines x samples."""
    check_kspace_shape(1, *centering.shape)
    if setup.pixel_size is None:
        warn(
            "this k-space has no lengths, so a pixel is 1 mm; `lzoom import --pixel-size` sets it."
        )
    pixel_mm = setup.pixel_size or 1.0
    grid, step_mm = (
        Grid.flat(centering.shape, (pixel_mm, pixel_mm)),
        setup.slice_spacing or pixel_mm,
    )
    planes = [Plane(grid, stacked(index, step_mm)) for index in range(slices)]
    facts = {**centering.facts, **({} if setup.pixel_size else {NO_LENGTHS: True})}
    return Raw(form, planes, lambda i: KSpace(centering(load(i)), grid), facts=facts)


def warn_of_unused(setup: MriImport, form: str, *names: str) -> None:
    for name in names:
        if name in setup.given():
            warn(f"{flag_of(name)} has no effect on {form}; leave it out.")
