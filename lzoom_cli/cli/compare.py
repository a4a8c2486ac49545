"""`lzoom compare`."""

from typing import Annotated, Any

import typer

import lzoom_cli as lz
from lzoom_cli.cli.command import ImageArgument, Report

_REFERENCE = typer.Argument(metavar="REFERENCE", help="The image taken as true.")


def compare(image: ImageArgument, reference: Annotated[str, _REFERENCE], **keywords: Any) -> Report:
    """Print the RMSE, PSNR and SSIM of IMAGE against REFERENCE, aligned by patient position.

    They are compared where they overlap, on the coarser one's pixels, the finer being averaged over
    them. PSNR's peak is the reference's range there. --slices picks from IMAGE; --series and
    --volume pick from REFERENCE.

    Example: lzoom compare nodule.dcm chest.dcm
    """
    scores = lz.compare(image, reference, **keywords)
    rmse = "RMSE {rmse:.4g} {units}".format(**scores).rstrip()
    return Report(scores, text=rmse + "\nPSNR {psnr:.2f} dB\nSSIM {ssim:.4f}".format(**scores))
