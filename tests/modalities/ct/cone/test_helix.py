"""Helical FBP, and the pieces of a helix, against exact chords of ellipsoids."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import binary_erosion

from lzoom_cli.inverse.cross_validation import held_out_views
from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.cone.helix.rebinning import spot_count
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.acquisition import Direct
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.errors import InputError, LzoomWarning
from lzoom_cli.model.grid import Grid
from tests import ellipsoids

SHAPE, CENTER, ROD = (16, 81), 40.75, [(0.02, (3.0, -2.0, 0.0), (32.0, 28.0, 5000.0), 0.3)]


def helix(pitch, curved=True, sense=1, turns=None, **more):
    turns = turns or 44 / abs(16 * pitch) + 1
    degrees = sense * np.arange(round(turns * 90)) * 4.0
    beam = Beam.FAN_CURVED if curved else Beam.FAN_FLAT
    fan = Geometry(beam, np.radians(degrees), SHAPE[1], 2.0, CENTER, 130, 260)
    return ConeGeometry.of(fan, SHAPE[0], feed_mm=16 * pitch, **more), degrees


def scanned(degrees, solid, pitch, curved=True, **more):
    exact = ellipsoids.pictures(
        degrees, SHAPE, 2, 130, 260, solid, CENTER, feed=16 * pitch, curved=curved, **more
    )
    return Gaussian(exact.astype(np.float32), np.ones(exact.shape, np.float32))


@pytest.mark.parametrize(
    ("pitch", "curved", "sense", "more"),
    [
        (0.5, True, 1, {}),
        (1.0, True, -1, {"center_row": 6.0}),
        (-1.5, True, 1, {}),
        (-0.9, False, -1, {}),
        (1.2, False, 1, {"tilt_deg": 1.5}),
    ],
)
def test_fbp_has_the_value_of_water_and_the_place_of_a_bead(pitch, curved, sense, more):
    geometry, degrees = helix(pitch, curved, sense, **more)
    grid = geometry.field_grid()
    solid = [
        (mu, (x, y, z + grid.center_mm[0]), *rest) for mu, (x, y, z), *rest in ellipsoids.SOLID
    ]
    x = Cone(geometry).direct(scanned(degrees, solid, pitch, curved, **more), grid)
    truth = ellipsoids.draw(grid, solid, 2)
    error_hu = (x - truth)[binary_erosion(np.isclose(truth, 0.02), iterations=3)] / 0.02 * 1000
    assert abs(error_hu.mean()) < 4 and error_hu.std() < 10
    places, bead = np.meshgrid(grid.z_mm, grid.y_mm, grid.x_mm, indexing="ij"), solid[3][1][::-1]
    near = sum((p - at) ** 2 for p, at in zip(places, bead, strict=True)) < 4.5**2
    mass = np.maximum(x - 0.024, 0) * near
    assert np.allclose([np.average(p, weights=mass) for p in places], bead, atol=0.1)


@pytest.mark.parametrize("pitch", [0.5, -1.0, 1.5])
def test_every_slice_of_the_default_grid_is_covered_and_few_more_are(pitch):
    geometry, degrees = helix(pitch, turns=2.5)
    grid = geometry.field_grid()
    x = Cone(geometry).direct(scanned(degrees, ROD, pitch), grid)
    inside = binary_erosion(ellipsoids.draw(grid, ROD, 1)[0] > 0, iterations=3)
    assert abs(x[:, inside] - 0.02).max() < 0.01 * 0.02

    def widest_gap(z):
        """Of the directions from which the worst point of the field's rim is seen."""
        turn = np.arange(24) * np.pi / 12
        points = np.c_[39 * np.cos(turn), 39 * np.sin(turn), np.full(24, z)]
        rays, rows = points - geometry.source[:, None], geometry.project(points)[0]
        seen = (np.arctan2(rays[..., 1], rays[..., 0]) % np.pi).T, (abs(rows - 7.5) <= 8).T
        each = [np.sort(np.r_[a[ok], 0, np.pi]) for a, ok in zip(*seen, strict=True)]
        return np.degrees(max(np.diff(angles).max() for angles in each))

    if abs(pitch) < 1.4:
        assert widest_gap(grid.z_mm[0]) < 8 and widest_gap(grid.z_mm[-1]) < 8
        assert widest_gap(grid.z_mm[0] + 3) > 20 and widest_gap(grid.z_mm[-1] - 3) > 20


def test_coarse_slices_are_means_and_not_samples():
    geometry, degrees = helix(0.8)
    grid = Grid((6, 20, 20), (6.0, 4.0, 4.0), (-30.0, 0.0, 0.0))
    plate = [(0.02, (0.0, 0.0, -25.2), (25.0, 25.0, 1.0), 0.0)]
    x = Cone(geometry).direct(scanned(degrees, plate, 0.8), grid)
    assert x[:, 8:12, 8:12].sum() == pytest.approx(
        ellipsoids.draw(grid, plate, 9)[:, 8:12, 8:12].sum(), rel=0.05
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_piece_needs_only_the_slices_that_it_says(seed):
    rng = np.random.default_rng(seed)
    geometry, _ = helix(rng.uniform(0.5, 1.5) * rng.choice([-1, 1]), seed % 2, turns=5)
    field, ones = geometry.field_grid().resize(40), np.ones(geometry.shape, np.float32)
    box = Grid((6, 5, 7), (1.0,) * 3, tuple(rng.uniform(-9, 9, 3) + field.center_mm))
    piece, rays = Cone(geometry).reduced(Gaussian(ones, ones), box, None)
    assert piece.geometry.views < 0.7 * geometry.views
    fit = Fit.of(piece, rays, box)
    assert fit.operator.forward(np.ones(box.shape))[fit.likelihood.weights == 0].max() < 1e-3
    rest = np.ones(field.shape) * (np.hypot(field.x_mm, field.y_mm[:, None]) < 40)
    slab = piece.crossed(field, fit.grid)
    rest[slab.slices] = 0
    assert slab.depth * field.spacing_mm[0] < 32 and rest.any()
    assert not (piece.operator(field, fit.rays).forward(rest) * fit.likelihood.weights > 1e-4).any()


def test_every_turn_loses_a_like_share_of_its_views():
    geometry, _ = helix(1.0, turns=60)
    mask = held_out_views(geometry.views, Cone(geometry).views.per_turn)
    assert abs(np.convolve(mask, np.ones(45), "valid") / 45 - 0.2).max() < 0.03


@pytest.mark.parametrize(
    "jumps", [[(0, 0)], [(0, 0), (0, 0.6)], [(0, 0), (1, 0), (0, 0.6), (1, 0.6)]]
)
def test_the_places_of_a_flying_spot_are_counted(jumps):
    geometry, _ = helix(1.0, turns=2)
    vectors, (aside, up) = geometry.vectors.copy(), np.resize(jumps, (180, 2)).T[..., None]
    vectors[:, 0] += 0.2 * aside * geometry.across + up * [0, 0, 1]
    assert spot_count(replace(geometry, vectors=vectors)) == len(jumps)


def test_what_fbp_cannot_do_is_said():
    with pytest.raises(InputError, match="too short"):
        helix(1.0, turns=0.55)[0].field_grid()
    geometry, degrees = helix(2.0, turns=2)
    with pytest.warns(LzoomWarning, match="pitch of 2.00"):
        Cone(geometry).direct(scanned(degrees, ROD, 2.0), geometry.field_grid(), Direct())
