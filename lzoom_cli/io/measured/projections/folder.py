"""A folder of pictures as a measured file's contents."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from lzoom_cli.io.image_files import TIFF_ENDINGS, picture_files, printable
from lzoom_cli.io.measured import tiff
from lzoom_cli.io.measured.contents import Contents
from lzoom_cli.io.measured.mounting import Mounting
from lzoom_cli.io.measured.projections import fields, helsinki, series
from lzoom_cli.io.measured.projections.pictures import read_pictures
from lzoom_cli.model.choices import Values
from lzoom_cli.model.errors import Finding, InputError, warn
from lzoom_cli.settings.measured import CtImport, Setup
from lzoom_cli.util.arrays import Array

_ROLES = "flat", "dark"
_FEW = 0.1
"""Numbers that begin within this share of the views after 1 may have lost their first ones."""


def holds_pictures(folder: Path) -> bool:
    return bool(picture_files(series.views_folder(folder)))


def read_folder(folder: Path, given: CtImport) -> tuple[str, Contents, CtImport]:
    """The format's name, the contents, and `given` with the angles of the views that are there."""
    metadata = helsinki.find_metadata(folder)
    setup = helsinki.read_metadata(metadata) if metadata else Setup()
    named = {role: fields.named_files(getattr(given, role), folder) for role in _ROLES}
    used = [*named["flat"], *named["dark"]]
    views = series.find_views(series.views_folder(folder), used)
    beam = given.geometry or setup.geometry
    # Slices are read a row at a time, which only TIFF can do.
    is_by_rows = beam and not beam.is_cone and views[0].suffix.lower() in TIFF_ENDINGS
    data = tiff.read_tiff_folder(folder, views) if is_by_rows else read_pictures(views)
    found = {}
    for role in _ROLES:
        is_sought = getattr(given, role) is None and given.values != Values.LINE_INTEGRALS
        if is_sought and (files := fields.find_field(role, folder, views, data)):
            found[role], used = fields.read_field(files), used + files
    series.warn_of_others(views, used)
    if len(views) > 1 and not given.transpose and (given.axes or "view").startswith("view"):
        data = replace(data, names=tuple(printable(view.name) for view in views))
        given = _with_angles(given, given.only(Setup).over(setup), views)
    climb = f"{metadata.name} says so" if metadata and helsinki.is_helical(metadata) else ""
    layout = helsinki.LAYOUT if metadata else ""
    flat, dark = found.get("flat"), found.get("dark")
    contents = Contents("", data, setup, flat, dark, layout, Mounting(climb=climb))
    return "TIFF stack" if is_by_rows else "folder of pictures", contents, given


def _with_angles(given: CtImport, setup: Setup, views: list[Path]) -> CtImport:
    """The arc, the angles or the vectors may count views whose pictures are missing."""
    steps, first = series.steps_of(views), series.first_number(views) or 0
    count = setup.views or int(steps[-1]) + 1
    if isinstance(setup.vectors, tuple):
        count = len(setup.vectors) // 12
    elif isinstance(setup.angles, tuple):
        count = len(setup.angles)
    gaps = _gaps(views, steps)
    if count <= steps[-1] or count == len(views):
        if gaps:
            warn(f"{gaps}; check that the angles are those of the pictures that are there.")
        elif setup.arc and not setup.views and 1 < first <= _FEW * count:
            warn(
                f"the numbering begins at {printable(views[0].name)}; if earlier views of the arc "
                "are missing, give the number that were taken with --views."
            )
        return given
    if (spare := count - 1 - int(steps[-1])) > _FEW * count:
        return given  # The number is more likely wrong, which is said later.
    if spare and not (setup.views or 1 < first <= spare + 1):
        return given
    if 1 < first <= spare + 1:
        steps = steps + min(first, spare)
    if count > 4 * len(views):
        raise InputError(f"{gaps}; restore what is missing, or list the angles with --angles.")
    ends = f"the pictures run from {printable(views[0].name)} to {printable(views[-1].name)}"
    size = f"{count - len(views)} of {count} are not there: {gaps or ends}"
    Finding("missing views", size, "the others keep the angles of their numbers").warned().say()
    if isinstance(setup.vectors, tuple):
        kept = np.reshape(setup.vectors, (-1, 12))[steps]
        return replace(given, views=None, vectors=tuple(kept.ravel()))
    if setup.arc:
        angles = np.linspace(0, setup.arc, count, endpoint=bool(setup.inclusive))[steps]
        return replace(given, views=None, arc=None, inclusive=None, angles=tuple(angles))
    if isinstance(setup.angles, tuple):
        return replace(given, views=None, angles=tuple(np.array(setup.angles)[steps]))
    return given


def _gaps(views: list[Path], steps: Array) -> str:
    if not len(jumps := np.flatnonzero(np.diff(steps) > 1)):
        return ""
    before, after = (printable(views[jumps[0] + k].name) for k in (0, 1))
    more = f", and in {len(jumps) - 1} more places" if len(jumps) > 1 else ""
    return f"the numbering in {views[0].parent} jumps from {before} to {after}{more}"
