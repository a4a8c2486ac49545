"""Whole pictures and their values: bad views, saturation, shadows and coding."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lzoom_cli as lz
from lzoom_cli.model.errors import InputError
from tests.cone_files import AIR, DEGREES, FLAGS, SCANNER, SHAPE, counts, imported, line_integrals
from tests.ellipsoids import SOLID, pictures
from tests.modalities.ct.preprocess.test_sinograms import DOSE, HALF, counts_of
from tests.support import lzoom

RNG = np.random.default_rng(5)
FAULTS = {
    "dark": RNG.poisson(3, SHAPE),
    "blank": RNG.poisson(AIR, SHAPE),
    "saturated": np.full(SHAPE, 65535),
    "repeated": counts()[19],
}
SLICE = {"geometry": "parallel", "arc": 180, "pitch": HALF.pitch_mm}


def error_of(scan):
    """The mean over the views of each pixel's error, where it has weight."""
    rays = scan[0].likelihood
    used = rays.weights > 0
    return ((rays.data - line_integrals()) * used).sum(axis=0) / np.maximum(used.sum(axis=0), 1)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("views", [[20], [0, 1, 2], [20, 21, 50, 71]])
def test_bad_views_are_named_and_get_no_weight(fault, views):
    if fault == "repeated" and views[0] == 0:
        views = [70, 71]
    spoiled = counts()
    spoiled[views] = FAULTS[fault]
    scan, said = imported(spoiled, flat=AIR, **FLAGS)
    assert f"{fault} views: {len(views)} of 72 ({views[0]}" in said and "--arc" not in said
    assert scan.facts["bad_views"] == views
    weights = scan[0].likelihood.weights
    assert_array_equal(np.flatnonzero(~weights.any(axis=(1, 2))), views)
    assert np.delete(weights, views, axis=0).all()
    assert scan.facts["center_bin"] == pytest.approx(35.3, abs=0.1)


@pytest.mark.parametrize(("fault", "level"), [("dark", 2), ("blank", DOSE)])
def test_a_slice_has_bad_views_too(fault, level):
    spoiled = counts_of()
    spoiled[[30, 77]] = RNG.poisson(level, (2, HALF.bins))
    scan, said = imported(spoiled, flat=DOSE, **SLICE)
    assert f"{fault} views: 2 of 120" in said
    assert_array_equal(np.flatnonzero(~scan[0].likelihood.weights.any(axis=(1, 2))), [30, 77])


@pytest.mark.parametrize("solver", ["fbp", None])
def test_a_dark_view_does_not_show_in_a_zoom(tmp_path, solver):
    spoiled = counts()
    spoiled[20] = FAULTS["dark"]
    zooms = []
    for at, data in enumerate([counts(), spoiled]):
        lz.write(tmp_path / f"{at}.h5", imported(data, flat=AIR, **FLAGS)[0])
        flags = {"solver": solver} if solver else {}
        zooms.append(lz.zoom(tmp_path / f"{at}.h5", roi_mm=(-5, -10, 9, 12), **flags).image.pixels)
    assert np.std(zooms[1] - zooms[0]) < 0.05 * np.std(zooms[0])


def test_a_plate_seen_edge_on_spoils_no_view():
    plate = pictures(DEGREES, SHAPE, *SCANNER.values(), [(0.08, (0, 0, 0), (38, 1.5, 20), 0)])
    scan, _ = imported(RNG.poisson(AIR * np.exp(-plate)), flat=AIR, **FLAGS)
    assert scan.facts["bad_views"] == []


def test_clipped_rays_are_only_bounds(tmp_path):
    clipped = np.minimum(counts(30000), 16383)
    scan, said = imported(clipped, flat=30000, **FLAGS)
    assert "saturation" in said and "16383" in said and "--flat" not in said
    lz.write(tmp_path / "scan.h5", scan)
    rays, is_clipped = lz.read(tmp_path / "scan.h5")[0].likelihood, clipped == 16383
    bound = np.log(30000 / 16383)
    assert rays.data[is_clipped].max() <= bound + 1e-6
    naive = np.abs(bound - line_integrals()[is_clipped]).mean()
    assert np.abs((rays.data - line_integrals())[is_clipped]).mean() < 0.4 * naive
    assert_allclose(rays.data[~is_clipped], np.log(30000 / clipped[~is_clipped]), atol=1e-5)


@pytest.mark.parametrize(
    ("data", "flags"), [(counts(30000), FLAGS), (counts_of(dose=30000), SLICE)]
)
def test_saturation_that_hides_the_open_beam_asks_for_a_flat(data, flags):
    said = imported(np.minimum(data, 25000), **flags)[1]
    assert "at the detector's limit, 25000" in said and "values may read low" in said
    assert "saturation" not in imported(data, **flags)[1]


@pytest.mark.parametrize("flat", [None, AIR])
@pytest.mark.parametrize("leak", [0.0, 0.02])
def test_a_collimators_shadow_gets_no_weight(flat, leak):
    beam = np.full(SHAPE, leak)
    beam[3:-3, 2:-2] = 1
    scan, said = imported(counts(AIR * beam), flat=flat, **FLAGS)
    is_used = scan[0].likelihood.weights.any(axis=0)
    assert "collimator" in said and not is_used[beam < 1].any() and is_used[5:-5, 4:-4].all()
    assert np.abs(error_of(scan)).max() < 0.01


def test_an_offset_detectors_whole_numbers_are_counts():
    half = pictures(DEGREES, (43, 44), *SCANNER.values(), SOLID, center=8)
    scan, _ = imported(RNG.poisson(AIR * np.exp(-half)), **FLAGS)
    assert_allclose((scan[0].likelihood.data - half).mean(axis=0), 0, atol=0.02)


@pytest.mark.parametrize("values", [None, "line-integrals", "counts"])
def test_inverted_counts_are_refused_with_the_remedy(values):
    with pytest.raises(InputError, match="--values inverted"):
        lz.import_scan(65535 - 3 * counts(), values=values, **FLAGS)


def test_inverted_counts_are_read_when_said_to_be():
    scan, _ = imported(65535 - 3 * counts(), values="inverted", **FLAGS)
    assert np.abs(error_of(scan)).max() < 0.01


def test_line_integrals_in_whole_numbers_are_not_taken_for_inverted_counts():
    scaled = np.rint(1e4 * np.log(AIR / counts()) + 400).astype(np.uint16)
    scan, _ = imported(scaled, values="line-integrals", keep_drift=True, **FLAGS)
    assert_array_equal(scan[0].likelihood.data, scaled)


@pytest.mark.parametrize("values", [None, "line-integrals"])
def test_zeros_are_refused(values):
    with pytest.raises(InputError, match="only zeros"):
        lz.import_scan(0 * counts(), values=values, **FLAGS)


def test_gamma_coding_draws_a_caution_and_can_be_undone():
    coded = np.rint(240 * (counts() / AIR) ** (1 / 2.2)).astype(np.uint8)
    assert "--gamma 2.2" in imported(coded, **FLAGS)[1]
    scan, said = imported(coded, gamma=2.2, **FLAGS)
    assert "gamma" not in said and np.abs(error_of(scan)).max() < 0.02


def test_the_findings_of_an_import_are_in_its_json(tmp_path):
    spoiled = np.minimum(counts(), 19000)
    spoiled[9] = FAULTS["dark"]
    np.save(tmp_path / "views.npy", spoiled)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in FLAGS.items()]
    run = lzoom("import", tmp_path / "views.npy", "-o", tmp_path / "a.h5", *flags, "--json")
    assert {"dark views", "saturation"} <= {each["cause"] for each in run.json["findings"]}
