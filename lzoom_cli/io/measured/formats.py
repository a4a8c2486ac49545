"""Opens any file of measured numbers as a tree of arrays. Nothing is unpickled or executed."""

import zlib
from pathlib import Path

import h5py
import numpy as np

from lzoom_cli.io.image_files import (
    GZIP,
    HEAD_BYTES,
    NPY,
    NRRD,
    TIFF,
    is_dicom,
    is_nifti,
    picture_files,
    reading,
    tiff_files,
)
from lzoom_cli.io.images import read_images
from lzoom_cli.io.measured import tiff
from lzoom_cli.io.measured.hdf5 import read_hdf5
from lzoom_cli.io.measured.matlab import read_matlab
from lzoom_cli.io.measured.stored import Index, Stored, Tree
from lzoom_cli.io.other_formats import refuse_if_known
from lzoom_cli.io.text import read_table
from lzoom_cli.model.errors import InputError
from lzoom_cli.util.arrays import Array

NIFTI, ARRAY = "NIfTI", "array"
_FORMATS = "HDF5, NeXus, MAT, TIFF, NPY, NIfTI or CSV"
_FEWEST_PICTURES = 8
_HEADERS = {".xtekct": "Nikon's [XTekCT]", ".pca": "Waygate's [Geometry]"}
_REFUSED = {
    b"PK\x03\x04": "a ZIP archive (as NPZ and XLSX are); save the sinogram alone as NPY or CSV",
    b"\x80": "a Python pickle, which could run code; save the array as NPY",
    b"\x89PNG": "a picture, without the detector's values; export TIFF",
    b"\xff\xd8\xff": "a picture, without the detector's values; export TIFF",
    GZIP: "compressed with gzip; unpack it",
}


def image_error(path: Path) -> InputError:
    return InputError(
        f"{path} is an image, but lzoom needs the scan's measurements; give the raw data (see "
        "`lzoom import`). Simulating them from the image adds no detail."
    )


def name_of_source(source: Path | Array) -> Path | str:
    return source if isinstance(source, Path) else "the array"


def open_tree(path: Path | Array) -> tuple[str, Tree]:
    """The format's name, told by content, and the arrays. A lone array has the empty name."""
    if not isinstance(path, Path):
        return ARRAY, {"": Stored.of(path)}
    if path.is_dir():
        return "TIFF stack", {"": _folder(path)}
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a regular file; save the data to one first.")
    with reading(path, "measured data"), path.open("rb") as file:
        head = file.read(2**16)
        unpacked = head
        if head.startswith(GZIP):
            unpacked = zlib.decompressobj(zlib.MAX_WBITS + 16).decompress(head, HEAD_BYTES)
        is_hdf5 = h5py.is_hdf5(path)
    is_matlab = head.startswith(b"MATLAB")
    if is_hdf5:
        return "MAT v7.3" if is_matlab else "HDF5", read_hdf5(path, is_matlab)
    if is_matlab and b"\0" in head[:128]:
        return "MAT", read_matlab(path)
    if head.startswith(NPY):
        return "NPY", {"": _npy(path, head)}
    if head.startswith(TIFF) and not is_dicom(head):  # DICOM's preamble may pose as TIFF.
        if tiff.is_own_image(path):
            raise image_error(path)
        return "TIFF", {"": tiff.read_tiff(path)}
    if is_nifti(unpacked):
        return NIFTI, {"": _nifti(path)}
    _refuse_other_kinds(path, head)
    return "text", {"": Stored.of(read_table(path))}


def _refuse_other_kinds(path: Path, head: bytes) -> None:
    if is_dicom(head):
        read_images(path)  # Names DICOM that is no image, such as helical projection data.
        raise image_error(path)
    if head.startswith(NRRD):
        raise image_error(path)
    if (ending := path.suffix.lower()) in _HEADERS:
        raise InputError(f"{path} lacks {_HEADERS[ending]} section; copy the header again.")
    refuse_if_known(path)
    for signature, kind in _REFUSED.items():
        if head.startswith(signature):
            raise InputError(f"{path} is {kind}.")
    if not head or any(code in head[:4096] for code in (b"\x01", b"\x02", b"\0\0\0\0")):
        fault = "damaged, or of an unknown format" if head else "empty"
        raise InputError(f"{path} is {fault}; give an lzoom scan, or {_FORMATS}.")


def _folder(folder: Path) -> Stored:
    paths = tiff_files(folder)
    if not paths:
        if len(picture_files(folder)) >= _FEWEST_PICTURES:
            raise InputError(
                f"{folder} holds PNG, BMP or JPEG pictures, which lzoom reads only as the views of "
                "a CT scan; run `lzoom import` on it with its geometry, such as --geometry "
                "cone-flat."
            )
        read_images(folder)
        raise image_error(folder)
    return tiff.read_tiff_folder(folder, paths)


def _npy(path: Path, head: bytes) -> Stored:
    if b"'|O'" in head[:128]:
        raise InputError(f"{path} holds pickled objects, which could run code; save plain numbers.")

    def mapped() -> Stored:
        with reading(path, "NPY"):
            return Stored.of(np.load(file, mmap_mode="r", allow_pickle=False))

    # Mapped anew for each part, or all that was ever read would count as the process's memory.
    file = path.absolute()
    return Stored(mapped().shape, lambda index: mapped().read(index))


def _nifti(path: Path) -> Stored:
    """Slices x rows x columns, as lzoom reads any NIfTI file: k, j, i."""
    images = read_images(path)
    if images.record:
        raise image_error(path)

    def read(index: Index) -> Array:
        return np.stack([images[k].pixels[index[1:]].copy() for k in range(len(images))[index[0]]])

    return Stored((len(images), *images.planes[0].grid.shape[1:]), read)
