"""What a measured file holds, and the means that readers of its layout share."""

import posixpath
from dataclasses import dataclass, field, replace
from typing import NoReturn

import numpy as np

from lzoom_cli.io.measured.mounting import Mounting
from lzoom_cli.io.measured.stored import Stored
from lzoom_cli.modalities.ct.setup import look_like_radians
from lzoom_cli.model.errors import InputError, warn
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
    mounting: Mounting = field(default_factory=Mounting)


@dataclass(frozen=True)
class Lost(Stored):
    """A link that leads nowhere. NeXus files often have some, so only its use is an error."""

    fault: str = ""

    @classmethod
    def because(cls, fault: str) -> "Lost":
        def refuse(_: object) -> NoReturn:
            raise InputError(f"{fault}; restore that, in its place relative to this file.")

        return cls((1,), refuse, refuse, fault=fault)


def present(stored: Stored | None) -> Stored | None:
    """For what a flag can supply: None, with a warning, if it is lost."""
    if isinstance(stored, Lost):
        warn(f"the file is incomplete: {stored.fault}.")
        return None
    return stored


def beside(name: str, other: str) -> str:
    return posixpath.join(posixpath.dirname(name), other)


def with_angles(setup: Setup, angles: Array, unit: str) -> Setup:
    radians = unit.lower().startswith("rad") if unit else look_like_radians(angles)
    return replace(setup, angles=tuple(angles), radians=radians)


def row_pitch_mm(pitch_mm: float | None, x_mm: float | None, y_mm: float | None) -> float | None:
    """From a pixel's two sides. None for a square one, whose rows then follow `--pitch`."""
    if not (pitch_mm and x_mm and y_mm) or np.isclose(x_mm, y_mm, rtol=1e-6, atol=0):
        return None
    return pitch_mm * y_mm / x_mm


def length_mm(stored: Stored | None, default_unit: str = "") -> float | None:
    """None where the file has no length there, a placeholder, or no unit."""
    stored = present(stored)
    lengths = stored.lengths_mm(default_unit) if stored else None
    return None if lengths is None or not 0 < abs(lengths[0]) < np.inf else abs(float(lengths[0]))
