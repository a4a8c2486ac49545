"""Focusing, on exact projections of ellipsoids that other code made."""

import csv
import pickle
from functools import cache

import h5py
import numpy as np
import pytest
from PIL import Image

import lzoom_cli as lz
from lzoom_cli.model.grid import Grid
from lzoom_cli.util.arrays import rms
from tests.ellipsoids import draw
from tests.moving import BEAD, BOX, DEGREES, integrals, path, porous, scan_of
from tests.support import ROOT, lzoom

pytestmark = pytest.mark.filterwarnings("ignore::lzoom_cli.LzoomWarning")
PHANTOM = ROOT / "sample_data" / "phantom.dcm"
TO_PATIENT = np.array([1, -1, -1])


def error(scan, solid=None, **flags):
    """Of the box about the bead, as a share of the body's attenuation; and the result."""
    result = lz.zoom(scan, roi_mm=BOX, pixel_size=1.0, **flags)
    truth = draw(Grid((12, 12, 12), (1.0,) * 3, BEAD[1][::-1]), solid or [*porous(), BEAD])
    return rms(result.image.pixels - truth) / 0.03, result


@cache
def still():
    scan, said = scan_of(integrals())
    return scan, said, *error(scan)


@cache
def shaken():
    return integrals(shifts=path(72, 1.0))


def causes(found):
    return [each["cause"] for each in found.facts["findings"]]


def test_a_still_scan_is_left_exactly_as_it_is():
    scan, said, _, result = still()
    assert not (said or result.findings or result.focus.applied or causes(scan))
    assert np.array_equal(result.image.pixels, error(scan, focus="off")[1].image.pixels)
    assert result.focus.geometry == {"assumed": ["axis_lean", "scale"]}


@pytest.mark.parametrize(
    ("truth", "name", "value", "near", "cause"),
    [
        ({"center_row": 32.5}, "center_row", 32.5, 0.7, "central row"),
        ({"slant_deg": 6.0}, "detector_slant", 6.0, 0.6, "detector slant"),
        ({"degrees": DEGREES * 372 / 360}, "arc", 372, 1.0, "arc"),
    ],
)
def test_a_constant_is_found_in_its_flags_terms(truth, name, value, near, cause):
    scan, _ = scan_of(integrals(**truth))
    assert scan.facts["focus"]["applied"] == ["geometry"]
    assert scan.facts["focus"]["geometry"][name] == pytest.approx(value, abs=near)
    assert cause in causes(scan)


def test_lost_views_are_counted_and_the_first_view_keeps_its_angle():
    scan, _ = scan_of(integrals(np.delete(DEGREES, [20, 21, 22])))
    assert scan.facts["focus"]["geometry"]["lost_views"] == [[20, 3]]
    assert causes(scan) == ["lost views"]
    assert error(scan)[0] < 1.3 * still()[2]


def test_a_typed_axis_is_kept_and_a_better_one_suggested():
    scan, said = scan_of(integrals(center=28.3), center=27.5)
    focus = scan.facts["focus"]
    assert not focus["applied"]
    assert focus["geometry"]["suggested"]["center"] == pytest.approx(28.3, abs=0.1)
    assert "the typed value is kept; try `lzoom import --center 28." in said


@pytest.mark.parametrize("center", [55, 30])
def test_a_mistyped_axis_over_half_a_turn_is_not_taken_for_motion(center):
    phantom = ROOT / "sample_data" / "phantom.dcm"
    sinogram = lz.simulate(phantom, geometry="parallel", views=90, bins=128)[0].likelihood.data
    with pytest.warns(lz.LzoomWarning, match="falls on bin 63.*drop --center"):
        scan = lz.import_scan(sinogram, geometry="parallel", arc=180, pitch=1, center=center)
    assert scan.facts["focus"]["applied"] == []


def test_a_helix_without_its_feed():
    scan, _ = scan_of(integrals(np.arange(180) * 6.0, (16, 56), feed=-14.0), arc=1080)
    assert scan.facts["trajectory"] == "helical"
    feed_mm = scan.facts["focus"]["geometry"].get("feed", scan.facts["feed_mm"])
    assert feed_mm == pytest.approx(-14, abs=0.4)
    assert "scan" not in scan.facts["focus"]["applied"]


