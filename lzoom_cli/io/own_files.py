"""How a file shows that lzoom wrote it, and in which run."""

import json
import re
import zlib
from contextlib import suppress
from pathlib import Path

from lzoom_cli.io import figure_files
from lzoom_cli.io.image_files import GZIP, is_dicom, is_nifti, is_projection
from lzoom_cli.io.images import read_images
from lzoom_cli.io.ledger import keeping
from lzoom_cli.io.scan_file import is_scan_file, read_scan_file
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import Record

_HEAD_BYTES = 2**16
_NOTE = b'{"lzoom": {"record": {"version"'
_PAGE = re.compile(rb"<!doctype html>.{0,400}<title>(Assessment: )?lzoom ", re.DOTALL)
_BATCH = re.compile(
    rb"<!doctype html>.{0,400}<title>lzoom batch: "
    rb"|name,status,output,misfit,lambda,flags,findings,warnings,error"
    rb"(,noise,fwhm_mm,diameter_mm,diameter_low_mm,diameter_high_mm)?\n",
    re.DOTALL,
)
_TABLE = re.compile(
    rb"(lambda,misfit,held_out_error(,rmse,psnr,ssim)?"
    rb"|frequency_per_mm,(nps|ttf(,frequency_z_per_mm,ttf_z)?)"
    rb"|diameter_mm,contrast,recovered,d_prime(,d_prime_low,d_prime_high)?"
    rb"|dose_fraction,image,lambda,noise,[a-z_,]+|x_mm,y_mm,z_mm,status,[a-z_\d,]+)\n"
)


def is_own(file: Path, command: str | None = None) -> bool:
    """Whether lzoom, or this `command` of it, wrote a file. A link is its maker's.

    Images carry the record. A page is known by its title, and a table by its columns, since a
    record would be in their readers' way. Older contact sheets go by the page beside them.
    """
    head = _head(file)
    if is_dicom(head) or is_nifti(head):
        _, note, fields = head.partition(_NOTE)
        return bool(note) and (command is None or f'"command": "{command}"'.encode() in fields[:64])
    if head.startswith(figure_files.PNG):
        is_older = b"Matplotlib" in head and is_own(file.with_name("index.html"))
        return is_older or bool(record_in(file))
    if command == "batch" or _BATCH.match(head):
        return command == "batch" and bool(_BATCH.match(head))
    return bool(_TABLE.match(head) or _PAGE.match(head))


def record_in(file: Path) -> Record:
    """Empty unless the file has a record, and is whole. The file does not count as an input."""
    with keeping(None), suppress(InputError, OSError, SyntaxError, ValueError):
        head = _head(file)
        if figure_files.is_figure(head):
            return figure_files.record_in(file, head)
        if is_scan_file(file):
            return read_scan_file(file).record
        if is_dicom(head) and is_projection(head):
            note = head[head.index(_NOTE) :].decode("latin-1")
            return json.JSONDecoder().raw_decode(note)[0]["lzoom"]["record"]
        images = read_images(file, volume=0 if is_nifti(head) else None)
        images.load(len(images) - 1)
        return images.record
    return {}


def _head(file: Path) -> bytes:
    """Unpacked. Empty for anything but a regular file that can be read."""
    with suppress(OSError, zlib.error):
        if file.is_file() and not file.is_symlink():
            with file.open("rb") as stream:
                head = stream.read(_HEAD_BYTES)
            if head.startswith(GZIP):
                return zlib.decompressobj(zlib.MAX_WBITS + 16).decompress(head, _HEAD_BYTES)
            return head
    return b""
