"""From a file of k-space to a scan."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from lzoom_cli.io.faults import naming
from lzoom_cli.io.image_files import is_bart, reading
from lzoom_cli.io.kspace import bart, ismrmrd
from lzoom_cli.modalities.mri.kspace import prepare
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import UNKNOWN
from lzoom_cli.model.measurements import Measurements
from lzoom_cli.model.scan import Part, Scan
from lzoom_cli.model.units import Units
from lzoom_cli.settings.measured import MriImport
from lzoom_cli.util.blas import serial_blas

_DESCRIPTION = (
    "{lines} of {matrix[0]} lines x {readout_samples} samples x {coils} coils, "
    "noise {noise_sigma:.3g}"
)


def is_kspace(path: Path) -> bool:
    return is_bart(path) or ismrmrd.is_ismrmrd(path)


def read_kspace(path: Path, setup: MriImport) -> tuple[Scan, MriImport]:
    if not isinstance(path, Path):
        raise InputError("k-space is read from a file; give an ISMRMRD file, or BART's .cfl.")
    with naming(path), reading(path, "k-space"):
        if not is_kspace(path):
            path.stat()
            raise InputError("it is not k-space; give an ISMRMRD file, or BART's .cfl or .hdr.")
        raw = (bart if is_bart(path) else ismrmrd).read(path, setup)

    @lru_cache(1)
    @serial_blas()
    def load(index: int) -> tuple[Part, float]:
        with naming(path), reading(path, raw.format):
            kspace = raw.load(index)
        with naming(path):
            kspace = replace(kspace, sigma=setup.noise_sigma or kspace.sigma)
            mri, likelihood = prepare(kspace, raw.columns)
        plane, study = raw.planes[index], {} if setup.anonymous else raw.study
        part = Part(mri, Measurements.of(likelihood), plane, Units(UNKNOWN), study)
        return part, kspace.noise_sigma()

    middle, sigma = load(len(raw.planes) // 2)
    facts = {"format": raw.format, **middle.facts, "noise_sigma": float(f"{sigma:.4g}")}
    facts["description"] = _DESCRIPTION.format(**facts)
    return Scan(raw.planes, lambda index: load(index)[0], facts=facts), setup
