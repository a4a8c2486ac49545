"""Files and folders that users bring and lzoom cannot take as they are, told by their content."""

import re
import struct
from collections import Counter
from contextlib import suppress
from pathlib import Path

import olefile

from lzoom_cli.io.image_files import picture_files, printable, reading
from lzoom_cli.model.errors import InputError

_HEAD_BYTES = 2**15
_OLE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_ZEISS = {".xrm": "single picture", ".txm": "reconstruction"}
_MRC = ".mrc", ".st", ".ali", ".preali"
_METAIMAGE = re.compile(rb"^\s*(ObjectType|NDims|DimSize)\s*=", re.MULTILINE)
_MOST_MEASUREMENTS = 64
_FEWEST_VIEWS = 8


def is_zeiss(path: Path) -> bool:
    """Whether it is a Zeiss scanner's file of projections."""
    if not _head(path).startswith(_OLE) or (ending := path.suffix.lower()) in _ZEISS:
        return False
    with suppress(Exception), olefile.OleFileIO(str(path)) as file:  # Its reader names any damage.
        return bool(file.exists("ImageInfo"))
    return ending == ".txrm"


def is_mrc(path: Path) -> bool:
    """Older files lack the mark."""
    head = _head(path)
    return head[208:211] == b"MAP" or (len(head) > 1024 and path.suffix.lower() in _MRC)


def _head(path: Path) -> bytes:
    with suppress(OSError):  # Whoever opens it next says why.
        if path.is_file():
            with path.open("rb") as file:
                return file.read(_HEAD_BYTES)
    return b""


def refuse_if_known(path: Path) -> None:
    """Say what a file of a format that lzoom does not read is, and what to do with it."""
    with reading(path, "a file"), path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if is_zeiss(path) or is_mrc(path):
        raise InputError(
            f"{path} is read only as a scan's projections; export an image as TIFF or NIfTI."
        )
    if kind := _kind(head, path.suffix.lower()):
        raise InputError(f"{path} is {kind}.")


def _kind(head: bytes, ending: str) -> str | None:
    if ending in _ZEISS:
        return (
            f"a Zeiss scanner's {_ZEISS[ending]}, which lzoom does not read; give the scan's "
            ".txrm, and export an image as TIFF or DICOM"
        )
    if ending == ".txrm":
        return "no Zeiss scanner's file, or a damaged one; copy it again"
    if head.startswith(_OLE):
        return "an OLE file, as of Zeiss's scanners or of old Excel; export TIFF or CSV"
    if _is_twix(head, ending):
        return "Siemens's raw MRI data (twix); convert it with siemens_to_ismrmrd, and import that"
    if ending in (".mha", ".mhd") or _METAIMAGE.search(head[:256]):
        return (
            "a MetaImage; if it holds projections, give the XML of RTK's geometry, beside it, and "
            "if an image, save it as NIfTI or NRRD"
        )
    return None


def _is_twix(head: bytes, ending: str) -> bool:
    """Newer files begin with 0 and a count of measurements, and older ones with their protocol."""
    if b"\0" not in head[:8] or len(head) < 16:
        return False
    first, count = struct.unpack_from("<II", head)
    begins_so = (first == 0 and 0 < count <= _MOST_MEASUREMENTS) or head[8:15] == b"Config\0"
    return b"<XProtocol>" in head or (ending == ".dat" and begins_so)


class HoldsPictures(InputError):
    """A folder of pictures that is no image, and is most likely a scan's projections."""

    facts: dict[str, object]


def refuse_if_pictures(folder: Path) -> None:
    """For a folder that cannot be read as an image. Its subfolders count if it has no pictures."""
    files = picture_files(folder)
    if len(files) < _FEWEST_VIEWS:
        with reading(folder, "a folder"):
            below = [each for each in sorted(folder.glob("[!.]*")) if each.is_dir()]
        files += [file for each in below for file in picture_files(each)]
    if len(files) < _FEWEST_VIEWS:
        return
    names = Counter(re.sub(r"\d+", "#", file.relative_to(folder).as_posix()) for file in files)
    series = [f"{count} like {printable(name)}" for name, count in names.most_common(4)]
    remedy = "make a scan of them with `lzoom import`, and give it their geometry"
    error = HoldsPictures(
        f"{folder} holds pictures ({', '.join(series)}) that seem to be projections, and not an "
        f"image; {remedy}."
    )
    error.facts = {
        "format": "folder of pictures",
        "pictures": len(files),
        "series": series,
        "next": remedy,
    }
    raise error
