"""Gather the frames of a file or a folder into one series, in order of position."""

import re
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from lzoom_cli.io.dicom.header import Frame, NotASlice, not_a_slice, read_frames
from lzoom_cli.io.dicom.kinds import PROJECTIONS, is_index
from lzoom_cli.io.dicom.pixels import open_dataset
from lzoom_cli.io.dicom.study import text
from lzoom_cli.io.image_files import NoSeries, dicom_head, is_projection, reading, walk_files
from lzoom_cli.io.ledger import keeping, will_read
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.limits import check_slice_count
from lzoom_cli.model.volume import Volume


def read_dicom(path: Path, series: str | None) -> Volume:
    if path.is_dir():
        frames = _pick(path, _gather(path, series), series)
    else:
        with reading(path, "DICOM"):
            dataset = open_dataset(path)
            if is_index(dataset):
                return read_dicom(path.parent, series)
            frames = _pick(path, [read_frames(path, dataset)], series)
    check_slice_count(len(frames), str(path))
    numbered = sorted(frames, key=_instance_order)
    ranks = _by_position(numbered)
    frames = [numbered[rank] for rank in ranks]
    will_read(*(frame.file.pixels.path for frame in frames))
    first = frames[0].file
    return Volume(
        [frame.plane for frame in frames],
        lambda index: frames[index].load(),
        first.note.record if first.note else {},
        first.facts,
        instance_ranks=ranks,
    )


def _gather(folder: Path, series: str | None) -> list[list[Frame]]:
    """Each series in the folder or, if it has no slices of its own, in the folders below it.

    Files of other kinds are passed over. A damaged file is not: it may be a missing slice.
    """
    found: dict[str, list[Frame]] = defaultdict(list)
    example = ""
    for parent, paths in walk_files(folder):
        for path in map(Path, paths):
            try:
                with keeping(None):
                    frames = _frames_if_dicom(path, series)
                for frame in frames:
                    found[frame.file.series_uid].append(frame)
                # An earlier output may lie here too. It is an input only if it is picked.
                if frames and not frames[0].file.note:
                    will_read(path)
            except NotASlice as refusal:
                example = example or str(refusal)
        if found and parent == folder:
            break
    if not found:
        remedy = example or "give the folder that holds the series, or one image file."
        raise NoSeries(f"{folder} holds no DICOM slices{':' if example else ';'} {remedy}")
    return list(found.values())


def _frames_if_dicom(path: Path, series: str | None) -> list[Frame]:
    with reading(path, "DICOM"):
        if not (head := dicom_head(path)):
            if path.suffix.lower() == ".dcm":
                warn(f"{path} is not DICOM and was passed over; if it was a slice, copy it again.")
            return []
        if is_projection(head):  # Parsing a scan's thousands of views would take a minute.
            raise not_a_slice(path, PROJECTIONS)
        dataset = open_dataset(path)
        names = text(dataset, "SeriesNumber"), text(dataset, "SeriesInstanceUID")
        try:
            return read_frames(path, dataset)
        except Exception:
            if series is None or series in names or not all(names):
                raise
            return []  # A fault in a series that was not asked for.


def _pick(path: Path, found: list[list[Frame]], series: str | None) -> list[Frame]:
    matches = [frames for frames in found if series is None or series in _names(frames)]
    if len(matches) == 1:
        return matches[0]
    fault = f"holds {len(matches) or 'no'} series" + ("" if series is None else f" called {series}")
    listing = "".join(f"\n  {_describe(frames)}" for frames in matches or found)
    raise InputError(f"{path} {fault}; pick one with --series, by number or UID:{listing}")


def _names(frames: list[Frame]) -> tuple[str, str]:
    return frames[0].file.facts["series_number"], frames[0].file.series_uid


def _describe(frames: list[Frame]) -> str:
    number, series_uid = _names(frames)
    _, rows, columns = frames[0].plane.grid.shape
    size = f"{len(frames)} slice{'s' * (len(frames) > 1)} of {columns} x {rows}"
    parts = (frames[0].file.facts["description"], size, f"UID {series_uid}")
    return f"{number or '-'}: {', '.join(filter(None, parts))}"


def _instance_order(frame: Frame) -> tuple[int, str, int]:
    """Files of one Instance Number go by the numbers in their names."""
    name = re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(frame.file.pixels.path))
    return frame.file.instance, name, frame.index


def _by_position(frames: list[Frame]) -> list[int]:
    """Along the commonest normal; against it only if lzoom wrote them so, to match their scan."""
    normals = Counter(tuple(frame.plane.placement.normal.round(6)) for frame in frames)
    normal = normals.most_common(1)[0][0]
    depths_mm = np.dot([frame.plane.first_pixel_mm for frame in frames], normal).round(6)
    if frames[0].file.note and np.all(np.diff(depths_mm) <= 0):
        return list(range(len(frames)))
    return np.argsort(depths_mm, kind="stable").tolist()
