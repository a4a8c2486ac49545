"""Which of a folder's pictures are a scan's views, and in what order."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np

from lzoom_cli.io.image_files import picture_files, printable, reading
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.util.arrays import Array

_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_NAMES = {
    "dark": re.compile(r"dark|(?<![a-z])(df|dc|di|offsets?|black)(?![a-z])"),
    "flat": re.compile(
        r"flat|white|bright|open.?beam|(?<![a-z])(ff|ob|io|air|gain|refs?|references?)(?![a-z])"
    ),
    "preview": re.compile(r"preview|thumb"),
}
"""Darks come first, since `dark_ref` and `flatdark` are darks."""
_FEWEST_VIEWS = 8


def role_of(name: str) -> str | None:
    """`dark`, `flat` or `preview`, if pictures or a folder of this name are usually that."""
    return next((role for role, words in _NAMES.items() if words.search(name.lower())), None)


def by_pattern(files: Iterable[Path]) -> dict[str, list[Path]]:
    """The series of like names, each in the order of its numbers."""
    found = defaultdict(list)
    for path in sorted(files, key=_numbers):
        found[pattern_of(path)].append(path)
    return found


def pattern_of(path: Path) -> str:
    return (_NUMBER.sub("#", path.stem) + path.suffix).lower()


def subfolders(folder: Path) -> list[Path]:
    with reading(folder, "a folder"):
        return [each for each in sorted(folder.glob("[!.]*")) if each.is_dir()]


def views_folder(folder: Path) -> Path:
    """The folder itself or, if it holds no run of views, the only subfolder that does."""

    def holds_views(place: Path) -> bool:
        return sum(not role_of(each.stem) for each in picture_files(place)) >= _FEWEST_VIEWS

    below = [] if holds_views(folder) else subfolders(folder)
    below = [each for each in below if not role_of(each.name) and holds_views(each)]
    if len(below) > 1 and not picture_files(folder):
        names = listed([each.name for each in below])
        raise InputError(f"{folder} holds several folders of pictures ({names}); give one.")
    return below[0] if len(below) == 1 else folder


def find_views(folder: Path, taken: Collection[Path] = ()) -> list[Path]:
    """The longest numbered series, but for the pictures that are `taken` for flats and darks."""
    resolved = {each.resolve() for each in taken}
    files = picture_files(folder)
    found = by_pattern(each for each in files if not (taken and each.resolve() in resolved))
    if not found:
        raise InputError(f"{folder} holds no TIFF, PNG, BMP or JPEG pictures; give their folder.")
    longest = max(map(len, found.values()))
    plain = [name for name in found if not role_of(name) and 4 * len(found[name]) > longest]
    names = sorted(plain or found, key=lambda name: -len(found[name]))
    views = found[names[0]]
    if len(names) > 1 and 4 * len(found[names[1]]) > len(views):
        series = [f"{len(found[name])} like {name}" for name in names]
        raise InputError(
            f"{folder} holds several series of pictures ({listed(series)}); keep one in it, and "
            "give any flats and darks with --flat and --dark."
        )
    return views


def warn_of_others(views: list[Path], used: Collection[Path] = ()) -> None:
    """Of the pictures beside the views that are not `used` as flats and darks either."""
    known = {each.resolve() for each in used}
    rest = set(picture_files(views[0].parent)) - set(views)
    if others := [each for each in sorted(rest) if each.resolve() not in known]:
        warn(
            f"the views are the {len(views)} pictures named like "
            f"{printable(pattern_of(views[0]))}. Left out: {described(others)}; give any flats "
            "and darks with --flat and --dark."
        )


def described(files: Iterable[Path]) -> str:
    series = by_pattern(files).items()
    return listed([f"{len(own)} like {name}" if own[1:] else own[0].name for name, own in series])


def steps_of(views: list[Path]) -> Array:
    """Each view's place in its scan, from 0, by the number in its name that counts the views.

    Time stamps do not, and rounded angles may not: their steps are no multiples of the usual one.
    """
    rises = np.diff(numbers := np.array([_numbers(path) for path in views]), axis=0)
    for at in np.flatnonzero(~rises.any(axis=1)):
        raise InputError(
            f"{views[0].parent} holds {listed([views[at].name, views[at + 1].name])}, which have "
            "the same number; remove one."
        )
    counted = []
    for column in numbers.T if len(rises) else ():
        rise, is_clock = np.diff(column), np.ptp(column) > 100 and (column % 100 < 60).all()
        if not is_clock and (usual := np.quantile(rise, 0.4, method="lower")) > 0:
            steps = np.rint(rise / usual)
            if steps.min() == 1 and np.abs(rise / usual - steps).max() < 0.2:
                counted.append(np.r_[0, np.cumsum(steps)].astype(np.int64))
    return min(counted, key=lambda steps: steps[-1], default=np.arange(len(views)))


def first_number(views: list[Path]) -> int | None:
    """That of the first view, if the last number in the names rises by ones."""
    ends = [_numbers(each)[-1:] for each in (views[0], views[-1])]
    if not ends[0] or ends[1][0] - ends[0][0] != steps_of(views)[-1]:
        return None
    return int(ends[0][0])


def _numbers(path: Path) -> list[float]:
    return [float(number) for number in _NUMBER.findall(path.stem)]


def listed(names: list[str]) -> str:
    return printable(", ".join(names[:4])) + (", ..." if len(names) > 4 else "")
