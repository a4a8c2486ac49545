"""`lzoom simulate`."""

from typing import Annotated, Any

import typer

import lzoom_cli as lz
from lzoom_cli.cli.command import Report

_SOURCE = typer.Argument(metavar="IMAGE|SCAN", help="An image to scan, a scan to change, or -.")


def simulate(image: Annotated[str, _SOURCE], **keywords: Any) -> Report:
    """Make noisy measurements of an image, or lower a scan's dose and insert lesions into it.

    A simulated scan holds no detail that its image lacked. Water is 0.02/mm unless --mu-water says
    otherwise. With -o FOLDER/, a cone-beam or helical scan is written as DICOM-CT-PD.

    Example: lzoom simulate chest.dcm -o scan.h5 --preset low-dose
    """
    scan = lz.simulate(image, **keywords)
    return Report({"slices": len(scan)}, f"wrote {keywords['output']}")
