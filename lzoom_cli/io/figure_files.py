"""lzoom's record within a figure, where no viewer shows it."""

import json
import re
import struct
import zlib
from pathlib import Path

from PIL import Image

from lzoom_cli.model.image import Record

ENDINGS = ".png", ".pdf", ".svg"
PNG = b"\x89PNG"
_PDF, _SVG = b"%PDF", b"<?xml"
_PNG_HEADER_BYTES, _KEY = 33, "lzoom"
_COMMENT = re.compile(rb"(?:%|<!-- )lzoom (\{.*\})(?:\nstartxref\s+\d+\s+%%EOF| -->\n</svg>)\s*\Z")


def is_figure(head: bytes) -> bool:
    return head.startswith((PNG, _PDF, _SVG))


def add_record(figure: Path, record: Record) -> None:
    """As a text chunk after a PNG's header, or else as a comment just before the end."""
    content, text = figure.read_bytes(), json.dumps(dict(record))
    if content.startswith(PNG):
        chunk = f"tEXt{_KEY}\0{text}".encode()
        added = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        at = _PNG_HEADER_BYTES
    elif content.startswith(_PDF):
        added, at = f"%{_KEY} {text}\n".encode(), content.rindex(b"startxref")
    else:
        added, at = f"<!-- {_KEY} {text} -->\n".encode(), content.rindex(b"</svg>")
    figure.write_bytes(content[:at] + added + content[at:])


def record_in(figure: Path, head: bytes) -> Record:
    """Empty unless it has one, and is whole."""
    if not head.startswith(PNG):
        comment = _COMMENT.search(figure.read_bytes()[-1024:])
        return dict(json.loads(comment[1])) if comment else {}
    with Image.open(figure, formats=["PNG"]) as picture:
        picture.verify()
        return dict(json.loads(picture.info.get(_KEY, "{}")))
