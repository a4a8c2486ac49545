"""lzoom from Python: read, write and the five tasks, one slice at a time.

Keywords are the command line's flags. Bad input raises `InputError`, a failed run `RunError`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import isfinite
from os import PathLike, fspath, sep
from pathlib import Path
from typing import Any, TypeVar

from lzoom_cli.inverse.denoisers.checked import checked
from lzoom_cli.inverse.first_stage import FirstStage
from lzoom_cli.inverse.problem import Objective, Result
from lzoom_cli.io.atomic import check_output
from lzoom_cli.io.describe import read_either
from lzoom_cli.io.images import write_images
from lzoom_cli.io.scan_file import check_scan_output, write_scans
from lzoom_cli.modalities.ct import simulation as ct
from lzoom_cli.modalities.mri.simulation import MriSimulation, simulate_mri
from lzoom_cli.modalities.pet.simulation import PetSimulation, simulate_pet
from lzoom_cli.model.choices import (
    CtUnits,
    Modality,
    Noise,
    Preset,
    PriorName,
    Weights,
    WholeSolver,
)
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Box
from lzoom_cli.model.image import Image
from lzoom_cli.model.limits import MAX_FACTOR
from lzoom_cli.model.scan import Scan
from lzoom_cli.resolution.method import CONFIDENCE, Method, confidence_of
from lzoom_cli.resolution.result import ResolutionMap
from lzoom_cli.run.provenance import make_record
from lzoom_cli.tasks import reconstruct as whole
from lzoom_cli.tasks import sweep as paths
from lzoom_cli.tasks import zoom as boxes
from lzoom_cli.tasks.resolution import Resolution, Survey, check_memory, default_method
from lzoom_cli.tasks.resolution_site import Site
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.hashing import hash_of
from lzoom_cli.util.machine import usable_memory_bytes

Choice = TypeVar("Choice")
Prior = str | Callable[[Array, float], Array] | None


def read(
    path: str | PathLike[str],
    index: int | None = None,
    *,
    series: str | None = None,
    volume: int | None = None,
) -> Any:
    """One slice of a file: a `Scan` if it holds measurements, else an `Image`.

    `index` counts from 0, and is needed where the file has several slices.
    """
    _, stack = read_either(Path(path), series, volume)
    if not (len(stack) == 1 if index is None else 0 <= index < len(stack)):
        raise InputError(
            f"{path} has {len(stack)} slices; give an index from 0 to {len(stack) - 1}."
        )
    return stack[index or 0]


def write(
    path: str | PathLike[str],
    slices: Scan | Image | Result | Sequence[Scan | Image | Result],
    *,
    force: bool = False,
) -> None:
    """Write scans to `.h5`, or images to `.nii`, `.nii.gz`, `.dcm` or a `"folder/"`."""
    given = list(slices) if isinstance(slices, Sequence) else [slices]
    items: list[Any] = [item.image if isinstance(item, Result) else item for item in given]
    if {type(item) for item in items} not in ({Scan}, {Image}):
        raise InputError(f"{path} can hold scans or images, one or more of one kind.")
    folder, planes = fspath(path).endswith(("/", sep)), [item.plane for item in items]
    check_output(Path(path), force, folder=folder)
    settings = {"lambda": getattr(given[0], "lam", None)}
    record = make_record("write", settings, 0, hash_of(items))
    if isinstance(items[0], Image):
        write_images(Path(path), planes, items, record, "lzoom", folder)
    else:
        check_scan_output(Path(path))
        write_scans(Path(path), planes, items, record)


def simulate(
    image: Image | Result,
    *,
    modality: str = "ct",
    preset: str = "fine",
    noise: str | None = None,
    dose: float | None = None,
    snr: float | None = None,
    units: str | None = None,
    mu_water: float | None = None,
    seed: int = 0,
) -> Scan:
    """Noisy measurements of an image. MRI and PET use their default scanners, and only `seed`."""
    image = _image(image)
    _check_positive(dose=dose, snr=snr, mu_water=mu_water)
    settings = ct.Simulation(
        _choice(Preset, preset),
        noise=_choice(Noise, noise) if noise else None,
        dose=dose,
        snr=snr,
        units=_choice(CtUnits, units) if units else None,
        mu_water_per_mm=mu_water,
        seed=seed,
    )
    if _choice(Modality, modality) == Modality.CT:
        return ct.simulate(image, settings)
    if preset != Preset.FINE or noise or dose or snr or units or mu_water:
        raise InputError(f"only seed applies to {modality}; the other keywords are for CT.")
    if modality == Modality.MRI:
        return simulate_mri(image, MriSimulation(seed=seed))
    return simulate_pet(image, PetSimulation(seed=seed))


def reconstruct(
    scan: Scan,
    *,
    size: int | None = None,
    pixel_size: float | None = None,
    solver: str = "auto",
    **objective: Any,
) -> Result:
    """The whole slice. `objective`: lam, strength, prior, weights, iterations, tolerance."""
    _check_positive(size=size, pixel_size=pixel_size)
    settings = whole.Reconstruction(size, pixel_size, _choice(WholeSolver, solver))
    return whole.reconstruct(_measurements(scan), _objective(**objective), settings)


def zoom(
    scan: Scan, image: Image | Result, roi: Sequence[int], *, factor: int = 4, **objective: Any
) -> Result:
    """The box `roi = (x, y, width, height)` of `image`, on pixels `factor` times finer."""
    return boxes.zoom(_first(scan, image), _box(roi), _objective(**objective), _zoom(factor))


def sweep(
    scan: Scan,
    image: Image | Result,
    roi: Sequence[int],
    *,
    factor: int = 4,
    steps: int = paths.STEPS,
    lambdas: Sequence[float] | None = None,
    **objective: Any,
) -> list[Result]:
    """The zoom at rising lambdas, each with its `held_out` error: `steps` around the choice."""
    goal = _objective(**objective)
    region = boxes.Region(_first(scan, image), _box(roi), goal, _zoom(factor))
    listed = [] if lambdas is None else [float(lam) for lam in lambdas]
    if listed and goal.lam is not None:
        raise InputError("lambdas names every step; drop lam.")
    _check_positive(steps=steps)
    for lam in listed:
        _check_positive(lambdas=lam)
    path = sorted({lam * goal.strength for lam in listed})
    results, errors = paths.sweep(region, path or paths.spread(region.choose_lambda(), steps))
    return [replace(result, held_out=error) for result, error in zip(results, errors, strict=True)]


def resolution(
    scan: Scan,
    image: Image | Result | None = None,
    roi: Sequence[int] | None = None,
    *,
    factor: int = 4,
    size: int | None = None,
    method: str | None = None,
    precision: float | None = None,
    coverage: float | None = None,
    stride: int = 1,
    points: Sequence[tuple[float, float]] = (),
    lam: float | None = None,
) -> ResolutionMap:
    """Dillon's map of the zoom of `roi` in `image`, or without an image of the slice at `size`."""
    _check_positive(size=size, precision=precision, coverage=coverage, stride=stride, lam=lam)
    if coverage and coverage >= 1:
        raise InputError(f"coverage is {coverage}; give a share below 1, as in 0.95.")
    if image is None:
        settings = whole.Reconstruction(size)
        shape = settings.grid(_measurements(scan).plane.grid).shape
        box = _box((0, 0, shape[2], shape[1]) if roi is None else roi)
        box.check_within(shape)
        site = Site.of_slice(scan, Objective(lam), settings, box)
    elif size or roi is None:
        raise InputError("with an image, roi and factor set the grid; give a roi, and no size.")
    else:
        site = Site.of_zoom(_first(scan, image), Objective(lam), _zoom(factor), _box(roi))
    remedy = "give a smaller size, roi or factor."
    check_memory(site.problem.fit.grid.shape, scan.acquisition, usable_memory_bytes(), remedy)
    chosen = _choice(Method, method) if method else default_method(scan.acquisition)
    confidence = confidence_of(coverage) if coverage else CONFIDENCE
    question = Resolution(chosen, confidence, stride, [(float(x), float(y)) for x, y in points])
    return Survey(
        site, question, site.choose_lambda(chosen), precision or site.default_precision()
    ).run()


