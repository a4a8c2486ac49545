"""`lzoom import`."""

from typing import Annotated, Any

import typer

import lzoom_cli as lz
from lzoom_cli.cli.command import Report

_FILE = typer.Argument(
    metavar="FILE",
    help="HDF5, NeXus, MAT, TIFF, a TIFF folder, NPY, NIfTI, CSV, ISMRMRD, CFL, or -.",
)


def import_(file: Annotated[str, _FILE], **keywords: Any) -> Report:
    """Make a scan of measured data: CT or PET sinograms with their geometry, or k-space.

    Flags override the geometry file, which overrides what FILE says of itself.

    The axis and the noise are estimated unless given. Cone-beam and helical scans are not served.

    Example: lzoom import sinogram.tif -o scan.h5 --geometry parallel --arc 180 --pitch 0.05
    --figure check.png
    """
    scan = lz.import_scan(file, **keywords)
    facts = {"slices": len(scan), **scan.facts}
    return Report(facts, f"wrote {keywords['output']}: {len(scan)} x {facts.pop('description')}")
