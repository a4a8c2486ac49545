"""A tilt series of electron or soft X-ray tomography: an MRC stack, and its file of angles."""

import warnings
from pathlib import Path

import mrcfile
import numpy as np

from lzoom_cli.io.image_files import printable, reading
from lzoom_cli.io.measured.contents import Contents
from lzoom_cli.io.measured.stored import Index, Stored
from lzoom_cli.io.text import read_list
from lzoom_cli.modalities.ct.preprocess.values import cleaned, is_dark_field
from lzoom_cli.model.choices import Beam, Values
from lzoom_cli.model.errors import InputError, note
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.arrays import Array

FORMAT = "MRC"
_KIND = "an MRC stack"
_MM_PER_ANGSTROM = 1e-7
_ALIGNED = "_ali", "_preali"
_IMOD, _STAMP_AT = 1146047817, 152
"""IMOD's mark. In its files bytes have no sign, unless the first flag after this is set."""


def read_mrc(path: Path, given: Setup) -> Contents:
    with reading(path, _KIND), warnings.catch_warnings(action="ignore"):
        with mrcfile.mmap(path, permissive=True) as file:
            if file.data is None or file.data.dtype.kind == "c":
                raise ValueError("it holds no whole stack of real numbers")
            shape, kind, offset = file.data.shape, file.data.dtype, file.data.offset
            angstroms, header = float(file.voxel_size.x), file.header.tobytes()
        stamp, flags = np.frombuffer(header, "<i4", 2, _STAMP_AT)
        kind = np.dtype("u1") if kind == "i1" and stamp == _IMOD and not flags & 1 else kind
    if len(shape) != 3 or not all(shape):
        raise InputError(f"it is an MRC file of shape {shape}, and holds no series of pictures.")
    place = path.absolute()

    def read(index: Index) -> Array:
        with reading(path, _KIND):
            return np.array(np.memmap(place, kind, "r", offset, shape)[index])

    values = None
    if not (given.values or given.axes):
        middle = read((slice(None), slice(shape[1] // 2, shape[1] // 2 + 1), slice(None)))[:, 0]
        if is_dark_field(cleaned(middle)):
            note("the pictures are dark-field ones, whose values are taken as line integrals.")
            values = Values.LINE_INTEGRALS
    # Programs write 1 where they do not know the pixel's size.
    is_known = angstroms != 1 and 0.01 <= angstroms < 1e15
    setup = Setup(
        geometry=Beam.PARALLEL,
        angles=None if given.arc or given.angles else _angles(path, shape[0]),
        pitch=float(f"{angstroms:.7g}") * _MM_PER_ANGSTROM if is_known else None,
        values=values,
    )
    return Contents("", Stored(shape, read), setup)


def _angles(path: Path, views: int) -> tuple[float, ...]:
    """An aligned stack has refined angles, in `.tlt`. The microscope's own are in `.rawtlt`."""
    stems = list(dict.fromkeys([path.stem, *(path.stem.removesuffix(end) for end in _ALIGNED)]))
    is_aligned = path.suffix.lower() == ".ali" or path.stem.endswith(_ALIGNED[0])
    endings = (".tlt", ".rawtlt") if is_aligned else (".rawtlt", ".tlt")
    names = [stem + ending for stem in (*stems, path.name) for ending in endings]
    file = next((each for name in names if (each := path.with_name(name)).is_file()), None)
    if file is None:
        raise InputError(
            f"it is an MRC stack with no {printable(names[0])} beside it; if it is a tilt series, "
            "run `lzoom import` on it with --angles FILE."
        )
    if len(angles := read_list(file, "angles")) != views:
        raise InputError(
            f"it has {views} pictures, but {printable(file.name)} has {len(angles)} angles; give "
            "one for each with `lzoom import --angles`."
        )
    note(f"the angles are read from {printable(file.name)}.")
    return tuple(angles)
