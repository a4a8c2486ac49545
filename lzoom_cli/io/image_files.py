"""What the formats share: signatures, the handling of damage, geometry and lzoom's note."""

import errno
import json
import os
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from lzoom_cli.io.ledger import will_read
from lzoom_cli.model.errors import FileError, InputError
from lzoom_cli.model.grid import as_vector
from lzoom_cli.model.image import UNKNOWN, Placement, Plane, Record
from lzoom_cli.model.limits import check_image_shape
from lzoom_cli.util.arrays import Array

# HDF5 (which MATLAB 7.3 files are) and older MATLAB files hold measurements; images never do.
_SCAN_SIGNATURES = (b"\x89HDF", b"MATLAB")
_OPEN_FOR_WRITING = "already open for write"
"""HDF5's words for a file that its writer has marked, and not locked."""
GZIP = b"\x1f\x8b"
NIFTI_ENDINGS = (".nii", ".nii.gz")
TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
TIFF_ENDINGS = (".tif", ".tiff")
_PICTURE_ENDINGS = (*TIFF_ENDINGS, ".png", ".bmp", ".jpg", ".jpeg")
NPY = b"\x93NUMPY"
NRRD = b"NRRD000"
HEAD_BYTES = 544
"""Enough to tell the formats apart, and to hold a NIfTI-2 header."""
_DICOM_HEAD_BYTES = 2**16
_DEFLATED = b"1.2.840.10008.1.2.1.99"
_PROJECTION_ELEMENTS = [
    re.compile(rb"\x29\x70\x10\x10(\x02\0\0\0|US\x02\0|UN\0\0\x02)"),
    re.compile(rb"\x31\x70\x01\x10(\x04\0\0\0|FL\x04\0|UN\0\0\x04)"),
]
"""How DICOM-CT-PD's count of detector rows and its angle begin, in any little-endian syntax."""
MAX_LENGTH_MM = 1e9
MAX_SKEW = 5e-3
"""The cosine between rows and columns that the rounding of their directions can explain."""


class NoSeries(InputError):
    """A folder that holds no one series of slices."""


def is_dicom(head: bytes) -> bool:
    """Whether a file begins with DICOM's preamble or, lacking that, with an early element."""
    if head[128:132] == b"DICM" or head.startswith(b"DICM"):
        return True
    little_endian = head[:2] in (b"\x02\0", b"\x08\0") and head[3:4] == b"\0"
    explicit = head[4:6].isalpha() and head[4:6].isupper()
    if little_endian:
        return explicit or head[5:8] == b"\0\0\0"
    return head.startswith(b"\0\x08\0") and explicit


def dicom_head(path: str | Path, size: int = _DICOM_HEAD_BYTES) -> bytes:
    """The start of a file; empty unless it is DICOM."""
    with open(path, "rb", buffering=0) as file:  # noqa: PTH123 (a Path costs more than the read)
        head = file.read(HEAD_BYTES)
        return head + file.read(max(0, size - len(head))) if is_dicom(head) else b""


def is_projection(head: bytes) -> bool:
    """Whether a `dicom_head` is that of DICOM-CT-PD."""
    if _DEFLATED in head[:HEAD_BYTES]:
        with suppress(zlib.error):
            packed = head[144 + int.from_bytes(head[140:144], "little") :]
            head = zlib.decompressobj(-zlib.MAX_WBITS).decompress(packed, _DICOM_HEAD_BYTES)
    return any(element.search(head) for element in _PROJECTION_ELEMENTS)


def walk_files(folder: Path) -> Iterator[tuple[Path, list[str]]]:
    """Each folder and its files, top first, without hidden ones such as unfinished outputs."""
    waiting = [folder]
    while waiting:
        parent, files, below = waiting.pop(), [], []
        with suppress(OSError), os.scandir(parent) as entries:
            for entry in entries:
                with suppress(OSError):
                    if entry.name.startswith(".") or entry.name == "DICOMDIR":
                        continue
                    if entry.is_dir(follow_symlinks=False):
                        below.append(Path(entry.path))
                    elif entry.is_file():
                        files.append(entry.path)
        waiting += sorted(below, reverse=True)
        yield parent, sorted(files)


def is_nifti(head: bytes) -> bool:
    return head[344:348] in (b"n+1\0", b"ni1\0") or head[4:8] in (b"n+2\0", b"ni2\0")


def tiff_files(folder: Path) -> list[Path]:
    with reading(folder, "a folder"):
        visible = (path for path in folder.iterdir() if not path.name.startswith("."))
        return [path for path in visible if path.suffix.lower() in TIFF_ENDINGS]


