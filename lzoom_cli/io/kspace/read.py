"""From a file of k-space to a scan."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

from lzoom_cli.io.faults import naming
from lzoom_cli.io.image_files import is_bart, reading
from lzoom_cli.io.kspace import bart, fastmri, ismrmrd, plain
from lzoom_cli.io.kspace.complex_arrays import find_arrays
from lzoom_cli.io.kspace.raw import Raw
from lzoom_cli.modalities.mri.kspace import prepare
from lzoom_cli.model.image import UNKNOWN
from lzoom_cli.model.measurements import Measurements
from lzoom_cli.model.scan import Part, Scan
from lzoom_cli.model.units import Units
from lzoom_cli.settings.kspace import MriImport
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.blas import serial_blas

_FORMATS = (
    (is_bart, bart.read),
    (ismrmrd.is_ismrmrd, ismrmrd.read),
    (fastmri.is_fastmri, fastmri.read),
)
_DESCRIPTION = (
    "{lines} of {matrix[0]} lines x {readout_samples} samples x {coils} coils, "
    "noise {noise_sigma:.3g}"
)


def is_kspace(source: Path | Array, dataset: str | None = None) -> bool:
    return _own_reader(source) is not None or find_arrays(source).hold_kspace(dataset)


def _own_reader(source: Path | Array) -> Callable[[MriImport], Raw] | None:
    """That of a format which holds nothing but k-space."""
    if isinstance(source, Path):
        for fits, read in _FORMATS:
            if fits(source):
                return partial(read, source)
    return None


def read_kspace(source: Path | Array, setup: MriImport) -> tuple[Scan, MriImport]:
    path = source if isinstance(source, Path) else Path("the array")
    with naming(path), reading(path, "k-space"):
        if isinstance(source, Path) and not is_bart(source):
            source.stat()
        read = _own_reader(source) or partial(plain.read, find_arrays(source))
        raw = read(setup)

    @lru_cache(1)
    @serial_blas()
    def load(index: int) -> tuple[Part, float]:
        with naming(path), reading(path, raw.format):
            kspace = raw.load(index)
        with naming(path):
            kspace = replace(kspace, sigma=setup.noise_sigma or kspace.sigma)
            mri, likelihood = prepare(kspace, raw.columns)
            measurements = Measurements.of(likelihood)
        plane, study = raw.planes[index], {} if setup.anonymous else raw.study
        part = Part(mri, measurements, plane, Units(UNKNOWN), study)
        return part, kspace.noise_sigma()

    middle, sigma = load(len(raw.planes) // 2)
    facts = {
        "format": raw.format,
        **raw.facts,
        **middle.facts,
        "noise_sigma": float(f"{sigma:.4g}"),
    }
    facts["description"] = _DESCRIPTION.format(**facts)
    return Scan(raw.planes, lambda index: load(index)[0], facts=facts), setup
