"""Grids with depth: coordinates, priors against their definitions, and solvers against CVXPY."""

from dataclasses import dataclass, replace
from functools import cache, reduce
from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.transform import Rotation

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.inverse.initial_image import InitialImage
from lzoom_cli.inverse.preconditioner import for_any_height, from_cosines, spectrum
from lzoom_cli.inverse.priors.base import bordered
from lzoom_cli.inverse.priors.catalog import PRIORS
from lzoom_cli.inverse.solvers.cg import Cg
from lzoom_cli.inverse.solvers.driver import Stopping, run
from lzoom_cli.inverse.solvers.imask import Imask
from lzoom_cli.inverse.solvers.lzfg import Lzfg
from lzoom_cli.inverse.solvers.primal_dual import PrimalDual
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.admm import Admm
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.acquisition import Acquisition
from lzoom_cli.model.alignment import Alignment
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.image import PER_MM, Image, Placement, Plane
from lzoom_cli.model.measurements import Measurements
from lzoom_cli.model.rays import Rays
from lzoom_cli.model.resample import area_mean, bicubic, block_mean, replicate, smooth_split
from lzoom_cli.model.scan import Part
from lzoom_cli.model.scores import score
from lzoom_cli.model.units import Units
from lzoom_cli.settings.solving import Objective, Reconstruction, Zoom
from lzoom_cli.tasks.problems.region import Region
from lzoom_cli.util.arrays import rms
from tests.inverse.test_solvers import differences, huber_norms
from tests.modalities.convex import dense
from tests.model.test_coordinates import positions
from tests.phantoms import small_geometry
from tests.steps import reconstruct, zoom

GRID = Grid((3, 5, 7), (7.0, 15.0, 12.0), (1.0, -2.0, 3.0))
LEVEL = 0.02
LAMBDAS = {"tv": 1.0, "tv-hessian": 1.0, "l2": 10.0}


def test_known_points():
    grid = Grid((3, 2, 5), (2.0, 3.0, 0.5), (7.0, 20.0, 10.0))
    assert (grid.z_mm.tolist(), grid.y_mm.tolist()) == ([9, 7, 5], [21.5, 18.5])
    assert grid.x_mm.tolist() == [9, 9.5, 10, 10.5, 11]
    assert (grid.axes, grid.pixel_mm**3) == ((0, 1, 2), pytest.approx(3))
    fine = grid.crop(Box.of(3, 1, 1, 1, 1, 2)).refine(2)
    assert fine.z_mm.tolist() == [7.5, 6.5, 5.5, 4.5]
    assert (fine.y_mm.tolist(), fine.x_mm.tolist()) == ([19.25, 17.75], [10.375, 10.625])
    assert grid.resize(size=12) == Grid((12, 12, 5), (0.5, 0.5, 0.5), grid.center_mm)
    assert grid.resize(pixel_mm=5.0).shape == (2, 1, 1)
    assert grid.covering(replace(grid, center_mm=(10.0, 20.0, 9.5))).shape == (7, 2, 7)
    assert grid.middle((1, 2, 3)) == Box((1, 0, 1), (1, 2, 3))


def test_a_slice_stays_a_slice():
    flat = Grid.flat((5, 7), (0.01, 0.03), (1.0, 2.0))
    assert flat == Grid((1, 5, 7), (1.0, 0.01, 0.03), (0.0, 2.0, 1.0))
    assert (flat.axes, flat.factors(3), flat.resize(21).shape) == ((1, 2), (1, 3, 3), (1, 5, 21))
    cropped = flat.crop(Box.of(1, 2, 3, 1))
    for grid in flat.refine(3), flat.resize(9, 0.1), flat.covering(GRID), cropped:
        assert (grid.shape[0], grid.spacing_mm[0], grid.center_mm[0]) == (1, 1, 0)


