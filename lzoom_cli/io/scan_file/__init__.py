"""lzoom's own scan file: one versioned HDF5 file, described in docs/reference.md."""

import json
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from lzoom_cli.io.faults import naming
from lzoom_cli.io.image_files import reading
from lzoom_cli.io.scan_file import cone, ct, focus, mri, pet, physics
from lzoom_cli.io.scan_file.fields import KIND, Codec, Slot, get_text, put_text
from lzoom_cli.io.scan_file.labels import Labels
from lzoom_cli.io.scan_file.planes import read_planes, write_planes
from lzoom_cli.io.scan_file.stream import new_hdf5
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import Plane, Record
from lzoom_cli.model.limits import check_slice_count
from lzoom_cli.model.scan import Part, Scan
from lzoom_cli.model.units import Units

FORMAT = "lzoom-scan"
_IN_DOUBT = "lzoom/placement/in_doubt"
VERSION = 2
"""The newest. Slices without physics are still written as version 1, which every release reads."""
CODECS: dict[tuple[bool, str], Codec] = {
    (False, "ct"): ct,
    (False, "mri"): mri,
    (False, "pet"): pet,
    (True, "ct"): cone,
}
"""What is particular to each `Acquisition.modality`, by whether the scan has depth."""


def check_scan_output(path: Path) -> None:
    if not path.name.lower().endswith((".h5", ".hdf5", ".hdf")):
        raise InputError(f"the output {path} is to be a scan; give a name that ends in .h5.")


def write_scan(
    path: Path,
    planes: Sequence[Plane],
    parts: Iterable[Part],
    record: Record,
    found: Record | None = None,
) -> None:
    """Write one part for each plane, one in memory at a time. `record` is read after the last."""
    check_slice_count(len(planes), "the scan")
    deep = any(plane.grid.is_deep for plane in planes)
    if deep and len(planes) > 1:
        raise InputError("a file holds one cone-beam scan; write each to its own.")
    with new_hdf5(path) as (file, stream):
        file.attrs["format"] = np.bytes_(FORMAT)
        write_planes(file, planes)
        labels = Labels()
        for index, part in zip(range(len(planes)), parts, strict=True):
            slot = Slot(file, index, len(planes), stream.check)
            if index == 0:
                put_text(file, "lzoom/modality", part.acquisition.modality.name)
            labels.add(part)
            if part.frame_in_doubt:
                slot.put_number(_IN_DOUBT, 1)
            slot.put_number("lzoom/units/slope", part.units.slope)
            slot.put_number("lzoom/units/intercept", part.units.intercept)
            CODECS[deep, part.acquisition.modality.name].write(slot, part)
            stream.check()
        file.attrs["format_version"] = 2 if deep or physics.GROUP in file else 1
        labels.write(file)
        if found and found["slices"] == len(planes):
            focus.write(file, found)
        put_text(file, "lzoom/record", json.dumps(dict(record)))


def is_scan_file(path: Path) -> bool:
    with reading(path, "HDF5"):
        if not (path.is_file() and h5py.is_hdf5(path)):
            return False
        with h5py.File(path, "r") as file:
            return "format_version" in file.attrs and "lzoom" in file


def read_scan_file(path: Path) -> Scan:
    with naming(path), reading(path, KIND), h5py.File(path, "r") as file:
        version = int(file.attrs["format_version"])
        modality = get_text(file, "lzoom/modality") if 1 <= version <= VERSION else ""
        deep = version > 1 and cone.GROUP in file
        if (deep, modality) not in CODECS:
            what = f"modality {modality!r}" if modality else f"format version {version}"
            raise InputError(
                f"{path} is a scan of {what}, newer than this lzoom reads (up to version "
                f"{VERSION}); upgrade lzoom."
            )
        planes = read_planes(file, deep=deep)
        record = dict(json.loads(get_text(file, "lzoom/record")))
        labels, found = Labels.read(file, len(planes)), focus.read(file)
    facts = {"format": "lzoom scan", "format_version": version}
    load = partial(_load, path, CODECS[deep, modality], planes, labels)
    return Scan(planes, load, record, facts, focus=found)


def _load(path: Path, codec: Codec, planes: Sequence[Plane], labels: Labels, index: int) -> Part:
    with naming(path), reading(path, KIND), h5py.File(path, "r") as file:
        slot = Slot(file, index, len(planes))
        name, study = labels.of(index)
        units = Units(name, slot.number("lzoom/units/slope"), slot.number("lzoom/units/intercept"))
        if units.slope == 0:
            raise ValueError("the slope of its units is 0")
        return Part(
            *codec.read(slot), planes[index], units, study, frame_in_doubt=_IN_DOUBT in file
        )
