"""`lzoom simulate` for MRI and PET."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

from lzoom_cli.cli.groups import given
from lzoom_cli.cli.modalities import PARALLEL_GEOMETRY, MriOptions, PetOptions, check_flags
from lzoom_cli.modalities.ct.presets import Changes
from lzoom_cli.modalities.mri.simulation import MriSimulation, simulate_mri
from lzoom_cli.modalities.pet.simulation import PetSimulation, simulate_pet
from lzoom_cli.model.choices import Modality, Noise
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.scan import Scan

Scanner: TypeAlias = Callable[..., Scan]
"""Takes an image, and its slice's `index`."""


def raw_scanner(
    modality: Modality,
    flags: dict[str, Any],
    mri: MriOptions,
    pet: PetOptions,
    changes: Changes,
    seed: int,
) -> tuple[Scanner, dict[str, Any]]:
    """The scanner that the given flags describe, and the settings to record."""
    noise = Noise.GAUSSIAN if modality == Modality.MRI else Noise.POISSON
    if flags.get("noise", noise) not in (noise, Noise.NONE):
        raise InputError(f"{modality.upper()}'s noise is {noise}; give --noise {noise} or none.")
    noisy = flags.get("noise") != Noise.NONE
    if modality == Modality.MRI:
        check_flags(modality, flags, {"noise", *vars(mri), *["snr"] * noisy})
        own = {name: value for name, value in flags.items() if name != "noise"}
        kspace = MriSimulation(**own, noisy=noisy, seed=seed)
        return partial(simulate_mri, settings=kspace), {"modality": modality, **vars(kspace)}
    check_flags(modality, flags, {"noise", *vars(pet), *PARALLEL_GEOMETRY})
    own = {{"fwhm": "fwhm_mm"}.get(name, name): value for name, value in given(pet).items()}
    emission = PetSimulation(changes, **own, noisy=noisy, seed=seed)
    recorded = {"modality": modality, **vars(emission), "changes": None}
    return partial(simulate_pet, settings=emission), recorded
