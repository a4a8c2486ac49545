"""The import of a helix of many turns, against analytic projections."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lzoom_cli as lz
from lzoom_cli.modalities.ct.preprocess import summary
from lzoom_cli.model.errors import InputError
from tests import measured_files
from tests.cone_files import AIR, SCANNER, imported
from tests.ellipsoids import pictures

pytestmark = pytest.mark.filterwarnings("ignore::lzoom_cli.model.errors.LzoomWarning")

BODY = [(0.02, (3, -2, -50), (22, 16, 42), 0.3), (0.004, (0, 0, -55), (150, 120, 12), 0)]
BODY += [
    (0.03, (11 * np.cos(z / 9), 9 * np.sin(z / 9), z), (4, 3, 3), 0) for z in range(-78, -20, 14)
]
"""It begins and ends within the helix, and a plate far wider than the field crosses it."""
SHAPE, CENTER, HEIGHT_MM = (18, 72), 37.3, 18 * 2 * 220 / 350


@cache
def helix(pitch=1.0, way=1, curved=False):
    """Line integrals, and their flags."""
    feed = pitch * HEIGHT_MM
    angles = way * 5.0 * np.arange(72 * round(100 / feed))
    data = pictures(angles, SHAPE, *SCANNER.values(), BODY, CENTER, None, None, 0, feed, curved, 1)
    flags = {"geometry": "cone-curved" if curved else "cone-flat", "feed": feed, **SCANNER}
    return data, flags | {"angles": angles % 360}


def counts(data):
    return np.random.default_rng(0).poisson(AIR * np.exp(-data)).astype(np.uint16)


@pytest.mark.parametrize("shape", [(0.5, 1, False), (1.0, 1, False), (1.5, -1, True)])
def test_the_axis_is_found_and_nothing_else_is_changed(shape):
    data, flags = helix(*shape)
    scan, said = imported(counts(data), flat=AIR, **flags)
    facts = scan.facts
    assert facts["center_bin"] == pytest.approx(CENTER, abs=0.1)
    assert facts["feed_mm"] == pytest.approx(flags["feed"], abs=1e-3)
    assert (facts["drift"], facts["outliers"], facts["dead_pixels"]) == (0, 0, 0)
    assert "poorly" not in said and not facts["tilt_estimated"]
    assert ("tilt is not estimated" in said) == (not shape[2])


def test_a_long_helix_is_judged_by_single_turns(monkeypatch):
    monkeypatch.setattr(summary, "_MOST_THUMBNAILS", 150)
    monkeypatch.setattr(summary, "_THUMBNAILS_A_TURN", 48)
    data, flags = helix(0.5)
    assert imported(data, **flags)[0].facts["center_bin"] == pytest.approx(CENTER, abs=0.1)


def test_drift_and_zingers_are_mended_without_a_flat():
    data, flags = helix()
    drift = np.linspace(0, 0.08, len(data)) + np.random.default_rng(1).normal(0, 0.01, len(data))
    spoilt = counts(data + drift[:, None, None])
    spoilt[[30, 150, 200], [3, 9, 15], [20, 36, 62]] = 60000
    scan, _ = imported(spoilt, **flags)
    assert scan.facts["outliers"] == 3
    assert np.abs(np.median(scan[0].likelihood.data - data, axis=(1, 2))).mean() < 0.004


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        ({"feed": -HEIGHT_MM}, f"try --feed {HEIGHT_MM:g}"),
        ({"clockwise": True}, "try without --clockwise"),
        ({"center": 33}, "check --center"),
    ],
)
def test_a_wrong_flag_is_kept_and_warned_of(change, advice):
    data, flags = helix()
    scan, said = imported(counts(data), flat=AIR, **flags | change)
    assert advice in said
    assert scan.facts["feed_mm"] == pytest.approx((flags | change)["feed"], abs=1e-3)


def test_the_feed_is_kept_in_a_geometry_file_and_in_vectors(tmp_path):
    data, flags = helix()
    first = lz.import_scan(data, save_geometry=tmp_path / "rig.toml", **flags)
    vectors = first[0].acquisition.geometry.vectors
    for given in {"geometry_file": tmp_path / "rig.toml"}, {"vectors": vectors, "feed": 3}:
        scan, said = imported(data, **given)
        assert_allclose(scan[0].acquisition.geometry.vectors, vectors)
        assert ("overrides --feed" in said) == ("vectors" in given)


def nxtomo(path, heights_mm):
    data, flags = helix()
    items = {
        "instrument/detector/data": counts(data),
        "instrument/detector/image_key": [0] * len(data),
        "instrument/detector/x_pixel_size": (2.0, {"units": "mm"}),
        "instrument/detector/distance": (130.0, {"units": "mm"}),
        "instrument/source/distance": (-220.0, {"units": "mm"}),
        "sample/rotation_angle": (flags["angles"], {"units": "degree"}),
        "sample/y_translation": (heights_mm(np.arange(len(data)) / 72), {"units": "mm"}),
    }
    measured_files.hdf5(path, {f"entry/{name}": item for name, item in items.items()})
    return path


@pytest.mark.parametrize(("way", "verdict"), [(1, "confirmed"), (-1, "reversed")])
def test_a_climbing_sample_in_nxtomo(tmp_path, way, verdict):
    facts = lz.info(nxtomo(tmp_path / "a.nx", lambda turns: 7 + way * HEIGHT_MM * turns))
    assert (
        facts["feed_mm"] == pytest.approx(HEIGHT_MM, abs=1e-3)
        and facts["header"]["feed"] == verdict
    )


def test_what_is_no_helix_is_refused(tmp_path):
    data, flags = helix()
    with pytest.raises(InputError, match="stitched"):
        lz.read(nxtomo(tmp_path / "a.nx", lambda turns: HEIGHT_MM * np.floor(turns)))
    with pytest.raises(InputError, match="a helix turns one way"):
        lz.import_scan(data, **flags | {"angles": np.abs(flags["angles"] - 180)})
    with pytest.raises(InputError, match="--feed is for a cone beam"):
        lz.import_scan(data, **flags | {"geometry": "fan-flat"})


def test_a_file_that_only_says_helical_asks_for_the_feed(tmp_path):
    data, flags = helix()
    measured_files.hdf5(tmp_path / "a.h5", {"data": data, "scan_type": "Helical"})
    with pytest.raises(InputError, match=r"helical.*--feed MM"):
        lz.import_scan(tmp_path / "a.h5", **flags | {"feed": None})
    assert lz.import_scan(tmp_path / "a.h5", **flags).facts["feed_mm"] == pytest.approx(
        HEIGHT_MM, abs=1e-3
    )
