"""Few photons must not bias a weighted mean, or an image."""

import numpy as np
import pytest

import lzoom_cli as lz
from lzoom_cli.inverse.gaussian import Gaussian, from_counts
from lzoom_cli.modalities.ct import photons
from lzoom_cli.modalities.ct.cone.counted import Counted
from lzoom_cli.modalities.ct.cone.projections import Calibration, Projections
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Plane
from lzoom_cli.model.measurements import Measurements
from lzoom_cli.model.rays import Rays

OPEN = 2000.0


def as_slice(counts):
    return photons.of_slice(Measurements.of(from_counts(counts, OPEN))).take(Rays.all(counts.shape))


def as_cone(counts):
    counts = counts.reshape(10, -1, counts.shape[2])
    stored = Projections(counts.astype(np.uint16), Calibration.uniform(counts.shape, True, OPEN))
    return Counted.of(stored).take(Rays.all(counts.shape))


@pytest.mark.parametrize("prepare", [as_slice, as_cone])
@pytest.mark.parametrize("mean", [1.0, 2.0, 5.0, 30.0, 300.0])
def test_the_mean_is_true_and_the_weights_are_inverse_variances(prepare, mean):
    counts = np.random.default_rng(0).poisson(mean, (600, 1, 500))
    rays, truth = prepare(counts), np.log(OPEN / mean)
    assert rays.weights.all()
    for weights in rays.weights, None:
        assert np.average(rays.data, weights=weights) == pytest.approx(truth, abs=0.04 / mean)
    scatter = np.mean(rays.weights * (rays.data - truth) ** 2)
    assert scatter < 1.3 and (scatter > 0.9 or mean < 2)  # The half then shrinks it.


def test_dead_bins_and_views_stay_dead_and_many_photons_stay_as_they_are():
    counts = np.random.default_rng(1).poisson(np.geomspace(3, 1900, 90), (40, 1, 90))
    counts[:, :, 4] = counts[7] = counts[20, 0, 70] = 0
    rays = as_slice(counts)
    assert not (rays.weights[:, :, 4].any() or rays.weights[7].any() or rays.weights[20, 0, 70])
    assert np.array_equal(rays.weights[counts > 1000], counts[counts > 1000])


def test_weights_that_are_no_counts_are_left_alone():
    data = np.random.default_rng(2).normal(3, 0.3, (40, 1, 50))
    measured = Measurements.of(Gaussian(data, np.full(data.shape, 11.0)))
    assert photons.of_slice(measured) is measured


@pytest.mark.parametrize("solver", ["auto", "fbp"])
def test_water_is_water_in_a_file_of_few_photons(tmp_path, solver):
    radius = np.hypot(*np.mgrid[-63.5:64, -63.5:64])
    disc = lz.Image(-1000.0 * (radius > 56), Plane(Grid.flat((128, 128), (2.6, 2.6))), "HU", "ct")
    lz.simulate(disc, preset="low-dose", dose=2000, views=720, output=tmp_path / "s.h5")
    image = lz.reconstruct(tmp_path / "s.h5", solver=solver).image
    assert abs(image.pixels[radius < 40].mean()) < 2
