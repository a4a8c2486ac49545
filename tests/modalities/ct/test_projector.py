"""The projectors against exact line integrals, each other, and their own adjoints."""

from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest

from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.modalities.ct.projector.plan import plan_sweeps
from lzoom_cli.model.choices import Backend, Beam
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.rays import Rays
from lzoom_cli.util import threads
from tests.phantoms import BEAMS, ELLIPSES, draw, line_integrals, small_geometry

SQUARE = Grid.flat((128, 128), (0.8, 0.8))
SHIFTED = Grid.flat((103, 127), (0.8, 0.8), (2.0, -1.0))
OBLONG_PIXELS = Grid.flat((101, 150), (0.9, 0.7), (2.0, -1.0))
ASTRA_BEAMS = [Beam.PARALLEL, Beam.FAN_FLAT]


def error(values, reference):
    assert values.shape == reference.shape
    return np.linalg.norm(values - reference) / np.linalg.norm(reference)


def random_case(seed):
    rng = np.random.default_rng(seed)
    geometry = small_geometry(rng.choice(BEAMS), 16, int(rng.integers(1, 60)))
    if rng.random() < 0.6:
        angles = rng.uniform(-9, 9, rng.integers(1, 20))
        center = rng.uniform(0, geometry.bins - 1)
        geometry = replace(geometry, angles_rad=np.append(angles, angles[0]), center_bin=center)
    if rng.random() < 0.4:
        side, step = int(rng.integers(1, 40)), rng.uniform(0.1, 3)
        return rng, geometry, Grid.flat((side, side), (step, step))
    shape = tuple(rng.integers(1, 40, 2).tolist())
    return (
        rng,
        geometry,
        Grid.flat(shape, tuple(rng.uniform(0.1, 3, 2)), tuple(rng.uniform(-20, 20, 2))),
    )


@pytest.mark.parametrize("beam", BEAMS)
@pytest.mark.parametrize("offset", [0, 2.3])
@pytest.mark.parametrize("grid", [SQUARE, OBLONG_PIXELS])
def test_native_gives_the_exact_line_integrals(beam, offset, grid):
    geometry = small_geometry(beam, views=64, offset=offset)
    assert error(Ct(geometry).operator(grid).forward(draw(grid)), line_integrals(geometry)) < 0.004


@pytest.mark.parametrize("beam", BEAMS)
def test_a_small_fine_box_gives_its_exact_line_integrals(beam):
    geometry, grid = (
        small_geometry(beam, offset=-1.4),
        Grid.flat((150, 220), (0.1, 0.1), (15.0, 8.0)),
    )
    rays, exact = Ct(geometry).footprint(grid), line_integrals(geometry, ELLIPSES[1:2], samples=64)
    projected = Ct(geometry).operator(grid, rays).forward(draw(grid, ELLIPSES[1:2]))
    assert rays.width < geometry.bins / 3
    assert error(projected, rays.take(exact)) < 0.001


def test_a_wide_fan_whose_source_passes_beside_the_grid():
    angles = np.arange(40) * np.pi / 20
    geometry = Geometry(Beam.FAN_CURVED, angles, 151, 1.6, 75.0, 66.0, 130.0)
    projected = Ct(geometry).operator(SQUARE).forward(draw(SQUARE))
    assert error(projected, line_integrals(geometry)) < 0.005


@pytest.mark.parametrize("beam", ASTRA_BEAMS)
@pytest.mark.parametrize(("offset", "grid"), [(0, SQUARE), (2.3, SQUARE), (0, SHIFTED)])
def test_astra_agrees_with_the_exact_and_the_native(beam, offset, grid):
    pytest.importorskip("astra")
    geometry, image = small_geometry(beam, views=70, offset=offset), draw(grid)
    rays = Ct(geometry).footprint(grid)
    ours, theirs = (Ct(geometry, b).operator(grid, rays) for b in (Backend.NATIVE, Backend.ASTRA))
    data = theirs.forward(image)
    assert error(data, rays.take(line_integrals(geometry))) < 0.005
    assert error(data, ours.forward(image)) < 0.003
    assert error(theirs.adjoint(data), ours.adjoint(data)) < 0.01
    assert np.vdot(data, data) == pytest.approx(np.vdot(image, theirs.adjoint(data)), rel=1e-4)


@pytest.mark.parametrize(
    ("beam", "grid", "reason"),
    [(Beam.FAN_CURVED, SQUARE, "curved"), (Beam.PARALLEL, OBLONG_PIXELS, "square pixels")],
)
def test_astra_refuses_what_it_would_get_wrong(beam, grid, reason):
    pytest.importorskip("astra")
    with pytest.raises(InputError, match=reason):
        Ct(small_geometry(beam), Backend.ASTRA).operator(grid)