def test_boxes():
    box = Box.of(1, 2, 3, 4, 5, 6)
    assert (box.start, box.shape, str(box)) == ((3, 2, 1), (6, 5, 4), "1,2,3,4,5,6")
    assert (box.x, box.y, box.z, box.width, box.height, box.depth) == box.roi
    assert box.slices == np.s_[3:9, 2:7, 1:5]
    assert box.refine((1, 2, 3)).roi == (3, 4, 3, 12, 10, 6)
    assert Box.of(1, 2, 3, 4).refine(2).roi == (2, 4, 6, 8)
    assert box.padded((1, 3, 0)) == Box((2, -1, 1), (8, 11, 4))
    assert box.padded((1, 3, 0), (9, 9, 9)) == Box((2, 0, 1), (7, 9, 4))
    box.check_within((9, 7, 5))
    with pytest.raises(InputError, match=r"5 x 7 x 8 image.*Z\+D is at most 8"):
        box.check_within((8, 7, 5))


def test_rays_are_a_window_in_each_view():
    data = np.arange(3 * 5 * 7).reshape(3, 5, 7)
    rays = Rays(np.array([2, 0]), np.array([1, 4]), 3, np.array([3, 0]), 2)
    assert np.array_equal(rays.take(data), [data[2, 3:5, 1:4], data[0, 0:2, 4:7]])
    assert np.array_equal(rays.subset([1]).take(data), data[:1, 0:2, 4:7])
    every = Rays.all(data.shape)
    assert np.shares_memory(every.take(data), data)
    assert np.array_equal(every.subset([2, 0, 1]).take(data), data[[2, 0, 1]])


def test_the_scanner_lies_at_x_minus_y_minus_z():
    placement = Placement((10.0, 20.0, 30.0))
    assert placement.to_patient(1, 2, 3).tolist() == [11, 18, 27]
    assert placement.from_patient((11, 18, 27)) == (1, 2, 3)
    assert Plane(GRID, placement).first_pixel_mm.tolist() == [10 - 33, 20 - 28, 30 - 8]


def test_only_a_slices_pixels_have_two_axes():
    image = Image(np.zeros((1, 5, 7)), Plane(Grid.flat((5, 7), (1, 1))))
    assert image.pixels.shape == replace(image, pixels=image.voxels).pixels.shape == (5, 7)
    volume = Image(np.zeros(GRID.shape), Plane(GRID))
    assert (image.voxels.shape, volume.pixels.shape) == ((1, 5, 7), GRID.shape)


@pytest.mark.parametrize("seed", range(16))
def test_alignment_keeps_every_voxel_in_its_place(seed):
    rng = np.random.default_rng(seed)
    axes = Rotation.random(random_state=seed).as_matrix()[:2]
    target = Placement(tuple(rng.normal(0, 50, 3)), *map(tuple, axes))
    own_axes = rng.permutation(axes) * rng.choice([-1, 1], (2, 1))
    own = Placement(tuple(rng.normal(0, 50, 3)), *map(tuple, own_axes))
    plane, box = Plane(GRID, own), Box.of(2, 1, 0, 4, 3, 2)
    alignment = Alignment.of(plane, target)
    here, there = positions(plane), positions(Plane(alignment.grid, target))
    for axis in range(3):
        np.testing.assert_allclose(alignment.apply(here[..., axis]), there[..., axis])
        inside = there[..., axis][alignment.box(box).slices]
        np.testing.assert_allclose(alignment.undo(inside), here[..., axis][box.slices])


def test_resampling_treats_z_like_the_other_axes():
    x, box = np.random.default_rng(0).random(GRID.shape), Box.of(3, 1, 1, 4, 4, 2)
    turned = bicubic(x.transpose(2, 0, 1), (4, 7, 11)).transpose(1, 2, 0)
    np.testing.assert_allclose(bicubic(x, (7, 11, 4)), turned)
    uneven = area_mean(x, GRID, GRID.crop(box).with_shape((3, 3, 3)))
    np.testing.assert_allclose(uneven, block_mean(replicate(x[box.slices], 3), (2, 4, 4)))
    assert smooth_split(x).shape == (6, 10, 14)
    np.testing.assert_allclose(block_mean(smooth_split(x), 2), x)


