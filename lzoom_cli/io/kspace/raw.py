"""What the readers of k-space give."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from lzoom_cli.modalities.mri.kspace import KSpace
from lzoom_cli.model.image import Plane, Study


@dataclass(frozen=True, eq=False)
class Raw:
    format: str
    planes: Sequence[Plane]
    load: Callable[[int], KSpace]
    columns: int | None = None
    """How many of an oversampled readout's are kept."""
    study: Study = field(default_factory=dict)
