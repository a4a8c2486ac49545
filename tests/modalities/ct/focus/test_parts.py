"""The pieces of focusing, each against something independent."""

import cvxpy
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.focus.correction import Constant, Correction
from lzoom_cli.modalities.ct.focus.equations import Equations
from lzoom_cli.modalities.ct.focus.path import best_path
from lzoom_cli.modalities.ct.focus.warp import Warp, Warped
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.measurements import Measurements
from lzoom_cli.model.rays import Rays

FIELD = Grid((8, 8, 8), (4.0, 4.0, 4.0), (3.0, 0.0, 0.0))


def circle(views=12, center=19.5, beam=Beam.FAN_FLAT, sense=1, **more):
    fan = Geometry(beam, sense * np.arange(views) * 2 * np.pi / views, 40, 1.5, center, 120, 200)
    return ConeGeometry.of(fan, 30, **more)


def random_poses(seed, views=12):
    return np.random.default_rng(seed).normal(size=(views, 6)) * [1, 1, 1, 0.02, 0.02, 0.02]


@pytest.mark.parametrize("seed", range(3))
def test_a_moved_scanner_sees_a_point_where_the_still_one_sees_the_moved_point(seed):
    poses, point, about = random_poses(seed), np.array([5.0, -7.0, 4.0]), np.array([0, 0, 3.0])
    moved = Rotation.from_rotvec(poses[:, 3:]).apply(point - about) + about + poses[:, :3]
    seen = Correction(poses).moved(circle(), FIELD).project(point[None])
    assert np.allclose(seen, circle().project(moved[:, None]))


@pytest.mark.parametrize("beam", [Beam.FAN_FLAT, Beam.FAN_CURVED])
def test_a_change_of_axis_is_the_flags(beam):
    changed = Correction.none(12).plus({Constant.CENTER: 2 * 1.5}).geometry(circle(beam=beam))
    assert np.allclose(changed.vectors, circle(center=21.5, beam=beam).vectors)


def test_a_change_of_tilt_is_the_flags():
    changed = Correction.none(12).plus({Constant.TILT: 3.0}).geometry(circle())
    assert np.allclose(changed.vectors, circle(tilt_deg=3.0).vectors)


def test_another_central_row_leaves_the_sample_on_its_rows():
    changed = Correction.none(12).plus({Constant.CENTER_ROW: 4 * 1.5}).geometry(circle())
    assert changed.center_row == pytest.approx(circle().center_row + 4)
    on_axis = np.array([[0, 0, 5.0]])
    assert np.allclose(changed.project(on_axis), circle().project(on_axis))


@pytest.mark.parametrize("sense", [1, -1])
def test_a_longer_arc_runs_the_way_the_scan_does(sense):
    changed = Correction.none(12).plus({Constant.ARC: 11.0}).geometry(circle(sense=sense))
    assert np.allclose(np.degrees(np.diff(changed.fan.angles_rad)), sense * 31)


def test_centring_keeps_the_poses_relative_to_each_other():
    poses = random_poses(0) + np.array([3, -2, 1, 0.05, 0, 0.1])

    def relative(correction):
        turns = Rotation.from_rotvec(correction.poses[:, 3:])
        there = turns[0].inv().apply([4.0, 5.0, 6.0] - correction.poses[0, :3])
        return turns.apply(there) + correction.poses[:, :3]

    centered = Correction(poses).centered()
    assert np.allclose(relative(centered), relative(Correction(poses)))
    assert np.abs(centered.poses.mean(axis=0)).max() < 0.05


def waves(geometry, source):
    """A smooth function of each ray's direction."""
    rows, bins = np.indices(geometry.shape[1:]).reshape(2, -1)
    rays = geometry.pixels_mm(rows, bins) - source[:, None]
    rays /= np.linalg.norm(rays, axis=2, keepdims=True)
    return np.sin(rays @ [40.0, 30.0, 50.0]).reshape(geometry.shape)