def picture_files(folder: Path) -> list[Path]:
    with reading(folder, "a folder"):
        named = (path for path in folder.iterdir() if path.suffix.lower() in _PICTURE_ENDINGS)
        return sorted(path for path in named if not path.name.startswith(".") and not path.is_dir())


def is_bart(path: Path) -> bool:
    """Analyze images have a .hdr too, but no .cfl."""
    return path.suffix == ".cfl" or (path.suffix == ".hdr" and path.with_suffix(".cfl").is_file())


def holds_measurements(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            head = file.read(32)  # An NPY file of complex numbers is k-space.
            return is_bart(path) or head.startswith(_SCAN_SIGNATURES) or b"'descr': '<c" in head
    except OSError:
        return is_bart(path)  # The image reader takes folders, and explains the rest.


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Enter a file as an input, and turn whatever its parser raises into one message."""
    will_read(path)
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        reason = os.strerror(error.errno) if error.errno else "it is not there"
        raise FileError(
            f"cannot open {error.filename or path}: {reason}; check the path and its permissions."
        ) from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno == errno.ENOMEM:
            raise MemoryError from error
        if isinstance(error, BlockingIOError) or _OPEN_FOR_WRITING in str(error):
            raise FileError(
                f"{path} is in use: another program has it open for writing; wait until that has "
                "closed it. If it has crashed, run `h5clear -s` on a copy."
            ) from error
        reason = printable(str(error))[:160].rstrip(". ") or type(error).__name__
        raise FileError(
            f"{path} is damaged or cut short, and cannot be read as {kind} ({reason}); "
            "copy or export it again."
        ) from error


def printable(text: str) -> str:
    """A file's text on one line, without the codes that would steer a terminal."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def pick_volume(path: Path, volume: int | None, volumes: int) -> int:
    if volumes == 1 and volume:
        raise InputError(f"{path} holds one volume; leave out --volume.")
    if volumes > 1 and (volume is None or not 0 <= volume < volumes):
        raise InputError(
            f"{path} holds {volumes} volumes; pick one with --volume, from 0 to {volumes - 1}."
        )
    return volume or 0


def place(
    path: Path,
    shape: tuple[int, int],
    spacing_mm: Sequence[float],
    first_pixel_mm: Sequence[float] | Array,
    directions: Sequence[float] | Array,
    thickness_mm: float,
) -> Plane:
    """A plane from a header's numbers. `directions` are those of a row and then of a column."""
    check_image_shape(shape, str(path))
    between_rows, between_columns = map(float, spacing_mm)
    if not all(1 / MAX_LENGTH_MM < size < MAX_LENGTH_MM for size in spacing_mm):
        raise ValueError(f"its pixels measure {between_columns:g} x {between_rows:g} mm")
    axes = np.reshape(directions, (2, 3))
    right, down = axes / np.linalg.norm(axes, axis=1, keepdims=True)
    skew = float(right @ down)
    if not (np.isfinite(skew) and np.all(np.abs(first_pixel_mm) < MAX_LENGTH_MM)):
        raise ValueError("its position or orientation is impossible")
    if abs(skew) > MAX_SKEW:
        angle_deg = np.degrees(np.arccos(np.clip(skew, -1, 1)))
        raise InputError(
            f"the rows and columns of {path} meet at {angle_deg:.1f} degrees; "
            "resample it onto a rectangular grid."
        )
    down = (down - skew * right) / np.sqrt(1 - skew**2)
    thickness_mm = float(thickness_mm) if 0 < thickness_mm < MAX_LENGTH_MM else 1.0
    first = Placement(as_vector(first_pixel_mm), as_vector(right), as_vector(down), thickness_mm)
    return Plane.from_first_pixel(shape, (between_rows, between_columns), first)


@dataclass(frozen=True)
class Note:
    """What lzoom adds to a file it writes, because the format has no field for it."""

    record: Record
    units: str = UNKNOWN
    modality: str = UNKNOWN
    slices: list[list[float]] = field(default_factory=list)
    """In NIfTI and TIFF, the exact position and thickness of each slice."""

    def encode(self) -> str:
        return json.dumps({"lzoom": {**vars(self), "record": dict(self.record)}})

    @classmethod
    def decode(cls, text: str | bytes) -> "Note | None":
        """None for text that is not a note, such as another program's comment."""
        try:
            fields = json.loads(text)["lzoom"]
            slices = np.array(fields["slices"], float).tolist()
            units, modality = printable(fields["units"]), printable(fields["modality"])
            return cls(dict(fields["record"]), units, modality, slices)
        except (AttributeError, KeyError, TypeError, ValueError):
            return None
