"""Outliers, drift, starved rays, empty slices and wrong fans, on scans of known ellipses."""

import re
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import lzoom_cli as lz
from lzoom_cli.inverse.gaussian import from_counts
from lzoom_cli.modalities.ct.preprocess.drift import view_offsets
from lzoom_cli.modalities.ct.preprocess.outliers import find_outliers
from lzoom_cli.model.errors import LzoomWarning
from tests.phantoms import ELLIPSES, draw, sinogram_of, small_geometry
from tests.support import lzoom

pytestmark = pytest.mark.filterwarnings("error::lzoom_cli.model.errors.LzoomWarning")

DOSE = 2e4
HALF = small_geometry("parallel", 120, 101, 2.3, np.pi)
FAN = small_geometry("fan-flat", 150, 101, 2.3)
WIRES = [*ELLIPSES, (1.0, 25, -8, 0.5, 0.5, 0), (0.4, -9, 3, 0.7, 0.7, 0)]
FOIL_AND_CRACK = [*ELLIPSES, (0.1, 5, -9, 22, 0.4, 0), (-0.02, 3, 4, 18, 0.5, np.pi / 2)]
WIDE = [(0.015, 2, 0, 80, 70, 0.3), *ELLIPSES[1:]]
IN_A_TUBE = [*ELLIPSES, (0.02, 1, 0, 70, 70, 0), (-0.02, 1, 0, 66, 66, 0)]
AIR_ON_ONE_SIDE = small_geometry("parallel", 120, 101, 35)
AIR_IN_SOME_VIEWS = [(0.02, 3, 0, 35, 66, 0.1), *ELLIPSES[1:]]
TIME = np.linspace(0, 1, 120)
BEAMS = {
    "bright": 1.1 + 0 * TIME,
    "dim": 0.8 + 0 * TIME,
    "fading": 1 - 0.1 * TIME,
    "stepped": 1 - 0.08 * (TIME > 0.45),
    "flickering": np.random.default_rng(0).normal(1, 0.03, 120),
}


def counts_of(geometry=HALF, ellipses=ELLIPSES, beam=1.0, dose=DOSE):
    expected = dose * np.reshape(beam, (-1, 1)) * np.exp(-sinogram_of(geometry, ellipses, 4))
    return np.random.default_rng(1).poisson(expected).astype(float)


def imported(data, known=HALF, **keywords):
    angles = np.degrees(known.angles_rad)
    setup = {"geometry": known.beam, "pitch": known.pitch_mm, "angles": angles, "flat": DOSE}
    if known.is_fan and keywords.get("geometry") != "parallel":
        setup |= {"source_origin": 150, "source_detector": 300}
    return lz.import_scan(data, **setup | keywords)


