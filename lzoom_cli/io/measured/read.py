"""From a file or an array of measured CT data to a scan."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lzoom_cli.io.faults import naming
from lzoom_cli.io.measured.arrange import SINOGRAMS, arrange
from lzoom_cli.io.measured.contents import Contents
from lzoom_cli.io.measured.formats import ARRAY, NIFTI, image_error, name_of_source, open_tree
from lzoom_cli.io.measured.layouts import find_contents
from lzoom_cli.io.measured.stored import Stored, Tree, array_at
from lzoom_cli.io.scan_file import is_scan_file
from lzoom_cli.modalities.ct.corrections.noise import typical_sigma
from lzoom_cli.modalities.ct.corrections.preparation import Preparation
from lzoom_cli.modalities.ct.setup import missing_flags
from lzoom_cli.model.choices import Beam, Values
from lzoom_cli.model.errors import InputError, note, warn
from lzoom_cli.model.scan import Part, Scan
from lzoom_cli.settings.measured import CtImport, Setup
from lzoom_cli.util.arrays import Array


def read_self_describing(path: Path) -> Scan:
    """A file that needs no flag."""
    with naming(path):
        form, tree = open_tree(path)
        if form == NIFTI:
            raise image_error(path)
        contents = find_contents(tree, None)
        scans = _scans(path, form, contents, contents.setup, contents.flat, contents.dark)
    axis, noise = f"{scans.facts['center_bin']:.2f}", f"{scans.facts['noise_sigma']:.3g}"
    note(
        f"{path} gives no axis or noise level, so they are estimated: bin {axis}, and {noise} in "
        "line integrals."
        if scans.facts["center_estimated"]
        else f"{path} puts the axis on bin {axis}; the noise is estimated as {noise}."
    )
    return scans


def read_measured(source: Path | Array, given: CtImport) -> tuple[Scan, Setup]:
    """The scan, and its set-up: `given`, filled in from the file."""
    path = name_of_source(source)
    if isinstance(source, Path) and is_scan_file(source):
        raise InputError(f"{path} is already an lzoom scan; give it to `lzoom reconstruct`.")
    with naming(path):
        form, tree = open_tree(source)
        contents = find_contents(tree, given.dataset)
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
        flat = named_array(given.flat, tree, contents.flat)
        dark = named_array(given.dark, tree, contents.dark)
        return _scans(path, form, contents, setup, flat, dark), setup


def named_array(text: Any, tree: Tree, own: Stored | None) -> Stored | float | None:
    """What a setting is or names: a number, an array, a file or one of `tree`; else `own`."""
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
) -> Scan:
    if missing := missing_flags(setup):
        raise InputError(
            f"{path} does not give its whole geometry; run `lzoom import` on it with "
            f"{', '.join(missing)}."
        )
    recording, setup = contents.mounting.applied(arrange(contents.data, setup, flat, dark), setup)
    preparation = Preparation(recording, setup)
    slices = recording.shape[1]
    if preparation.geometry.is_fan and slices > 1:
        warn(
            f"each of the {slices} slices of {path} is taken for a fan of its own; if they are the "
            "rows of a cone-beam scan, only the central one is right."
        )
    reference = preparation.part(preparation.reference)
    facts: dict[str, Any] = {
        "format": contents.layout or form,
        **reference.facts,
        "center_estimated": not isinstance(setup.center, float),
        "values": str(preparation.values),
        "noise_sigma": float(f"{typical_sigma(reference.likelihood):.4g}"),
        "noise_estimated": setup.noise_sigma is None,
        "reference_slice": preparation.reference,
        **preparation.corrections([preparation.reference]),
    }
    center, noise = (" (estimated)" * facts[f"{name}_estimated"] for name in ("center", "noise"))
    facts["description"] = (
        f"{facts['views']} views x {facts['bins']} bins from {facts['values']}, axis on bin "
        f"{facts['center_bin']:.2f}{center}, noise {facts['noise_sigma']:.3g}{noise}"
    )

    decided, loaded = dict(facts), set()

    def load(index: int) -> Part:
        """The facts then count the corrections of all the slices loaded so far."""
        with naming(path):
            part = preparation.part(index)
        loaded.add(index)
        facts.update(preparation.corrections(list(loaded)))
        return part

    def raw(index: int) -> object:
        with naming(path):
            readers = recording.sinogram, recording.flat, recording.dark
            return [read and read(index) for read in readers], setup, decided

    return Scan([preparation.plane(index) for index in range(slices)], load, {}, facts, raw)
