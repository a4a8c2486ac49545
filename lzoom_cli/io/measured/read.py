"""From a file or an array of measured CT data to a scan."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lzoom_cli.io.faults import naming
from lzoom_cli.io.image_files import picture_files, printable
from lzoom_cli.io.measured import mrc, own_scan, zeiss
from lzoom_cli.io.measured.arrange import SINOGRAMS
from lzoom_cli.io.measured.contents import Contents
from lzoom_cli.io.measured.formats import ARRAY, NIFTI, image_error, name_of_source, open_tree
from lzoom_cli.io.measured.headers import find
from lzoom_cli.io.measured.layouts import find_contents
from lzoom_cli.io.measured.projections import fields, folder, helsinki
from lzoom_cli.io.measured.scan import as_decided, cone_scan, slices_scan
from lzoom_cli.io.measured.stored import Stored, Tree, array_at
from lzoom_cli.io.other_formats import is_mrc, is_zeiss
from lzoom_cli.io.scan_file import is_scan_file, read_scan_file
from lzoom_cli.modalities.ct.setup import missing_flags
from lzoom_cli.model.choices import Beam, Values
from lzoom_cli.model.errors import InputError, note, warn
from lzoom_cli.model.scan import Scan
from lzoom_cli.settings.base import flag_of
from lzoom_cli.settings.geometry import Framing
from lzoom_cli.settings.measured import CtImport, Setup
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.progress import Progress, silent

_CONE_ONLY = ("rows", "center_row", "detector_tilt", "axis", "vectors", "feed")
_IN_VECTORS = (
    *("arc", "inclusive", "angles", "radians", "clockwise", "pitch", "row_pitch", "center"),
    *("center_row", "detector_tilt", "source_origin", "source_detector", "axis", "feed"),
)


def has_header(path: Path) -> bool:
    """Whether it is a scanner's own header, or a folder of pictures that holds one."""
    return bool(find.find_headers(path) or helsinki.find_metadata(path))


def read_self_describing(path: Path, glance: bool = False) -> Scan:
    """A file that needs no flag. A `glance` at a cone-beam scan serves only to describe it."""
    with naming(path):
        form, _, contents, given = _open(path, CtImport())
        if form == NIFTI:
            raise image_error(path)
        setup = given.only(Setup).over(contents.setup)
        scans = _scans(path, form, contents, setup, contents.flat, contents.dark, glance=glance)
    axis, noise = f"{scans.facts['center_bin']:.2f}", f"{scans.facts['noise_sigma']:.3g}"
    note(
        f"the axis and the noise of {path} are estimated: bin {axis}, and {noise} in line "
        "integrals."
        if scans.facts["center_estimated"] and form == find.FORMAT
        else f"{path} gives no axis or noise level, so they are estimated: bin {axis}, and {noise} "
        "in line integrals."
        if scans.facts["center_estimated"]
        else f"{path} puts the axis on bin {axis}; the noise is estimated as {noise}."
    )
    return scans


def read_measured(
    source: Path | Array, given: CtImport, progress: Progress = silent, is_sliced: bool = False
) -> tuple[Scan, Setup]:
    """The scan, and its set-up: `given`, filled in from the file.

    `is_sliced` says that only some slices are wanted, which a cone-beam scan refuses.
    """
    if given.vectors and given.geometry is None:
        given = replace(given, geometry=Beam.CONE_FLAT)
    path = name_of_source(source)
    own = read_scan_file(source) if isinstance(source, Path) and is_scan_file(source) else None
    if own and not given.given():
        raise InputError(
            f"{path} is already an lzoom scan; give it to `lzoom reconstruct`, or give the flags "
            "that are to change."
        )
    with naming(path):
        form, tree, contents, given = _open(own or source, given)
        if form == ARRAY and given.geometry in (None, Beam.PARALLEL):
            contents = replace(contents, setup=Setup(geometry=Beam.PARALLEL, arc=180))
            if missing_flags(given):
                warn("unless told otherwise, an array is taken for geometry='parallel', arc=180.")
        if form == NIFTI:
            contents = replace(contents, setup=Setup(axes=SINOGRAMS))
        if given.values == Values.LINE_INTEGRALS:
            contents = replace(contents, flat=None, dark=None)
        setup = given.only(Setup).over(contents.setup)
        if setup.geometry == Beam.PARALLEL and (given.source_origin or given.source_detector):
            warn(
                f"{path} is read as a parallel beam, which has no source distances; for them to "
                "count, give a fan --geometry."
            )
        if is_cone := bool(setup.geometry and setup.geometry.is_cone):
            setup = _for_cone(setup, given, is_sliced)
        else:
            _check_flat(path, setup, given, contents.setup)
        contents = replace(contents, mounting=contents.mounting.under(given))
        home = (path if path.is_dir() else path.parent) if isinstance(path, Path) else None
        flat = named_array(given.flat, tree, contents.flat, home)
        dark = named_array(given.dark, tree, contents.dark, home)
        is_kept = bool(own and own_scan.keeps_measurements(own, setup))
        scans = _scans(path, form, contents, setup, flat, dark, is_kept, progress)
        scans = own_scan.carried_over(scans, own, is_kept) if own else scans
        return scans, as_decided(setup, scans) if is_cone else setup


