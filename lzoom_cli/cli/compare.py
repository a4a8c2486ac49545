"""`lzoom compare`."""

from math import fsum
from typing import Annotated

import typer

from lzoom_cli.cli import parsing
from lzoom_cli.cli.options import ImageArgument, ImageOptions, Json, RunOptions, Slices
from lzoom_cli.cli.session import Session, print_json


def compare(
    image: ImageArgument,
    reference: Annotated[str, typer.Argument(metavar="REFERENCE", help="The image taken as true.")],
    which: ImageOptions,
    slices: Slices = None,
    json: Json = False,
) -> None:
    """Print the RMSE, PSNR and SSIM of IMAGE against REFERENCE, aligned by patient position.

    They are compared where they overlap, on the coarser one's pixels, the finer being averaged over
    them. PSNR's peak is the reference's range there. --slices picks from IMAGE; --series and
    --volume pick from REFERENCE.

    Example: lzoom compare nodule.dcm chest.dcm
    """
    from lzoom_cli.cli.files import matching, open_images
    from lzoom_cli.io.faults import naming
    from lzoom_cli.tasks import compare as task

    with Session(RunOptions(quiet=True)) as session:
        images, references = open_images(session, image), open_images(session, reference, which)
        images = images.select(parsing.slices(slices, len(images)))
        references = references.select(matching(images.planes, references.planes, reference))
        with naming(reference):
            scores = [task.compare(*pair) for pair in zip(images, references, strict=True)]
        units = images[0].units or references[0].units
    count = len(scores)
    rmse = (fsum(score["rmse"] ** 2 for score in scores) / count) ** 0.5
    psnr, ssim = (fsum(score[key] for score in scores) / count for key in ("psnr", "ssim"))
    if json:
        print_json({"rmse": rmse, "psnr": psnr, "ssim": ssim, "units": units, "slices": count})
    else:
        print(
            f"RMSE {rmse:.4g} {units}".rstrip(), f"PSNR {psnr:.2f} dB", f"SSIM {ssim:.4f}", sep="\n"
        )
