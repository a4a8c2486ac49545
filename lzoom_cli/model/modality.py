"""What all scans of one kind have in common."""

from collections.abc import Collection
from dataclasses import dataclass

from lzoom_cli.model.choices import WholeSolver


@dataclass(frozen=True)
class Modality:
    name: str
    baseline: WholeSolver
    """What its image without a prior is called."""
    faults: str
    """What most often keeps a real scan from fitting the model."""
    solvers: Collection[WholeSolver] = (WholeSolver.AUTO, WholeSolver.FISTA)
    """Those with a prior that suit it."""
    stiffness: float = 1.0
    """Scales the primal-dual solver's dual steps. It sets the speed, not the answer."""
    is_complex: bool = False
    """Of the image. A real one is held at or above zero, unless it is said to be signed."""
    is_fourier: bool = False
    """Whether it measures frequencies of a field that wraps around, and not sums along lines."""

    @property
    def is_transmission(self) -> bool:
        """Whether its data are plain line integrals, which can be filtered and averaged."""
        return self.baseline == WholeSolver.FBP

    def __str__(self) -> str:
        return self.name.upper()
