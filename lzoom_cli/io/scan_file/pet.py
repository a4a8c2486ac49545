"""PET in the scan file: counts, their gain and background, and the geometry as for CT."""

import numpy as np

from lzoom_cli.inverse.poisson import Poisson
from lzoom_cli.io.geometry_facts import geometry_facts
from lzoom_cli.io.scan_file.ct import read_geometry, write_geometry
from lzoom_cli.io.scan_file.fields import Slot, get_grid, put_grid
from lzoom_cli.modalities.pet.acquisition import Pet
from lzoom_cli.model.image import Record
from lzoom_cli.model.scan import Scan


def write(slot: Slot, scan: Scan) -> None:
    pet, counted = scan.acquisition, scan.likelihood
    assert isinstance(pet, Pet) and isinstance(counted, Poisson)
    write_geometry(slot, pet.geometry)
    put_grid(slot, "pet/field", pet.field)
    slot.put_number("pet/fwhm_mm", pet.fwhm_mm)
    slot.put_rays("exchange/data", counted.counts)
    slot.put_rays("pet/gain", counted.gain)
    slot.put_rays("pet/background", counted.background)


def read(slot: Slot) -> tuple[Pet, Poisson]:
    pet = Pet(read_geometry(slot), slot.number("pet/fwhm_mm"), get_grid(slot, "pet/field"))
    shape = pet.geometry.shape
    counts, background = slot.rays("exchange/data", shape), slot.rays("pet/background", shape)
    if any(np.iscomplexobj(values) or values.min() < 0 for values in (counts, background)):
        raise ValueError("its counts and background must be at least 0")
    return pet, Poisson.of(counts, slot.weights("pet/gain", shape), background)


def facts(slot: Slot) -> Record:
    return {**geometry_facts(read_geometry(slot)), "fwhm_mm": slot.number("pet/fwhm_mm")}
