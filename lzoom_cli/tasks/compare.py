"""`compare`."""

from math import fsum, isclose
from typing import Any

from lzoom_cli.io.bare import is_bare
from lzoom_cli.io.faults import naming
from lzoom_cli.model.alignment import find_slice
from lzoom_cli.model.depth import deep_plane, deepened
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.scores import score
from lzoom_cli.model.volume import Volume
from lzoom_cli.run.job import Job
from lzoom_cli.settings.commands import CompareSettings
from lzoom_cli.tasks.inputs import AnyImage, matching, name_of, open_images
from lzoom_cli.tasks.keywords import settings_of, taking
from lzoom_cli.tasks.unplaced import laid_on_image

_ALIKE = 1e-3


@taking(CompareSettings)
def compare(image: AnyImage, reference: AnyImage, **keywords: Any) -> dict[str, Any]:
    """Score an image against a reference, where they overlap and on the coarser one's pixels.

    Regular volumes whose slices do not coincide are scored in 3D, on the coarser one's voxels.

    Args:
        image: An image, a volume, a result or a file. `slices` picks from it.
        reference: The image taken as true. `series` and `volume` pick from its file.

    Returns:
        `rmse` (pooled over the slices), `psnr` and `ssim` (their means), `units` and `slices`.
    """
    settings, name = settings_of(CompareSettings, **keywords), name_of(reference, "the reference")
    with Job() as job:
        images, references = open_images(job, image), open_images(job, reference, settings)
        if is_bare(references):
            references = laid_on_image(references, images, name, name_of(image, "the image"))
        elif is_bare(images):
            images = laid_on_image(images, references, name_of(image, "the image"), name)
        chosen = settings.chosen(len(images))
        images = images.select(chosen)
        units, count = images.units or references.units, len(images)
        if max(chosen) - min(chosen) == count - 1 and _needs_depth(images, references):
            pair = deepened(images), deepened(references)
            with naming(name):
                return {**score(*pair), "units": units, "slices": count}
        references = references.select(matching(images.planes, references.planes, name))
        with naming(name):
            scores = [score(*pair) for pair in zip(images, references, strict=True)]
    rmse = (fsum(each["rmse"] ** 2 for each in scores) / count) ** 0.5
    psnr, ssim = (fsum(each[key] for each in scores) / count for key in ("psnr", "ssim"))
    return {"rmse": rmse, "psnr": psnr, "ssim": ssim, "units": units, "slices": count}


def _needs_depth(images: Volume, references: Volume) -> bool:
    """Whether both are regular, and their slices miss each other or meet only by coincidence."""
    try:
        own, other = (deep_plane(each.planes)[0].grid.spacing_mm for each in (images, references))
    except InputError:
        return False
    cubic = all(isclose(min(steps), max(steps), rel_tol=_ALIKE) for steps in (own, other))
    if cubic and not isclose(own[0], other[0], rel_tol=_ALIKE):
        return True
    return any(find_slice(p, references.planes, k) is None for k, p in enumerate(images.planes))
