"""The cone-beam projector and FDK, against exact chords and the 2D projector."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.rays import Rays
from lzoom_cli.model.resample import replicate
from lzoom_cli.util.arrays import inner, rms
from lzoom_cli.util.threads import using_threads
from tests import ellipsoids
from tests.support import ROOT

FEW_VIEWS = np.arange(0, 360, 47.0)
SCANNERS = {
    "flat": {},
    "curved": {"curved": True},
    "tilted": {"tilt_deg": 3.0},
    "helix": {"curved": True, "feed": 15.0},
}


def scanner(
    angles=FEW_VIEWS, shape=(91, 141), pitch=1.0, center=72.3, solid=None, samples=3, **more
):
    """lzoom's acquisition, and the same scanner's exact pictures."""
    beam = Beam.FAN_CURVED if more.get("curved") else Beam.FAN_FLAT
    fan = Geometry(beam, np.radians(angles), shape[1], pitch, center, 200, 380)
    rows = {"center_row": 0.46 * shape[0], "row_pitch": 1.15 * pitch}
    tilt, feed = more.get("tilt_deg", 0), more.get("feed", 0)
    cone = Cone(ConeGeometry.of(fan, shape[0], rows["row_pitch"], rows["center_row"], tilt, feed))
    where = angles, shape, pitch, 200, 380, solid or ellipsoids.SOLID, center
    return cone, ellipsoids.pictures(*where, samples=samples, **rows, **more)


def grid_of(voxel_mm, size_mm=(45, 63, 69)):
    return Grid(tuple(int(mm / voxel_mm) for mm in size_mm), (voxel_mm,) * 3, (1.0, -2.0, 1.0))


@pytest.mark.parametrize("name", SCANNERS)
def test_projections_are_the_exact_chords(name):
    (cone, exact), grid = scanner(**SCANNERS[name]), grid_of(0.5)
    projected = cone.operator(grid).forward(ellipsoids.draw(grid, samples=2))
    assert rms(projected - exact) < 0.01 * rms(exact)
    assert projected.sum() == pytest.approx(exact.sum(), rel=5e-4)


def test_voxels_far_smaller_than_pixels():
    (cone, exact), grid = scanner(shape=(15, 23), pitch=6, center=11.4, samples=12), grid_of(0.5)
    projected = cone.operator(grid).forward(ellipsoids.draw(grid, samples=2))
    assert rms(projected - exact) < 0.003 * rms(exact)


def test_voxels_far_larger_than_pixels_are_boxes():
    """Along the grid's axes, where a voxel's shadow is that of its middle section."""
    cone, grid = scanner(np.array([0.0, 90]))[0], grid_of(6)
    x = np.random.default_rng(0).random(grid.shape)
    coarse, fine = (
        cone.operator(grid).forward(x),
        cone.operator(grid.refine(8)).forward(replicate(x, 8)),
    )
    assert rms(coarse - fine) < 0.03 * rms(fine)
    assert coarse.sum() == pytest.approx(fine.sum(), rel=2e-3)


@pytest.mark.parametrize("curved", [False, True])
def test_one_row_is_the_2d_projector(curved):
    fan = scanner(curved=curved)[0].geometry.fan
    flat = Grid.flat((57, 64), (1.0, 1.1), (2, -1))
    x = ellipsoids.draw(replace(flat, spacing_mm=(0.1, 1.0, 1.1)))
    deep = Grid((3, *flat.shape[1:]), (5.0, 1.0, 1.1), flat.center_mm)
    row = Cone(ConeGeometry.of(fan, 1)).operator(deep).forward(np.repeat(x, 3, axis=0))
    expected = Ct(fan).operator(flat).forward(x)
    assert rms(row - expected) < 0.003 * rms(expected)


def random_pose(rng):
    """A detector that is shifted, turned and leant, and a source that wanders, in every view."""
    geometry = scanner(
        shape=(int(rng.integers(1, 60)), int(rng.integers(2, 70))), pitch=2, center=1, samples=1
    )[0].geometry
    vectors = geometry.vectors + rng.normal(0, 1, (1, 4, 3)) * np.array([8, 8, 0.2, 0.2])[:, None]
    vectors[:, 1] += geometry.across * -(geometry.bins / 2)
    return replace(geometry, vectors=vectors * np.array([1, 1, *rng.choice([-1, 1], 2)])[:, None])


@pytest.mark.parametrize("seed", range(12))
def test_the_adjoint_is_exact_for_any_pose_and_voxel(seed):
    rng = np.random.default_rng(seed)
    geometry = random_pose(rng) if seed % 3 else scanner(samples=1, **SCANNERS["helix"])[0].geometry
    shape, spacing = rng.integers(1, 40, 3), np.exp(rng.uniform(-2, 1.5, 3))
    operator = Cone(geometry).operator(
        Grid(tuple(map(int, shape)), tuple(spacing), (2.0, 1.0, -3.0))
    )
    x, y = (
        rng.standard_normal(s).astype(np.float32)
        for s in (operator.image_shape, operator.data_shape)
    )
    forward = operator.forward(x)
    assert forward.any()
    y += forward / rms(forward)
    assert inner(forward, y) == pytest.approx(inner(x, operator.adjoint(y)), rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_any_vectors_see_what_their_rays_cross(seed):
    geometry, grid = random_pose(np.random.default_rng([7, seed])), grid_of(0.75)
    geometry = replace(
        geometry, vectors=geometry.vectors / np.array([1, 1, 2, 2])[:, None], rows=100, bins=130
    )
    rows, bins = np.arange(100)[:, None, None] - 49.5, np.arange(130)[:, None] - 64.5
    exact = np.array(
        [ellipsoids.chords(s, d + bins * u + rows * v) for s, d, u, v in geometry.vectors]
    )
    projected = Cone(geometry).operator(grid).forward(ellipsoids.draw(grid, samples=2))
    assert rms(projected - exact) < 0.02 * rms(exact)


@pytest.mark.parametrize("name", SCANNERS)
def test_a_footprint_holds_all_of_a_boxs_shadow(name):
    cone, grid = (
        scanner(samples=1, **SCANNERS[name])[0],
        grid_of(1).crop(Box.of(40, 9, 5, 11, 14, 9)),
    )
    x, rays = np.random.default_rng(0).random(grid.shape), cone.footprint(grid)
    whole, window = cone.operator(grid).forward(x), cone.operator(grid, rays).forward(x)
    assert window.size < whole.size / 5
    assert rms(window - rays.take(whole)) < (0.05 if name == "tilted" else 1e-4) * rms(window)
    assert window.sum() == pytest.approx(whole.sum(), rel=2e-3)


def test_any_number_of_threads_gives_the_same_bits():
    (cone, exact), grid, results = scanner(samples=1, tilt_deg=1), grid_of(1.5), []
    for threads in 1, 3:
        with using_threads(threads):
            back = cone.operator(grid).adjoint(exact)
            results.append(back.tobytes() + cone.operator(grid).forward(back).tobytes())
    assert results[0] == results[1]


def test_a_processor_without_wide_vectors_projects_alike(tmp_path):
    test = f"{__file__}::test_projections_are_the_exact_chords[flat]"
    plain = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    subprocess.run(
        [sys.executable, "-m", "pytest", "-q", test], env=os.environ | plain, cwd=ROOT, check=True
    )


LONG_AND_WIDE = [(0.02, (1.0, -2.0, 0.0), (48.0, 44.0, 900.0), 0.3), *ellipsoids.SOLID[1:]]
FDK = {
    "full turn": {},
    "short scan": {"angles": np.arange(0, 206, 2.0)},
    "backwards": {"angles": 30 - np.arange(0, 230, 2.0)},
    "offset detector": {"shape": (46, 46), "center": 9.2},
    "curved": {"curved": True},
    "tilted": {"tilt_deg": 2.0},
}


@pytest.mark.parametrize("name", FDK)
@pytest.mark.parametrize("voxel_mm", [0.5, 1.5])
def test_fdk_gives_the_solid(name, voxel_mm):
    usual = {"angles": np.arange(0, 360, 2.0), "shape": (46, 71), "pitch": 2, "center": 36.3}
    (cone, exact), grid = scanner(samples=2, **usual | FDK[name]), grid_of(voxel_mm, (24, 30, 36))
    image = cone.direct(Gaussian(exact, np.ones_like(exact)), grid)
    truth = ellipsoids.draw(grid)
    assert image.mean() == pytest.approx(truth.mean(), rel=0.01)
    assert rms(image - truth) < 0.07 * 0.02


def test_fdk_of_an_object_longer_and_wider_than_the_field_has_no_bright_rim():
    cone, exact = scanner(np.arange(0, 360, 3.0), (30, 71), 2, 35, LONG_AND_WIDE[:1], 1)
    grid = cone.geometry.field_grid()
    image = cone.direct(Gaussian(exact, np.ones_like(exact)), grid)
    seen = image[:, np.hypot(grid.x_mm, grid.y_mm[:, None]) < 35]
    assert abs(seen - 0.02).max() < 0.15 * 0.02


@pytest.mark.parametrize("most_values", [2**22, 3000])
def test_merged_rays_are_those_of_a_coarser_scanner(monkeypatch, most_values):
    monkeypatch.setattr("lzoom_cli.modalities.ct.merging._MOST_VALUES", most_values)
    cone, exact = scanner(np.arange(0, 360, 1.0), (46, 71), 2, 36.3, samples=1)
    weights = np.full(exact.shape, 4.0)
    exact[5, 20, 30], weights[5, 20, 30] = 99, 0
    coarse, fine = grid_of(3.3), grid_of(0.75)
    merged, readings = cone.reduced(Gaussian(exact, weights), coarse, coarse)
    likelihood = readings.take(Rays.all(readings.shape))
    assert np.divide(exact.shape, readings.shape).round().tolist() == [8, 2, 3]
    assert np.median(likelihood.weights) == pytest.approx(4 * 48)
    projected = merged.operator(fine).forward(ellipsoids.draw(fine, samples=2))
    assert rms(projected - likelihood.data) < 0.01 * rms(projected)
