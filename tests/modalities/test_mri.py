"""The SENSE operator against NumPy's FFT and plain sums, and its solutions against CVXPY."""

from dataclasses import replace
from functools import cache, partial

import cvxpy as cp
import numpy as np
import pytest

from lzoom_cli.inverse.cross_validation import HeldOut
from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.inverse.solvers.lzfg import Lzfg
from lzoom_cli.inverse.solvers.lzsg import Lzsg
from lzoom_cli.inverse.solvers.primal_dual import PrimalDual
from lzoom_cli.modalities.mri.acquisition import Mri
from lzoom_cli.modalities.mri.coils import Coils
from lzoom_cli.modalities.mri.kspace import KSpace, prepare
from lzoom_cli.modalities.mri.simulation import measure, sensitivities, simulate
from lzoom_cli.model.choices import Estimator
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.image import Image, Plane
from lzoom_cli.settings.simulation import MriSimulation
from tests.modalities.convex import dense, limit, penalty
from tests.modalities.files import body, coil_images, complex_noise, dft, error

FIELD = Grid.flat((22, 17), (2.0, 3.0), (1.0, -4.0))
GRIDS = {
    "field": FIELD,
    "fine": FIELD.refine(3),
    "coarse": FIELD.with_shape((1, 9, 8)),
    "box": FIELD.crop(Box.of(3, 5, 7, 4)).refine(4),
    "odd pixels": Grid.flat((13, 11), (1.37, 1.37), (4.0, 1.0)),
    "past the edge": FIELD.crop(Box.of(-3, -2, 9, 30)),
}


