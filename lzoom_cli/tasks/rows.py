"""From the lines of a batch's table to the settings of its zooms."""

import os
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from itertools import chain, count
from pathlib import Path
from typing import Any, TypeGuard

from lzoom_cli.io.worklist import Line, read_worklist
from lzoom_cli.model.choices import MotionSource
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.run.protocol import TYPED_ONLY
from lzoom_cli.settings.base import Kind, flag_of
from lzoom_cli.settings.commands import AssessSettings, BatchSettings, ZoomSettings
from lzoom_cli.settings.solving import BOX_NAMES
from lzoom_cli.tasks.keywords import settings_of
from lzoom_cli.util.hashing import hash_of

TABLE, PAGE = "results.csv", "index.html"
_BOX = "x", "y", "z", "size"
_OWN = "name", "scan", "image", *_BOX
_READ, _WRITTEN = ("roi_from", "reference", "mask"), ("output", "figure", "save_motion")
_UNDECISIVE = "threads", "force", "resume", "scheduler", "config"
_FILE_NAME = re.compile(r"[^.\-/\\:\x00-\x1f][^/\\:\x00-\x1f]{0,99}/?")
_SWITCHES = {"yes": "true", "y": "true", "x": "true", "no": "false", "n": "false"}
_BOOLEANS = "true", "false"
_MOST_STEM_BYTES = 80


@dataclass(frozen=True)
class Row:
    name: str
    stem: str
    """The name as it may stand in a file's, and unlike any other row's."""
    scan: Path | None = None
    image: Path | None = None
    settings: ZoomSettings = field(default_factory=ZoomSettings)
    fault: str | None = None
    """Why its cells make no settings."""

    @property
    def inputs(self) -> list[Path]:
        named = self.scan, self.image, *(getattr(self.settings, name, None) for name in _READ)
        return [Path(each) for each in (*named, *self.settings.motion) if _names_file(each)]

    @property
    def outputs(self) -> list[Path]:
        return [Path(each) for name in _WRITTEN if (each := getattr(self.settings, name))]

    @property
    def asked(self) -> str:
        """The same from whichever folder the command is run."""
        given = {k: v for k, v in self.settings.given().items() if k not in _UNDECISIVE}
        files = {k: Path(v).name for k, v in given.items() if k in _READ + _WRITTEN}
        return hash_of([self.fault, repr(sorted((given | files).items()))])


def read_rows(table: Path, folder: Path, asked: BatchSettings) -> list[Row]:
    """A flag of the command holds for each row that has no cell for it."""
    lines, kind = read_worklist(table), AssessSettings if asked.assess else ZoomSettings
    usual = {name: v for name, v in asked.given().items() if name in kind.options()}
    _check_columns(table, lines, kind, has_box=bool(usual.keys() & BOX_NAMES))
    rows, stems, taken = [], {TABLE, PAGE}, {TABLE, PAGE}
    for number, line in enumerate(lines, 1):
        name = line.cells.get("name", f"row-{number}")
        row = Row(name, _unique(_stem(name) or f"row-{number}", stems))
        try:
            own = dict(_keywords(line, kind, table.parent))
            own.setdefault("output", row.stem + ("" if asked.assess else ".nii.gz"))
            own |= {key: _within(folder, key, own[key], taken) for key in _WRITTEN if key in own}
            scan, image = (_beside(table.parent, line.cells.get(key)) for key in ("scan", "image"))
            settings = settings_of(kind, usual | {"config": None}, **own)
            rows.append(replace(row, scan=scan, image=image, settings=settings))
        except InputError as error:
            rows.append(replace(row, fault=f"line {line.number}: {error}"))
    return rows


def _columns(kind: type[ZoomSettings]) -> dict[str, str]:
    """The setting that each names."""
    return {flag_of(name)[2:].replace("-", "_"): name for name in kind.options()}


