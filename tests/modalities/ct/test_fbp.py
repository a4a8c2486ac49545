from dataclasses import replace

import numpy as np
import pytest

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.fbp import fbp
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.util import threads
from tests.phantoms import BEAMS, draw, line_integrals, small_geometry

GRID = Grid.flat((75, 91), (1.2, 1.2))
TURN = 2 * np.pi
ANGLES = {
    "turn": np.arange(240) * TURN / 240,
    "closed turn": np.linspace(0, TURN, 241),
    "descending": 1 - np.arange(241) * TURN / 241,
    "turn and a half": np.arange(400) * 1.5 * TURN / 400,
    "golden": np.arange(300) * 1.9416110387,
    "dense then sparse": np.r_[np.linspace(0, 2, 300), np.linspace(2, TURN, 160)],
    "repeated": np.repeat(np.arange(200) * TURN / 200, 3),
    "short scan": 5 + np.linspace(0, np.pi + 0.75, 160),
}


def reconstruct(geometry, grid=GRID):
    data = line_integrals(geometry)
    return fbp(geometry, Gaussian(data, np.ones_like(data)), grid)


def error(image, grid=GRID):
    truth = draw(grid, samples=8)
    assert image.shape == truth.shape
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


def assert_flat_parts_are_right(image):
    for x, y, value in [(20, -15, 0.02), (-14, -10, 0.008), (-22, 8, 0.02), (-42, 34, 0)]:
        near = np.hypot(GRID.x_mm - x, GRID.y_mm[:, None] - y) < 4
        assert image[0, near].mean() == pytest.approx(value, abs=1.5e-4)


@pytest.mark.parametrize("beam", BEAMS)
@pytest.mark.parametrize("angles", ANGLES)
def test_any_angles_give_the_ellipses(beam, angles):
    geometry = replace(small_geometry(beam, bins=181, offset=3.3), angles_rad=ANGLES[angles])
    image = reconstruct(geometry)
    assert error(image) < 0.04
    assert_flat_parts_are_right(image)


@pytest.mark.parametrize("angles", [np.arange(180), np.arange(181)])
def test_half_a_turn_serves_a_parallel_beam(angles):
    geometry = small_geometry("parallel", bins=181, offset=-9.6)
    image = reconstruct(replace(geometry, angles_rad=np.radians(angles)))
    assert error(image) < 0.04
    assert_flat_parts_are_right(image)


@pytest.mark.parametrize("beam", BEAMS)
@pytest.mark.parametrize("offset", [-70.3, 75.0])
def test_an_offset_detector_sees_half_the_object(beam, offset):
    image = reconstruct(small_geometry(beam, 360, 181, offset))
    assert error(image) < 0.04
    assert_flat_parts_are_right(image)


@pytest.mark.parametrize(
    "grid", [GRID.crop(Box.of(50, 20, 23, 17)).refine(3), GRID.with_shape((1, 40, 101))]
)
def test_boxes_and_oblong_pixels(grid):
    assert error(reconstruct(small_geometry("fan-flat", 360, 361), grid), grid) < 0.04


def test_a_coarse_grid_averages_noise_rather_than_sampling_it():
    geometry = small_geometry("parallel", 200, 361, arc=np.pi)
    noise = Gaussian(np.random.default_rng(0).normal(size=geometry.shape), np.ones(geometry.shape))
    fine = fbp(geometry, noise, Grid.flat((160, 160), (0.3, 0.3)))
    blocks = fine.reshape(20, 8, 20, 8).mean(axis=(1, 3))
    assert fbp(geometry, noise, Grid.flat((20, 20), (2.4, 2.4))).std() < blocks.std()


def test_rays_without_weight_are_not_believed():
    geometry = small_geometry("fan-curved", 300, 181)
    data, weights = line_integrals(geometry), np.ones(geometry.shape)
    weights[..., 70] = weights[::5] = 0
    data[weights == 0] = 50
    assert error(fbp(geometry, Gaussian(data, weights), GRID)) < 0.04


def test_truncation_leaves_no_bright_rim():
    geometry = replace(small_geometry("parallel", 180, 181), bins=81, center_bin=40.0)
    grid = Grid.flat((41, 41), (1.2, 1.2))
    seen = np.hypot(grid.x_mm, grid.y_mm[:, None]) < 23
    assert np.abs(reconstruct(geometry, grid) - draw(grid))[0, seen].mean() < 0.002


def test_threads_do_not_change_a_pixel():
    geometry = small_geometry("fan-flat", 150)
    images = []
    for count in (1, 3):
        with threads.using_threads(count):
            images.append(reconstruct(geometry))
    assert np.array_equal(images[0], images[1])
