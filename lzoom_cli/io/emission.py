"""PET sinograms in plain arrays, as scans: counts, with their attenuation and background."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from lzoom_cli.inverse.poisson import Poisson
from lzoom_cli.io.faults import naming
from lzoom_cli.io.measured.arrange import SINOGRAMS, arrange
from lzoom_cli.io.measured.formats import NIFTI, name_of_source, open_tree
from lzoom_cli.io.measured.layouts import find_contents
from lzoom_cli.io.measured.mounting import Mounting
from lzoom_cli.io.measured.read import named_array
from lzoom_cli.io.measured.stored import Stored
from lzoom_cli.modalities.ct.preprocess.exposures import FrameStack
from lzoom_cli.modalities.ct.preprocess.values import cleaned
from lzoom_cli.modalities.ct.setup import measured_geometry, view_order
from lzoom_cli.modalities.pet.acquisition import Pet
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.image import Plane, stacked
from lzoom_cli.model.measurements import Measurements
from lzoom_cli.model.scan import Part, Scan
from lzoom_cli.model.units import Units
from lzoom_cli.settings.measured import PetImport, Setup
from lzoom_cli.util.arrays import Array

_ROUNDING = 1.05


def read_emission(source: Path | Array, given: PetImport) -> tuple[Scan, PetImport]:
    """The views span half a turn, and the axis is in the middle, unless `given` says otherwise."""
    if given.center == "auto":
        raise InputError("--center auto is not for PET; give the bin, or leave it in the middle.")
    path = name_of_source(source)
    with naming(path):
        form, tree = open_tree(source)
        data = find_contents(tree, given.dataset).data
        axes = SINOGRAMS if form == NIFTI else None
        setup = given.only(Setup).over(Setup(geometry=Beam.PARALLEL, arc=180.0, axes=axes))

        def arranged(stored: Stored) -> FrameStack:
            return arrange(path, stored, (None, None), setup, Mounting())[0].views

        counts = arranged(data)
        views, slices, bins = counts.shape
        geometry = measured_geometry(setup, views, bins)
        order = view_order(setup, views)
        pet = Pet(geometry, given.fwhm, geometry.detector_grid())

        def reader(text: Any, flag: str, default: float) -> Callable[[int], Array]:
            named = named_array(text, tree, None)
            if not isinstance(named, Stored):
                return lambda index: np.full((views, bins), default if named is None else named)
            if named.shape != data.shape:
                raise InputError(
                    f"its counts have shape {data.shape} but {flag} has {named.shape}; give one "
                    "value for each bin, or a single number."
                )
            return arranged(named).row

        readers = (
            counts.row,
            reader(given.attenuation, "--attenuation", 1.0),
            reader(given.background, "--background", 0.0),
            reader(given.sensitivity, "--sensitivity", 1.0),
        )
    if given.attenuation is None:
        warn("without --attenuation, activity deep in the body comes out too low.")
    step_mm = given.slice_spacing or geometry.pitch_mm
    planes = [Plane(pet.field, stacked(index, step_mm)) for index in range(slices)]

    def load(index: int) -> Part:
        with naming(path):
            likelihood = _counted(index, *(cleaned(read(index))[order, None] for read in readers))
        return Part(pet, Measurements.of(likelihood), planes[index], Units(given.activity_units))

    facts = {"format": form, "modality": "pet", **pet.facts, "units": given.activity_units}
    facts["description"] = f"{views} views x {bins} bins of counts"
    return Scan(planes, load, facts=facts), given


def _counted(
    index: int, counts: Array, attenuation: Array, background: Array, sensitivity: Array
) -> Poisson:
    if (counts < 0).any():
        raise InputError(
            "some of its counts are negative, as after subtracting randoms; give the prompts, and "
            "the randoms and scatter as --background."
        )
    if any((values < 0).any() for values in (attenuation, background, sensitivity)):
        raise InputError("--attenuation, --background and --sensitivity must not be negative.")
    usable = np.isfinite(counts + attenuation + background + sensitivity)
    if not usable.all():
        warn(f"{np.count_nonzero(~usable)} bins of slice {index} are NaN, and get no weight.")
    usable &= attenuation * sensitivity > 0
    if not usable.any():
        raise InputError(f"slice {index} has no usable bin; check --attenuation and --sensitivity.")
    gain = np.zeros(counts.shape)
    gain[usable] = _survival(attenuation[usable]) * sensitivity[usable]
    return Poisson.of(np.where(usable, counts, 0), gain, np.where(usable, background, 0))


def _survival(factors: Array) -> Array:
    """Scanners store either the share of pairs that survive, or its reciprocal."""
    if factors.max() <= _ROUNDING:
        return factors
    if factors.min() >= 1 / _ROUNDING:
        return 1 / factors
    raise InputError(
        f"--attenuation runs from {factors.min():.3g} to {factors.max():.3g}; give survival (up "
        "to 1) or correction factors (from 1). For line integrals p, the survival is exp(-p)."
    )
