"""Read NIfTI: nibabel interprets the header, and slices come straight from the file."""

import struct
from math import prod
from pathlib import Path

import numpy as np
from nibabel import Nifti1Header, Nifti2Header

from lzoom_cli.io.image_files import HEAD_BYTES, Note, pick_volume, printable, reading
from lzoom_cli.io.nifti.affine import to_planes
from lzoom_cli.io.nifti.source import Source, open_source
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import Image
from lzoom_cli.model.limits import check_image_shape, check_slice_count
from lzoom_cli.model.volume import Volume
from lzoom_cli.util.arrays import Array

MM_PER_UNIT = {1: 1000.0, 3: 0.001}
"""By the header's code for metres and microns. Millimetres are assumed where it gives none."""
COMMENT_CODE = 6
MAX_EXTENSION_BYTES = 2**26


def read_nifti(path: Path, volume: int | None) -> Volume:
    with reading(path, "NIfTI"):
        source = open_source(path)
        header = _header(source.read(0, HEAD_BYTES))
        dtype = _dtype(path, header)
        columns, rows, count, volumes = _shape(path, header)
        offset = header.get_data_offset()
        if header["magic"].item().startswith(b"n+"):
            offset = max(offset, header.single_vox_offset)
            note = _note(source, header, offset) or Note({})
        else:
            note = Note({})
            source = open_source(path.with_name(".img".join(path.name.rsplit(".hdr", 1))))
        slice_bytes = rows * columns * dtype.itemsize
        end = offset + volumes * count * slice_bytes
        if end > source.max_bytes:
            raise EOFError(f"it is too small for the {end} bytes that its header claims")
        start = offset + pick_volume(path, volume, volumes) * count * slice_bytes
        affine, form = _affine(header)
        planes = to_planes(path, affine, (columns, rows, count), note.slices)
        slope, intercept = header.get_slope_inter()

    def load(index: int) -> Image:
        with reading(path, "NIfTI"):
            source.verify(end)
            stored = np.frombuffer(source.read(start + index * slice_bytes, slice_bytes), dtype)
            pixels = stored.reshape(rows, columns).astype(np.float64)
            if slope is not None:
                pixels = pixels * slope + intercept
        return Image(pixels, planes[index], note.units, note.modality)

    facts = {
        "format": "NIfTI-2" if isinstance(header, Nifti2Header) else "NIfTI-1",
        "stored_as": dtype.name,
        "position_from": form,
        "volumes": volumes,
        "description": printable(header["descrip"].item().split(b"\0")[0].decode(errors="replace")),
    }
    return Volume(planes, load, note.record, facts)


def _header(head: bytes) -> Nifti1Header:
    """The header, with the slips that nibabel would mend aloud mended in silence."""
    kind = Nifti2Header if head[4:7] in (b"n+2", b"ni2") else Nifti1Header
    header = kind(head[: kind.sizeof_hdr], check=False)
    pixdim = header["pixdim"]
    pixdim[0] = -1 if pixdim[0] < 0 else 1
    pixdim[1:4] = np.where(pixdim[1:4] == 0, 1, np.abs(pixdim[1:4]))
    return header


def _dtype(path: Path, header: Nifti1Header) -> np.dtype:
    dtype = header.get_data_dtype()
    if dtype.kind == "c" or dtype.names:
        kind = "colour" if dtype.names else "complex"
        raise InputError(f"{path} holds {kind} pixels; give an image with one real value a pixel.")
    if dtype.kind not in "iuf":
        raise ValueError("its pixels have no usable type")
    return dtype


def _shape(path: Path, header: Nifti1Header) -> tuple[int, int, int, int]:
    """Columns, rows, slices and volumes."""
    rank, *sizes = map(int, header["dim"])
    if not 1 <= rank <= 7 or min(sizes[:rank]) < 1:
        raise ValueError("its dimensions are impossible")
    columns, rows, count, *others = [*sizes[:rank], 1, 1]
    check_image_shape((rows, columns), str(path))
    check_slice_count(count, str(path))
    return columns, rows, count, prod(others)


def _affine(header: Nifti1Header) -> tuple[Array, str]:
    """The matrix from voxel indices to RAS in mm, and the part of the header that gave it."""
    if header["sform_code"] > 0 and header.get_sform()[:3, :3].any():
        affine, form = header.get_sform(), "sform"
    elif header["qform_code"] > 0:
        affine, form = header.get_qform(), "qform"
    else:
        affine, form = header.get_base_affine(), "pixel sizes only"
    affine[:3] *= MM_PER_UNIT.get(int(header["xyzt_units"]) & 7, 1.0)
    return affine, form


def _note(source: Source, header: Nifti1Header, end: int) -> Note | None:
    """lzoom's note, from among the extensions that lie between the header and `end`."""
    start = header.single_vox_offset
    extensions = source.read(start, min(end - start, MAX_EXTENSION_BYTES))
    at = 0
    while at + 8 <= len(extensions):
        size, code = struct.unpack_from(f"{header.endianness}ii", extensions, at)
        if size < 8:
            break
        content = extensions[at + 8 : at + size].rstrip(b"\0")
        if code == COMMENT_CODE and (note := Note.decode(content)):
            return note
        at += size
    return None
