"""Tells a scanner's header by its content, and finds the one in a folder."""

from contextlib import suppress
from pathlib import Path
from types import ModuleType

from lzoom_cli.io.image_files import printable, reading
from lzoom_cli.io.measured.contents import Contents
from lzoom_cli.io.measured.headers import nikon, rtk, skyscan, waygate
from lzoom_cli.model.errors import InputError, note
from lzoom_cli.settings.measured import CtImport

FORMAT = "scanner's header"
_READERS = (nikon, waygate, skyscan, rtk)
"""Each has the `ENDINGS` and the `SIGNATURE` of its header, `read`, and `series`: a name for the
pictures that a header describes, or None if they are not there."""
_ENDINGS = {ending for reader in _READERS for ending in reader.ENDINGS}
_HEAD_BYTES, _MOST_HEADERS = 2**14, 64


def find_headers(path: Path) -> list[Path]:
    """The file, if it is a header. Of a folder, one for each scan whose pictures it holds."""
    if not path.is_dir():
        return [path] if _reader(path) else []
    with reading(path, "a folder"):
        files = [each for each in path.glob("[!.]*") if each.suffix.lower() in _ENDINGS]
    found: dict[str, Path] = {}
    # A copy's name, like that of a reconstruction's log, is longer than the original's.
    for file in sorted(files, key=lambda each: (len(each.name), each.name))[:_MOST_HEADERS]:
        reader = _reader(file)
        if reader and (series := reader.series(file)) is not None:
            found.setdefault(series, file)
    return list(found.values())


def read_header(source: Path, headers: list[Path], given: CtImport) -> Contents:
    """`headers` are those found in `source`."""
    if len(headers) > 1:
        names = printable(", ".join(header.name for header in headers))
        raise InputError(f"{source} holds the headers of several scans ({names}); name one.")
    reader = _reader(header := headers[0])
    assert reader is not None
    if given.dataset and reader is not rtk:
        raise InputError("it describes a folder of pictures; leave out --dataset.")
    if header != source:
        note(f"the geometry is read from {printable(header.name)}.")
    return reader.read(header, given)


def _reader(path: Path) -> ModuleType | None:
    head = b""
    with suppress(OSError):  # Whoever opens it next says why.
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(_HEAD_BYTES).replace(b"\0", b"").lower()  # UTF-16 has zeros.
    if b"\x01" in head[:128] or head.startswith((b"ii*", b"mm*", b"\x89")):
        return None
    return next((reader for reader in _READERS if reader.SIGNATURE.search(head)), None)
