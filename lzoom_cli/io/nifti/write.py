"""Write NIfTI-1: float32, a fresh header, and a qform and sform that match."""

import gzip
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from pathlib import Path

from nibabel.nifti1 import Nifti1Extension, Nifti1Header

from lzoom_cli.io.image_files import Note
from lzoom_cli.io.nifti.affine import to_affine
from lzoom_cli.model.image import Image, Plane, Record


def write_nifti(
    path: Path, planes: Sequence[Plane], images: Iterable[Image], record: Record, description: str
) -> None:
    slices = [[*plane.first_pixel_mm.tolist(), plane.placement.thickness_mm] for plane in planes]
    packed = path.name.lower().endswith(".gz")
    # With no name or time in the gzip header, equal images give equal files. The lowest bits of
    # floats are noise, so harder compression would gain next to nothing.
    with (
        path.open("wb") as raw,
        gzip.GzipFile("", "wb", 1, raw, mtime=0) if packed else nullcontext(raw) as file,
    ):
        for index, image in enumerate(images):
            if index == 0:
                note = Note(record, image.units, image.modality, slices)
                _header(planes, note, description).write_to(file)
            file.write(image.pixels.astype("<f4").tobytes())


def note_extension(note: Note) -> Nifti1Extension:
    return Nifti1Extension("comment", note.encode().encode())


def _header(planes: Sequence[Plane], note: Note, description: str) -> Nifti1Header:
    _, rows, columns = planes[0].grid.shape
    affine = to_affine(planes)
    header = Nifti1Header(endianness="<")
    header.set_data_dtype("<f4")
    header.set_data_shape((columns, rows, len(planes)))
    header.set_slope_inter(1, 0)
    header.set_xyzt_units("mm")
    header.set_qform(affine, "scanner")
    header.set_sform(affine, "scanner")
    header["descrip"] = description.encode()[:79].decode(errors="ignore").encode()
    header.extensions.append(note_extension(note))
    return header
