"""One scan's views among a folder's files: chosen, put in order, and checked for gaps."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lzoom_cli.io.ctpd.header import Header
from lzoom_cli.io.ctpd.tags import OWN, Tag, as_decimal, as_text, as_whole
from lzoom_cli.io.ctpd.templates import Headers
from lzoom_cli.io.image_files import walk_files
from lzoom_cli.io.ledger import keeping, will_read
from lzoom_cli.model.errors import InputError
from lzoom_cli.util.arrays import Array

_ALIKE = (
    *(Tag.DETECTOR_ROWS, Tag.DETECTOR_COLUMNS, Tag.STORED_ROWS, Tag.STORED_COLUMNS, Tag.SIGNED),
    *(Tag.COLUMN_PITCH, Tag.ROW_PITCH, Tag.DETECTOR_SHAPE, Tag.LOG_FLAG),
)
_LISTED = 20


@dataclass(frozen=True)
class Series:
    """The views of one series and spectrum."""

    views: Sequence[Header]

    @property
    def shared(self) -> Mapping[Tag, bytes]:
        return self.views[len(self.views) // 2].shared

    @property
    def names(self) -> tuple[str, str]:
        return self.text(Tag.SERIES_NUMBER), self.text(Tag.SERIES_UID)

    def text(self, tag: Tag) -> str:
        return as_text(self.shared[tag])

    def column(self, tag: Tag) -> list[bytes]:
        at = OWN.index(tag)
        return [view.own[at] for view in self.views]

    def decimals(self, tag: Tag, default: float) -> Array:
        values = np.array([as_decimal(raw) if raw.strip() else default for raw in self.column(tag)])
        self.require(np.isfinite(values), tag)
        return values

    def floats(self, tag: Tag, count: int = 1, optional: bool = False) -> Array:
        """Views x `count`. An `optional` attribute is 0 if no view has it."""
        column = self.column(tag)
        if optional and not any(column):
            return np.zeros((len(column), count))
        self.require(np.array([len(raw) == 4 * count for raw in column]), tag)
        values = np.frombuffer(b"".join(column), "<f4").reshape(-1, count)
        self.require(np.isfinite(values).all(axis=1), tag)
        return values.astype(np.float64)

    def require(self, is_sound: Array | np.bool_ | bool, tag: Tag) -> None:
        if not np.all(is_sound):
            place = self.views[int(np.argmin(is_sound))].place
            raise InputError(
                f"{place} is DICOM-CT-PD, but its {tag.label} is "
                "missing or impossible; copy or export it again, with its private attributes."
            )

    def __str__(self) -> str:
        number, series_uid = self.names
        count = len(self.views)
        size = f"{count} views" if count > 1 else f"1 view ({self.views[0].place})"
        parts = self.text(Tag.DESCRIPTION), size, f"UID {series_uid}"
        return f"{number or '-'}: {', '.join(filter(None, parts))}"


def read_series(path: Path, name: str | None, spectrum: int | None, hint: str | None) -> Series:
    """`hint` picks a series as `name` does, but only if there is one of that name."""
    headers = Headers()
    with keeping(None):
        for _, files in walk_files(path) if path.is_dir() else [(path, [str(path)])]:
            for file in files:
                headers.add(file)
    will_read(*(view.place.path for view in headers.views))
    if not headers.views:
        unknown = InputError(f"{path} holds no DICOM-CT-PD view that can be read; copy it again.")
        raise headers.faults[0][1] if headers.faults else unknown
    series = _pick(path, _grouped(headers.views, Tag.SERIES_UID), name, hint)
    for series_uid, error in headers.faults:
        if series.names[1].startswith(series_uid):  # A file may end within its UID.
            raise error
    spectra = {
        as_whole(each.shared[Tag.SPECTRUM]): each for each in _grouped(series.views, Tag.SPECTRUM)
    }
    series = _pick_spectrum(path, spectra, spectrum)
    _check_alike(series)
    return _in_order(series, interleaved=len(spectra) > 1)


def _grouped(views: Sequence[Header], tag: Tag) -> list[Series]:
    groups: dict[bytes, list[Header]] = defaultdict(list)
    for view in views:
        groups[view.shared[tag]].append(view)
    if tag == Tag.SERIES_UID and len(groups) == len(views) > 2:
        return _grouped(views, Tag.SERIES_NUMBER)  # Its writer made a new UID for each file.
    return [Series(group) for group in groups.values()]


def _pick(path: Path, found: list[Series], name: str | None, hint: str | None) -> Series:
    if name is None and any(hint in series.names for series in found):
        name = hint
    matches = [series for series in found if name is None or name in series.names]
    if len(matches) == 1:
        return matches[0]
    fault = f"{len(matches) or 'no'} series of projections" + (f" called {name}" if name else "")
    listing = "".join(f"\n  {series}" for series in (matches or found)[:_LISTED])
    raise InputError(
        f"{path} holds {fault}; pick one with --scan-series, by number or UID:{listing}"
    )


def _pick_spectrum(path: Path, found: dict[int, Series], spectrum: int | None) -> Series:
    if spectrum is None and len(found) == 1:
        spectrum = min(found)
    if spectrum is not None and spectrum in found:
        return found[spectrum]
    fault = f"{len(found)} spectra" if spectrum is None else f"no spectrum {spectrum}"
    listing = "".join(
        f"\n  {index}: {len(series.views)} views, such as {series.views[0].place}"
        for index, series in sorted(found.items())[:_LISTED]
    )
    raise InputError(f"{path} holds {fault}; pick one with --spectrum:{listing}")


def _check_alike(series: Series) -> None:
    kinds = {id(view.shared): view for view in series.views}
    uses = Counter(id(view.shared) for view in series.views)
    usual = kinds[uses.most_common(1)[0][0]]
    for view in kinds.values():
        for tag in _ALIKE:
            if view.shared[tag] != usual.shared[tag]:
                raise InputError(
                    f"{view.place} differs from {usual.place} in its {tag.label}; if it is of this "
                    "scan, copy it again, and otherwise remove it."
                )


def _in_order(series: Series, interleaved: bool) -> Series:
    """By Instance Number or, if that tells none apart, by the names of the files."""
    numbers = np.array([as_decimal(raw) for raw in series.column(Tag.INSTANCE_NUMBER)])
    if len(np.unique(numbers)) == 1:
        return Series(sorted(series.views, key=lambda view: (len(view.place.path), view.place)))
    series.require(np.abs(numbers) < 2**31, Tag.INSTANCE_NUMBER)
    order = np.argsort(numbers, kind="stable")
    views, numbers = [series.views[index] for index in order], numbers[order].astype(np.int64)
    steps = np.diff(numbers)
    for at in np.flatnonzero(steps == 0):
        raise InputError(
            f"{views[at].place} and {views[at + 1].place} are both view {numbers[at]} (by Instance "
            "Number); remove one of them."
        )
    step = int(np.quantile(steps, 0.9, method="lower") if interleaved else steps.min())
    for at in (gaps := np.flatnonzero(steps > step)):
        first, last = numbers[at] + step, numbers[at + 1] - step
        which = f"views {first} to {last} are" if last > first else f"view {first} is"
        more = f", and there are {len(gaps)} such gaps" * (len(gaps) > 1)
        raise InputError(
            f"{which} missing (by Instance Number) between {views[at].place} and "
            f"{views[at + 1].place}{more}; copy or download the scan again."
        )
    return Series(views)