def test_laminography_is_refused_by_name():
    lean = np.radians(DEGREES)
    turns_deg = 30 * np.column_stack([np.cos(lean), np.sin(lean), 0 * lean])
    with pytest.raises(lz.InputError, match="laminography"):
        scan_of(integrals(turns_deg=turns_deg))


def test_motion_is_stored_at_import_and_its_path_is_in_the_patients_axes(tmp_path):
    file, table = tmp_path / "s.h5", tmp_path / "path.csv"
    _, said = scan_of(shaken(), output=file, save_motion=str(table))
    assert "--inclusive" not in said
    stages = []
    focused, result = error(file, progress=lambda stage, _: stages.append(stage))
    assert "testing the focus" not in stages
    assert focused < 1.25 * still()[2] < 0.7 * error(file, focus="off")[0]
    assert result.findings[0].cause == "motion"
    assert result.focus.held_out_ratio < 0.3
    rows = list(csv.DictReader(table.read_text().splitlines()))
    found, truth = np.array([[float(row[f"{k}_mm"]) for k in "xyz"] for row in rows]), path(72, 1.0)
    across = np.column_stack([np.cos(np.radians(DEGREES)), np.sin(np.radians(DEGREES))])
    off = found * TO_PATIENT - truth
    assert np.std(off[:, 2]) < 0.1
    assert np.std(np.sum(off[:, :2] * across, axis=1)) < 0.15

    scan = lz.read(file)
    lz.write(tmp_path / "copy.h5", pickle.loads(pickle.dumps(scan)))
    assert np.array_equal(lz.read(tmp_path / "copy.h5").focus["poses"], scan.focus["poses"])
    with h5py.File(file, "r+") as damaged:
        damaged["lzoom/focus/poses"][3, 1] = np.nan
    assert "lzoom/focus/poses" in lzoom("info", file, expect=2).err


def test_a_scan_that_stores_no_focus_gets_it_with_its_turns():
    turns_deg = path(72, 1.2, seed=1)
    scan, _ = scan_of(integrals(shifts=path(72, 0.4), turns_deg=turns_deg), focus="off")
    assert scan.focus is None
    focused, result = error(scan)
    assert focused < 1.3 * still()[2]
    assert np.std((result.focus.path.turns_deg * TO_PATIENT - turns_deg)[:, :2]) < 0.6 * 1.2


def test_a_loose_bead_is_followed_and_the_figure_shows_it(tmp_path):
    dense = (0.15, *BEAD[1:])
    places = np.repeat(path(8, 0.9), 9, axis=0)
    scan, _ = scan_of(integrals(solid=porous()) + integrals(solid=[dense], shifts=places))
    solid, figure = [*porous(), dense], tmp_path / "f.png"
    followed, result = error(scan, solid, focus="box", figure=figure)
    assert followed < 0.5 * error(scan, solid, focus="off", figure=tmp_path / "off.png")[0]
    assert result.focus.applied == ("box",)
    assert np.std(result.focus.path.box_mm[:, 2] + places[:, 2]) < 0.2
    sizes = [Image.open(each).size for each in (figure, tmp_path / "off.png")]
    assert (np.greater(*sizes)).all()


def test_a_parallel_volume_moves_as_one_whichever_slices_are_read():
    far = {"pitch": 1.0, "source_origin": 1e5, "source_detector": 1e5}
    shifts = path(60, 0.6)
    exact = integrals(np.arange(60) * 3.0, (44, 56), scanner=far, shifts=shifts)
    scan, _ = scan_of(exact, flags={"geometry": "parallel", "arc": 180, "pitch": 1.0})
    some, one = (lz.reconstruct(scan, solver="fbp", slices=k) for k in ("26:29", "27"))
    assert np.array_equal(some.image[1].pixels, one.image.pixels)
    assert np.std(one.focus.path.shifts_mm[:, 2] + shifts[:, 2]) < 0.15
    truth = draw(Grid((1, 56, 56), (1.0,) * 3, (-5.5, 0, 0)), [*porous(), BEAD])[0]
    blurred = lz.reconstruct(scan, solver="fbp", slices="27", focus="off")
    assert rms(one.image.pixels - truth) < 0.6 * rms(blurred.image.pixels - truth)