def _objective(
    lam: float | None = None,
    strength: float = 1.0,
    prior: Prior = None,
    weights: str = "statistical",
    iterations: int | None = None,
    tolerance: float | None = None,
) -> Objective:
    _check_positive(
        lam=lam or None, strength=strength, iterations=iterations, tolerance=tolerance or None
    )
    denoiser = checked(prior, getattr(prior, "__name__", "prior")) if callable(prior) else None
    name = _choice(PriorName, prior) if isinstance(prior, str) else None
    return Objective(
        lam, strength, name, denoiser, _choice(Weights, weights), iterations, tolerance
    )


def _measurements(scan: Scan) -> Scan:
    if not isinstance(scan, Scan):
        raise InputError("a Scan is needed: lzoom works from the measurements, not from an image.")
    return scan


def _first(scan: Scan, image: Image | Result) -> FirstStage:
    return FirstStage(_measurements(scan), _image(image))


def _image(image: Image | Result) -> Image:
    if not isinstance(image, Image | Result):
        raise InputError(f"the image is of type {type(image).__name__}; `read` gives a proper one.")
    return image.image if isinstance(image, Result) else image


def _box(roi: Sequence[int]) -> Box:
    if len(roi) != 4 or any(value != int(value) for value in roi):
        raise InputError(f"roi is {roi}; give x, y, width and height as whole numbers.")
    return Box.of(*map(int, roi))


def _zoom(factor: int) -> boxes.Zoom:
    if factor not in range(1, MAX_FACTOR + 1):
        raise InputError(f"factor is {factor}; give a whole number from 1 to {MAX_FACTOR}.")
    return boxes.Zoom(int(factor))


def _choice(choices: Callable[[str], Choice], name: str) -> Choice:
    try:
        return choices(name)
    except ValueError:
        known: Any = choices
        raise InputError(f"{name!r} is not one of {', '.join(known)}.") from None


def _check_positive(**values: float | None) -> None:
    for name, value in values.items():
        if value is not None and not (isfinite(value) and value > 0):
            raise InputError(f"{name} is {value}; give a positive number.")