@dataclass(frozen=True)
class Stacked(Acquisition):
    """A fan for each of `field`'s slices, as the rows of one detector."""

    ct: Ct
    field: Grid
    modality = Ct.modality

    @property
    def sampling_mm(self):
        return self.ct.sampling_mm

    def operator(self, grid, rays=None):
        return StackedOperator(self, grid, rays or self.footprint(self.field))

    def footprint(self, grid):
        rows = np.flatnonzero(self.shares(grid).any(axis=1))
        fan = self.ct.footprint(self.flat(grid))
        if grid == self.field:
            fan = Rays.all(self.ct.geometry.shape)
        return replace(fan, first_row=np.full(len(fan.views), rows[0]), height=len(rows))

    def support(self, likelihood, grid):
        return grid.covering(self.field)

    def direct(self, likelihood, grid):
        return np.full(grid.shape, LEVEL)

    def flat(self, grid):
        return Grid.flat(*grid.flat_parts)

    def shares(self, grid):
        """The share of each row's height that each slice fills."""
        z, row, half, dz = grid.z_mm, self.field.z_mm[:, None], grid.spacing_mm[0] / 2, self.dz
        overlap = np.minimum(z + half, row + dz / 2) - np.maximum(z - half, row - dz / 2)
        return np.where(overlap > 1e-9, overlap / dz, 0)

    @property
    def dz(self):
        return self.field.spacing_mm[0]


class StackedOperator:
    def __init__(self, stacked, grid, rays):
        self.image_shape, self.data_shape = grid.shape, rays.shape
        self._shares = stacked.shares(grid)[rays.first_row[0] :][: rays.height]
        self._fan = stacked.ct.operator(
            stacked.flat(grid), Rays(rays.views, rays.first, rays.width)
        )

    def forward(self, image):
        rows = np.tensordot(self._shares, image, 1)
        return np.concatenate([self._fan.forward(row[None]) for row in rows], axis=1)

    def adjoint(self, data):
        rows = [self._fan.adjoint(data[:, [row]])[0] for row in range(data.shape[1])]
        return np.tensordot(self._shares.T, rows, 1)


def blob(grid, sigma_mm=(9.0, 16.0, 20.0)):
    z, y, x = np.ix_(grid.z_mm - 3, grid.y_mm + 5, grid.x_mm - 6)
    squares = (z / sigma_mm[0]) ** 2 + ((y - z / 2) / sigma_mm[1]) ** 2 + (x / sigma_mm[2]) ** 2
    return 2 * LEVEL * np.exp(-squares / 2)


def scan_of(truth, grid, views, bins, sigma):
    stacked = Stacked(Ct(small_geometry("fan-flat", views, bins, offset=0.3)), grid)
    rng, exact = np.random.default_rng(0), stacked.operator(grid).forward(truth)
    noise = sigma * rng.uniform(0.7, 1.3, exact.shape)
    likelihood = Gaussian(exact + noise * rng.standard_normal(exact.shape), noise**-2)
    return Part(stacked, Measurements.of(likelihood), Plane(grid), Units(PER_MM))


@cache
def small_fit(grid=GRID):
    scan = scan_of(np.where(blob(GRID) > LEVEL / 2, blob(GRID), 0), GRID, 12, 11, 0.05)
    return Fit.of(scan.acquisition, scan.likelihood, grid)


def along(axis, matrix):
    return reduce(sp.kron, [matrix if i == axis else sp.eye(n) for i, n in enumerate(GRID.shape)])


