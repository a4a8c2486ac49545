"""Grids, boxes, alignment and resampling, on known points and at random."""

import numpy as np
import pytest
from PIL import Image as Picture
from scipy.spatial.transform import Rotation

from lzoom_cli.model.alignment import Alignment
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.image import Placement, Plane
from lzoom_cli.model.resample import area_mean, bicubic, block_mean, replicate, smooth_split


def positions(plane):
    """Every pixel's centre by DICOM's formula, as slices x rows x columns x 3."""
    slices, rows, columns = np.indices(plane.grid.shape)[..., None]
    (dz, dy, dx), place = plane.grid.spacing_mm, plane.placement
    in_plane = columns * dx * place.right + rows * dy * place.down
    return plane.first_pixel_mm + in_plane + slices * dz * np.cross(place.right, place.down)


def test_known_points():
    grid = Grid.flat((2, 4), (3.0, 1.0), (10.0, 20.0))
    assert (grid.x_mm.tolist(), grid.y_mm.tolist()) == ([8.5, 9.5, 10.5, 11.5], [21.5, 18.5])
    fine = grid.crop(Box.of(1, 1, 2, 1)).refine(2)
    assert (fine.x_mm.tolist(), fine.y_mm.tolist()) == ([9.25, 9.75, 10.25, 10.75], [19.25, 17.75])
    assert Grid.flat((100, 200), (1.0, 1.0)).resize(size=50) == Grid.flat((25, 50), (4.0, 4.0))
    assert Grid.flat((100, 200), (1.0, 1.0)).resize(pixel_mm=3.0) == Grid.flat((33, 67), (3.0, 3.0))


@pytest.mark.parametrize("seed", range(24))
def test_alignment_keeps_every_pixel_in_its_place(seed):
    rng = np.random.default_rng(seed)
    axes = Rotation.random(random_state=seed).as_matrix()[:2]
    target = Placement(tuple(rng.normal(0, 50, 3)), *map(tuple, axes))
    own_axes = rng.permutation(axes) * rng.choice([-1, 1], (2, 1))
    own = Placement(tuple(target.to_patient(*rng.normal(0, 9, 2))), *map(tuple, own_axes))
    plane, box = Plane(Grid.flat((7, 10), (0.6, 1.1), (2.0, -3.0)), own), Box.of(2, 1, 5, 3)
    alignment = Alignment.of(plane, target)
    there = positions(Plane(alignment.grid, target))
    for axis in range(3):
        here = positions(plane)[..., axis]
        np.testing.assert_allclose(alignment.apply(here), there[..., axis])
        np.testing.assert_allclose(
            alignment.undo(there[..., axis][alignment.box(box).slices]), here[box.slices]
        )


@pytest.mark.parametrize("turn", [("z", 10), ("x", 20), ("x", 90)])
def test_turned_and_tilted_planes_do_not_align(turn):
    axes = Rotation.from_euler(*turn, degrees=True).as_matrix()[:2]
    plane = Plane(Grid.flat((4, 4), (1.0, 1.0)), Placement((0, 0, 0), *map(tuple, axes)))
    assert Alignment.of(plane, Placement()) is None


@pytest.mark.parametrize("shape", [(96, 120), (12, 15)])
def test_bicubic_is_pillows_away_from_the_edge(shape):
    image = np.random.default_rng(0).random((24, 30), np.float32)
    theirs = np.array(Picture.fromarray(image).resize(shape[::-1], Picture.BICUBIC))
    edge = shape[0] // 12 + 1
    inside = slice(edge, -edge), slice(edge, -edge)
    np.testing.assert_allclose(
        bicubic(image[None], (1, *shape))[0][inside], theirs[inside], atol=1e-5
    )


@pytest.mark.parametrize("factor", [2, 3, 4])
def test_enlarging_is_the_adjoint_of_shrinking(factor):
    rng = np.random.default_rng(factor)
    small, large = rng.random((1, 3, 8)), rng.random((1, 3 * factor, 8 * factor))
    assert np.vdot(bicubic(small, large.shape), large) == pytest.approx(
        factor**2 * np.vdot(small, bicubic(large, small.shape))
    )


def test_area_means_and_smooth_splits_keep_the_mass():
    image, grid = (
        np.random.default_rng(0).random((1, 6, 9)),
        Grid.flat((6, 9), (1.0, 2.0), (5.0, 1.0)),
    )
    box = Box.of(3, 1, 4, 4)
    uneven = area_mean(image, grid, grid.crop(box).with_shape((1, 3, 3)))
    np.testing.assert_allclose(uneven, block_mean(replicate(image[box.slices], 3), 4))
    np.testing.assert_allclose(block_mean(smooth_split(image), 2), image)
