"""The corrections of a cone-beam import, against analytic projections."""

import numpy as np
import pytest
import scipy.ndimage
from numpy.testing import assert_allclose, assert_array_equal

from lzoom_cli.modalities.ct.preprocess import summary
from tests.cone_files import AIR, DEGREES, FLAGS, SCANNER, SHAPE, counts, imported, line_integrals
from tests.ellipsoids import SOLID, pictures


def test_a_clean_scan_is_left_alone():
    scan, said = imported(counts(), flat=AIR, **FLAGS)
    assert "warn" not in said and "--keep" not in said
    assert_array_equal(scan[0].measurements.values[:], counts())
    assert [scan.facts[key] for key in ("outliers", "drift", "dead_pixels", "starved")] == [0] * 4


@pytest.mark.parametrize("block_views", [3, 100])
def test_zingers_get_no_weight(monkeypatch, block_views):
    monkeypatch.setattr(summary, "_BLOCK_VALUES", block_views * np.prod(SHAPE))
    spoiled, hit = counts(), np.zeros((len(DEGREES), *SHAPE), bool)
    hit.flat[np.random.default_rng(3).choice(hit.size, 40, replace=False)] = True
    hit[0, 0, 0] = hit[-1, 20, 30] = hit[30, 10:12, 40:42] = True
    spoiled[hit] = 65000
    scan, _ = imported(spoiled, flat=AIR, **FLAGS)
    assert_array_equal(scan[0].likelihood.weights == 0, hit)
    assert scan.facts["outliers"] == hit.sum()
    assert imported(spoiled, flat=AIR, keep_outliers=True, **FLAGS)[0].facts["outliers"] == 0


def test_small_beads_are_no_zingers():
    beads = [(0.5, (x, 9, x / 2), (0.9, 0.9, 0.9), 0) for x in (-25, -8, 0, 17)]
    data = pictures(np.arange(180) * 2, SHAPE, *SCANNER.values(), SOLID + beads)
    noisy = np.random.default_rng(0).poisson(AIR * np.exp(-data))
    facts = imported(noisy, flat=AIR, **FLAGS)[0].facts
    assert (facts["outliers"], facts["dead_pixels"]) == (0, 0)


def test_fine_detail_is_not_taken_for_noise():
    rng = np.random.default_rng(0)
    vessels = [(0.02, (*rng.uniform(-22, 22, 2), 0), (1, 1.5, 60), 0) for _ in range(30)]
    data = pictures(np.arange(90) * 4, SHAPE, *SCANNER.values(), SOLID + vessels)
    scan, _ = imported(rng.poisson(AIR * np.exp(-data)), flat=AIR, **FLAGS)
    assert scan[0].measurements.calibration.gain == pytest.approx(1, abs=0.1)


def test_dead_pixels_rows_and_columns_get_no_weight():
    spoiled, dead = counts(), np.zeros(SHAPE, bool)
    spoiled[:, 12, 30], spoiled[:, :, 50], spoiled[:, 28], spoiled[::3, 5, 9] = 0, 9000, 30000, 0
    spoiled[:, 20, 22] = np.random.default_rng(0).integers(2000, 40000, len(spoiled))
    dead[12, 30] = dead[:, 50] = dead[28] = dead[5, 9] = dead[20, 22] = True
    scan, said = imported(spoiled, flat=AIR, **FLAGS)
    assert_array_equal((scan[0].likelihood.weights == 0).all(axis=0), dead)
    assert f"dead pixels ({dead.sum()})" in said


def test_drift_is_subtracted():
    drift = np.linspace(0, 0.1, len(DEGREES)) + 0.03 * (DEGREES > 200)
    scan, said = imported(counts(extra=drift[:, None, None]), flat=AIR, **FLAGS)
    assert_allclose((scan[0].likelihood.data - line_integrals()).mean(axis=(1, 2)), 0, atol=0.005)
    assert "drifts" in said


def test_rays_behind_metal_are_starved():
    metal = pictures(DEGREES, SHAPE, *SCANNER.values(), [(4, (15, 0, 3), (4, 4, 4), 0)])
    spoiled = counts(extra=metal)
    facts = imported(spoiled, flat=AIR, **FLAGS)[0].facts
    assert facts["starved"] == pytest.approx(np.count_nonzero(spoiled == 0), rel=0.05)


def test_an_uneven_beam_is_found_without_a_flat():
    v, u = np.meshgrid(*(np.linspace(-1, 1, n) for n in SHAPE), indexing="ij")
    scan, _ = imported(counts(extra=0.08 * u**2 + 0.03 * u + 0.05 * v), **FLAGS)
    assert np.abs((scan[0].likelihood.data - line_integrals()).mean(axis=0)).max() < 0.01


@pytest.mark.parametrize("blur", [0, 0.8])
def test_weights_describe_the_noise_of_a_mean_of_pixels(blur):
    exact = pictures(np.arange(12) / 4, (96, 144), 1, 220, 350, samples=1)
    mean = AIR * np.exp(-exact)
    noise = np.random.default_rng(0).normal(size=mean.shape) * 3 * np.sqrt(mean)
    noisy = mean + scipy.ndimage.gaussian_filter(noise, (0, blur, blur))
    rays = imported(noisy, flat=AIR, **FLAGS | {"arc": 12, "pitch": 1})[0][0].likelihood
    scores = (rays.data - exact) * np.sqrt(rays.weights)
    assert 4 * scores.reshape(12, 24, 4, 36, 4).mean(axis=(2, 4)).std() == pytest.approx(1, abs=0.1)


def test_a_given_noise_level_sets_every_weight(tmp_path):
    scan, _ = imported(counts(), flat=AIR, noise_sigma=0.02, output=tmp_path / "a.h5", **FLAGS)
    assert_allclose(scan[0].likelihood.weights, 2500)


def test_blank_views_do_not_hide_a_pixel_that_often_fails():
    spoiled = counts()
    spoiled[::4, 5, 9], spoiled[30:45] = 0, 0
    scan, _ = imported(spoiled, flat=AIR, **FLAGS)
    assert np.argwhere((scan[0].likelihood.weights == 0).all(axis=0)).tolist() == [[5, 9]]
