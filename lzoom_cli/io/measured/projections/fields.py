"""The pictures that are a scan's flats or darks: as the user names them, or as is usual."""

import glob
import re
from pathlib import Path

import numpy as np

from lzoom_cli.io.image_files import picture_files
from lzoom_cli.io.measured.projections import series
from lzoom_cli.io.measured.projections.pictures import is_picture, read_pictures
from lzoom_cli.io.measured.stored import Index, Stored
from lzoom_cli.model.errors import InputError, note, warn
from lzoom_cli.util.arrays import Array

_WORD = re.compile(r"[a-z]+")
_BRIGHTEST_FLAT = 100.0
"""Times a view's brightest. Beside a brighter flat, the views have been corrected already."""


def named_files(text: object, home: Path | None) -> list[Path]:
    """The pictures that `--flat` or `--dark` names, if it does: one, a folder, or a pattern.

    A pattern that matches nothing here is tried in `home`, the scan's folder.
    """
    if not isinstance(text, str):
        return []
    if (path := Path(text)).is_dir():
        found = series.by_pattern(picture_files(path))
        if len(found) != 1:
            held = f"pictures named like {series.listed(list(found))}" if found else "no pictures"
            raise InputError(
                f"{path} holds {held}; give a folder of the flat or of the dark frames alone, or a "
                "pattern such as 'flat_*.tif'."
            )
        return next(iter(found.values()))
    if path.exists() or not glob.has_magic(text):
        return [path] if is_picture(path) else []
    for root in filter(None, (Path(), home)):
        if names := sorted(glob.glob(text, root_dir=root)):  # noqa: PTH207 (it may be absolute)
            return [root / name for name in names]
    raise InputError(f"no file matches {text}; check the pattern.")


def read_field(files: list[Path]) -> Stored:
    """Each series of like names may be one stack, and all their frames count."""
    parts = [_as_frames(read_pictures(own)) for own in series.by_pattern(files).values()]
    if len(parts) == 1:
        return parts[0]
    if len({part.shape[1:] for part in parts}) > 1:
        raise InputError(f"{series.described(files)} differ in size; give frames of one size.")
    places = [(part, at) for part in parts for at in range(part.shape[0])]

    def read(index: Index) -> Array:
        frames = [part.read((slice(at, at + 1), *index[1:])) for part, at in places[index[0]]]
        return np.concatenate(frames)

    return Stored((len(places), *parts[0].shape[1:]), read, is_packed=True)


def find_field(role: str, folder: Path, views: list[Path], data: Stored) -> list[Path]:
    """The flats or the darks beside the views or in subfolders, if they look the part."""
    own_words = set(_WORD.findall(series.pattern_of(views[0])))
    beside = {*picture_files(folder), *picture_files(views[0].parent)} - set(views)

    def role_of(file: Path) -> str | None:
        """A white oak's darks are no flats."""
        return series.role_of(
            _WORD.sub(lambda word: "" if word[0] in own_words else word[0], file.stem.lower())
        )

    files = [each for each in sorted(beside) if role_of(each) == role]
    for place in sorted({*series.subfolders(folder), *series.subfolders(views[0].parent)}):
        if place != views[0].parent and (named := series.role_of(place.name)):
            files += [each for each in picture_files(place) if (role_of(each) or named) == role]
    if not files:
        return []
    if fault := _fault(role, files, data):
        warn(
            f"the {role} field seems to be {series.described(files)}, but {fault}, so it is left "
            f"out; `lzoom import --{role}` sets it."
        )
        return []
    where = "" if files[0].parent == views[0].parent else f" in {files[0].parent}"
    note(
        f"the {role} field is {series.described(files)}{where}; `lzoom import --{role}` sets "
        "another."
    )
    return files


def _fault(role: str, files: list[Path], data: Stored) -> str | None:
    try:
        frames, views = read_field(files), _as_frames(data)
    except InputError:
        return "cannot be read as one stack"
    if frames.shape[1:] != views.shape[1:]:
        return "is not of the views' size"
    level, view = float(np.nanmean(_middle(frames))), _middle(views)
    if role == "dark":
        return None if level < np.nanmean(view) else "is no darker than the views"
    if not 0.9 * np.nanmean(view) < level < _BRIGHTEST_FLAT * np.nanquantile(view, 0.99):
        return "is not as bright as the views' open beam"
    return None


def _middle(frames: Stored) -> Array:
    at = frames.shape[0] // 2
    return frames.read((slice(at, at + 1), slice(None), slice(None))).astype(np.float32)


def _as_frames(stored: Stored) -> Stored:
    if len(stored.shape) != 2:
        return stored
    return Stored((1, *stored.shape), lambda index: stored.read(index[1:])[None], is_packed=True)