def _check_columns(
    table: Path, lines: Sequence[Line], kind: type[ZoomSettings], has_box: bool
) -> None:
    used = dict.fromkeys(chain.from_iterable(line.cells for line in lines))
    lacking = [name for name in _BOX if name not in used]
    if lacking and not (has_box or used.keys() & BOX_NAMES):
        raise InputError(
            f"{table} has no {', '.join(lacking)}; give each box's centre as x, y and z, and its "
            "side as size, in mm (LPS)."
        )
    known = [*_OWN, *_columns(kind)]
    for name in (name for name in used if name not in known):
        hint = "".join(
            f" Did you mean {close}?" for close in get_close_matches(name, known, 1, 0.8)
        )
        if name in _columns(AssessSettings):
            hint = " It is for --assess."
        warn(f"the column {name} of {table} is no flag of the command, and is ignored.{hint}")


def _keywords(line: Line, kind: type[ZoomSettings], home: Path) -> Iterator[tuple[str, Any]]:
    if line.is_overfull:
        raise InputError("it has more cells than the header; put quotes around any with a comma.")
    if "scan" not in line.cells:
        raise InputError("it names no scan; fill that cell.")
    if any(name in line.cells for name in _BOX):
        yield "roi_mm", [[_millimetres(line, name) for name in _BOX]]
    for column, name in _columns(kind).items():
        if column not in line.cells:
            continue
        if name in TYPED_ONLY:
            raise InputError(f"it sets {name}, which only the command line may; give --{name}.")
        cell = line.cells[column]
        if name == "roi_mm" and "size" in line.cells:
            raise InputError("it has both x, y, z and size, and roi_mm; give one box.")
        if name == "measure" and (word := _SWITCHES.get(cell.lower(), cell.lower())) in _BOOLEANS:
            yield name, [[_millimetres(line, axis) for axis in "xyz"]] if word == "true" else []
        elif name in _WRITTEN:
            yield name, cell
        elif name in _READ or (name == "motion" and _names_file(cell)):
            yield name, _beside(home, cell)
        else:
            yield name, _value(line, column, kind.options()[name].kind)


def _millimetres(line: Line, column: str) -> float:
    if column not in line.cells:
        raise InputError(f"it has no {column}; give x, y, z and size, in mm.")
    text = line.numeral(column)
    try:
        return float(text)
    except ValueError:
        raise InputError(f"its {column} is {text[:30]!r}; give a number, in mm.") from None


def _value(line: Line, column: str, kind: Kind) -> Any:
    """A flag that can be repeated has its values between semicolons."""
    cell = line.cells[column]
    if kind.repeats:
        return [each.strip() for each in cell.split(";")]
    if not kind.form:
        return _SWITCHES.get(cell.lower(), cell.removesuffix(".0"))
    is_one_number = "," not in kind.form and "UID" not in kind.form
    return line.numeral(column) if is_one_number else cell


def _names_file(value: Any) -> TypeGuard[str | Path]:
    return isinstance(value, str | Path) and value not in list(MotionSource)


def _beside(home: Path, name: str | None) -> Path | None:
    """From the table's folder or else the current one, and with Windows' slashes or not."""
    if name is None:
        return None
    paths = [
        Path(start, os.path.expanduser(each)).absolute()  # noqa: PTH111 (a Path's may raise)
        for start in (home, "")
        for each in (name, name.replace("\\", "/"))
    ]
    return next(filter(os.path.exists, paths), paths[0])


def _stem(name: str) -> str:
    plain, code = re.sub(r"[^\w.+-]+", "_", name).strip("._+-"), sys.getfilesystemencoding()
    return plain.encode(code, "ignore")[:_MOST_STEM_BYTES].decode(code, "ignore").lstrip("._+-")


def _unique(stem: str, taken: set[str]) -> str:
    """Even on a disk that takes capitals for small letters."""
    names = chain([stem], (f"{stem}-{number}" for number in count(2)))
    free = next(name for name in names if name.casefold() not in taken)
    taken.add(free.casefold())
    return free


def _within(folder: Path, column: str, name: str, taken: set[str]) -> str:
    if not _FILE_NAME.fullmatch(name) or (folder / name).is_symlink():
        raise InputError(f"its {column} is {name!r}; give just a name, for a file in {folder}.")
    if (key := name.rstrip("/").casefold()) in taken:
        raise InputError(f"its {column}, {name}, is taken by another of the batch's; rename it.")
    taken.add(key)
    return str(folder / name) + "/" * name.endswith("/")