def spoiled(counts, factor, views=1, bins=1):
    """About 1% of the rays, in clusters of that size."""
    rng, hit = np.random.default_rng(2), np.zeros(counts.shape, bool)
    for _ in range(counts.size // (100 * views * bins)):
        view, first = rng.integers(counts.shape)
        hit[view : view + views, first : first + bins] = True
    return np.where(hit, counts * factor, counts), hit


def offsets_of(counts, geometry):
    return view_offsets(from_counts(counts[:, None], DOSE), geometry.angles_rad)


@pytest.mark.parametrize("are_counts", [True, False])
@pytest.mark.parametrize(
    ("factor", "views", "bins"), [(20, 1, 1), (1.6, 1, 1), (0.4, 1, 1), (2, 2, 2), (20, 3, 5)]
)
def test_outliers_get_no_weight_and_are_counted(factor, views, bins, are_counts):
    counts, hit = spoiled(counts_of(), factor, views, bins)
    with pytest.warns(LzoomWarning, match="are outliers") as caught:
        scan = imported(counts) if are_counts else imported(np.log(DOSE / counts), flat=None)
    lost = scan[0].likelihood.weights[:, 0] == 0
    assert not (lost & ~hit).any()
    assert lost.sum() >= 0.97 * hit.sum()
    assert [str(each.message).split()[0] for each in caught] == [str(lost.sum())]
    assert scan.facts["outliers"] == lost.sum()


@pytest.mark.parametrize("beam", ["parallel", "fan-flat"])
@pytest.mark.parametrize(
    ("ellipses", "views"),
    [*product([ELLIPSES, WIRES, WIDE, IN_A_TUBE], [30, 120]), (FOIL_AND_CRACK, 120)],
)
def test_a_clean_scan_is_left_exactly_as_it_is(ellipses, beam, views):
    geometry = small_geometry(beam, views, 101, 2.3)
    counts = counts_of(geometry, ellipses)
    rays = imported(counts, geometry)[0].likelihood
    assert rays.weights.all()
    assert rays.data[:, 0] == pytest.approx(np.log(DOSE / counts), abs=1e-6)


def test_rows_in_any_order_of_views_are_corrected_together():
    order = np.random.default_rng(3).permutation(120)
    rows = [counts_of(HALF, each, BEAMS["fading"]) for each in (ELLIPSES, WIRES, ELLIPSES[:2])]
    counts = np.stack(rows, axis=1)[order]
    counts[17, :2, 40:42] *= 2
    rays, angles_rad = from_counts(counts, DOSE), HALF.angles_rad[order]
    outliers = find_outliers(rays, angles_rad, are_counts=True)
    assert np.argwhere(outliers).tolist() == [[17, 0, 40], [17, 0, 41], [17, 1, 40], [17, 1, 41]]
    offsets = view_offsets(rays.scaled(~outliers), angles_rad)
    assert offsets == pytest.approx(-np.log(BEAMS["fading"][order]), abs=0.004)


@pytest.mark.parametrize("frames", [1, 2, 8])
def test_a_zinger_in_a_flat_draws_no_stripe_and_a_true_gain_stays(frames):
    gain = 1 + 0.3 * (np.arange(101) == 60)
    flat = np.random.default_rng(4).poisson(DOSE * gain, (frames, 101))
    flat[0, 45] = 65535
    with pytest.warns(LzoomWarning, match="1 readings of the flat field"):
        rays = imported(counts_of() * gain, flat=flat, keep_rings=True)[0].likelihood
    assert np.abs((rays.data[:, 0] - sinogram_of(HALF)).mean(axis=0)).max() < 0.025


@pytest.mark.parametrize("beam", BEAMS)
@pytest.mark.parametrize(
    ("geometry", "ellipses"),
    [(HALF, ELLIPSES), (AIR_ON_ONE_SIDE, ELLIPSES), (HALF, AIR_IN_SOME_VIEWS)],
)
def test_the_beam_is_found_from_the_air(geometry, ellipses, beam):
    offsets = offsets_of(counts_of(geometry, ellipses, BEAMS[beam]), geometry)
    assert np.abs(offsets + np.log(BEAMS[beam])).mean() < 0.004


@pytest.mark.parametrize("ellipses", [WIDE, IN_A_TUBE])
def test_without_air_only_flicker_is_removed(ellipses):
    assert not offsets_of(counts_of(HALF, ellipses, BEAMS["dim"]), HALF).any()
    beam = BEAMS["flickering"]
    left = offsets_of(counts_of(HALF, ellipses, beam), HALF) + np.log(beam)
    # The slowest part of the flicker cannot be told from the object's turning.
    assert np.sqrt(np.mean(left**2)) < 0.4 * beam.std()
    assert np.diff(left, 2).std() < 0.1 * np.diff(beam, 2).std()


def test_a_plate_wider_than_the_detector_is_no_dim_beam():
    assert not offsets_of(counts_of(HALF, [(0.02, 0, 0, 200, 5, 0.3)]), HALF).any()


def test_zingers_and_drift_cost_the_image_little():
    def error(scan):
        return np.std(lz.reconstruct(scan, threads=1).image.pixels - draw(scan.plane.grid))

    counts = spoiled(counts_of(beam=BEAMS["bright"] * BEAMS["flickering"]), 5)[0]
    with pytest.warns(LzoomWarning, match="outliers|drifts between"):
        scan = imported(counts)
    assert error(scan) < 1.3 * error(imported(counts_of()))


@pytest.mark.parametrize(
    ("flag", "key", "expected"),
    [
        ("--keep-outliers", "outliers", 2),
        ("--keep-drift", "drift", pytest.approx(np.log(1.1), abs=0.002)),
        ("--keep-dead-bins", "dead_bins", [70]),
    ],
)
@pytest.mark.filterwarnings("default")
def test_each_correction_is_reported_and_can_be_turned_off(flag, key, expected, tmp_path):
    counts = np.stack([counts_of(beam=1.1)] * 3, axis=1)
    counts[9, 0, 30] = counts[50, 2, 55] = 65535
    counts[:, :, 70] = 9000
    np.save(tmp_path / "raw.npy", counts)
    command = ["import", tmp_path / "raw.npy", "-o", tmp_path / "scan.h5", "--force", "--json"]
    command += ["--geometry", "parallel", "--arc", 180, "--pitch", 1, "--flat", DOSE]
    corrected, kept = lzoom(*command), lzoom(*command, flag)
    assert corrected.json[key] == expected and flag in corrected.err
    assert not kept.json[key] and flag not in kept.err


def test_metal_starves_rays_and_does_not_impugn_the_geometry():
    metal = [(2, 20, -12, 4, 4, 0), (2, -22, 5, 3, 3, 0)]
    counts = counts_of(HALF, ELLIPSES + metal, dose=5000)
    with pytest.warns(LzoomWarning, match=f"{np.sum(counts == 0)} of 12120 rays .* are starved"):
        facts = imported(counts, flat=5000).facts
    assert facts["center_bin"] == pytest.approx(HALF.center_bin, abs=0.15)
    assert facts["starved"] == np.sum(counts == 0)


@pytest.mark.parametrize("has_flat", [True, False])
def test_what_is_decided_once_comes_from_a_slice_with_the_object(has_flat):
    counts = np.random.default_rng(5).poisson(DOSE, (120, 21, 101)).astype(float)
    counts[:, 2] = counts_of()
    scan = imported(counts) if has_flat else imported(np.log(DOSE / counts), flat=None)
    alone = imported(counts[:, 2]) if has_flat else imported(np.log(DOSE / counts[:, 2]), flat=None)
    assert scan.facts == alone.facts | {"reference_slice": 2, "focus": scan.facts["focus"]}
    assert not scan.facts["focus"]["applied"]
    assert {part.acquisition.geometry.center_bin for part in scan} == {alone.facts["center_bin"]}


@pytest.mark.parametrize("beam", ["parallel", "fan-flat"])
@pytest.mark.parametrize("offset", [-42, 42])
def test_the_grid_holds_all_that_an_offset_detector_sees(beam, offset):
    geometry = small_geometry(beam, 180, 101, offset)
    scan = imported(counts_of(geometry, [(0.015, 2, 0, 78, 70, 0.3), *ELLIPSES[1:]]), geometry)
    far_mm = 92.5 * 110 / 101
    radius_mm = 150 * np.sin(np.arctan(far_mm / 150)) if geometry.is_fan else far_mm
    assert scan.plane.grid.width_mm == pytest.approx(2 * radius_mm, abs=1.5)


@pytest.mark.parametrize(("offset", "arc_rad"), [(8, 2 * np.pi), (20, np.pi)])
def test_other_scans_have_a_pixel_for_each_bin(offset, arc_rad):
    geometry = small_geometry("parallel", 120, 101, offset, arc_rad)
    assert imported(counts_of(geometry), geometry).plane.grid.shape == (1, 101, 101)


@pytest.mark.parametrize(
    ("change", "flag", "value"),
    [
        ({"source_detector": 200}, "--source-detector", 300),
        ({"source_detector": 400}, "--source-detector", 300),
        ({"pitch": 1.5}, "--pitch", FAN.pitch_mm),
        ({"geometry": "parallel"}, "fan-flat with --source-detector", 300),
    ],
)
def test_a_wrong_fan_is_warned_of_with_the_likely_value(change, flag, value):
    with pytest.warns(LzoomWarning, match="fits the data poorly") as caught:
        imported(counts_of(FAN), FAN, **change)
    named = re.search(rf"{flag} (\d+(\.\d+)?)", str(caught[0].message))[1]
    assert float(named) == pytest.approx(value, rel=0.03)


def test_a_parallel_beam_is_no_fan():
    with pytest.warns(LzoomWarning, match="try --geometry parallel"):
        imported(counts_of(replace(HALF, angles_rad=FAN.angles_rad)), FAN)


def test_a_bin_whose_gain_jumps_in_every_view_is_dead_and_no_run_of_outliers():
    counts = counts_of()
    counts[:, 33] *= np.random.default_rng(0).uniform(0.5, 1.5, 120)
    with pytest.warns(LzoomWarning, match=r"dead bins \(1\): 33\."):
        assert imported(counts).facts["outliers"] == 0


def test_a_flat_of_one_row_serves_every_slice():
    gain = np.random.default_rng(0).uniform(0.9, 1.1, 101)
    scan = imported(np.stack([counts_of() * gain] * 3, axis=1), flat=DOSE * gain)
    for part in scan:
        assert part.likelihood.data[:, 0] == pytest.approx(np.log(DOSE / counts_of()), abs=1e-6)
