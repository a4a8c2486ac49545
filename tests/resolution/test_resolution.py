"""The resolution's fast route, against the paper's whole cone program."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, sparse, stats

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.grid import Grid
from lzoom_cli.resolution import dense
from lzoom_cli.resolution.compliance import Compliance
from lzoom_cli.resolution.method import GAP_PIXELS, Method, confidence_of, coverage_of
from lzoom_cli.resolution.plausible import plausible_set
from lzoom_cli.resolution.posterior import posterior
from lzoom_cli.resolution.search import Goal, find_kernels
from lzoom_cli.resolution.simplex import KernelProgram, least_moment
from lzoom_cli.util import threads
from tests.resolution.dillon import Dillon, Matrix

GRID = Grid.flat((11, 13), (0.8, 0.7))
EDGE, FLAT, ZERO, CORNER = (row * 13 + column for row, column in [(4, 7), (7, 4), (1, 11), (0, 0)])
POINTS = np.array([EDGE, FLAT, ZERO, CORNER])
LAMBDA = {"l2": 30.0, "l1": 2.0, "tv": 1.0}
# How far Clarabel's own answers can be trusted, in pixels.
REFERENCE_ERROR = 0.003


def phantom():
    x = np.zeros(GRID.shape)
    x[0, 2:10, 1:10] = 0.4
    x[0, 3:6, 7:9] = 1.0
    return x


@cache
def ct():
    """Fewer rays than pixels, of unequal weight, and one of them dead."""
    rng = np.random.default_rng(5)
    angles = np.deg2rad([3, 35, 71, 100, 128, 160])
    operator = Ct(Geometry(Beam.PARALLEL, angles, 17, 0.8, 8.2)).operator(GRID)
    sigma = rng.uniform(0.04, 0.08, operator.data_shape)
    data = operator.forward(phantom()) + sigma * rng.standard_normal(sigma.shape)
    weights = sigma**-2
    weights[2, 0, 9] = 0
    return operator, Gaussian(data, weights), GRID


@cache
def complex_scan():
    rng = np.random.default_rng(6)
    grid = Grid.flat((5, 7), (1.0, 1.0))
    x = phantom()[:, 1:6, 4:11] * np.exp(
        1j * np.add.outer(0.3 * np.arange(5), 0.1 * np.arange(7) + 1)
    )
    matrix, noise = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in [(24, 35), (4, 1, 6)])
    operator = Matrix(matrix / 6, grid.shape, (4, 1, 6))
    return operator, Gaussian(operator.forward(x) + 0.1 * noise, np.full((4, 1, 6), 100.0)), grid


@cache
def both(scan, method, confidence=0.9):
    problem = *scan(), Method(method), LAMBDA[Method(method).prior]
    return plausible_set(posterior(*problem), confidence), Dillon(*problem, confidence)


def spreads_agree(plausible, reference, points, precision):
    grid = reference.grid
    findings = find_kernels(plausible, grid, points, Goal(precision))
    for pixel, found in zip(points, findings, strict=True):
        expected = reference.spread_mm(pixel, precision)
        slop = REFERENCE_ERROR * grid.pixel_mm
        assert abs(found.spread_mm - expected) <= 0.02 * grid.pixel_mm
        assert found.least_spread_mm - slop <= expected <= found.spread_mm + slop
        assert found.gap_mm <= GAP_PIXELS * grid.pixel_mm
    return np.array([found.spread_mm for found in findings])


@pytest.mark.parametrize("method", Method)
@pytest.mark.parametrize(("confidence", "precision"), [(0.9, 0.04), (0.147, 0.1)])
def test_every_method_agrees_with_the_whole_program(method, confidence, precision):
    spreads = spreads_agree(*both(ct, method, confidence), POINTS, precision)
    assert spreads[0] > 0.2


@pytest.mark.parametrize("method", ["lms", "l1", "tv"])
def test_complex_images_agree_along_their_own_phase(method):
    spreads = spreads_agree(*both(complex_scan, method), np.array([17, 22, 8]), 0.06)
    assert spreads.min() > 0.2


@pytest.mark.parametrize("method", Method)
def test_the_mode_is_the_map_estimate(method):
    plausible, reference = both(ct, method)
    excess = reference.objective(cp.Constant(plausible.mode)).value - reference.mode[1]
    assert abs(excess) < 1e-3 * reference.epsilon


@pytest.mark.parametrize(
    ("scan", "method", "pixel", "precision"),
    [
        (ct, "lms", EDGE, 0.04),
        (ct, "nnls", ZERO, 0.04),
        (ct, "nnl1", FLAT, 0.04),
        (ct, "nntv", EDGE, 0.04),
        (ct, "nntv", FLAT, 5.0),
        (complex_scan, "tv", 17, 0.06),
    ],
)
def test_a_tight_interval_is_the_range_of_the_kernels_mean(scan, method, pixel, precision):
    plausible, reference = both(scan, method)
    (found,) = find_kernels(
        plausible, reference.grid, np.array([pixel]), Goal(precision, tight=True)
    )
    c = np.zeros(plausible.pixels)
    c[found.kernel.support] = found.kernel.weights
    assert c.min() >= 0
    assert c.sum() == pytest.approx(1)
    (low, high), (least, greatest) = found.kernel.interval, reference.interval(c)
    width = greatest - least
    assert high - low <= precision
    assert least - 0.006 * width <= low <= least + 0.001 * width
    assert greatest - 0.001 * width <= high <= greatest + 0.006 * width


@pytest.mark.parametrize("method", ["lms", "tv", "nntv"])
def test_a_precision_out_of_reach_is_proved_so(method):
    plausible, reference = both(ct, method)
    finest = reference.finest_precision()
    assert spreads_agree(plausible, reference, np.array([FLAT]), 1.3 * finest) > 2
    (found,) = find_kernels(plausible, GRID, np.array([FLAT]), Goal(0.95 * finest))
    assert np.isnan(found.spread_mm)
    assert (found.kernel, found.least_spread_mm, found.gap_mm) == (None, np.inf, 0)


def test_a_search_cut_short_owns_up_to_its_gap():
    plausible, reference = both(ct, "l1")
    (found,) = find_kernels(plausible, GRID, np.array([FLAT]), Goal(0.04, most_steps=5))
    assert found.gap_mm > GAP_PIXELS * GRID.pixel_mm
    assert found.least_spread_mm < reference.spread_mm(FLAT, 0.04)


def test_a_wide_tolerance_costs_no_more_steps_than_a_narrow_one():
    plausible, _ = both(ct, "tv")
    wide, narrow = (
        sum(
            each.steps for each in find_kernels(plausible, GRID, POINTS, Goal(0.04, gap_pixels=gap))
        )
        for gap in (20, GAP_PIXELS)
    )
    assert wide < narrow


def test_tiled_inverse_is_right_and_the_same_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(dense, "_TILE", 16)
    a = np.random.default_rng(0).standard_normal((50, 71))
    inverses = []
    for count in 1, 3:
        with threads.using_threads(count):
            inverses.append(dense.inverse(a.T @ a, sparse.eye_array(71)))
    np.testing.assert_array_equal(*inverses)
    np.testing.assert_allclose(inverses[0], np.linalg.inv(a.T @ a + np.eye(71)), atol=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_least_moment_solves_its_linear_program(seed):
    rng = np.random.default_rng(seed)
    moments, widths = rng.integers(0, 30, 25).astype(float), rng.uniform(0.8, 3, 25)
    best = optimize.linprog(moments, [widths], [1], np.ones((1, 25)), [1])
    assert least_moment(moments, widths, 1.0) == pytest.approx(best.fun if best.success else np.inf)


def test_widths_that_are_not_numbers_prove_nothing():
    assert least_moment(np.arange(3.0), np.array([2, np.nan, 2]), 1.0) == 0


@pytest.mark.parametrize(("count", "size"), [(1, 1), (2, 7), (33, 50), (64, 2100)])
def test_a_product_in_single_precision_is_numpys_on_any_number_of_threads(count, size):
    rng = np.random.default_rng(size)
    rows, half = rng.standard_normal((count, size)), rng.standard_normal((size, size))
    products = []
    for threads_count in 1, 3:
        with threads.using_threads(threads_count):
            products.append(dense.product(rows, (half + half.T).astype(np.float32)))
    np.testing.assert_array_equal(*products)
    # Each of `size` additions rounds a sum of about its root, and the errors add in quadrature.
    rounding = np.finfo(np.float32).eps * size
    np.testing.assert_allclose(products[0], rows @ (half + half.T), rtol=0, atol=6 * rounding)


def test_an_ill_conditioned_compliance_stays_in_double_precision():
    hessian = np.ones((40, 40))
    for ridge, kind in (1e-1, np.float32), (1e-6, np.float64):
        inverse = np.linalg.inv(hessian + ridge * np.eye(40))
        assert Compliance(inverse, ridge, hessian.diagonal()).matrix.dtype == kind


def test_kernel_program_follows_a_moving_problem():
    rng = np.random.default_rng(1)
    a = rng.standard_normal((40, 30))
    gram, moments = a.T @ a, (np.arange(30.0) - 11) ** 2
    program, c = KernelProgram(gram, moments), cp.Variable(30, nonneg=True)
    for budget in 3, 40, 1000, 0.2, 0, 12:
        linear = 3 * rng.standard_normal(30)
        program.solve(linear, float(budget))
        objective = cp.Minimize(cp.sum_squares(a @ c) / 2 + linear @ c)
        cp.Problem(objective, [cp.sum(c) == 1, moments @ c <= budget]).solve(cp.CLARABEL)
        np.testing.assert_allclose(program.response, gram @ c.value, atol=1e-3)


def test_coverage_is_the_gaussian_mass_above_the_density_ratio():
    for coverage in 0.35, 0.68, 0.95:
        z = stats.norm.ppf((1 + coverage) / 2)
        confidence = stats.norm.pdf(z) / stats.norm.pdf(0)
        assert confidence_of(coverage) == pytest.approx(confidence)
        assert coverage_of(confidence) == pytest.approx(coverage)