@pytest.mark.parametrize("seed", range(3))
def test_a_warp_between_detectors_of_one_source_is_exact(seed):
    rng, given = np.random.default_rng(seed), circle()
    names = Constant.CENTER, Constant.TILT, Constant.SLANT
    other = Correction.none(12).plus(dict(zip(names, rng.normal(0, 2, 3), strict=True)))
    other = other.geometry(given)
    warped = Warp.between(other, given)(waves(given, given.source))
    error = (warped.data - waves(other, given.source))[:, 7:-7, 7:-7]
    assert np.abs(error).max() < 0.01


@pytest.mark.parametrize("seed", range(4))
def test_a_window_of_warped_rays_is_that_of_the_whole(seed):
    rng, given = np.random.default_rng(seed), circle()
    warp = Warp.between(given, Correction(2 * random_poses(seed)).moved(given, FIELD))
    rays = Gaussian(rng.normal(size=given.shape), rng.uniform(1, 2, given.shape))
    warped = Warped(Measurements.of(rays), warp)
    window = Rays(np.array([1, 4, 5]), rng.integers(0, 31, 3), 9, rng.integers(0, 24, 3), 6)
    whole, part = warped.take(Rays.all(given.shape)).take(window), warped.take(window)
    assert np.allclose(whole.data, part.data, atol=1e-5)
    assert np.array_equal(whole.weights, part.weights)


def test_a_dead_ray_neither_spreads_nor_gains_weight():
    data, weights = np.ones((2, 2, 9, 9))
    data[:, 4, 4], weights[:, 4, 4] = 50, 0
    warp = Warp.shifting(np.array([[0.3, 1.3], [0, -20]]), data.shape)
    taken = Warped(Measurements.of(Gaussian(data, weights)), warp).take(Rays.all(data.shape))
    assert np.allclose(taken.data[taken.weights > 0], 1, atol=1e-5)
    assert taken.weights[0, 4, 3] == 0
    assert not taken.weights[1].any()


def equations_of(truth, noise, seed=0):
    rng = np.random.default_rng(seed)
    derivatives = rng.normal(size=(truth.shape[1], len(truth), 8, 16))
    residual = np.einsum("kvrb,vk->vrb", derivatives, truth)
    residual += noise * rng.normal(size=residual.shape)
    return Equations.of(residual, derivatives), residual, derivatives


def test_the_equations_give_the_error_after_any_steps():
    equations, residual, derivatives = equations_of(np.ones((5, 2)), 1.0)
    steps = np.random.default_rng(1).normal(size=(5, 2))
    left = residual - np.einsum("kvrb,vk->vrb", derivatives, steps)
    assert equations.after(steps).total == pytest.approx(np.sum(left**2))


def test_a_path_that_jumps_is_found_as_well_as_by_the_best_total_variation():
    truth = np.repeat([[0.0, 1.0], [1.0, -1.0], [-1.0, 0.0]], 30, axis=0)
    equations = equations_of(truth, 4.0)[0]
    found = best_path(equations, 0 * truth, [[0, 1]]).places
    roots = np.linalg.cholesky(equations.curvature.sum(axis=0))
    alone = np.linalg.solve(roots @ roots.swapaxes(1, 2), equations.slope.sum(axis=0)[..., None])
    places, lam, errors = cvxpy.Variable(truth.shape), cvxpy.Parameter(nonneg=True), []
    misfit = sum(cvxpy.sum_squares(r.T @ (places[v] - alone[v, :, 0])) for v, r in enumerate(roots))
    variation = cvxpy.sum(cvxpy.norm(cvxpy.diff(places), axis=1))
    problem = cvxpy.Problem(cvxpy.Minimize(misfit / 2 + lam * variation))
    for lam.value in 30, 100, 300:
        problem.solve()
        errors.append(np.std(places.value - truth))
    assert np.std(found - truth) < min(1.5 * min(errors), 0.5 * np.std(alone[..., 0] - truth))


@pytest.mark.parametrize("seed", range(5))
def test_noise_alone_gives_no_path_worth_having(seed):
    still = np.zeros((90, 2))
    path = best_path(equations_of(still, 4.0, seed)[0], still, [[0, 1]])
    assert path.held_out > 0.998 * path.before
