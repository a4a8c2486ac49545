"""A file of either kind, and what `lzoom info` says of it."""

from pathlib import Path
from typing import Any

from lzoom_cli.model.image import Stack

# HDF5 (which MATLAB 7.3 files are) and older MATLAB files hold measurements; images never do.
_SCAN_SIGNATURES = (b"\x89HDF", b"MATLAB")


def read_either(path: Path, series: str | None, volume: int | None) -> tuple[str, Stack[Any]]:
    """Whether a file is a "scan" or an "image", and its slices."""
    if _holds_measurements(path):
        from lzoom_cli.io.scans import read_scans

        return "scan", read_scans(path)
    from lzoom_cli.io.images import read_images

    return "image", read_images(path, series, volume)


def describe(path: Path, series: str | None = None, volume: int | None = None) -> dict[str, Any]:
    kind, stack = read_either(path, series, volume)
    facts = {"kind": kind, **stack.facts}
    if kind == "image":
        image = stack[len(stack) // 2]
        facts |= {"modality": image.modality, "units": image.units}
    plane = stack.planes[0]
    _, rows, columns = plane.grid.shape
    facts |= {
        "slices": len(stack),
        "rows": rows,
        "columns": columns,
        "pixel_spacing_mm": list(plane.grid.spacing_mm[1:]),
        "first_pixel_lps_mm": plane.first_pixel_mm.tolist(),
        "orientation_lps": [*plane.placement.right, *plane.placement.down],
    }
    return facts | {"made_by": stack.record} if stack.record else facts


def _holds_measurements(path: Path) -> bool:
    if path.suffix in (".cfl", ".hdr"):  # BART's files have no signature.
        from lzoom_cli.io.kspace.bart import is_bart

        return is_bart(path)
    try:
        with path.open("rb") as file:
            return file.read(8).startswith(_SCAN_SIGNATURES)
    except OSError:
        return False  # The image reader takes folders, and explains the rest.
