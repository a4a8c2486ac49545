"""A regularisation path: one box, reconstructed at a series of lambdas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from lzoom_cli.model.image import Image


@dataclass(frozen=True)
class Step:
    lam: float
    """Lambda, or a denoiser's strength."""
    image: Image
    misfit: float
    held_out: float
    """The error in predicting views that the fit did not see."""
    scores: Mapping[str, float] = field(default_factory=dict)
    """`rmse`, `psnr` and `ssim` against a reference; empty without one."""


@dataclass(frozen=True)
class RegularisationPath:
    """Steps in the order in which they are shown. All images share one grid."""

    steps: Sequence[Step]
    chosen: int
    """The index of the step that the held-out views favour."""
    bicubic: Image
    truth: Image | None = None
