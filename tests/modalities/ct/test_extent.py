from dataclasses import replace

import numpy as np
import pytest

from lzoom_cli.inverse.gaussian import Gaussian, from_counts
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.extent import overhang_mm
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.grid import Grid
from tests.phantoms import BEAMS, line_integrals, small_geometry

DISC = [(0.02, 10.0, -4.0, 30.0, 30.0, 0.0)]


@pytest.mark.parametrize("beam", BEAMS)
def test_the_margin_reaches_the_object_despite_noise_offset_and_stripes(beam):
    geometry = small_geometry(beam, 200, 181)
    data = line_integrals(geometry, DISC) + 0.03
    data[..., 4] += 0.4
    noisy = from_counts(np.random.default_rng(0).poisson(5000 * np.exp(-data)), 5000)
    assert 15 <= overhang_mm(geometry, noisy, Grid.flat((50, 50), (1, 1))) <= 17.5
    assert overhang_mm(geometry, noisy, Grid.flat((82, 82), (1, 1))) == 0
    assert overhang_mm(geometry, noisy, Grid.flat((62, 62), (1, 1), (10, -4))) == 0


@pytest.mark.parametrize("bins", [64, 256, 768])
def test_an_object_that_fills_its_grid_needs_no_padding(bins):
    grid = Grid.flat((64, 64), (2, 2))
    angles = np.radians(np.arange(360))
    scan = Ct(Geometry(Beam.FAN_FLAT, angles, bins, 2.1 * 128 / bins, (bins - 1) / 2, 256, 512))
    data = scan.operator(grid).forward(np.full(grid.shape, 0.02))
    assert scan.support(Gaussian(data, np.ones_like(data)), grid) == grid


def test_a_truncated_object_is_extrapolated():
    geometry = replace(small_geometry("parallel", 90, 181), bins=81, center_bin=40.0)
    data = line_integrals(geometry, DISC)
    padded = Ct(geometry).support(Gaussian(data, np.ones_like(data)), geometry.detector_grid())
    assert 80 <= padded.width_mm <= 150


def test_padding_stays_inside_the_source_circle():
    geometry = Geometry(Beam.FAN_FLAT, np.arange(60) / 9, 100, 1.0, 49.5, 60, 120)
    ones = np.ones(geometry.shape)
    padded = Ct(geometry).support(Gaussian(ones, ones), geometry.detector_grid())
    assert geometry.detector_grid().reach_mm < padded.reach_mm < 60