def scanner(field=FIELD, lines=(-11, -8, -5, -2, -1, 0, 1, 2, 6, 10), coils=3):
    maps, columns = coil_images(np.ones(field.shape[1:]), coils), field.shape[2]
    return Mri(Coils(field, maps), np.array(lines), np.arange(columns) - columns // 2)


def as_kspace(data, coils):
    columns = data.reshape(len(data), -1, coils).transpose(2, 0, 1)
    return np.fft.fftshift(np.fft.fft(np.fft.ifftshift(columns, -1), norm="ortho"), -1)


@pytest.mark.parametrize("shape", [(22, 17), (23, 16)])
def test_on_its_own_field_it_is_the_centred_fft_of_each_coils_image(shape):
    mri, x = scanner(replace(FIELD, shape=(1, *shape))), complex_noise(shape)
    expected = dft(coil_images(x, 3))[:, mri.lines + shape[0] // 2]
    assert error(as_kspace(mri.operator(mri.field).forward(x[None]), 3), expected) < 1e-12


@pytest.mark.parametrize("name", ["fine", "box", "odd pixels"])
def test_any_fine_grid_is_the_plain_sum_over_its_pixels(name):
    grid, mri = GRIDS[name], replace(scanner(), readout=np.arange(-5, 9))
    x = complex_noise(grid.shape)
    down = np.exp(-2j * np.pi * np.outer(mri.lines, FIELD.y_mm[11] - grid.y_mm) / 44)
    across = np.exp(-2j * np.pi * np.outer(grid.x_mm - FIELD.x_mm[8], np.arange(-8, 9)) / 51)
    expected = down @ (mri.coils.on(grid) * x) @ across * grid.pixel_mm**2 / 6 / (22 * 17) ** 0.5
    expected[..., :3] = 0
    assert error(as_kspace(mri.operator(grid).forward(x), 3), expected) < 1e-12


def test_a_smooth_object_gives_the_same_data_on_any_grid():
    mri = scanner(Grid.flat((48, 40), (2.0, 2.5)), np.arange(-24, 24))

    def data(grid):
        x = np.exp(-((grid.x_mm - 7) ** 2 + (grid.y_mm[:, None] + 5) ** 2) / 150)
        return mri.operator(grid).forward(x[None])

    for shape in (1, 25, 21), (1, 100, 77):
        assert error(data(mri.field.with_shape(shape)), data(mri.field)) < 1e-3


@pytest.mark.parametrize("name", GRIDS)
def test_the_adjoint_is_exact_and_a_footprint_is_a_part_of_the_whole(name):
    grid, mri = GRIDS[name], scanner()
    rays = mri.footprint(grid).subset(slice(1, None))
    operator, x, d = mri.operator(grid, rays), complex_noise(grid.shape), complex_noise(rays.shape)
    forward, back = operator.forward(x), operator.adjoint(d)
    assert np.vdot(d, forward) == pytest.approx(np.vdot(back, x), rel=1e-12)
    assert error(forward, rays.take(mri.operator(grid).forward(x))) < 1e-12
    assert (x == complex_noise(grid.shape)).all() and (d == complex_noise(rays.shape)).all()


def test_a_box_meets_only_its_own_columns():
    rays = scanner().footprint(GRIDS["box"])
    assert (rays.first[0], rays.width) == (3 * 3, 7 * 3)


def test_estimated_maps_have_unit_norm_and_match_the_true_ones_up_to_phase():
    grid = Grid.flat((70, 61), (1.5, 1.8))
    image = Image(body(grid.shape[1:]), Plane(grid))
    mri = simulate(image, MriSimulation()).acquisition
    maps = mri.coils.on(grid.refine(2))
    assert np.linalg.norm(maps, axis=0) == pytest.approx(1)
    agreement = np.abs((maps.conj() * sensitivities(grid.refine(2), 8)).sum(axis=0))
    assert agreement[body((140, 122)) > 100].min() > 0.995


@pytest.mark.parametrize("coils", [1, 6])
def test_the_noise_is_estimated_from_the_data(coils):
    grid = Grid.flat((96, 128), (1.0, 1.0))
    kspace = measure(Image(body(grid.shape[1:]), Plane(grid)), MriSimulation(coils=coils, snr=8))
    assert replace(kspace, sigma=None).noise_sigma() == pytest.approx(kspace.sigma, rel=0.06)


def test_the_middle_of_kspace_is_never_held_out():
    mri, _ = prepare(KSpace(dft(coil_images(body((64, 20)))), Grid.flat((64, 20), (1.0, 1.0))))
    trained = []
    fit = Fit.of(mri, Gaussian(np.zeros(mri.shape, complex), np.ones(mri.shape)), mri.field)
    HeldOut(fit, lambda fit, start: trained.append(fit.likelihood.weights), None, None)
    held = mri.lines[trained[0][:, 0, 0] == 0]
    assert len(held) >= 8 and np.abs(held).min() > 8


SMALL = Grid.flat((16, 11), (2.0, 3.0))
LAMBDAS = {"tv": 8.0, "tv-hessian": 5.0, "l2": 4.0}


@cache
def small_fit():
    mri = scanner(SMALL, (-8, -6, -4, -2, -1, 0, 1, 2, 4, 6))
    x = body(SMALL.shape[1:])[None] / 500 * np.exp(0.2j * SMALL.x_mm)
    data = mri.operator(SMALL).forward(x) + 0.05 * complex_noise(mri.shape)
    return Fit.of(mri, Gaussian(data, np.full(mri.shape, 400.0)), SMALL)


@cache
def exact(name):
    fit = small_fit()
    a, b = 20 * dense(fit.operator), 20 * fit.likelihood.data.ravel()
    q, r = np.linalg.qr(np.block([[a.real, -a.imag], [a.imag, a.real]]))
    parts = [cp.Variable(a.shape[1]) for _ in "ri"]
    misfit = cp.sum_squares(r @ cp.hstack(parts) - q.T @ np.r_[b.real, b.imag]) / 2
    prior = penalty(name, parts, SMALL, SMALL.pixel_mm)
    cp.Problem(cp.Minimize(misfit + LAMBDAS[name] * prior)).solve(cp.CLARABEL)
    return (parts[0].value + 1j * parts[1].value).reshape(SMALL.shape)


@pytest.mark.parametrize("name", LAMBDAS)
@pytest.mark.parametrize(
    "solver", [PrimalDual, Lzfg, partial(Lzsg, estimator=Estimator.SAGA, seed=0)]
)
def test_solvers_reach_cvxpys_complex_minimiser(solver, name):
    fit = small_fit()
    start = fit.acquisition.direct(fit.likelihood, SMALL)
    assert error(start, exact(name)) > 0.05
    assert error(limit(solver, name, fit, start, LAMBDAS[name], 500), exact(name)) < 1e-4
