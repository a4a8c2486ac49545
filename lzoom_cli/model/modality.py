"""What all scans of one kind have in common."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from lzoom_cli.model.choices import WholeSolver
from lzoom_cli.model.errors import Finding
from lzoom_cli.util.arrays import Array, rms


class Residual(NamedTuple):
    """Views x rows x bins."""

    values: Array
    """The data, less what is predicted."""
    weights: Array
    predicted: Array
    """Of the whole object, although only a box of it was solved."""


def likeliest(cause: str, remedy: str) -> Callable[[Residual, float], list[Finding]]:
    """For a modality whose faults are not told apart."""
    return partial(_likeliest, cause, remedy)


def _likeliest(cause: str, remedy: str, residual: Residual, _: float) -> list[Finding]:
    size = f"{rms(residual.values) / max(rms(residual.predicted), 1e-300):.1%} of the signal"
    return [Finding(f"probably {cause}", size, remedy)]


@dataclass(frozen=True)
class Modality:
    name: str
    baseline: WholeSolver
    """What its image without a prior is called."""
    causes: Callable[[Residual, float], list[Finding]]
    """What a residual beyond the noise shows, given the spacing of the samples in mm."""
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
