"""The solvers' limits against CVXPY, which builds the objective from its definition."""

from functools import cache, partial
from itertools import islice

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from lzoom_cli.inverse.cross_validation import HeldOut, held_out_views
from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.gaussian import from_counts
from lzoom_cli.inverse.priors.catalog import PRIORS
from lzoom_cli.inverse.solvers.driver import Stopping, run
from lzoom_cli.inverse.solvers.lzfg import Lzfg, momenta
from lzoom_cli.inverse.solvers.lzsg import Lzsg, minibatches
from lzoom_cli.inverse.solvers.primal_dual import PrimalDual
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.model.choices import Beam, Estimator, Momentum, PriorName
from lzoom_cli.model.errors import InputError, RunError
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.results import Choice
from tests.phantoms import line_integrals, small_geometry

GRID = Grid.flat((15, 18), (5.5, 5.0))
LEVEL = 0.02
HU = LEVEL / 1000
LAMBDAS = {PriorName.TV: 60.0, PriorName.TV_HESSIAN: 40.0, PriorName.L2: 2000.0}


def fit_of(views=32, grid=GRID, bins=23):
    geometry = small_geometry(Beam.FAN_FLAT, views, bins, offset=0.3)
    counts = np.random.default_rng(0).poisson(2000 * np.exp(-line_integrals(geometry)))
    return Fit.of(Ct(geometry), from_counts(counts, 2000), grid)


def differences(count):
    """Forward differences, zero past the edge."""
    return sp.diags([np.r_[-np.ones(count - 1), 0], np.ones(count - 1)], [0, 1])


def huber_norms(parts, corner):
    """The sum of Huber's function of each pixel's norm, as an infimal convolution."""
    stacked = cp.vstack(parts)
    if corner == 0:
        return cp.sum(cp.norm(stacked, axis=0))
    small = cp.Variable(stacked.shape)
    return cp.sum_squares(small) / (2 * corner) + cp.sum(cp.norm(stacked - small, axis=0))


@cache
def reference(name):
    """The minimiser in HU above air, and the prior's value there."""
    fit, (_, rows, columns), h = fit_of(), GRID.shape, GRID.pixel_mm
    pixels = np.eye(rows * columns).reshape(-1, *GRID.shape)
    matrix = np.array([fit.operator.forward(pixel).ravel() for pixel in pixels]).T
    down = sp.kron(differences(rows), sp.eye(columns)) * (h / GRID.spacing_mm[1])
    across = sp.kron(sp.eye(rows), differences(columns)) * (h / GRID.spacing_mm[2])
    x = cp.Variable(rows * columns, nonneg=True)  # In units of LEVEL.
    if name == PriorName.L2:
        prior = (h * LEVEL) ** 2 / 2 * cp.sum_squares(x)
    elif name == PriorName.TV:
        prior = h * LEVEL * huber_norms([down @ x, across @ x], 0)
    else:
        length = 1.5 * fit.acquisition.sampling_mm
        second = [down.T @ down @ x, across.T @ across @ x, 2**0.5 * down @ across @ x]
        prior = 0.4 * h * LEVEL * huber_norms([down @ x, across @ x], 0.0075 * h / length)
        prior += 0.6 * length * LEVEL * huber_norms(second, 0.0075 * (h / length) ** 2)
    root = np.sqrt(fit.likelihood.weights.ravel())
    residual = sp.csr_array(root[:, None] * matrix * LEVEL) @ x - root * fit.likelihood.data.ravel()
    cp.Problem(cp.Minimize(cp.sum_squares(residual) / 2 + LAMBDAS[name] * prior)).solve("CLARABEL")
    return 1000 * x.value.reshape(GRID.shape), prior.value


def distance_hu(make_solver, name, iterations):
    fit = fit_of()
    solver = make_solver(PRIORS[name](fit, LEVEL), fit, np.zeros(GRID.shape))
    x = run(solver.iterates(LAMBDAS[name]), Stopping(iterations, 1e-8, LEVEL)).x
    assert x.min() >= 0
    return np.sqrt(np.mean((x / HU - reference(name)[0]) ** 2))


