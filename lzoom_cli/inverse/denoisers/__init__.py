"""Denoisers for plug-and-play priors. Each is imported from its own module, as some load slowly."""

from collections.abc import Callable
from typing import TypeAlias

from lzoom_cli.util.arrays import Array

Denoiser: TypeAlias = Callable[[Array, float], Array]
"""From a real 2D image, and its noise's standard deviation in the same units, to a clean image."""
