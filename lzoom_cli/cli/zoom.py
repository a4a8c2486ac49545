"""`lzoom zoom`."""

from typing import Annotated, Any

import typer

import lzoom_cli as lz
from lzoom_cli.cli.command import Report, ScanArgument
from lzoom_cli.cli.reconstruct import report_of

# Optional only to the parser, so that someone who has just an image is told why that cannot work.
InitialImageArgument = Annotated[
    str | None,
    typer.Argument(
        metavar="IMAGE",
        help="A reconstruction of SCAN, by any software: DICOM, NIfTI, NRRD, TIFF, NPY or -.",
    ),
]


def zoom(scan: ScanArgument, image: InitialImageArgument = None, **keywords: Any) -> Report:
    """Reconstruct a box of IMAGE on a finer grid, from the measurements in SCAN.

    Repeat --roi or --roi-mm for several boxes; their outputs are numbered, as in out-1.dcm.
    Without IMAGE, give --roi-mm or --roi-from: lzoom then makes its own coarse initial image.

    Example: lzoom zoom scan.h5 first.dcm --roi 66,96,50,50 -o nodule.dcm --figure nodule.png
    """
    results = lz.zoom(scan, image, **keywords)
    reports = [report_of(each) for each in (results if isinstance(results, list) else [results])]
    boxes = [report.facts for report in reports]
    return Report({**boxes[0], "boxes": boxes}, "; ".join(report.summary for report in reports))