@pytest.mark.parametrize("name", LAMBDAS)
def test_a_priors_value_is_its_definition(name):
    x, value = reference(name)
    assert x.min() < 1e-3, "the constraint is to be active somewhere"
    assert PRIORS[name](fit_of(), LEVEL).value(x * HU) == pytest.approx(value, rel=1e-4)


@pytest.mark.parametrize("name", LAMBDAS)
@pytest.mark.parametrize(
    "solver", [PrimalDual, Lzfg, partial(Lzfg, momentum=Momentum.CHAMBOLLE_DOSSAL)]
)
def test_the_limit_is_cvxpys(solver, name):
    assert distance_hu(solver, name, 1500) < 0.05


@pytest.mark.parametrize(("estimator", "hu"), [("svrg", 0.1), ("saga", 0.1), ("sgd", 15)])
def test_stochastic_gradients_reach_it_too(estimator, hu):
    solver = partial(Lzsg, estimator=Estimator(estimator), seed=1)
    assert distance_hu(solver, PriorName.TV_HESSIAN, 200) < hu


def test_minibatches_share_out_the_views_and_the_gradient():
    fit, x = fit_of(views=67), np.random.default_rng(0).random(GRID.shape) * LEVEL
    batches = minibatches(67, np.random.default_rng(0))
    assert sorted(np.concatenate(batches)) == list(range(67))
    assert {fit.subset(rows).operator.data_shape[0] for rows in batches} == {8, 9}
    np.testing.assert_allclose(sum(fit.subset(r).gradient(x) for r in batches), fit.gradient(x))


def test_the_momentum_rules_are_the_papers():
    assert list(islice(momenta(Momentum.CHAMBOLLE_DOSSAL), 3)) == [0, 1 / 5, 2 / 6]
    assert list(islice(momenta(Momentum.FISTA), 3)) == pytest.approx([0, 0.28175, 0.43404], 1e-4)


def test_the_driver_stops_says_whether_it_converged_and_catches_nan():
    def halving():
        return (np.full(3, 0.5**k) for k in range(1000))

    done, cut = run(halving(), Stopping(100, 1e-3, 1.0)), run(halving(), Stopping(5, 1e-3, 1.0))
    assert (done.iterations, done.converged, cut.iterations, cut.converged) == (12, True, 5, False)
    with pytest.raises(RunError, match="finite"):
        run(iter([np.ones(3), np.full(3, np.nan)]), Stopping(5, 0, 1.0))


def held_out(fit):
    solver = partial(PrimalDual, PRIORS[PriorName.TV](fit, LEVEL))
    return HeldOut(fit, solver, np.zeros(fit.grid.shape), Stopping(60, 1e-4, LEVEL))


@pytest.mark.parametrize("guess", [1.0, 1000.0])
def test_the_search_finds_the_best_lambda_from_afar(guess):
    fit, lams = fit_of(40, Grid.flat((40, 40), (2.4, 2.4)), 45), np.geomspace(400, 4, 21)
    scan = held_out(fit)
    best = lams[np.argmin([scan.error(lam) for lam in lams])]
    assert lams[-1] < best < lams[0]
    assert 1 / 1.5 < held_out(fit).choose(guess).lam / best < 1.5


def test_a_fifth_of_the_views_is_held_out_if_there_are_enough():
    assert [held_out_views(views).sum() for views in (30, 360, 1000)] == [6, 72, 198]
    with pytest.raises(InputError, match="--lambda VALUE"):
        held_out(fit_of(views=2))


def test_an_error_that_only_levels_off_does_not_drive_lambda_to_zero(monkeypatch):
    monkeypatch.setattr(HeldOut, "error", lambda self, lam: 2.7 + 0.4 * lam**0.7)
    assert held_out(fit_of()).choose(1.0) == Choice(0.125)
