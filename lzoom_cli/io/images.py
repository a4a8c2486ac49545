"""Images in and out: DICOM or NIfTI, told apart by content when read and by ending when written."""

import gzip
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from lzoom_cli.io.atomic import atomic
from lzoom_cli.io.dicom import series as dicom
from lzoom_cli.io.dicom import write as dicom_writer
from lzoom_cli.io.image_files import GZIP, HEAD_BYTES, NIFTI_ENDINGS, is_dicom, is_nifti, reading
from lzoom_cli.io.nifti import affine
from lzoom_cli.io.nifti import read as nifti
from lzoom_cli.io.nifti import write as nifti_writer
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import Image, Plane, Record
from lzoom_cli.model.limits import check_image_shape, check_slice_count
from lzoom_cli.model.volume import Volume

OTHER_KINDS = {
    (b"\x89HDF",): "an HDF5 file, such as a scan, and not an image; `lzoom reconstruct` makes one",
    (b"MATLAB",): "a MATLAB file; `lzoom import` takes measured data",
    (b"\x93NUMPY",): "a NumPy array; `lzoom import` takes measured data",
    (b"II*\0", b"MM\0*"): "a TIFF file; `lzoom import` takes measured data",
    (b"\x89PNG", b"\xff\xd8\xff"): "a picture, with no true values or pixel size; export DICOM",
    (b"PK\x03\x04",): "a ZIP archive; unpack it",
    (GZIP,): "compressed with gzip, and not NIfTI; unpack it",
}


def read_images(path: Path, series: str | None = None, volume: int | None = None) -> Volume:
    """The slices of a DICOM file or folder, or of a NIfTI file. Pixels are read on demand.

    `series` picks from a folder by number or UID, and `volume` from a 4D NIfTI file.
    """
    if not path.exists():
        raise InputError(f"{path} does not exist; check the path.")
    if not path.is_dir():
        path = _header_file(path)
        if _holds_nifti(path):
            if series:
                raise InputError(f"{path} is NIfTI, which has no series; leave out --series.")
            return nifti.read_nifti(path, volume)
    if volume:
        raise InputError(f"{path} is not a 4D NIfTI file; leave out --volume.")
    return dicom.read_dicom(path, series)


def check_image_output(path: Path, planes: Sequence[Plane], folder: bool) -> None:
    """Refuse an output whose format cannot hold these planes."""
    check_slice_count(len(planes), f"the output {path}")
    for plane in planes:
        plane.grid.check_flat("the image writer")
        check_image_shape(plane.grid.shape, f"the output {path}")
    if folder:
        return
    if _names_nifti(path):
        affine.check_planes(planes, path)
    elif not path.name.lower().endswith(".dcm"):
        raise InputError(
            f"the ending of {path} names no image format; "
            "use .nii, .nii.gz, .dcm, or a trailing / for a DICOM folder."
        )
    elif len(planes) > 1:
        raise InputError(
            f"{path} can hold one slice, not {len(planes)}; write a DICOM folder "
            f"(-o {path.with_suffix('')}/) or NIfTI, or pick one slice with --slices."
        )


def write_images(
    path: Path,
    planes: Sequence[Plane],
    images: Iterable[Image],
    record: Record,
    description: str,
    folder: bool = False,
) -> None:
    """Write one image for each plane, as it arrives. A failure leaves nothing behind."""
    check_image_output(path, planes, folder)
    as_nifti = not folder and _names_nifti(path)
    write = nifti_writer.write_nifti if as_nifti else dicom_writer.write_dicom
    try:
        with atomic(path, folder) as draft:
            write(draft, planes, _one_for_each(planes, images), record, description)
    except _UpstreamError as carrier:
        raise carrier.args[0] from None


class _UpstreamError(Exception):
    """Carries an OSError of the images' maker past `atomic`, which would blame the disk."""


def _names_nifti(path: Path) -> bool:
    return path.name.lower().endswith(NIFTI_ENDINGS)


def _header_file(path: Path) -> Path:
    """The `.hdr` beside the `.img` of a NIfTI pair, and otherwise the file itself."""
    if not path.name.endswith((".img", ".img.gz")):
        return path
    header = path.with_name(".hdr".join(path.name.rsplit(".img", 1)))
    return header if header.is_file() else path


def _holds_nifti(path: Path) -> bool:
    """True for NIfTI and false for DICOM. Anything else is refused, by name if it has one."""
    if not path.is_file():
        raise InputError(f"{path} is not a regular file; save the image to one first.")
    with reading(path, "an image"), path.open("rb") as file:
        head = file.read(HEAD_BYTES)
        if is_dicom(head):
            return False
        file.seek(0)
        if is_nifti(gzip.GzipFile(fileobj=file).read(HEAD_BYTES) if head[:2] == GZIP else head):
            return True
    for signatures, kind in OTHER_KINDS.items():
        if head.startswith(signatures):
            raise InputError(f"{path} is {kind}.")
    fault = "neither DICOM nor NIfTI, or is cut short" if head else "empty"
    raise InputError(f"{path} is {fault}; give a DICOM file or folder, or a NIfTI file.")


def _one_for_each(planes: Sequence[Plane], images: Iterable[Image]) -> Iterator[Image]:
    try:
        for plane, image in zip(planes, images, strict=True):
            if image.voxels.shape != plane.grid.shape:
                raise ValueError(f"{image.voxels.shape} pixels on a {plane.grid.shape} grid")
            yield image
    except OSError as error:
        raise _UpstreamError(error) from error
