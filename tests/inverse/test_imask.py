from functools import partial
from itertools import islice

import numpy as np
import pytest

from lzoom_cli.inverse.priors.catalog import l2, tv
from lzoom_cli.inverse.solvers.imask import Imask, Saga
from lzoom_cli.inverse.solvers.sketches import sketches
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.resample import block_mean, replicate
from lzoom_cli.util.arrays import rms
from tests.problems import GRID, LEVEL, exact_minimiser, small_fit


class Enlargement:
    """What the identity on 16 x 24 pixels is, to a grid of blocks of them."""

    def __init__(self, grid):
        self.image_shape, self.data_shape = grid.shape, (1, 16, 24)

    def forward(self, image):
        return replicate(image, 16 // image.shape[1])


def test_the_sketches_are_block_means_and_average_to_the_identity():
    grid, x = Grid.flat((16, 24), (1.0, 1.0)), np.random.default_rng(0).random((1, 16, 24))
    images = [level.forward(x) for level in sketches(Enlargement(grid), grid, Enlargement, 4)]
    np.testing.assert_allclose(images[2][0, :4, 4:8], x[0, :4, 4:8].mean())
    np.testing.assert_allclose(np.mean(images, axis=0), x, atol=1e-14)


@pytest.mark.parametrize("levels", [1, 2, 4])
def test_the_operators_average_to_the_projector_and_have_exact_adjoints(levels):
    fit, rng = small_fit(), np.random.default_rng(1)
    x, y = rng.random(GRID.shape), rng.standard_normal(fit.rays.shape)
    operators = sketches(
        fit.operator, GRID, partial(fit.acquisition.operator, rays=fit.rays), levels
    )
    mean = np.mean([level.forward(x) for level in operators], axis=0)
    np.testing.assert_allclose(mean, fit.operator.forward(x), atol=1e-10)
    for level in operators:
        assert np.vdot(level.forward(x), y) == pytest.approx(np.vdot(x, level.adjoint(y)), rel=1e-9)


def test_coarse_levels_run_on_coarse_grids_and_model_the_sketched_projector():
    ct, grid = small_fit().acquisition, Grid.flat((64, 64), (1.5, 1.5))
    x = np.random.default_rng(2).random(grid.shape)
    whole, shapes = ct.operator(grid), []
    levels = sketches(whole, grid, lambda g: shapes.append(g.shape) or ct.operator(g), 3)[1:]
    assert shapes == [(1, 32, 32), (1, 16, 16)]
    for factor, level in zip((2, 4), levels, strict=True):
        expected = whole.forward(replicate(block_mean(x, factor), factor))
        assert rms(level.forward(x) - expected) < 0.03 * rms(expected)


def test_sagas_estimate_is_unbiased_whatever_it_remembers():
    maps = [partial(np.multiply, gain) for gain in (1.0, -2.0, 7.0)]
    estimates = []
    for index in range(3):
        saga = Saga(maps, np.array([5.0]))
        saga(1, np.array([-3.0]))
        estimates.append(saga(index, np.array([4.0])))
    assert np.mean(estimates) == pytest.approx(2 * 4.0)


@pytest.mark.parametrize("sequential", [False, True])
def test_convergence_is_linear_for_l2(sequential):
    fit = small_fit()
    prior = l2(fit, LEVEL)
    lam = 20 * prior.first_lambda
    answer = exact_minimiser(fit, "l2", lam)
    iterates = Imask(prior, fit, np.zeros(GRID.shape), 3, sequential).iterates(lam)
    errors = np.array([rms(x - answer) for x in islice(iterates, 1, 14, 2)])
    assert np.all(errors[1:] < 0.6 * errors[:-1]), errors / LEVEL
    assert errors[-1] < 1e-4 * LEVEL


@pytest.mark.parametrize(("levels", "sequential"), [(1, False), (1, True), (2, False), (5, True)])
def test_tv_reaches_the_minimiser(levels, sequential):
    fit = small_fit()
    prior = tv(fit, LEVEL)
    answer = exact_minimiser(fit, "tv", prior.first_lambda)
    solver = Imask(prior, fit, np.zeros(GRID.shape), levels, sequential)
    x = next(islice(solver.iterates(prior.first_lambda), 80, None))
    assert rms(x - answer) < 1e-3 * LEVEL


def test_more_levels_than_the_grid_has_are_refused():
    fit = small_fit()
    with pytest.raises(InputError, match="at most 5"):
        Imask(tv(fit, LEVEL), fit, np.zeros(GRID.shape), levels=6)