def penalty(name, v, fit):
    """R of `LEVEL v`, as the volume of a voxel times a sum over derivatives in mm."""
    volume, length = np.prod(GRID.spacing_mm), 1.5 * fit.acquisition.sampling_mm
    slopes = [along(i, differences(GRID.shape[i])) / GRID.spacing_mm[i] for i in range(3)]
    first = [slope @ v for slope in slopes]
    if name == "l2":
        return volume * LEVEL**2 / 2 * cp.sum_squares(v)
    if name == "tv":
        return volume * LEVEL * huber_norms(first, 0)
    second = [a.T @ a @ v for a in slopes] + [
        2**0.5 * a @ b @ v for a, b in combinations(slopes, 2)
    ]
    norms = 0.4 * huber_norms(first, 0.0075 / length)
    return volume * LEVEL * (norms + 0.6 * length * huber_norms(second, 0.0075 / length**2))


@cache
def reference(name):
    fit, v = small_fit(), cp.Variable(np.prod(GRID.shape), nonneg=True)
    root, prior = np.sqrt(fit.likelihood.weights.ravel()), penalty(name, v, fit)
    q, r = np.linalg.qr(root[:, None] * dense(fit.operator) * LEVEL)
    misfit = cp.sum_squares(r @ v - q.T @ (root * fit.likelihood.data.ravel())) / 2
    cp.Problem(cp.Minimize(misfit + LAMBDAS[name] * prior)).solve(cp.CLARABEL)
    return LEVEL * v.value.reshape(GRID.shape), prior.value


@pytest.mark.parametrize("name", LAMBDAS)
def test_a_priors_value_is_its_definition(name):
    x, value = reference(name)
    assert x.min() < 1e-6 * LEVEL, "the constraint is to be active somewhere"
    assert PRIORS[name](small_fit(), LEVEL).value(x) == pytest.approx(value, rel=1e-4)


@pytest.mark.parametrize("name", LAMBDAS)
@pytest.mark.parametrize("solver", [PrimalDual, Lzfg])
def test_the_limit_is_cvxpys(solver, name):
    fit = small_fit()
    iterates = solver(PRIORS[name](fit, LEVEL), fit, np.zeros(GRID.shape)).iterates(LAMBDAS[name])
    x = run(iterates, Stopping(1500, 1e-8, LEVEL)).x
    assert rms(x - reference(name)[0]) < 5e-5 * LEVEL


def test_fairs_value_is_its_definition_and_its_duals_settle_at_its_gradient():
    fit, (x, direction) = small_fit(), np.random.default_rng(1).random((2, *GRID.shape)) * LEVEL
    k, corner = np.sqrt(fit.certainty), 0.01 * LEVEL / fit.acquisition.sampling_mm

    def definition(x):
        total = 0.0
        for axis, (count, step) in enumerate(zip(GRID.shape, GRID.spacing_mm, strict=True)):
            t = np.abs(np.diff(x, axis=axis)) / step
            weight = k.take(range(count - 1), axis) * k.take(range(1, count), axis)
            total += np.sum(weight * (t - corner * np.log1p(t / corner)))
        return np.prod(GRID.spacing_mm) * total

    (term,) = PRIORS["fair"](fit, LEVEL).terms
    assert term.value(x) == pytest.approx(definition(x))
    dual = np.zeros((term.components, *bordered(x).shape))
    for _ in range(20):
        term.ascend(dual, bordered(x), 1.0, 1e3 * term.stiffness, force := np.zeros(GRID.shape))
    slope = (definition(x + 1e-6 * direction) - definition(x - 1e-6 * direction)) / 2e-6
    assert np.vdot(force, direction) == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize("name", PRIORS)
def test_one_lambda_means_the_same_on_two_grids(name):
    grids = GRID.with_shape((31, 45, 41)), GRID.with_shape((57, 61, 83))
    a, b = (PRIORS[name](small_fit(g), LEVEL).value(blob(g, (2.5, 8.0, 10.0))) for g in grids)
    assert a == pytest.approx(b, rel=0.03)


def test_the_preconditioner_tells_z_from_the_plane():
    gain = small_fit(GRID.refine((1, 3, 3))).gain(1.0)
    np.testing.assert_allclose(gain[-1], gain[0])
    assert gain[0, -1, 0] < 0.2 * gain[0, 0, 0]
    finer = small_fit(GRID.refine(3)).gain(1.0)
    assert finer[-1, 0, 0] < 0.5 * finer[0, 0, 0]


