"""Each voxel that the page gets lies where it does in the patient."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import lzoom_cli as lz
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Placement, Plane
from lzoom_cli.view import pictures
from lzoom_cli.view.pictures import Screen

SHAPE, SPACING = (6, 8), np.array([0.7, 0.4])


def stack(turn, offsets_mm, slope):
    """Its values are `slope . LPS`. Offsets are along its normal, its columns and its rows."""
    right, down = turn.as_matrix()[:2]
    axes = np.array([np.cross(right, down), down, right])
    steps = (np.indices(SHAPE).transpose(1, 2, 0) - np.subtract(SHAPE, 1) / 2) * SPACING
    images = []
    for offset in offsets_mm:
        middle = (10, -20, 30) + offset @ axes
        plane = Plane(Grid.flat(SHAPE, SPACING), Placement(*map(tuple, (middle, right, down))))
        images.append(lz.Image((middle + steps @ axes[1:]) @ slope, plane))
    return lz.Volume.of(images)


def shown(images, slope):
    """The picture, and what it should hold."""
    screen = Screen.of(images)
    picture = screen.picture(images)
    at = np.indices(picture.values.shape).transpose(1, 2, 3, 0) + 0.5
    lps = (picture.low_mm + at * picture.spacing_mm) @ screen.facts["directions"]
    return picture, lps @ slope


@pytest.mark.parametrize("seed", range(12))
def test_in_any_direction_and_order_and_when_shrunk(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    offsets = np.outer(rng.permutation(10 if seed % 4 else 1), (1.5, 0, 0))
    monkeypatch.setattr(pictures, "_MOST_VOXELS", 300 if seed % 2 else 1000)
    slope = rng.normal(size=3)
    picture, wanted = shown(stack(Rotation.random(random_state=seed), offsets, slope), slope)
    assert picture.is_reduced == bool(seed % 2)
    assert picture.values == pytest.approx(wanted, abs=1e-4)


def test_a_tilted_and_uneven_stack():
    offsets, slope = np.array([(0, 0, 0), (1, 0.7, 0), (3, 2.1, 0)]), np.array([1.0, 3.0, 9.0])
    images = stack(Rotation.identity(), offsets, slope)
    picture, wanted = shown(images, slope)
    assert picture.values.shape == (4, 9, 8)
    assert np.count_nonzero(abs(picture.values - wanted) < 1e-3) >= images.pixels.size
