"""Merged rays, against the exact line integrals of the merged geometry and the noise's own size."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.merging import Reduced, merged
from lzoom_cli.model.rays import Rays
from tests.phantoms import sinogram_of, small_geometry


@pytest.mark.parametrize("beam", ["parallel", "fan-flat"])
def test_a_merged_slice_is_a_coarser_scanners(beam):
    fine = small_geometry(beam, 725, 203, 3.3)
    exact = sinogram_of(fine, samples=2)[:, None]
    coarse, kept = merged(fine, Gaussian(exact, np.ones_like(exact)), fine.field_grid().resize(40))
    assert coarse.views <= 725 / 4 and coarse.bins == 40
    error = kept.values[:, 0] - sinogram_of(coarse, samples=10)
    assert np.sqrt(np.mean(error**2)) < 0.002 * exact.max()


@pytest.mark.parametrize("rows", [1, 2])
def test_a_block_is_the_mean_of_its_usable_rays_with_that_means_variance(rows):
    rng = np.random.default_rng(0)
    data, weights = rng.normal(size=(7, rows, 11)), rng.uniform(1, 9, (7, rows, 11))
    weights[rng.random(weights.shape) < 0.3] = 0
    weights[1:4, :, 2:4] = 0
    means = Reduced(Gaussian(data, weights), (1, 0, 2), (3, rows, 2), (2, 1, 4))
    found = means.take(Rays.all(means.shape))
    assert found.weights[0, 0, 0] == 0
    for view, bin_ in list(np.ndindex(2, 4))[1:]:
        block = np.s_[1 + 3 * view : 4 + 3 * view, :, 2 + 2 * bin_ : 4 + 2 * bin_]
        own, variances = data[block][weights[block] > 0], 1 / weights[block][weights[block] > 0]
        assert_allclose(found.data[view, 0, bin_], own.mean(), atol=1e-6)
        assert_allclose(1 / found.weights[view, 0, bin_], variances.sum() / len(own) ** 2, 1e-6)