@pytest.mark.parametrize("seed", range(40))
def test_the_adjoint_is_exact(seed):
    rng, geometry, grid = random_case(seed)
    operator = Ct(geometry).operator(grid, Ct(geometry).footprint(grid))
    x, y = rng.random(grid.shape), rng.random(operator.data_shape)
    assert np.vdot(operator.forward(x), y) == pytest.approx(np.vdot(x, operator.adjoint(y)), 1e-10)


@pytest.mark.parametrize("seed", range(40))
def test_views_alone_and_footprints_change_nothing(seed):
    rng, geometry, grid = random_case(seed)
    ct, x = Ct(geometry), rng.random(grid.shape)
    whole, rays = ct.operator(grid).forward(x), ct.footprint(grid)
    for view in rng.choice(geometry.views, 3):
        alone = ct.operator(grid, Rays.all(geometry.shape).subset([view])).forward(x)
        np.testing.assert_allclose(alone[0], whole[view], atol=1e-8)
    np.testing.assert_allclose(ct.operator(grid, rays).forward(x), rays.take(whole), atol=1e-8)
    assert rays.take(whole).sum() == pytest.approx(whole.sum(), rel=1e-3, abs=1e-8)


@pytest.mark.parametrize("beam", BEAMS)
def test_a_box_and_its_outside_add_up_to_the_whole(beam):
    ct, box, image = Ct(small_geometry(beam)), Box.of(31, 50, 40, 23), draw(SQUARE)
    outside = image.copy()
    outside[box.slices] = 0
    inside = ct.operator(SQUARE.crop(box)).forward(image[box.slices])
    whole = ct.operator(SQUARE)
    np.testing.assert_allclose(whole.forward(outside) + inside, whole.forward(image), atol=1e-10)


@pytest.mark.parametrize("grid", [SQUARE, SHIFTED])
def test_threads_do_not_change_a_bit(grid, monkeypatch):
    monkeypatch.setattr(
        import_module("lzoom_cli.modalities.ct.projector.native"), "_WORTH_THREADS", 0
    )
    operator = Ct(small_geometry(Beam.FAN_FLAT)).operator(grid)
    results = []
    for count in 1, 3:
        with threads.using_threads(count):
            results.append(operator.adjoint(operator.forward(draw(grid))))
    assert np.array_equal(results[0], results[1])


def many_views(beam, seed):
    """Enough, at uneven angles, that rows are summed along shared slopes."""
    rng = np.random.default_rng(seed)
    geometry = replace(
        small_geometry(beam, 400, int(rng.integers(90, 200)), offset=rng.uniform(-3, 3)),
        angles_rad=rng.uniform(-7, 7, 400),
    )
    shape, spacing = rng.integers(150, 200, 2).tolist(), rng.uniform(0.55, 0.65, 2)
    grid = Grid.flat(tuple(shape), tuple(spacing), tuple(rng.uniform(-2, 2, 2)))
    assert all(sweep.shears for sweep in plan_sweeps(geometry, grid, Rays.all(geometry.shape)))
    return rng, geometry, grid


@pytest.mark.parametrize("beam", BEAMS)
@pytest.mark.parametrize("seed", range(3))
def test_shared_slopes_add_little_to_the_pixels_own_error(beam, seed):
    _, geometry, grid = many_views(beam, seed)
    ct, image, some = Ct(geometry), draw(grid), np.arange(8)
    exact = line_integrals(replace(geometry, angles_rad=geometry.angles_rad[some]))
    plain = ct.operator(grid, Rays.all(geometry.shape).subset(some)).forward(image)
    sheared = ct.operator(grid).forward(image)[some]
    assert 0 < error(sheared, plain) < 0.001
    assert error(sheared, exact) < 1.15 * error(plain, exact)


@pytest.mark.parametrize("beam", BEAMS)
@pytest.mark.parametrize("seed", range(3))
def test_shared_slopes_have_an_exact_adjoint_on_any_threads(beam, seed):
    rng, geometry, grid = many_views(beam, seed)
    operator, results = Ct(geometry).operator(grid), []
    x, y = rng.normal(size=grid.shape), rng.normal(size=geometry.shape)
    for count in 1, 3:
        with threads.using_threads(count):
            results.append((operator.forward(x), operator.adjoint(y)))
    assert all(map(np.array_equal, *results))
    assert np.vdot(results[0][0], y) == pytest.approx(np.vdot(x, results[0][1]), 1e-9)
