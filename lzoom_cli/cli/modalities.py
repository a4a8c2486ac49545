"""The flags that `simulate` and `import` take for MRI and PET, and which modality each is for."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Annotated

from lzoom_cli.cli.groups import flag_of
from lzoom_cli.cli.options import INPUT, Panel
from lzoom_cli.cli.parsing import not_negative, positive
from lzoom_cli.model.choices import Modality, Sampling
from lzoom_cli.model.errors import InputError

MRI, PET = Panel("MRI"), Panel("PET")

PARALLEL_GEOMETRY = (
    "geometry",
    "views",
    "arc",
    "angles",
    "radians",
    "clockwise",
    "bins",
    "pitch",
    "center",
)


@dataclass(frozen=True)
class MriOptions:
    coils: Annotated[int | None, MRI("--coils N", "On a ring; 8 if not given.", min=1)] = None
    acceleration: Annotated[
        int | None, MRI("--acceleration R", "Measure one line in R; 3 if not given.", min=1)
    ] = None
    calibration: Annotated[
        int | None, MRI("--calibration N", "Central lines, all measured; 24 if not given.", min=8)
    ] = None
    sampling: Annotated[
        Sampling | None, MRI("--sampling", "How the other lines lie; regular if not given.")
    ] = None
    matrix: Annotated[
        int | None,
        MRI(
            "--matrix N",
            "Samples along k-space's longer side, if fewer than IMAGE's pixels.",
            min=8,
        ),
    ] = None


@dataclass(frozen=True)
class PetOptions:
    counts: Annotated[
        float | None, PET("--counts N", "True counts a slice; 1e6 if not given.", callback=positive)
    ] = None
    background_share: Annotated[
        float | None,
        PET(
            "--background-share S",
            "Randoms and scatter, of all counts; 0.3 if not given.",
            callback=not_negative,
            max=0.99,
        ),
    ] = None
    fwhm: Annotated[
        float | None,
        PET("--fwhm MM", "The detector's blur; 4.5 if not given.", callback=not_negative),
    ] = None


@dataclass(frozen=True)
class RawOptions:
    """`import`'s."""

    modality: Annotated[
        Modality | None, INPUT("--modality", "By default mri for k-space, else ct.")
    ] = None
    slice_spacing: Annotated[
        float | None, INPUT("--slice-spacing MM", "Of BART's or PET's slices.", callback=positive)
    ] = None
    pixel_size: Annotated[
        float | None,
        MRI("--pixel-size MM", "Of BART's matrix, which holds none.", callback=positive),
    ] = None
    volume: Annotated[
        int | None, MRI("--volume N", "One repetition or contrast of an ISMRMRD file.", min=0)
    ] = None
    anonymous: Annotated[
        bool, MRI("--anonymous", "Leave out an ISMRMRD file's patient and study.")
    ] = False
    attenuation: Annotated[
        str | None, PET("--attenuation FILE|NAME", "Each bin's survival, or its correction factor.")
    ] = None
    background: Annotated[
        str | None, PET("--background FILE|NAME|COUNT", "Each bin's mean randoms and scatter.")
    ] = None
    sensitivity: Annotated[
        str | None,
        PET(
            "--sensitivity FILE|NAME|NUMBER", "A bin's counts for 1 mm of unit activity; 0 if dead."
        ),
    ] = None
    fwhm: Annotated[
        float | None,
        PET("--fwhm MM", "The detector's blur; none if not given.", callback=not_negative),
    ] = None
    activity_units: Annotated[
        str | None, PET("--activity-units NAME", "Those of --sensitivity, in DICOM's word: BQML.")
    ] = None


def check_flags(modality: Modality, flags: Collection[str], allowed: Collection[str] = ()) -> None:
    """A flag that would be ignored is refused."""
    if stray := [name for name in flags if name not in allowed]:
        raise InputError(
            f"{flag_of(stray[0])} is not for {modality.upper()}; leave it out, or give "
            "another --modality."
        )
