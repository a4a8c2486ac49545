"""What a denoiser is, and a guard around those that lzoom did not write."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from lzoom_cli.model.errors import RunError
from lzoom_cli.util.arrays import Array

Denoiser: TypeAlias = Callable[[Array, float], Array]
"""From a real 2D image, and its noise's standard deviation in the same units, to a clean image."""


def checked(denoiser: Denoiser, name: str) -> Denoiser:
    """The same denoiser, working on copies, whose every failure is a `RunError` that names it."""

    def fault(what: str) -> RunError:
        return RunError(
            f"the denoiser {name} {what}; it must take (image, sigma) and return a NumPy array "
            "of finite floats with the image's shape."
        )

    def denoise(image: Array, sigma: float) -> Array:
        try:
            answer = denoiser(image.copy(), float(sigma))
        except (Exception, SystemExit) as error:
            raise fault(f"failed with {describe_exception(error)}") from error
        if answer is None:
            raise fault("returned nothing")
        try:
            values = np.asarray(answer)
        except Exception as error:
            kind, reason = type(answer).__name__, describe_exception(error)
            raise fault(f"returned a {kind} that NumPy cannot read ({reason})") from error
        if values.dtype.kind != "f":
            raise fault(f"returned {values.dtype.name} values ({type(answer).__name__})")
        if values.shape != image.shape:
            raise fault(f"returned shape {values.shape} for an image of shape {image.shape}")
        with np.errstate(over="ignore"):
            clean = values.astype(np.result_type(image, np.float32), order="C")
        if bad := np.count_nonzero(~np.isfinite(clean)):
            raise fault(f"returned NaN or infinity in {bad} of {clean.size} pixels")
        return clean

    return denoise


def describe_exception(error: BaseException) -> str:
    """What a user's code raised, on one line."""
    message = " ".join(str(error).split())
    return f"{type(error).__name__}: {message}" if message else type(error).__name__
