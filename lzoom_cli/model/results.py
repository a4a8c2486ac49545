"""What the solving tasks return."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar, cast

from lzoom_cli.model.drawn import Drawn
from lzoom_cli.model.errors import Finding, warn
from lzoom_cli.model.focus import Focus
from lzoom_cli.model.image import Image

Picture = TypeVar("Picture")


@dataclass(frozen=True)
class Choice:
    """A lambda, and how the search for it ended."""

    lam: float
    raised_from: float | None = None
    """What held-out views favoured, if the model's error called for more."""
    boundary: str | None = None
    """The end of its range, "top" or "bottom", at which the search gave up."""

    def times(self, strength: float) -> "Choice":
        raised_from = self.raised_from and self.raised_from * strength
        return Choice(self.lam * strength, raised_from, self.boundary)

    def warn_if_unfinished(self) -> None:
        if self.boundary:
            warn(
                f"the search for lambda ended at its boundary, the {self.boundary} of its range, "
                f"without finding a best value; it took {self.lam:g}. Try others with --strength."
            )


@dataclass(frozen=True, eq=False)
class Result(Generic[Picture]):
    """A reconstruction or a zoom. It can stand wherever an image is taken.

    Attributes:
        image: An `Image` for one slice, and a `Volume` for several.
        lam: The lambda used, the strength included; 0 for a solver without a prior.
        iterations: The most that a slice took.
        converged: Whether every slice met the tolerance.
        misfit: The RMS residual of the rays that meet the image, in standard deviations of the
            noise. None for a solver without a prior.
        misfit_before: For a zoom, that of the initial image on the same rays.
        outliers: The rays that were left out because no image explains them.
        lam_raised_from: What held-out views favoured, if the model's error called for more.
        held_out: For a step of a sweep, its error on held-out views.
        roi: For a zoom, the box in the initial image's pixels.
        scores: Given a reference, `rmse`, `psnr` and `ssim`; a zoom has plain enlargement's under
            `bicubic`.
        output: The name of the file that was written, if any.
        warnings: For a zoom, those that were raised of its scan or its box.
        focus: For CT, what the data corrected of the geometry and the motion.
        findings: What the data show of the scan, each with its `cause`, `size` and `remedy`.
    """

    image: Picture
    lam: float
    iterations: int
    converged: bool
    misfit: float | None = None
    misfit_before: float | None = None
    held_out: float | None = None
    roi: tuple[int, ...] | None = None
    scores: Mapping[str, Any] = field(default_factory=dict)
    output: str | None = None
    outliers: int = 0
    lam_raised_from: float | None = None
    warnings: Sequence[str] = ()
    focus: Focus | None = None
    findings: Sequence[Finding] = ()

    @property
    def slices(self) -> int:
        return len(self.image) if hasattr(self.image, "__len__") else 1

    def _repr_png_(self) -> bytes:
        return cast(Drawn, self.image)._repr_png_()


class Sweep(list[Result[Any]]):
    """A list of results by rising lambda. Misfits, errors and scores are the middle slice's.

    Attributes:
        chosen: The step that best predicts the held-out views.
        iterations: The most that a slice took, over all the steps together.
    """

    iterations = 0

    @property
    def chosen(self) -> Result[Any]:
        return min(self, key=lambda step: step.held_out or 0.0)


@dataclass(frozen=True)
class RegularisationPath:
    """One slice of a sweep, as its page shows it. All images share one grid."""

    steps: Sequence[Result[Image]]
    chosen: int
    """The index of the step that the held-out views favour."""
    bicubic: Image
    truth: Image | None = None
