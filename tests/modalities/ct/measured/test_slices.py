"""Sinograms of known ellipses become slices: their values, noise, defects and checks."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from lzoom_cli.inverse.gaussian import Gaussian, from_counts
from lzoom_cli.modalities.ct.measured.slices import Slices, stacked_rows
from lzoom_cli.modalities.ct.preprocess.defects import dead_bins
from lzoom_cli.modalities.ct.preprocess.exposures import Exposures, FrameStack
from lzoom_cli.modalities.ct.preprocess.marks import stripes
from lzoom_cli.modalities.ct.preprocess.noise import with_estimated_noise
from lzoom_cli.modalities.ct.preprocess.values import plain_values
from lzoom_cli.modalities.ct.setup import checked_angles_rad
from lzoom_cli.model.choices import Beam, Values
from lzoom_cli.model.errors import InputError, LzoomWarning
from lzoom_cli.settings.measured import Setup
from tests.measured_files import random_ellipses
from tests.phantoms import BEAMS, sinogram_of, small_geometry

FAN = small_geometry("fan-flat", 180, 161, offset=4.3)
FAN_SETUP = Setup(
    geometry=Beam.FAN_FLAT,
    arc=360,
    pitch=FAN.pitch_mm,
    source_origin=150,
    source_detector=300,
)
EXACT = sinogram_of(FAN)


def plain(data):
    return Gaussian(data, np.ones_like(data))


def prepared(slices, setup=FAN_SETUP, **fields):
    views = FrameStack.of(np.stack(slices, axis=1))
    return Slices(Exposures(views, **fields), setup, stacked_rows(setup, *views.shape))


def test_a_short_arc_does_not_show_the_axis():
    with pytest.warns(LzoomWarning, match="do not show where the axis is"):
        scan = prepared([EXACT[:45]], replace(FAN_SETUP, arc=90)).part(0)
    assert scan.acquisition.geometry.center_bin == 80


def test_each_slice_has_its_own_axis_and_an_empty_one_borrows():
    rng = np.random.default_rng(0)
    leaning = sinogram_of(replace(FAN, center_bin=86.0))
    slices = [data + rng.normal(0, 0.01, EXACT.shape) for data in (leaning, EXACT, 0 * EXACT)]
    together = prepared(slices)
    scans = [together.part(index) for index in range(3)]
    centers = [scan.acquisition.geometry.center_bin for scan in scans]
    assert centers == pytest.approx([86, 84.3, 84.3], abs=0.1)
    alone = prepared(slices).part(2)
    assert alone.acquisition.geometry.center_bin == centers[2]
    assert np.array_equal(alone.likelihood.weights, scans[2].likelihood.weights)


@pytest.mark.parametrize("are_counts", [True, False])
def test_photon_noise_is_estimated_whatever_the_detector_gain(are_counts):
    expected = 2e4 * np.exp(-2 * EXACT)
    rays = from_counts(7.5 * np.random.default_rng(1).poisson(expected), 7.5 * 2e4)
    estimate = with_estimated_noise(rays if are_counts else plain(rays.data), are_counts)
    assert np.abs(np.sqrt(expected / estimate.weights) - 1).max() < 0.2


@pytest.mark.parametrize("spread", [1, 2])
def test_uniform_noise_is_estimated_even_if_neighbouring_bins_share_it(spread):
    white = np.random.default_rng(2).normal(0, 0.02, EXACT.shape)
    noise = sum(np.roll(white, shift, axis=1) for shift in range(spread)) / spread**0.5
    sigma = with_estimated_noise(plain(EXACT + noise), False).weights ** -0.5
    assert np.abs(sigma / 0.02 - 1).max() < 0.15


def test_counts_that_say_nothing_get_no_weight():
    rays = from_counts(np.array([50, 0, -3, np.nan, np.inf, 9]), np.array([100] * 5 + [0]))
    assert rays.data == pytest.approx([np.log(2), 0, 0, 0, 0, 0])
    assert rays.weights.tolist() == [50, 0, 0, 0, 0, 0]


def test_dead_stuck_and_erratic_bins_are_found_and_counted():
    counts = np.random.default_rng(3).poisson(1e4 * np.exp(-EXACT)).astype(float)
    counts[:, 30] = 0
    counts[:, 50:52] = 65535
    counts[:, 70] = np.maximum(counts[:, 70] - np.quantile(counts[:, 70], 0.3), 0)
    counts[40:100, 100] *= 0.6
    counts[7, 120] = np.nan
    with pytest.warns(LzoomWarning, match=r"901 of 28980 rays.*30, 50, 51, 70, 100\."):
        scan = prepared([counts], flat=1e4).part(0)
    assert np.isfinite(scan.acquisition.direct(scan.likelihood, scan.plane.grid)).all()


@pytest.mark.parametrize("x_mm", [0.0, 0.3, 1.0])
def test_a_wire_or_a_thin_tube_on_the_axis_is_no_dead_bin(x_mm):
    tube = [(0.1, x_mm, 0, 30, 30, 0), (-0.1, x_mm, 0, 29, 29, 0), (0.5, 0, 0, 0.4, 0.4, 0)]
    data = sinogram_of(FAN, tube) + np.random.default_rng(4).normal(0, 0.005, EXACT.shape)
    assert not dead_bins(data).any()


def test_stripes_shrink_and_the_object_stays():
    offsets = np.random.default_rng(5).normal(0, 0.02, FAN.bins)
    offsets[[40, 90]] += 0.3
    assert (offsets - stripes((EXACT + offsets)[:, None])).std() < 0.35 * offsets.std()
    assert stripes(EXACT[:, None]).std() < 0.002 * EXACT.max()


@pytest.mark.parametrize(
    ("raw", "values"),
    [
        (EXACT, Values.LINE_INTEGRALS),
        (EXACT[:, 60:100], Values.LINE_INTEGRALS),
        (EXACT * 80, Values.LINE_INTEGRALS),
        (np.exp(-EXACT), Values.COUNTS),
        (np.rint(4e4 * np.exp(-EXACT)), Values.COUNTS),
        (np.rint(EXACT * 2e4), None),
    ],
)
def test_values_are_told_only_where_it_is_plain(raw, values):
    assert plain_values(raw) == values


@pytest.mark.parametrize(
    ("data", "change", "advice"),
    [
        (EXACT, {"clockwise": True}, "without --clockwise"),
        (EXACT[::-1], {}, "with --clockwise"),
        (EXACT, {"arc": 180}, "--arc 360"),
        (np.vstack([EXACT, EXACT[0]]), {}, "--inclusive"),
        (EXACT.T, {}, "--transpose"),
        (EXACT, {"center": 80.0}, "bin 84.3"),
        (EXACT[np.random.default_rng(6).permutation(180)], {}, "opposite rays differ"),
        (EXACT, {"values": Values.COUNTS}, "look like line-integrals"),
        (1e4 * np.exp(-EXACT), {"values": Values.LINE_INTEGRALS}, "look like counts"),
    ],
)
def test_a_wrong_setup_is_warned_of(data, change, advice):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        prepared([data], replace(FAN_SETUP, **change)).part(0)
    assert any(advice in str(warning.message) for warning in caught)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("beam", BEAMS)
@pytest.mark.parametrize("arc_deg", [180, 360])
@pytest.mark.parametrize("dose", [300, 1e6])
def test_a_right_setup_is_not(beam, arc_deg, dose):
    rng = np.random.default_rng(arc_deg)
    geometry = small_geometry(beam, 120, 161, -3.4, np.radians(arc_deg))
    counts = rng.poisson(dose * np.exp(-sinogram_of(geometry, random_ellipses(rng), 2)))
    setup = replace(FAN_SETUP, geometry=beam, arc=arc_deg, pitch=geometry.pitch_mm)
    scan = prepared([counts], setup, flat=dose).part(0)
    assert scan.acquisition.geometry.center_bin == pytest.approx(76.6, abs=0.5)


def test_angles_in_the_wrong_unit_are_named():
    with pytest.raises(InputError, match="looks like radians"):
        checked_angles_rad(FAN.angles_rad, radians=False)
    with pytest.raises(InputError, match="looks like degrees"):
        checked_angles_rad(np.arange(180.0), radians=True)
    golden = np.arange(100) * np.pi * (5**0.5 - 1) / 2
    assert np.array_equal(checked_angles_rad(golden, radians=True), golden)
