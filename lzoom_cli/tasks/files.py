"""`read`, `write` and `info`."""

from os import fspath
from pathlib import Path
from typing import Any

from lzoom_cli.io import own_files
from lzoom_cli.io.bare import is_bare
from lzoom_cli.io.ledger import keeping
from lzoom_cli.io.other_formats import HoldsPictures
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import Image
from lzoom_cli.model.scan import Scan
from lzoom_cli.model.volume import Volume
from lzoom_cli.run.job import Job
from lzoom_cli.run.provenance import digest_of, make_record
from lzoom_cli.settings.commands import InfoSettings
from lzoom_cli.settings.running import Run
from lzoom_cli.tasks.inputs import AnyImage, AnyScan, File, as_stack, open_either
from lzoom_cli.tasks.keywords import taking
from lzoom_cli.tasks.outputs import (
    deliver_images,
    deliver_scan,
    handed_over,
    image_output,
    scan_output,
)


@taking(InfoSettings)
def read(path: File, index: int | None = None, **keywords: Any) -> Scan | Image | Volume:
    """Open a file. If it has several slices, each is read only when it is used.

    Args:
        path: lzoom's scan, a measured file that describes itself, a folder of DICOM-CT-PD, DICOM,
            NIfTI, NRRD, TIFF or NPY.
        index: Only this slice, counted from 0.

    Returns:
        A `Scan` for measurements, an `Image` for one slice, and a `Volume` for several.
    """
    file = Path(path).absolute()  # Its slices may be read from another working folder.
    stack = open_either(Job(), file, InfoSettings(**keywords))
    if index is not None:
        if index not in range(len(stack)):
            raise InputError(
                f"{path} has {len(stack)} slices; give an index from 0 to {len(stack) - 1}."
            )
        stack = stack.select([int(index)])
    stack = handed_over(stack, file)
    return stack if isinstance(stack, Scan) else stack.unwrapped()


def write(path: File, slices: AnyImage | AnyScan, *, force: bool = False) -> None:
    """Write a scan or an image, with the record of the task that made it.

    Args:
        path: `.h5`, or `"folder/"` (DICOM-CT-PD) for a scan; `.nii`, `.nii.gz`, `.tif`, `.dcm` or
            `"folder/"` for an image.
        slices: A scan, an image, a volume or a result, or a list of one kind.
        force: Overwrite a file that exists.
    """
    if (stack := as_stack(slices)) is None:
        raise InputError(f"{path} can hold scans or images, one or more of one kind.")
    with Job(Run(force=force)) as job:
        if force and own_files.record_in(Path(path).resolve()):
            job.enter_context(keeping(None))  # lzoom's own file may be written back over itself.
        record = stack.record or make_record("write", {}, None, digest_of(stack))
        if isinstance(stack, Scan):
            deliver_scan(scan_output(job, fspath(path)), stack.planes, stack, record, stack.focus)
        else:
            output = image_output(job, fspath(path), stack.planes)
            deliver_images(output, stack, record, stack.facts.get("description") or "lzoom")


@taking(InfoSettings)
def info(file: AnyImage | AnyScan, **keywords: Any) -> dict[str, Any]:
    """Say what a file holds, and how lzoom made it.

    Args:
        file: A scan or an image, or the name of one.

    Returns:
        The keys of `lzoom info --json`.
    """
    try:
        return _facts(file, InfoSettings(**keywords))
    except HoldsPictures as folder:
        return {"kind": "projections", **folder.facts}


def _facts(file: AnyImage | AnyScan, which: InfoSettings) -> dict[str, Any]:
    with Job() as job:
        stack = open_either(job, file, which, glance=True)
        if isinstance(stack, Scan):
            facts = {"kind": "scan", **stack.facts, **stack.middle.facts}
        else:
            facts = dict(kind="image", **stack.facts, modality=stack.modality, units=stack.units)
    plane = stack.plane
    if isinstance(stack, Scan) and plane.grid.is_deep:
        # Here `rows` are the image's.
        facts = {"detector_rows" if key == "rows" else key: value for key, value in facts.items()}
    facts |= {
        "slices": sum(each.grid.shape[0] for each in stack.planes),
        "rows": plane.grid.shape[1],
        "columns": plane.grid.shape[2],
        "pixel_spacing_mm": list(plane.grid.spacing_mm[1:]),
        **({"slice_spacing_mm": plane.grid.spacing_mm[0]} if plane.grid.is_deep else {}),
        "first_pixel_lps_mm": plane.first_pixel_mm.tolist(),
        "orientation_lps": [*plane.placement.right, *plane.placement.down],
    }
    if facts.get("format") == "TIFF" and is_bare(stack) and len(stack) > 1:  # type: ignore[arg-type]
        facts["next"] = "if these are projections, make a scan of them with `lzoom import`"
    if stack.record:
        facts["made_by"] = {key: value for key, value in stack.record.items() if key != "summary"}
    return facts
