"""Blur, beam hardening and FBP's kernels, against SciPy, scikit-image and a spectrum."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from skimage.transform import iradon

import lzoom_cli as lz
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.modalities.ct.physics import Physics
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.grid import Grid
from tests.ellipsoids import pictures
from tests.support import ROOT, lzoom

pytestmark = pytest.mark.filterwarnings("ignore::lzoom_cli.model.errors.LzoomWarning")
PHANTOM = ROOT / "sample_data" / "phantom.dcm"


@pytest.mark.parametrize("beam", [Beam.FAN_FLAT, Beam.FAN_CURVED])
@pytest.mark.parametrize("rows", [0, 41])
def test_the_blur_is_scipys_and_has_an_adjoint(beam, rows):
    fan, rng = (
        Geometry(beam, np.linspace(0, 6, 13), 71, 0.8, 37.3, 100, 250),
        np.random.default_rng(0),
    )
    sharp = Cone(ConeGeometry.of(fan, rows, 1.1)) if rows else Ct(fan)
    blurry = replace(sharp, physics=Physics(1.5, 1.2))
    grid = Grid((7 if rows else 1, 9, 11), (0.5, 0.6, 0.6), (0.4 * bool(rows), 1, -2))
    x, sigma_mm = rng.random(grid.shape), np.hypot(1.5, 1.2 * 1.5) / 2.3548
    wanted = ndimage.gaussian_filter(
        sharp.operator(grid).forward(x), (0, sigma_mm / 1.1 * bool(rows), sigma_mm / 0.8)
    )
    rays = blurry.footprint(grid)
    operator, y = blurry.operator(grid, rays), rng.random(rays.shape)
    assert operator.forward(x) == pytest.approx(rays.take(wanted), abs=1e-3 * float(wanted.max()))
    assert operator.forward(x).sum() == pytest.approx(wanted.sum(), rel=1e-4)
    assert np.vdot(operator.forward(x), y) == pytest.approx(
        np.vdot(x, operator.adjoint(y)), rel=1e-4
    )


def test_modelling_a_blur_beats_ignoring_it_even_if_it_is_overstated(tmp_path):
    scan = tmp_path / "scan.h5"
    lzoom("simulate", PHANTOM, "-o", scan, "--views=120", "--bins=256", "--blur=6")
    facts = lzoom("info", scan, "--json").json
    assert (facts["blur_mm"], facts["format_version"]) == (6, 2)
    errors = []
    for blur in 6, 7.8, 0:
        stated = lz.import_scan(scan, blur=blur)
        errors.append(
            lz.zoom(
                stated, roi_mm=(*lz.read(PHANTOM).plane.middle_mm, 60), reference=PHANTOM
            ).scores["rmse"]
        )
    assert errors[0] < 0.8 * errors[2] and errors[1] < errors[2]


def scan_of(solid, polychromatic, rows=1):
    """Of one material, at three energies."""
    angles = np.arange(0, 360, 3.0)
    lengths = pictures(angles, (rows, 160), 2.4, 500, 900, solid)
    shares, gains = ((0.3, 0.5, 0.2), (1.6, 0.9, 0.7)) if polychromatic else ((1,), (1,))
    mean = 2e5 * sum(
        share * np.exp(-gain * lengths) for share, gain in zip(shares, gains, strict=True)
    )
    flags = {"arc": 360, "pitch": 2.4, "source_origin": 500, "source_detector": 900, "center": 79.5}
    flags |= {"geometry": "cone-flat" if rows > 1 else "fan-flat", "flat": 2e5}
    return np.random.default_rng(0).poisson(mean).astype(np.float32), flags


def image_of(data, flags, **more):
    pixels = lz.reconstruct(lz.import_scan(data, **flags, **more), solver="fbp").image.pixels
    return pixels[len(pixels) // 2] if pixels.ndim == 3 else pixels


def cupping(image, axes):
    x, y = np.mgrid[-79.5:80, -79.5:80] * 2.4 / 1.8
    radius = np.hypot(x / axes[1], y / axes[0])
    return 1 - image[radius < 0.25].mean() / image[abs(radius - 0.85) < 0.05].mean()


@pytest.mark.parametrize(("axes", "rows"), [((90, 90), 1), ((95, 70), 1), ((90, 90), 7)])
def test_auto_removes_the_cupping_of_water(axes, rows):
    scan = scan_of([(0.02, (0, 0, 0), (*axes, 9000), 0)], True, rows)
    before, after = (cupping(image_of(*scan, beam_hardening=how), axes) for how in (None, "auto"))
    assert before > 0.02 and abs(after) < before / 4


@pytest.mark.parametrize("axes", [(90, 90), (95, 70), (140, 95)])
def test_auto_leaves_one_energy_alone(axes):
    organs = [(-0.002, (0, 0, 0), (60, 55, 9000), 0), (0.01, (20, 30, 0), (12, 9, 9000), 0)]
    scan = scan_of([(0.02, (0, 0, 0), (*axes, 9000), 0), *organs], False)
    plain, fitted = image_of(*scan), image_of(*scan, beam_hardening="auto")
    assert np.linalg.norm(fitted - plain) < 0.005 * np.linalg.norm(plain)


def test_a_given_coefficient_is_applied_and_undoes_a_simulated_one(tmp_path):
    data, flags = scan_of([(0.02, (5, 0, 0), (80, 60, 9000), 0)], False)
    p, flags = np.log(2e5 / data), flags | {"flat": None, "noise_sigma": 0.01}
    given = image_of(p, flags, beam_hardening=0.05)
    assert given == pytest.approx(image_of(p + 0.05 * p**2, flags), abs=2e-5)
    small = {"views": 60, "bins": 64, "noise": "none"}
    hard = lz.simulate(PHANTOM, beam_hardening=0.05, output=tmp_path / "s.h5", **small)
    scans = hard, lz.simulate(PHANTOM, **small), lz.import_scan(tmp_path / "s.h5", beam_hardening=0)
    undone, plain, left = (lz.reconstruct(s, solver="fbp").image.pixels for s in scans)
    assert abs(undone - plain).max() < 0.1 and abs(left - plain).max() > 50


@pytest.mark.parametrize("name", ["ramp", "shepp-logan", "cosine", "hann"])
def test_each_kernel_passes_the_noise_that_scikit_images_does(name):
    noise = np.random.default_rng(0).normal(0, 0.01, (180, 129))
    flags = {"geometry": "parallel", "arc": 180, "pitch": 1, "center": 64, "noise_sigma": 0.01}
    scan = lz.import_scan(noise + 1, values="line-integrals", **flags)
    ours = lz.reconstruct(scan, solver="fbp", filter=name, pixel_size=0.25, size=160).image.pixels
    theirs = iradon(noise.T, np.arange(180.0), filter_name=name)[44:85, 44:85]
    assert ours.std() == pytest.approx(theirs.std(), rel=0.08)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--preset=sparse", "--focal-spot=1"), "no focal spot"),
        (("--blur=900",), "not within"),
        (("--beam-hardening=auto",), "give `simulate` a number"),
        (("--modality=pet", "--blur=3"), "not for PET"),
    ],
)
def test_impossible_physics(tmp_path, flags, message):
    assert message in lzoom("simulate", PHANTOM, "-o", tmp_path / "s.h5", *flags, expect=2).err
