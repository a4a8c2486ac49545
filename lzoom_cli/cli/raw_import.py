"""`lzoom import` for MRI and PET."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from lzoom_cli.cli.groups import given
from lzoom_cli.cli.modalities import PARALLEL_GEOMETRY, RawOptions, check_flags
from lzoom_cli.cli.session import Session
from lzoom_cli.io.emission import Emission, read_emission
from lzoom_cli.io.kspace import is_kspace, read_kspace
from lzoom_cli.io.kspace.raw import KSpaceSetup
from lzoom_cli.modalities.ct.setup import Setup
from lzoom_cli.model.choices import Modality
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import Record, Stack
from lzoom_cli.model.scan import Scan

_BOTH = ("modality", "dataset", "transpose", "slice_spacing")
_ARRAYS = ("attenuation", "background", "sensitivity")
_FLAGS = {
    Modality.MRI: (*_BOTH, "pixel_size", "volume", "anonymous", "noise_sigma"),
    Modality.PET: (
        *_BOTH,
        *PARALLEL_GEOMETRY,
        *_ARRAYS,
        "axes",
        "inclusive",
        "fwhm",
        "activity_units",
    ),
}


def modality_of(session: Session, path: Path, raw: RawOptions, *groups: Any) -> Modality:
    """Checks the flags against it, and names the other files that will be read."""
    flags = given(raw, *groups)
    modality = raw.modality or (Modality.MRI if is_kspace(path) else Modality.CT)
    for_ct = {"modality", *flags.keys() - vars(raw).keys()}
    check_flags(modality, flags, _FLAGS.get(modality, for_ct))
    for name in filter(None, map(flags.get, _ARRAYS)):
        session.source(Path(name))
    return modality


def read_raw(
    path: Path, modality: Modality, raw: RawOptions, setup: Setup, dataset: str | None
) -> Stack[Scan]:
    if modality == Modality.PET:
        if setup.center_bin == "auto":
            raise InputError(
                "--center auto is not for PET; give the bin, or leave it in the middle."
            )
        model = Emission(
            raw.attenuation,
            raw.background,
            raw.sensitivity,
            raw.fwhm or 0.0,
            raw.activity_units or "",
            raw.slice_spacing,
        )
        return read_emission(path, setup, dataset, model)
    scans = read_kspace(
        path,
        KSpaceSetup(
            dataset,
            raw.volume,
            bool(setup.transpose),
            raw.pixel_size,
            raw.slice_spacing,
            setup.noise_sigma,
        ),
    )
    if not raw.anonymous:
        return scans
    facts = {**scans.facts, "holds_study_identity": False}
    return replace(scans, load=lambda index: replace(scans[index], study={}), facts=facts)


def raw_summary(facts: Record) -> str:
    what = (
        f"{facts['lines']} of {facts['matrix'][0]} lines x {facts['readout_samples']} samples x "
        f"{facts['coils']} coils, noise {facts['noise_sigma']:.3g}"
        if facts["modality"] == Modality.MRI
        else f"{facts['views']} views x {facts['bins']} bins of counts"
    )
    return f"wrote {facts['output']}: {facts['slices']} x {what}"
