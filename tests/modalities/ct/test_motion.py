from itertools import islice

import numpy as np
import pytest
from scipy.optimize import minimize

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.inverse.priors.catalog import PRIORS, fair
from lzoom_cli.inverse.solvers.cg import Cg
from lzoom_cli.inverse.solvers.primal_dual import PrimalDual
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.admm import Admm
from lzoom_cli.modalities.ct.motion.breathing import breathing
from lzoom_cli.modalities.ct.motion.estimation import estimate_motion
from lzoom_cli.modalities.ct.motion.field import Motion
from lzoom_cli.modalities.ct.motion.moving import Moving
from lzoom_cli.modalities.ct.motion.scanning import scan_moving
from lzoom_cli.modalities.ct.motion.warp import Warp
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.util.arrays import rms
from tests.phantoms import ELLIPSES, draw, line_integrals, small_geometry
from tests.problems import GRID, LEVEL, exact_minimiser, small_fit

FIELD = Grid.flat((90, 99), (1.1, 1.0))


def shifts(*vectors_mm):
    """Rigid frames; each vector points down, then across."""
    fields = np.reshape(vectors_mm, (-1, 2, 1, 1)) * np.ones((2, 2))
    return Motion(Grid.flat((2, 2), (1.0, 1.0)), fields)


def breathing_scan(views=90, frames=3):
    ct = Ct(small_geometry("fan-curved", views))
    return Moving(ct, np.arange(views) % frames, breathing(draw(FIELD), FIELD, frames))


def test_a_warp_samples_the_reference_at_the_displaced_point():
    def smooth(x, y):
        return np.exp(-((x - 4) ** 2 + 2 * (y + 3) ** 2) / 150)

    def field(x, y):
        return np.array([3 + 0.1 * x + 0 * y, -2 + 0.05 * y + 0 * x])

    coarse = Grid.flat((5, 7), (40.0, 30.0))
    warp = Warp.of(Motion(coarse, field(coarse.x_mm, coarse.y_mm[:, None])[None]), 0, FIELD)
    x, y = warp.grid.x_mm, warp.grid.y_mm[:, None]
    down, across = field(x, y)
    frame = warp.forward(smooth(FIELD.x_mm, FIELD.y_mm[:, None])[None])
    np.testing.assert_allclose(frame, smooth(x + across, y - down)[None], atol=2e-4)


def test_a_warp_has_an_exact_adjoint_and_diagonal_even_for_a_rough_field():
    rng, grid = np.random.default_rng(0), Grid.flat((5, 7), (1.0, 1.3), (2.0, -1.0))
    warp = Warp.of(Motion(grid, 3 * rng.standard_normal((1, 2, 5, 7))), 0, grid)
    matrix = np.array([warp.forward(pixel).ravel() for pixel in np.eye(35).reshape(35, 1, 5, 7)]).T
    frame = rng.standard_normal(warp.data_shape)
    np.testing.assert_allclose(warp.adjoint(frame).ravel(), matrix.T @ frame.ravel(), atol=1e-12)
    np.testing.assert_allclose(warp.diagonal().ravel(), np.sum(matrix**2, axis=0), atol=1e-12)


@pytest.mark.parametrize("beam", ["parallel", "fan-flat"])
def test_shifted_frames_give_the_line_integrals_of_shifted_ellipses(beam):
    geometry, vectors = small_geometry(beam), [(0, 0), (6.3, -2.2), (-4.5, 7.7)]
    moving = Moving(Ct(geometry), np.arange(60) % 3, shifts(*vectors))
    expected = np.empty(geometry.shape)
    for frame, (down, across) in enumerate(vectors):
        moved = [(mu, x - across, y + down, *rest) for mu, x, y, *rest in ELLIPSES]
        expected[frame::3] = line_integrals(geometry, moved)[frame::3]
    truth = draw(FIELD)
    for data in moving.operator(FIELD).forward(truth), scan_moving(moving, truth, FIELD):
        assert rms(data - expected) < 0.01 * rms(expected)


def test_a_box_and_the_rest_add_up_to_the_whole_on_the_boxs_footprint():
    moving, truth, box = breathing_scan(), draw(FIELD), Box.of(40, 33, 11, 14)
    rays, rest = moving.footprint(FIELD.crop(box)), truth.copy()
    rest[box.slices] = 0
    difference = moving.operator(FIELD).forward(truth - rest)
    inside = moving.operator(FIELD.crop(box), rays).forward(truth[box.slices])
    assert rays.width < 45
    np.testing.assert_allclose(inside, rays.take(difference), atol=1e-5 * inside.max())
    assert inside.sum() == pytest.approx(difference.sum(), rel=1e-5)


def test_the_moving_operator_has_an_exact_adjoint_on_a_fine_box():
    moving, rng = breathing_scan(), np.random.default_rng(1)
    grid = FIELD.crop(Box.of(30, 41, 9, 7)).refine(3)
    operator = moving.operator(grid, moving.footprint(grid).subset(np.arange(1, 90, 2)))
    x, y = rng.standard_normal(grid.shape), rng.standard_normal(operator.data_shape)
    assert np.vdot(operator.forward(x), y) == pytest.approx(np.vdot(x, operator.adjoint(y)))


