"""PET in the scan file: counts, their gain and background, and the geometry as for CT."""

import numpy as np

from lzoom_cli.inverse.poisson import Poisson
from lzoom_cli.io.scan_file.ct import read_geometry, write_geometry
from lzoom_cli.io.scan_file.fields import Holds, Slot, get_grid, put_grid
from lzoom_cli.modalities.pet.acquisition import Pet
from lzoom_cli.model.measurements import Measurements
from lzoom_cli.model.scan import Part


def write(slot: Slot, part: Part) -> None:
    pet, counted = part.acquisition, part.likelihood
    assert isinstance(pet, Pet) and isinstance(counted, Poisson)
    write_geometry(slot, pet.geometry)
    put_grid(slot, "pet/field", pet.field)
    slot.put_number("pet/fwhm_mm", pet.fwhm_mm)
    slot.put_rays("exchange/data", counted.counts)
    slot.put_rays("pet/gain", counted.gain)
    slot.put_rays("pet/background", counted.background)


def read(slot: Slot) -> tuple[Pet, Measurements]:
    pet = Pet(read_geometry(slot), slot.number("pet/fwhm_mm"), get_grid(slot, "pet/field"))
    holding: dict[str, Holds] = {"exchange/data": "counts", "pet/gain": "weights"}
    holding["pet/background"] = "counts"
    # Each bin's variance comes from its neighbours, so the slice is read whole.
    arrays = (
        np.asarray(slot.rays(name, pet.geometry.shape, holding[name]), float) for name in holding
    )
    return pet, Measurements.of(Poisson.of(*arrays))
