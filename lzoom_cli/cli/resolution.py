"""`lzoom resolution`."""

from typing import Annotated, Any

import typer

import lzoom_cli as lz
from lzoom_cli.cli.command import Report, ScanArgument

_IMAGE = typer.Argument(metavar="[IMAGE]", help="An initial image, to map a zoom of it.")


def resolution(
    scan: ScanArgument, image: Annotated[str | None, _IMAGE] = None, **keywords: Any
) -> Report:
    """Map the smallest region whose mean is known to a given precision, after Dillon et al.

    Without IMAGE, the problem is the whole slice, of up to about 128 x 128 pixels.

    With IMAGE and --roi it is the zoom's own, on the fine grid, with the outside held fixed. That
    is optimistic, as it takes the outside to be known exactly. The map describes the prior of
    --method, which is not zoom's default tv-hessian.

    Example: lzoom resolution scan.h5 first.dcm --roi 88,118,8,8 -o map.nii --figure map.png
    """
    summary = lz.resolution(scan, image, **keywords).summary
    headline = f"wrote {keywords['output']}: {summary['headline']}"
    return Report(summary["facts"], headline, summary["text"])