def test_the_built_in_motion_starts_at_rest_reaches_10_mm_and_does_not_fold():
    motion = breathing(draw(FIELD), FIELD, 7)
    assert not motion.fields_mm[0].any()
    assert motion.largest_mm == pytest.approx(10)
    assert np.abs(motion.fields_mm[..., 0, 0]).max() == 0
    speck = Grid.flat((20, 20), (0.1, 0.1))
    small = breathing(np.ones(speck.shape), speck, 4)
    assert np.abs(np.diff(small.fields_mm, axis=2)).max() < 0.6 * 0.1


def test_compensated_fbp_is_far_nearer_the_reference_than_plain_fbp():
    moving, truth = breathing_scan(180), draw(FIELD)
    data = scan_moving(moving, truth, FIELD)
    likelihood = Gaussian(data, np.ones(data.shape))
    plain = rms(moving.still.direct(likelihood, FIELD) - truth)
    assert rms(moving.direct(likelihood, FIELD) - truth) < 0.5 * plain


def test_the_estimate_finds_the_motion_without_looking_at_the_stored_one():
    moving, truth = breathing_scan(120), draw(FIELD)
    data = scan_moving(moving, truth, FIELD)
    blind = Moving(moving.still, moving.frame_of_view, Motion.unknown(3))
    found = estimate_motion(blind, Gaussian(data, np.full(data.shape, 1e4)), FIELD)
    true = moving.motion.on(FIELD, 1)[:, truth[0] > 0]
    assert rms(found.on(FIELD, 1)[:, truth[0] > 0] - true) < 0.3 * rms(true)


@pytest.mark.parametrize("frame_of_view", [np.arange(120) % 10, np.arange(120) // 30])
def test_too_few_views_or_too_narrow_an_arc_are_said_to_be(frame_of_view):
    moving = Moving(breathing_scan(120).still, frame_of_view, Motion.unknown(10))
    ones = np.ones(moving.still.geometry.shape)
    with pytest.raises(InputError, match="frame 0 has too few views"):
        estimate_motion(moving, Gaussian(ones, ones), FIELD)


def test_certainty_is_the_mean_weight_of_a_pixels_rays():
    fit, pixel = small_fit(), np.zeros(GRID.shape)
    pixel[0, 6, 11] = 1
    expected = np.average(fit.likelihood.weights, weights=fit.operator.forward(pixel))
    assert fit.certainty[0, 6, 11] == pytest.approx(expected)


def fair_minimiser(fit, lam, corner):
    """By L-BFGS-B, from the documented formula, in units of LEVEL."""
    k, h = np.sqrt(fit.certainty).ravel(), GRID.pixel_mm
    index = np.arange(k.size).reshape(GRID.shape[1:])
    j, m = (
        np.r_[a.ravel(), b.ravel()]
        for a, b in [(index[1:], index[:, 1:]), (index[:-1], index[:, :-1])]
    )
    weight = lam * h * k[j] * k[m]

    def objective(v):
        x = LEVEL * v
        t = x[j] - x[m]
        prior = np.sum(weight * (abs(t) - corner * np.log1p(abs(t) / corner)))
        pull = weight * t / (corner + abs(t))
        slope = np.bincount(j, pull, k.size) - np.bincount(m, pull, k.size)
        image = x.reshape(GRID.shape)
        data = fit.likelihood.value(fit.operator.forward(image))
        return data + prior, LEVEL * (fit.gradient(image).ravel() + slope)

    options = {"ftol": 1e-14, "gtol": 1e-9}
    found = minimize(
        objective, np.zeros(k.size), jac=True, bounds=[(0, None)] * k.size, options=options
    )
    return LEVEL * found.x.reshape(GRID.shape), found.fun


@pytest.mark.parametrize("frames", [1, 3])
def test_every_solver_reaches_the_minimiser_of_fairs_objective(frames):
    fit = small_fit(frames)
    prior = fair(fit, LEVEL)
    lam = prior.first_lambda
    answer, least = fair_minimiser(fit, lam, prior.terms[0].corner)
    assert (answer == 0).any(), "the bound should matter"
    value = fit.likelihood.value(fit.operator.forward(answer)) + lam * prior.value(answer)
    assert value == pytest.approx(least)
    for solver, count in (Admm, 80), (Cg, 30), (PrimalDual, 150):
        x = next(islice(solver(prior, fit, np.zeros(GRID.shape)).iterates(lam), count, None))
        assert rms(x - answer) < 2e-4 * LEVEL, solver


@pytest.mark.parametrize("name", ["tv", "l2"])
@pytest.mark.parametrize(("solver", "count"), [(Admm, 100), (Cg, 40)])
def test_admm_and_cg_serve_the_other_priors_too(name, solver, count):
    fit = small_fit(3)
    prior = PRIORS[name](fit, LEVEL)
    iterates = solver(prior, fit, np.zeros(GRID.shape)).iterates(prior.first_lambda)
    x = next(islice(iterates, count, None))
    assert rms(x - exact_minimiser(fit, name, prior.first_lambda)) < 1e-3 * LEVEL
