"""Frees a denoiser from the units of its image."""

from collections.abc import Callable

import numpy as np

from lzoom_cli.util.arrays import Array


def at_unit_noise(denoise: Callable[[Array], Array], image: Array, sigma: float) -> Array:
    """`mean + sigma denoise((image - mean) / sigma)`, where `denoise` sees float32."""
    dtype = np.result_type(image, np.float32)
    mean = image.mean(dtype=np.float64)
    centred = image - mean
    if not sigma > np.finfo(np.float32).eps * np.abs(centred).max():  # Noise below rounding.
        return image.astype(dtype)
    clean = denoise(np.ascontiguousarray(centred / sigma, np.float32))
    return (mean + sigma * clean.astype(np.float64)).astype(dtype)
