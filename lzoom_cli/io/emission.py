"""PET sinograms in plain arrays, as scans: counts, with their attenuation and background."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lzoom_cli.inverse.poisson import Poisson
from lzoom_cli.io.faults import naming
from lzoom_cli.io.geometry_facts import geometry_facts
from lzoom_cli.io.measured import named_array
from lzoom_cli.io.measured.arrange import SINOGRAMS, arrange
from lzoom_cli.io.measured.formats import NIFTI, open_tree
from lzoom_cli.io.measured.layouts import find_contents
from lzoom_cli.io.measured.stored import Stored
from lzoom_cli.modalities.ct.corrections.values import cleaned
from lzoom_cli.modalities.ct.setup import Setup
from lzoom_cli.modalities.pet.acquisition import Pet
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.image import Plane, Stack, stacked
from lzoom_cli.model.scan import Scan, Units
from lzoom_cli.util.arrays import Array

_ROUNDING = 1.05


@dataclass(frozen=True)
class Emission:
    """Each field is a flag of `lzoom import`. The first three name an array, or give a number."""

    attenuation: str | None = None
    background: str | None = None
    sensitivity: str | None = None
    fwhm_mm: float = 0.0
    units: str = ""
    slice_spacing_mm: float | None = None


def read_emission(path: Path, given: Setup, dataset: str | None, model: Emission) -> Stack[Scan]:
    """The views span half a turn, and the axis is in the middle, unless `given` says otherwise."""
    with naming(path):
        form, tree = open_tree(path)
        data = find_contents(tree, dataset).data
        axes = SINOGRAMS if form == NIFTI else None
        setup = given.over(Setup(beam=Beam.PARALLEL, arc_deg=180.0, axes=axes))
        counts = arrange(data, setup, None, None)
        views, slices, bins = counts.shape
        geometry = setup.geometry(views, bins)
        pet = Pet(geometry, model.fwhm_mm, geometry.detector_grid())

        def reader(text: str | None, flag: str, default: float) -> Callable[[int], Array]:
            source = named_array(text, tree, None)
            if not isinstance(source, Stored):
                return lambda index: np.full((views, bins), default if source is None else source)
            if source.shape != data.shape:
                raise InputError(
                    f"its counts have shape {data.shape} but {flag} has {source.shape}; give one "
                    "value for each bin, or a single number."
                )
            return arrange(source, setup, None, None).sinogram

        readers = (
            counts.sinogram,
            reader(model.attenuation, "--attenuation", 1.0),
            reader(model.background, "--background", 0.0),
            reader(model.sensitivity, "--sensitivity", 1.0),
        )
    if model.attenuation is None:
        warn("without --attenuation, activity deep in the body comes out too low.")
    step_mm = model.slice_spacing_mm or geometry.pitch_mm
    planes = [Plane(pet.field, stacked(index, step_mm)) for index in range(slices)]

    def load(index: int) -> Scan:
        with naming(path):
            likelihood = _counted(index, *(cleaned(read(index))[:, None] for read in readers))
        return Scan(pet, likelihood, planes[index], Units(model.units))

    facts = {"format": form, "modality": "pet", **geometry_facts(geometry)}
    return Stack(planes, load, facts=facts | {"fwhm_mm": pet.fwhm_mm, "units": model.units})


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
