"""The pixels' own gains, against the gains that were put in and the samples that look like them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.cone_files import AIR, DEGREES, FLAGS, SCANNER, SHAPE, counts, imported, line_integrals
from tests.ellipsoids import SOLID, pictures
from tests.phantoms import ELLIPSES, sinogram_of, small_geometry

TURN = small_geometry("parallel", 240, 161, 2.3, 2 * np.pi)
SLICE = {"geometry": "parallel", "arc": 360, "pitch": TURN.pitch_mm, "flat": AIR}


def offsets_of(scan, truth):
    return (scan[0].likelihood.data.reshape(truth.shape) - truth).mean(axis=0)


def noisy(data):
    return np.random.default_rng(2).poisson(AIR * np.exp(-data))


@pytest.mark.parametrize("seed", range(3))
def test_warm_pixels_are_evened_out_unless_kept(seed):
    rng = np.random.default_rng(seed)
    gains = (rng.random(SHAPE) < 0.02) * rng.uniform(-0.1, -0.04, SHAPE)
    scan, said = imported(counts(extra=gains), flat=AIR, **FLAGS)
    left = offsets_of(scan, line_integrals())[gains != 0]
    assert "--keep-rings" in said and np.median(np.abs(left)) < 0.1 * 0.04
    scan, said = imported(counts(extra=gains), flat=AIR, keep_rings=True, **FLAGS)
    assert_allclose(offsets_of(scan, line_integrals()), gains, atol=0.01)
    assert "rings" not in said


@pytest.mark.parametrize("flat", [AIR, None])
def test_a_panel_whose_pixels_all_differ(flat):
    gains = np.random.default_rng(0).normal(0, 0.02, SHAPE)
    scan, _ = imported(counts(extra=gains), flat=flat, keep_dead_bins=True, **FLAGS)
    left = offsets_of(scan, line_integrals())
    assert np.median(np.abs(left)) < 0.6 * np.median(np.abs(gains))
    assert np.median(np.abs(np.diff(left))) < 0.25 * np.median(np.abs(np.diff(gains)))


def test_a_slices_stripes_are_evened_out():
    truth, gains = sinogram_of(TURN, ELLIPSES, 4), np.zeros(TURN.bins)
    gains[[12, 50, 51, 95, 120]] = 0.05, -0.06, -0.05, 0.08, -0.04
    left = offsets_of(imported(noisy(truth + gains), **SLICE)[0], truth)
    assert np.abs(left).max() < 0.01


@pytest.mark.parametrize(
    "parts",
    [
        [(0.3, 0, 0, 0.5, 0.5, 0)],
        [(0.1, 0, 0, 12, 12, 0), (-0.1, 0, 0, 11.3, 11.3, 0)],
        [(0.02, 0, 0, radius, radius, 0) for radius in (5, 10, 15, 20)],
    ],
    ids=["wire", "tube", "layers"],
)
def test_what_is_round_about_the_axis_is_kept(parts):
    data = noisy(sinogram_of(TURN, [*ELLIPSES, *parts], 4))
    scan, said = imported(data, **SLICE)
    assert_allclose(scan[0].likelihood.data[:, 0], np.log(AIR / data), atol=1e-5)
    assert "evened out" not in said


def test_a_wire_on_the_axis_is_kept_with_a_note_and_removed_when_asked():
    wire = pictures(DEGREES, SHAPE, *SCANNER.values(), [(0.2, (0, 0, 0), (0.6, 0.6, 90), 0)], 35.3)
    scan, said = imported(counts(extra=wire), flat=AIR, **FLAGS)
    assert "cannot be told from a ring" in said
    assert_allclose(offsets_of(scan, line_integrals() + wire), 0, atol=0.006)
    scan, _ = imported(counts(extra=wire), flat=AIR, stripes=True, **FLAGS)
    assert np.median(np.abs(offsets_of(scan, line_integrals())[:, 35])) < 0.2 * wire.max()


def test_a_bead_on_the_axis_is_no_warm_pixel():
    bead = [*SOLID, (0.3, (0, 0, 5), (1.2, 1.2, 1.2), 0)]
    truth = pictures(DEGREES, SHAPE, *SCANNER.values(), bead, 35.3)
    assert_allclose(offsets_of(imported(noisy(truth), flat=AIR, **FLAGS)[0], truth), 0, atol=0.006)
