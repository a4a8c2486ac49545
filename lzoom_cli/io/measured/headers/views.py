"""The pictures that a header describes, and what else the scanners' readers share."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lzoom_cli.io.image_files import TIFF_ENDINGS, picture_files, printable
from lzoom_cli.io.ledger import will_read
from lzoom_cli.io.measured.headers.ini import Ini
from lzoom_cli.io.measured.projections import pictures
from lzoom_cli.io.measured.projections import series as like_names
from lzoom_cli.io.measured.stored import Stored
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.settings.base import flag_of
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.arrays import Array

DOUBTS = frozenset({"direction", "feed", "center_row", "center", "detector_tilt"})
"""Readers of these headers disagree on every sign."""
LAMINOGRAPHY_DEG = 2.0
"""An axis that leans further towards the source is no misalignment."""
_LAST_NUMBER = re.compile(r"\d+$")


@dataclass(frozen=True, eq=False)
class Views:
    data: Stored
    steps: Array
    """Each picture's place in the scan, from 0. Missing pictures leave gaps."""

    def middle(self, axis: int) -> float:
        return (self.data.shape[axis] - 1) / 2


def named(folder: Path, *prefixes: str, digits: int | None = None) -> dict[int, Path]:
    """By number, the pictures whose names are digits after the first prefix that has any.

    `digits` is their least number, if the header gives it.
    """
    files = picture_files(folder)
    for prefix in filter(None, prefixes):
        pattern = re.compile(
            rf"{re.escape(prefix)}([_ -]?)(\d{{{min(digits or 1, 9)},9}})", re.IGNORECASE
        )
        found = [(match, path) for path in files if (match := pattern.fullmatch(path.stem))]
        # Beside `a0001.tif` may lie another scan's `a20001.tif`, or a preview `a0001.bmp`.
        kinds = [
            (
                path.suffix.lower() not in TIFF_ENDINGS,
                match[1],
                len(match[2]) * (match[2][0] == "0"),
            )
            for match, path in found
        ]
        if counts := Counter(kind for kind in kinds if kind[2]) or Counter(kinds):
            is_other, mark, width = min(counts, key=lambda kind: (kind[0], kind[2], -counts[kind]))
            series = {
                int(match[2]): path
                for (match, path), kind in zip(found, kinds, strict=True)
                if kind[:2] == (is_other, mark) and width in (0, len(match[2]))
            }
            if not _continues_outside(series, files):
                return series
    return {}


def _continues_outside(series: dict[int, Path], files: list[Path]) -> bool:
    """The prefix `part_01` finds `part_0100` to `part_0199`, in the midst of another series."""
    neighbours = {_renumbered(series[min(series)], -1), _renumbered(series[max(series)], 1)}
    return not neighbours.isdisjoint(files)


def _renumbered(file: Path, by: int) -> Path:
    stem = _LAST_NUMBER.sub(lambda old: str(int(old[0]) + by).zfill(len(old[0])), file.stem)
    return file.with_stem(stem)


def renamed(folder: Path) -> dict[int, Path]:
    """A folder's one long series, whatever its name."""
    if not picture_files(folder):
        return {}
    like_names.warn_of_others(views := like_names.find_views(folder))
    numbers = (like_names.first_number(views) or 0) + like_names.steps_of(views)
    return dict(zip(numbers.tolist(), views, strict=True))


def read_views(
    header: Path,
    files: dict[int, Path],
    count: int | None,
    first: int,
    spare: int = 0,
    may_close: bool = True,
) -> Views:
    """The `count` views that are numbered from `first`, without a closing picture after them.

    The last `spare` may be absent without a word. Without `may_close`, no closing picture is
    expected.
    """
    if not files:
        raise InputError(
            f"{header} describes a scan whose pictures are not beside it; keep it in their folder."
        )
    will_read(*files.values())  # Those that are left out are raw data too.
    if not count:
        count, first = len(files), min(files)
    # Only numbers that run past the scan's last show that they were counted from elsewhere.
    if len(files) >= count and max(files) >= first + count + may_close:
        first = min(files)
    first = min(first, *files)
    kept = sorted(number for number in files if number < first + count)
    if len(kept) < min(count, max(2, count // 20)):
        raise InputError(
            f"{header} counts {count} pictures, but only {len(kept)} are there; restore the others."
        )
    if missing := sorted(set(range(first, first + count - spare)) - set(kept)):
        warn(
            f"{len(missing)} of the {count} pictures of {header} are missing, from number "
            f"{missing[0]}{_name_of(missing[0], files)}; the others keep their angles."
        )
    if len(files) > len(kept) + 1:
        warn(
            f"{header} counts {count} pictures, so the {len(files) - len(kept)} after "
            f"{printable(files[kept[-1]].name)} are left out."
        )
    data = pictures.read_pictures([files[number] for number in kept])
    names = tuple(printable(files[number].name) for number in kept)
    return Views(replace(data, names=names), np.array(kept) - first)


def _name_of(number: int, files: dict[int, Path]) -> str:
    known = min(files)
    return f" ({printable(_renumbered(files[known], number - known).name)})"


def is_resized(ini: Ini, views: Views, keys: tuple[str, str], given: Setup) -> bool:
    """Whether the header's offsets no longer hold. `keys` are those of its rows and columns."""
    rows, bins = views.data.shape[1:]
    stated = [ini.count(key) or own for key, own in zip(keys, (rows, bins), strict=True)]
    if stated != [rows, bins] and given.pitch is None:
        raise InputError(
            f"{ini.path} describes pictures of {stated[1]} x {stated[0]} pixels, but they have "
            f"{bins} x {rows}; if they were binned or cropped, run `lzoom import` with their "
            "--pitch, and --center-row unless that is the middle."
        )
    return stated != [rows, bins]


def check_complete(header: Path, setup: Setup, given: Setup, **keys: str) -> None:
    """`keys` are the header's names for the settings that it or a flag must give."""
    known = given.only(Setup).over(setup)
    for name, key in keys.items():
        if getattr(known, name) is None and not (known.vectors or (name == "angles" and known.arc)):
            flag = "--arc" if name == "angles" else flag_of(name)
            raise InputError(
                f"{header} gives no {key}; restore that line, or run `lzoom import` with {flag}."
            )


def level(counts: float | None) -> Stored | None:
    """An open beam that is the same in every pixel."""
    return Stored.of(np.array([counts])) if counts else None