def test_slices_whose_axes_differ_can_be_coupled():
    far = {"pitch": 1.0, "source_origin": 1e5, "source_detector": 1e5}
    exact = integrals(np.arange(40) * 4.5, (6, 56), scanner=far, tilt_deg=8.0)
    scan, _ = scan_of(exact, flags={"geometry": "parallel", "arc": 180, "pitch": 1.0})
    first = lz.reconstruct(scan, solver="fbp")
    coupled, alone = (
        lz.zoom(scan, first, (20, 20, 14, 14), factor=1, couple_slices=c).image.pixels
        for c in (True, False)
    )
    assert rms(coupled - alone) < 0.05 * rms(alone)


@pytest.fixture(scope="module")
def shaky(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shaky")
    scan, first = folder / "s.h5", folder / "first.nii"
    flags = "--views", 120, "--bins", 96, "--shake", 2, "--shake-path", "jitter"
    lzoom("simulate", PHANTOM, "-o", scan, *flags)
    lzoom("reconstruct", scan, "-o", first, "--size", 64, "--focus", "off")
    return scan, first, "--roi", "20,20,16,16", "--factor", 2


def test_the_json_of_a_shaken_slice_survives_a_resume(shaky, tmp_path):
    words = "zoom", *shaky, "-o", tmp_path / "z.nii", "--json", "--reference", PHANTOM
    first = lzoom(*words).json
    assert first["focus"].keys() == {"applied", "rms_mm", "max_mm", "held_out_ratio", "geometry"}
    assert first["focus"]["applied"][0] == "scan"
    assert 1.2 < first["focus"]["rms_mm"] < 2.4
    assert first["findings"][0].keys() == {"cause", "size", "remedy"}
    again = lzoom(*words, "--resume", "--save-motion", tmp_path / "path.csv").json
    assert (again["focus"], again["findings"]) == (first["focus"], first["findings"])
    assert len((tmp_path / "path.csv").read_text().splitlines()) == 121
    off = lzoom(*words, "--force", "--focus", "off").json
    assert first["rmse"] < 0.7 * off["rmse"]
    assert not off["focus"]["applied"]
    assert [each["cause"] for each in off["findings"]] == ["motion or geometry"]


def test_a_sweep_is_of_the_focused_zoom(shaky, tmp_path):
    facts = lzoom("sweep", *shaky, "-o", tmp_path / "path", "--steps", 2, "--json").json
    assert facts["focus"]["applied"][0] == "scan"
    assert facts["findings"][0]["cause"] == "motion"


def test_simulate_can_shake_one_ball():
    flags = {"views": 40, "bins": 64, "noise": "none"}
    x, y, z = lz.read(PHANTOM).plane.middle_mm
    plain, shaken_ = (
        lz.simulate(PHANTOM, **flags, **more)[0].likelihood.data
        for more in ({}, {"shake": (2,), "shake_ball": (x, y, z, 60)})
    )
    change = np.abs(shaken_ - plain).max(axis=(0, 1))
    assert change[24:40].max() > 100 * change[:12].max() + 1e-4


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--focus", "box"], "is for CT scans"),
        (["--save-motion", "m.csv"], "only a CT scan"),
        (["--focus", "sharp"], "--focus"),
    ],
)
def test_what_cannot_be_focused_is_refused(words, message, tmp_path):
    scan = ROOT / "tests" / "data" / "scan-v1-mri.h5"
    assert message in lzoom("reconstruct", scan, "-o", tmp_path / "x.nii", *words, expect=2).err


def test_a_half_fan_gets_no_advice():
    scan, said = scan_of(integrals(shape=(48, 38), center=8.3))
    assert not (said or causes(scan))
