"""Measured CT data in other software's files, as scans. docs/measured-data.md lists the formats."""

from dataclasses import replace
from pathlib import Path

from lzoom_cli.io.faults import naming
from lzoom_cli.io.geometry_facts import geometry_facts
from lzoom_cli.io.measured.arrange import SINOGRAMS, arrange
from lzoom_cli.io.measured.contents import Contents
from lzoom_cli.io.measured.formats import NIFTI, image_error, open_tree
from lzoom_cli.io.measured.layouts import find_contents
from lzoom_cli.io.measured.stored import Stored, Tree, array_at
from lzoom_cli.io.scan_file import is_scan_file
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.corrections.noise import typical_sigma
from lzoom_cli.modalities.ct.corrections.preparation import Preparation
from lzoom_cli.modalities.ct.setup import Setup
from lzoom_cli.model.choices import Beam, Values
from lzoom_cli.model.errors import InputError, note, warn
from lzoom_cli.model.image import Stack
from lzoom_cli.model.scan import Scan


def read_self_describing(path: Path) -> Stack[Scan]:
    """A file that needs no flag."""
    with naming(path):
        form, tree = open_tree(path)
        if form == NIFTI:
            raise image_error(path)
        contents = find_contents(tree, None)
        scans = _scans(path, form, contents, contents.setup, contents.flat, contents.dark)
    note(
        f"{path} gives no axis or noise level, so they are estimated: bin "
        f"{scans.facts['center_bin']:.2f}, and {scans.facts['noise_sigma']:.3g} in line integrals."
    )
    return scans


def read_measured(
    path: Path,
    given: Setup,
    dataset: str | None = None,
    flat: str | None = None,
    dark: str | None = None,
) -> tuple[Stack[Scan], Setup]:
    """The scans, and their set-up: `given`, filled in from the file.

    `flat` and `dark` are each a number, a file or folder, or a dataset in this file.
    """
    if is_scan_file(path):
        raise InputError(f"{path} is already an lzoom scan; give it to `lzoom reconstruct`.")
    with naming(path):
        form, tree = open_tree(path)
        contents = find_contents(tree, dataset)
        if form == NIFTI:
            contents = replace(contents, setup=Setup(axes=SINOGRAMS))
        if given.values == Values.LINE_INTEGRALS:
            contents = replace(contents, flat=None, dark=None)
        setup = given.over(contents.setup)
        if setup.beam == Beam.PARALLEL and (given.source_origin_mm or given.source_detector_mm):
            warn(
                f"{path} is read as a parallel beam, which has no source distances; for them to "
                "count, give a fan --geometry."
            )
        fields = named_array(flat, tree, contents.flat), named_array(dark, tree, contents.dark)
        return _scans(path, form, contents, setup, *fields), setup


def named_array(text: str | None, tree: Tree, own: Stored | None) -> Stored | float | None:
    """What a flag names: an array of `tree`, a number or a file; without the flag, `own`."""
    if text is None:
        return own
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
    path: Path,
    form: str,
    contents: Contents,
    setup: Setup,
    flat: Stored | float | None,
    dark: Stored | float | None,
) -> Stack[Scan]:
    if missing := setup.missing():
        raise InputError(
            f"{path} does not give its whole geometry; run `lzoom import` on it with "
            f"{', '.join(missing)}."
        )
    recording = arrange(contents.data, setup, flat, dark)
    preparation = Preparation(recording, setup)
    slices = recording.shape[1]
    if preparation.geometry.is_fan and slices > 1:
        warn(
            f"each of the {slices} slices of {path} is taken for a fan of its own; if they are the "
            "rows of a cone-beam scan, only the central one is right."
        )
    middle = preparation.scan(preparation.middle)
    assert isinstance(middle.acquisition, Ct)
    facts = {
        "format": contents.layout or form,
        "modality": "ct",
        **geometry_facts(middle.acquisition.geometry),
        "center_estimated": not isinstance(setup.center_bin, float),
        "values": str(preparation.values),
        "noise_sigma": float(f"{typical_sigma(middle.likelihood):.4g}"),
        "noise_estimated": setup.noise_sigma is None,
        "units": middle.units.name,
        "holds_study_identity": False,
    }

    def load(index: int) -> Scan:
        with naming(path):
            return preparation.scan(index)

    def raw(index: int) -> object:
        with naming(path):
            readers = recording.sinogram, recording.flat, recording.dark
            return [read and read(index) for read in readers], setup, facts

    return Stack([preparation.plane(index) for index in range(slices)], load, {}, facts, raw)
