"""The University of Helsinki's folders of pictures, which a text file beside them describes."""

import re
from pathlib import Path

from lzoom_cli.io.image_files import reading
from lzoom_cli.io.lengths import mm_per
from lzoom_cli.io.text import read_text
from lzoom_cli.model.choices import Beam, Values
from lzoom_cli.model.errors import InputError
from lzoom_cli.settings.measured import Setup

LAYOUT = "Helsinki folder"
_ENTRY = re.compile(r"^[^\S\n]*(\w+)[^\S\n]*=(.*)$", re.MULTILINE)
_MOST_BYTES, _MOST_TEXTS = 2**16, 16


def find_metadata(folder: Path) -> Path | None:
    if not folder.is_dir():
        return None
    with reading(folder, "a folder"):
        texts = sorted(path for path in folder.iterdir() if path.suffix.lower() == ".txt")
        small = [path for path in texts if path.is_file() and path.stat().st_size < _MOST_BYTES]
    for path in small[:_MOST_TEXTS]:
        try:
            if {"distancesourceorigin", "angleinterval"} <= _entries(path).keys():
                return path
        except InputError:
            continue  # Some other file.
    return None


def read_metadata(path: Path) -> Setup:
    entries = _entries(path)

    def number(key: str) -> float:
        try:
            return float(entries[key.lower()].replace(",", "."))
        except (KeyError, ValueError):
            raise InputError(f"{path} gives no number for {key}; add a line `{key}=...`.") from None

    def mm(key: str, unit_key: str) -> float:
        if (scale := mm_per(entries.get(unit_key.lower(), "mm"))) is None:
            raise InputError(f"{path} has an unknown {unit_key}; give mm, um, cm or m.")
        return number(key) * scale

    views, first, step = (number(key) for key in ("NumberImages", "AngleFirst", "AngleInterval"))
    if not 1 <= views <= 2**20:
        raise InputError(f"{path} has NumberImages={views:g}; give the number of pictures.")
    return Setup(
        geometry=Beam.CONE_FLAT,
        angles=tuple(first + step * view for view in range(int(views))),
        pitch=mm("PixelSize", "PixelSizeUnit"),
        source_origin=mm("DistanceSourceOrigin", "DistanceUnit"),
        source_detector=mm("DistanceSourceDetector", "DistanceUnit"),
        values=Values.COUNTS,
    )


def is_helical(path: Path) -> bool:
    return bool(re.search("helical|spiral", _entries(path).get("geometrytype", ""), re.IGNORECASE))


def _entries(path: Path) -> dict[str, str]:
    return {key.lower(): value.strip() for key, value in _ENTRY.findall(read_text(path))}