def test_coarsening_leaves_a_coarse_axis_alone():
    assert small_fit(GRID.refine((1, 6, 6))).coarsened(4.5).grid.shape == (3, 15, 24)
    assert small_fit().coarsened(100.0).grid.shape == (2, 1, 1)


@pytest.mark.parametrize("solver", [Imask, Admm, Cg])
def test_the_2d_solvers_say_so(solver):
    fit = small_fit()
    with pytest.raises(InputError, match="is 2D, but the grid has 3 slices"):
        solver(PRIORS["tv"](fit, LEVEL), fit, np.zeros(GRID.shape))


FIELD = Grid((12, 28, 32), (3.0, 2.5, 2.25))
TRUTH = Image(LEVEL * np.digitize(blob(FIELD), [0.01, 0.025, 0.035]) / 2, Plane(FIELD), PER_MM)


@cache
def initial_image():
    scan = scan_of(TRUTH.voxels, FIELD, 30, 49, 0.01)
    return InitialImage(scan, reconstruct(scan, Objective(), Reconstruction(pixel_size=6.0)).image)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("prior", [None, "nlm"])
def test_a_zoom_with_depth_beats_bicubic(prior):
    first, box = initial_image(), Box.of(3, 4, 1, 7, 5, 3)
    image = zoom(first, box, Objective(prior=prior), Zoom(factor=2, margin=2)).image
    assert image.pixels.shape == image.plane.grid.shape == (6, 10, 14)
    plain = Region(first, box, Objective(), Zoom(factor=2, margin=2)).bicubic
    assert score(image, TRUTH)["rmse"] < 0.8 * score(plain, TRUTH)["rmse"]


def test_one_slice_of_a_volume_is_refined_along_z_too():
    image = Region(initial_image(), Box.of(3, 4, 2, 5, 3, 1), Objective(), Zoom(factor=3)).bicubic
    assert image.pixels.shape == image.plane.grid.shape == (3, 9, 15)


def test_the_metric_holds_for_voxels_that_lie_on_the_rows_and_for_those_between():
    fan = Geometry(Beam.FAN_FLAT, np.arange(60) * np.pi / 30, 40, 1.5, 19.5, 1000, 1500)
    cone = Cone(ConeGeometry.of(fan, 24))
    for height_mm in 0.0, 0.25, 0.5:
        grid = Grid((16, 16, 16), (1.0, 2.0, 2.0), (height_mm, 0.0, 0.0))
        operator = cone.operator(grid)
        metric = for_any_height(spectrum(operator, 1.0, grid, 1.0), grid, cone.views.row_mm)
        stripes = np.zeros(grid.shape)
        stripes[-1, 2, 2] = 1
        image = from_cosines(stripes)
        for shift_mm in 0.0, 0.5:
            moved = cone.operator(replace(grid, center_mm=(shift_mm, 0.0, 0.0)))
            assert np.sum(moved.forward(image) ** 2) < metric[-1, 2, 2]


def test_a_column_holds_the_detail_and_is_fitted_without_the_rest():
    fan = Geometry(Beam.FAN_FLAT, np.arange(20) * np.pi / 10, 160, 1.5, 79.5, 1000, 1500)
    cone, grid = Cone(ConeGeometry.of(fan, 6)), Grid((4, 100, 110), (1.0, 1.0, 1.0))
    x = np.ones(grid.shape, np.float32)
    x[:, 5:12, 95:104] = 3
    data = cone.operator(grid).forward(x)
    column, own = Fit.of(cone, Gaussian(data, np.ones_like(data)), grid).column(x)
    assert own.shape == (4, 64, 64)
    assert own.max() == 3
    assert column.misfit(own) < 1e-3
    assert column.misfit(np.ones_like(own)) > 1
