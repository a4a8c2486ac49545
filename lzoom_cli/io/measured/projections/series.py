"""Which of a folder's pictures are a scan's views, and in what order."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from lzoom_cli.io.image_files import picture_files, printable
from lzoom_cli.model.errors import InputError, warn

_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_NO_VIEW = re.compile(r"flat|dark|white|bright|preview|thumb|(?<![a-z])(ref|gain|ff|df)(?![a-z])")


def find_frames(folder: Path) -> list[Path]:
    """Those of a flat or a dark field: one series, whose numbering does not matter."""
    found = _by_pattern(folder)
    if len(found) > 1:
        raise InputError(
            f"{folder} holds pictures named like {_listed(list(found))}; give a folder of the flat "
            "or of the dark frames alone."
        )
    return next(iter(found.values()))


def find_views(folder: Path, has_angles: bool) -> list[Path]:
    """The longest numbered series. Unless each view `has_angles`, it must have no gap."""
    found = _by_pattern(folder)
    longest = max(map(len, found.values()))
    plain = [name for name in found if not _NO_VIEW.search(name) and 4 * len(found[name]) > longest]
    names = sorted(plain or found, key=lambda name: -len(found[name]))
    views = found[names[0]]
    if len(names) > 1 and 4 * len(found[names[1]]) > len(views):
        series = [f"{len(found[name])} like {name}" for name in names]
        raise InputError(
            f"{folder} holds several series of pictures ({_listed(series)}); keep one in it, and "
            "give any flats and darks with --flat and --dark."
        )
    others = [
        paths[0].name if len(paths) == 1 else f"{len(paths)} like {name}"
        for name, paths in found.items()
        if name != names[0]
    ]
    if others:
        warn(
            f"the views are the {len(views)} pictures named like {printable(names[0])}. Left out: "
            f"{_listed(others)}; give any flats and darks with --flat and --dark."
        )
    if gap := _gap(folder, views):
        if not has_angles:
            raise InputError(f"{gap}; restore what is missing, or list the angles with --angles.")
        warn(f"{gap}; check that the angles are those of the pictures that are there.")
    return views


def _by_pattern(folder: Path) -> dict[str, list[Path]]:
    found = defaultdict(list)
    for path in sorted(picture_files(folder), key=_numbers):
        found[(_NUMBER.sub("#", path.stem) + path.suffix).lower()].append(path)
    if not found:
        raise InputError(f"{folder} holds no TIFF, PNG, BMP or JPEG pictures; give their folder.")
    return found


def _numbers(path: Path) -> list[float]:
    return [float(number) for number in _NUMBER.findall(path.stem)]


def _gap(folder: Path, views: list[Path]) -> str | None:
    """Where a number that mostly rises by one step does not. Time stamps have no such step."""
    steps = np.diff([_numbers(path) for path in views], axis=0)
    for at in np.flatnonzero(~steps.any(axis=1)):
        raise InputError(
            f"{folder} holds {_listed([views[at].name, views[at + 1].name])}, which have the same "
            "number; remove one."
        )
    for column in steps.T if len(steps) else ():
        usual = np.median(column)
        odd = np.flatnonzero(np.abs(column - usual) > 0.4 * usual)
        if usual > 0 and 0 < len(odd) <= max(1, 0.15 * len(column)):
            before, after = (printable(views[odd[0] + k].name) for k in (0, 1))
            more = f", and in {len(odd) - 1} more places" if len(odd) > 1 else ""
            return f"the numbering in {folder} jumps from {before} to {after}{more}"
    return None


def _listed(names: list[str]) -> str:
    return printable(", ".join(names[:4])) + (", ..." if len(names) > 4 else "")
