"""A part of the detector, merged pixels, and a scan that is imported again."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lzoom_cli as lz
from lzoom_cli.model.errors import InputError
from tests.cone_files import AIR, CENTER, FLAGS, astra_vectors, counts, imported
from tests.ellipsoids import SOLID, chords
from tests.support import lzoom

WHOLE = {"flat": AIR, "focus": "off"}
TYPED = {**FLAGS, "center": CENTER, "detector_tilt": 0}
PARALLEL = {"geometry": "parallel", "arc": 360, "pitch": 1.25, "center": CENTER}


def error_along_its_rays(scan):
    """Against the solid's chords along the rays that the scan says it has."""
    geometry, data = scan[0].acquisition.geometry, scan[0].likelihood.data
    rows, bins = (np.arange(n) - (n - 1) / 2 for n in data.shape[1:])
    exact = [
        chords(source, middle + bins[:, None] * u + rows[:, None, None] * v, SOLID)
        for source, middle, u, v in geometry.vectors.reshape(-1, 4, 3)
    ]
    return np.abs(data - exact).mean()


@pytest.mark.parametrize(
    ("stored", "flags"),
    [
        (counts(), TYPED),
        (counts(), FLAGS),
        (counts()[:, ::-1], {"vectors": astra_vectors()}),
        (counts().swapaxes(1, 2), {**FLAGS, "axis": "horizontal"}),
    ],
    ids=["typed", "estimated", "vectors", "horizontal"],
)
@pytest.mark.parametrize(
    "part", [{"crop": (3, 6, 38, 35)}, {"bin": 2}, {"crop": (1, 4, 41, 38), "bin": 2}]
)
def test_no_ray_moves(stored, flags, part):
    scan, _ = imported(stored, **WHOLE, **flags, **part)
    sizes = [n // part.get("bin", 1) for n in part.get("crop", (0, 0, *stored.shape[1:]))[2:]]
    assert sorted(scan[0].measurements.shape[1:]) == sorted(sizes)
    assert error_along_its_rays(scan) < 0.018


def test_a_cropped_scans_zoom_lies_where_the_whole_ones_does():
    box = {"roi_mm": (-5, -10, 9, 8), "pixel_size": 0.8, "solver": "fbp"}
    whole, part = (
        lz.zoom(imported(counts(), **WHOLE, **TYPED, **crop)[0], **box)
        for crop in ({}, {"crop": (0, 18, 69, 22)})
    )
    assert_allclose(part.image.plane.grid.center_mm, whole.image.plane.grid.center_mm)
    assert_allclose(part.image.pixels, whole.image.pixels, atol=1e-4)


def test_a_crop_without_air_keeps_the_open_beam():
    scan, _ = imported(counts(), crop=(25, 14, 22, 14), focus="off", **TYPED)
    assert error_along_its_rays(scan) < 0.018


def test_slices_keep_their_places():
    whole, part = (
        imported(counts(), **WHOLE, **PARALLEL, **flags)[0]
        for flags in ({}, {"crop": (2, 10, 66, 8), "bin": 2})
    )
    origins = np.array([plane.placement.origin_mm for plane in whole.planes[10:18]])
    assert_allclose([p.placement.origin_mm for p in part.planes], origins.reshape(4, 2, 3).mean(1))
    assert (part.facts["center_bin"], part.facts["pitch_mm"]) == pytest.approx((16.4, 2.5))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"crop": (60, 0, 20, 10)}, "--crop"),
        ({"crop": (0, 0, 20, 10)}, "leaves out the axis"),
        ({"bin": 30}, "keep more"),
    ],
)
def test_a_crop_that_cannot_serve_is_refused(flags, message):
    with pytest.raises(InputError, match=message):
        imported(counts(), **WHOLE, **TYPED, **flags)


@pytest.mark.parametrize("flags", [TYPED, PARALLEL], ids=["cone", "slices"])
def test_a_scan_is_imported_again_with_other_geometry(tmp_path, flags):
    spoiled = counts()[:, 10:30]
    spoiled[9] = 1
    first = imported(spoiled, **WHOLE, **flags | {"pitch": 1.0, "arc": 350})[0]
    lz.write(tmp_path / "first.h5", first)
    again = imported(tmp_path / "first.h5", pitch=flags["pitch"], arc=360, focus="off")[0]
    direct = imported(spoiled, **WHOLE, **flags)[0]
    for at in 0, len(direct) - 1:
        assert again[at].facts == direct[at].facts
        assert again[at].plane.grid == direct[at].plane.grid
        assert_array_equal(again[at].likelihood.data, first[at].likelihood.data)
        assert_array_equal(again[at].likelihood.weights, first[at].likelihood.weights)


@pytest.mark.parametrize("flags", [FLAGS, {"vectors": astra_vectors()}], ids=["flags", "vectors"])
def test_a_scan_is_cropped_and_binned_again(tmp_path, flags):
    stored = counts()[:, ::-1] if "vectors" in flags else counts()
    lz.write(tmp_path / "first.h5", imported(stored, **WHOLE, **flags)[0])
    scan, _ = imported(tmp_path / "first.h5", crop=(4, 8, 60, 30), bin=2, focus="off")
    assert scan[0].measurements.shape == (72, 15, 30) and error_along_its_rays(scan) < 0.018


def test_a_scan_is_never_imported_over_itself(tmp_path):
    lz.write(path := tmp_path / "first.h5", imported(counts(), **WHOLE, **TYPED)[0])
    before = path.read_bytes()
    lzoom("import", path, "-o", path, "--bin", 2, "--force", expect=2)
    assert path.read_bytes() == before
