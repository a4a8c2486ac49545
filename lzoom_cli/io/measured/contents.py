"""What a measured file holds, and the means that readers of its layout share."""

import posixpath
from dataclasses import dataclass, field, replace

import numpy as np

from lzoom_cli.io.measured.stored import Stored
from lzoom_cli.modalities.ct.setup import look_like_radians
from lzoom_cli.model.errors import InputError
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.arrays import Array


@dataclass(frozen=True)
class Contents:
    """The measurements in a file, and what the file says of them."""

    name: str
    data: Stored
    setup: Setup = field(default_factory=Setup)
    flat: Stored | None = None
    dark: Stored | None = None
    layout: str = ""
    """Empty for a bare array."""


def unserved(kind: str, evidence: str) -> InputError:
    return InputError(
        f"it is a {kind} scan ({evidence}), which lzoom cannot reconstruct yet; export a single "
        "plane as a 2D fan or parallel sinogram, and import that."
    )


def beside(name: str, other: str) -> str:
    return posixpath.join(posixpath.dirname(name), other)


def with_angles(setup: Setup, angles: Array, unit: str) -> Setup:
    radians = unit.lower().startswith("rad") if unit else look_like_radians(angles)
    return replace(setup, angles=tuple(angles), radians=radians)


def length_mm(stored: Stored | None, default_unit: str = "") -> float | None:
    """None where the file has no length there, a placeholder, or no unit."""
    lengths = stored.lengths_mm(default_unit) if stored else None
    return None if lengths is None or not 0 < abs(lengths[0]) < np.inf else abs(float(lengths[0]))
