"""Images in and out: formats are told apart by content when read, and by ending when written."""

import gzip
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from lzoom_cli.io import nrrd_image
from lzoom_cli.io.bare import read_npy
from lzoom_cli.io.dicom import series as dicom
from lzoom_cli.io.dicom import write as dicom_writer
from lzoom_cli.io.image_files import (
    GZIP,
    HEAD_BYTES,
    NIFTI_ENDINGS,
    NPY,
    NRRD,
    TIFF,
    TIFF_ENDINGS,
    NoSeries,
    is_dicom,
    is_nifti,
    reading,
    tiff_files,
)
from lzoom_cli.io.nifti import affine
from lzoom_cli.io.nifti import read as nifti
from lzoom_cli.io.nifti import write as nifti_writer
from lzoom_cli.io.other_formats import refuse_if_known, refuse_if_pictures
from lzoom_cli.io.tiff import read as tiff
from lzoom_cli.io.tiff import write as tiff_writer
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import Image, Plane, Record
from lzoom_cli.model.limits import check_image_shape, check_slice_count
from lzoom_cli.model.volume import Volume

OTHER_KINDS = {
    (b"\x89HDF",): "an HDF5 file, such as a scan, and not an image; `lzoom reconstruct` makes one",
    (b"MATLAB",): "a MATLAB file; `lzoom import` takes measured data",
    (b"\x89PNG", b"\xff\xd8\xff"): "a picture, with no true values or pixel size; export DICOM",
    (b"PK\x03\x04",): "a ZIP archive; unpack it",
    (GZIP,): "compressed with gzip, and not NIfTI; unpack it",
}


def read_images(path: Path, series: str | None = None, volume: int | None = None) -> Volume:
    """The slices of a DICOM, NIfTI, NRRD, TIFF or NPY image. Pixels are read on demand.

    `series` picks from a folder by number or UID, and `volume` from a 4D file.
    """
    if not path.exists():
        raise InputError(f"{path} does not exist; check the path.")
    path = _header_file(path)
    form = _folder_format(path) if path.is_dir() else _file_format(path)
    if series and form != "DICOM":
        raise InputError(f"{path} is {form}, which has no series; leave out --series.")
    if form == "NIfTI":
        return nifti.read_nifti(path, volume)
    if form == "NRRD":
        return nrrd_image.read_nrrd(path, volume)
    if volume:
        raise InputError(f"{path} is not a 4D NIfTI file; leave out --volume.")
    if form == "NPY":
        return read_npy(path)
    try:
        if form == "TIFF":
            return tiff.read_tiff(path, tiff_files(path) if path.is_dir() else ())
        return dicom.read_dicom(path, series)
    except NoSeries:
        refuse_if_pictures(path)
        raise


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
    elif _names_tiff(path):
        if len({plane.grid.shape for plane in planes}) > 1:
            raise InputError(
                f"TIFF cannot hold the slices of {path}: they differ in size; write a DICOM folder "
                f"(-o {path.with_suffix('')}/)."
            )
    elif not path.name.lower().endswith(".dcm"):
        raise InputError(
            f"the ending of {path} names no image format; "
            "use .nii, .nii.gz, .tif, .dcm, or a trailing / for a DICOM folder."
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
    """Write one image for each plane, as it arrives."""
    check_image_output(path, planes, folder)
    if not folder and _names_nifti(path):
        write = nifti_writer.write_nifti
    elif not folder and _names_tiff(path):
        write = tiff_writer.write_tiff
    else:
        write = dicom_writer.write_dicom
    if folder:
        path.mkdir(exist_ok=True)
    write(path, planes, _one_for_each(planes, images), record, description)


def _names_nifti(path: Path) -> bool:
    return path.name.lower().endswith(NIFTI_ENDINGS)


def _names_tiff(path: Path) -> bool:
    return path.name.lower().endswith(TIFF_ENDINGS)


def _header_file(path: Path) -> Path:
    """The `.hdr` beside the `.img` of a NIfTI pair, and otherwise the file itself."""
    if path.is_dir() or not path.name.endswith((".img", ".img.gz")):
        return path
    header = path.with_name(".hdr".join(path.name.rsplit(".img", 1)))
    return header if header.is_file() else path


def _folder_format(folder: Path) -> str:
    """TIFF files beside DICOM, or beside subfolders that may hold it, are stray pictures."""
    if not tiff_files(folder):
        return "DICOM"
    with reading(folder, "a folder"):
        for path in folder.iterdir():
            if path.is_dir() and not path.name.startswith("."):
                return "DICOM"
            if path.is_file():
                with path.open("rb") as file:
                    if is_dicom(file.read(HEAD_BYTES)):
                        return "DICOM"
    return "TIFF"


def _file_format(path: Path) -> str:
    """What is no image is refused, by name if it has one."""
    if not path.is_file():
        raise InputError(f"{path} is not a regular file; save the image to one first.")
    with reading(path, "an image"), path.open("rb") as file:
        head = file.read(HEAD_BYTES)
        if is_dicom(head):
            return "DICOM"
        if head.startswith((*TIFF, NPY)):
            return "NPY" if head.startswith(NPY) else "TIFF"
        if head.startswith(NRRD):
            return "NRRD"
        file.seek(0)
        if is_nifti(gzip.GzipFile(fileobj=file).read(HEAD_BYTES) if head[:2] == GZIP else head):
            return "NIfTI"
    for signatures, kind in OTHER_KINDS.items():
        if head.startswith(signatures):
            raise InputError(f"{path} is {kind}.")
    refuse_if_known(path)
    fault = "neither DICOM nor NIfTI nor an array, or is cut short" if head else "empty"
    raise InputError(f"{path} is {fault}; give a DICOM, NIfTI, NRRD, TIFF or NPY image.")


def _one_for_each(planes: Sequence[Plane], images: Iterable[Image]) -> Iterator[Image]:
    for plane, image in zip(planes, images, strict=True):
        if image.voxels.shape != plane.grid.shape:
            raise ValueError(f"{image.voxels.shape} pixels on a {plane.grid.shape} grid")
        yield image
