"""What the readers of k-space take and give."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from lzoom_cli.modalities.mri.kspace import KSpace
from lzoom_cli.model.image import Plane, Study


@dataclass(frozen=True)
class KSpaceSetup:
    """Each field is a flag of `lzoom import`."""

    dataset: str | None = None
    volume: int | None = None
    transpose: bool = False
    pixel_mm: float | None = None
    slice_spacing_mm: float | None = None
    noise_sigma: float | None = None


@dataclass(frozen=True, eq=False)
class Raw:
    format: str
    planes: Sequence[Plane]
    load: Callable[[int], KSpace]
    columns: int | None = None
    """How many of an oversampled readout's are kept."""
    study: Study = field(default_factory=dict)
