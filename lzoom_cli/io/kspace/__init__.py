"""Raw Cartesian k-space in other software's files, as scans. docs/mri.md lists the formats."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from lzoom_cli.io.faults import naming
from lzoom_cli.io.image_files import reading
from lzoom_cli.io.kspace import bart, ismrmrd
from lzoom_cli.io.kspace.raw import KSpaceSetup
from lzoom_cli.io.scan_file.mri import encoding_facts
from lzoom_cli.modalities.mri.acquisition import Mri
from lzoom_cli.modalities.mri.kspace import prepare
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import UNKNOWN, Stack
from lzoom_cli.model.scan import Scan, Units

__all__ = ["KSpaceSetup", "is_kspace", "read_kspace"]


def is_kspace(path: Path) -> bool:
    return bart.is_bart(path) or ismrmrd.is_ismrmrd(path)


def read_kspace(path: Path, setup: KSpaceSetup) -> Stack[Scan]:
    with naming(path), reading(path, "k-space"):
        if not is_kspace(path):
            path.stat()
            raise InputError("it is not k-space; give an ISMRMRD file, or BART's .cfl or .hdr.")
        raw = (bart if bart.is_bart(path) else ismrmrd).read(path, setup)

    @lru_cache(1)
    def load(index: int) -> tuple[Scan, float]:
        with naming(path), reading(path, raw.format):
            kspace = raw.load(index)
        with naming(path):
            kspace = replace(kspace, sigma=setup.noise_sigma or kspace.sigma)
            acquisition, likelihood = prepare(kspace, raw.columns)
        scan = Scan(acquisition, likelihood, raw.planes[index], Units(UNKNOWN), raw.study)
        return scan, kspace.noise_sigma()

    scan, sigma = load(len(raw.planes) // 2)
    mri = scan.acquisition
    assert isinstance(mri, Mri)
    facts = {
        "format": raw.format,
        "modality": "mri",
        **encoding_facts(mri.field, mri.lines, mri.readout, len(mri.coils)),
        "noise_sigma": float(f"{sigma:.4g}"),
        "holds_study_identity": bool(raw.study),
    }
    return Stack(raw.planes, lambda index: load(index)[0], facts=facts)