def _open(source: Scan | Path | Array, given: CtImport) -> tuple[str, Tree, Contents, CtImport]:
    """`given` comes back with the angles of the views that are there."""
    if isinstance(source, Scan):
        return own_scan.FORMAT, {}, *own_scan.contents_of(source, given)
    if isinstance(source, Path) and is_zeiss(source):
        return zeiss.FORMAT, {}, zeiss.read_zeiss(source), given
    if isinstance(source, Path) and is_mrc(source):
        return mrc.FORMAT, {}, mrc.read_mrc(source, given), given
    if isinstance(source, Path) and (headers := find.find_headers(source)):
        if missing_flags(given) or not (source.is_dir() and picture_files(source)):
            return find.FORMAT, {}, find.read_header(source, headers, given), given
        note(
            f"the flags give the whole geometry, so {printable(headers[0].name)} is not read, and "
            "the pictures are taken as they lie; name it in place of its folder to use it."
        )
    if isinstance(source, Path) and source.is_dir() and _is_of_views(source, given):
        if given.dataset:
            raise InputError("it is a folder of pictures; leave out --dataset.")
        form, contents, given = folder.read_folder(source, given)
        return form, {}, contents, given
    form, tree = open_tree(source)
    return form, tree, find_contents(tree, given.dataset), given


def _is_of_views(path: Path, given: CtImport) -> bool:
    if not given.geometry:
        return bool(helsinki.find_metadata(path))
    return given.geometry.is_cone or folder.holds_pictures(path)


def _check_flat(path: Path | str, setup: Setup, given: Setup, own: Setup) -> None:
    """Of a scan that is read as 2D slices. `own` is what its file says."""
    for name in _CONE_ONLY:
        if setup.geometry and name in given.given():
            raise InputError(
                f"{flag_of(name)} is for a cone beam, but the geometry is {setup.geometry}; leave "
                "it out, or give --geometry cone-flat."
            )
    if own.geometry and own.geometry.is_cone:
        warn(f"{path} is a cone-beam scan, but is read as {setup.geometry}; check --geometry.")


def _check_helix(evidence: str, setup: Setup) -> None:
    if setup.geometry and not setup.geometry.is_cone:
        raise InputError(
            f"it is a helical scan ({evidence}), which lzoom serves only in a cone beam, and not "
            f"as {setup.geometry}; if it is one, run `lzoom import` with --geometry cone-flat, the "
            "distances and --feed."
        )
    if setup.feed is None and not setup.vectors:
        raise InputError(
            f"it is a helical scan ({evidence}), but does not give its feed; run `lzoom import` on "
            "it with --feed MM."
        )


def _for_cone(setup: Setup, given: CtImport, is_sliced: bool) -> Setup:
    """Without whatever `--vectors` replaces."""
    if is_sliced:
        raise InputError(
            "--slices picks 2D slices, but a cone-beam scan is one volume; leave it out, and pick "
            "a box with `lzoom zoom`."
        )
    for name in given.only(Framing).given():
        raise InputError(f"{flag_of(name)} is for 2D scans only, not a cone beam; leave it out.")
    if not setup.vectors:
        return setup
    if ignored := [flag_of(name) for name in _IN_VECTORS if name in given.given()]:
        warn(f"--vectors gives the whole geometry, so it overrides {', '.join(ignored)}.")
    return Setup(**{name: v for name, v in setup.given().items() if name not in _IN_VECTORS})


def named_array(
    text: Any, tree: Tree, own: Stored | None, home: Path | None = None
) -> Stored | float | None:
    """What a setting is or names: a number, an array, files or one of `tree`; else `own`.

    `home` is the scan's folder.
    """
    if text is None:
        return own
    if not isinstance(text, str):
        return Stored.of(np.asarray(text)) if np.ndim(text) else float(text)
    if inside := text.strip("/") and array_at(tree, text.strip("/")):
        return inside
    try:
        return float(text)
    except ValueError:
        path = Path(text)
    with naming(path):
        if files := fields.named_files(text, home):
            return fields.read_field(files)
        other = open_tree(path)[1]
        arrays = [item for item in other.values() if isinstance(item, Stored)]
        return arrays[0] if len(arrays) == 1 else find_contents(other, None).data


def _scans(
    path: Path | str,
    form: str,
    contents: Contents,
    setup: Setup,
    flat: Stored | float | None,
    dark: Stored | float | None,
    glance: bool = False,
    progress: Progress = silent,
) -> Scan:
    if climb := contents.mounting.climb:
        _check_helix(climb, setup)
    if missing := missing_flags(setup):
        raise InputError(
            f"{path} does not give its whole geometry; run `lzoom import` on it with "
            f"{', '.join(missing)}."
        )
    facts = {"format": contents.layout or form}
    if setup.geometry and setup.geometry.is_cone:
        return cone_scan(path, contents, setup, (flat, dark), facts, glance, progress)
    return slices_scan(path, contents, setup, (flat, dark), facts)
