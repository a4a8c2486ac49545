"""From what a detector recorded to a scan: values, defects, noise, angles and the axis."""

from enum import StrEnum


class Values(StrEnum):
    """Here, clear of NumPy, so that the command line can list them."""

    LINE_INTEGRALS = "line-integrals"
    COUNTS = "counts"
