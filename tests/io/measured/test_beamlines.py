"""What Data Exchange and NXtomo files say beyond their frames and angles."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

import lzoom_cli as lz
from lzoom_cli.io.measured.read import read_measured
from lzoom_cli.io.scans import read_scan
from lzoom_cli.model.errors import LzoomNote, LzoomWarning
from lzoom_cli.settings.measured import CtImport
from tests import measured_files as files
from tests.io.measured.test_measured import assert_holds
from tests.measured_files import COUNTS, DARK, FLAT, GEOMETRY, SLICES, hdf5
from tests.phantoms import sinogram_of, small_geometry

pytestmark = pytest.mark.filterwarnings("ignore::lzoom_cli.model.errors.LzoomNote")
DETECTOR = "entry/instrument/detector"
PITCH = GEOMETRY.pitch_mm
ESRF, MCSTAS = {"version": 1.4}, {"version": 2.1, "NeXus_Coordinate_System": "McStas"}


def nxtomo(path, counts=COUNTS, flipped=(), attributes=MCSTAS, angles=GEOMETRY.angles_rad, **items):
    frames = np.flip(np.concatenate([[DARK, FLAT], counts]), flipped)
    own = {
        f"{DETECTOR}/data": frames,
        f"{DETECTOR}/image_key": [2, 1] + [0] * len(counts),
        "entry/sample/rotation_angle": (np.r_[0, 0, angles], {"units": "rad"}),
    }
    for name, item in items.items():
        own[f"{'entry/sample' if 'translation' in name else DETECTOR}/{name}"] = item
    files.nxtomo(path, **own)
    with h5py.File(path, "a") as file:
        file["entry"].attrs.update(attributes)
    return path


def turn(axis, angle=180, units="degree"):
    vector = [int(axis == each) for each in "xyz"]
    attributes = {"transformation_type": "rotation", "vector": vector, "units": units}
    return {f"transformations/r{axis}": (angle, attributes)}


@pytest.mark.parametrize(("kind", "name"), [("dark", "data_dark"), ("flat", "data_white")])
def test_a_level_stands_for_a_frame_of_zeros(tmp_path, kind, name):
    items = {
        "exchange/data": 400 + 3000 * np.exp(-SLICES.astype(float)),
        "exchange/data_white": np.full((2, 3, 41), 3400),
        "exchange/data_dark": np.full((2, 3, 41), 400),
        f"exchange/{name}": np.zeros((1, 3, 41)),
        "process/acquisition/dark_fields/dark_field_value": [400 if kind == "dark" else 7],
        "process/acquisition/flat_fields/flat_field_value": [3400 if kind == "flat" else 4095],
    }
    files.exchange(tmp_path / "x.h5", **items)
    with pytest.warns(LzoomNote, match=f"no {kind} frames"):
        assert_holds(read_scan(tmp_path / "x.h5"), SLICES)


@pytest.mark.parametrize(
    ("flipped", "attributes", "items"),
    [
        ((2,), {}, {"x_flipped": True, "y_flipped": False}),
        ((1,), {}, {"y_flipped": 1}),
        ((1, 2), {"version": 1.2}, {"x_flipped": "True", "y_flipped": True}),
        ((), MCSTAS, turn("y", 0) | turn("x", 360)),
        ((2,), MCSTAS, turn("y")),
        ((2,), {}, turn("y", np.pi, "rad") | {"x_flipped": True}),
        ((1,), MCSTAS, turn("x", -180)),
        ((1, 2), MCSTAS, turn("x") | turn("y")),
        ((1, 2), MCSTAS, turn("z")),
        ((2,), ESRF, turn("z")),
        ((1,), ESRF, turn("y")),
    ],
)
def test_a_flipped_detector_is_turned_back(tmp_path, flipped, attributes, items):
    assert_holds(read_scan(nxtomo(tmp_path / "x.nx", COUNTS, flipped, attributes, **items)), SLICES)


def test_a_flat_from_another_file_is_turned_with_the_frames(tmp_path):
    path = nxtomo(tmp_path / "x.nx", flipped=(1, 2), **turn("z"))
    assert_holds(read_measured(path, CtImport(flat=FLAT[::-1, ::-1]))[0], SLICES)


def test_a_tilted_detector_is_warned_of(tmp_path):
    with pytest.warns(LzoomWarning, match="turned by 1.5 degrees"):
        read_scan(nxtomo(tmp_path / "x.nx", **turn("z", 1.5)))


def moved_counts(shifts):
    """Exact views of an object whose axis moves by these numbers of bins."""
    geometries = (replace(GEOMETRY, center_bin=GEOMETRY.center_bin + shift) for shift in shifts)
    views = np.array([sinogram_of(each)[view] for view, each in enumerate(geometries)])
    return DARK + (FLAT - DARK) * np.exp(-views[:, None] * np.array([[1], [0.5], [0.25]]))


@pytest.mark.filterwarnings("ignore:.*get no weight")
@pytest.mark.parametrize(
    ("name", "attributes", "mm_per_bin", "step", "tolerance"),
    [
        ("x_translation", MCSTAS, PITCH, 1, 1e-6),
        ("y_translation", ESRF, PITCH, 1, 1e-6),
        ("x_translation", MCSTAS, -PITCH, 1, 1e-6),
        ("x_translation", MCSTAS, PITCH, 0.7, 0.02),
    ],
)
def test_moves_of_the_sample_are_undone(tmp_path, name, attributes, mm_per_bin, step, tolerance):
    shifts = step * np.random.default_rng(0).permutation(np.resize([0, -2, 2, -1, 1], 48))
    positions = (np.r_[90, 90, 12.5 + mm_per_bin * shifts] / 1e3, {"units": "m"})
    scan = read_scan(
        nxtomo(tmp_path / "x.nx", moved_counts(shifts), (), attributes, **{name: positions})
    )
    rays = scan[0].likelihood
    assert np.mean(rays.weights > 0) > 0.9
    assert np.std((rays.data - SLICES[:, :1])[rays.weights > 0]) < tolerance
    assert scan.facts["center_bin"] == pytest.approx(GEOMETRY.center_bin, abs=0.1)


@pytest.mark.parametrize("position", [12.5, np.full(50, 12.5)])
def test_a_constant_position_moves_only_the_axis(tmp_path, position):
    assert_holds(read_scan(nxtomo(tmp_path / "x.nx", x_translation=position)), SLICES)


def test_moves_that_the_data_belie_are_ignored_aloud(tmp_path):
    path = nxtomo(tmp_path / "x.nx", x_translation=np.resize([0, 6.0, -6.0], 50))
    with pytest.warns(LzoomWarning, match="show no such move"):
        assert_holds(read_scan(path), SLICES)


def test_vertical_moves_are_warned_of(tmp_path):
    with pytest.warns(LzoomWarning, match="up and down by 12 mm"):
        read_scan(nxtomo(tmp_path / "x.nx", y_translation=np.resize([0, 6.0, -6.0], 50)))


def test_rows_lie_their_own_pitch_apart(tmp_path):
    scan = read_scan(nxtomo(tmp_path / "x.nx", y_pixel_size=(4000, {"units": "um"})))
    assert [plane.middle_mm[2] for plane in scan.planes] == pytest.approx([0, 4, 8])


@pytest.mark.parametrize(
    ("flipped", "items"),
    [
        ((), {"x_rotation_axis_pixel_position": 21.3}),
        ((), {"x_rotation_axis_pixel_position": 1.3}),
        ((), {"estimated_cor_from_motor": 1.3}),
        ((2,), {"x_rotation_axis_pixel_position": 18.7, "x_flipped": True}),
    ],
)
def test_a_stated_axis_is_used(tmp_path, flipped, items):
    whole = read_scan(nxtomo(tmp_path / "x.nx", COUNTS, flipped, **items))
    path = nxtomo(tmp_path / "y.nx", COUNTS[:12], flipped, angles=GEOMETRY.angles_rad[:12], **items)
    with pytest.warns(LzoomWarning, match="cannot confirm"):
        quarter_turn = read_scan(path)
    for facts in (whole.facts, quarter_turn.facts):
        assert (facts["center_bin"], facts["center_estimated"]) == (pytest.approx(21.3), False)
    assert read_measured(path, CtImport(center=20))[0].facts["center_bin"] == 20


@pytest.mark.parametrize("stated", [22.2, 0.0, np.nan])
def test_a_rough_stated_axis_gives_way_to_the_data(tmp_path, stated):
    scan = read_scan(nxtomo(tmp_path / "x.nx", x_rotation_axis_pixel_position=stated))
    assert_holds(scan, SLICES)


def test_a_moving_stage_with_several_flats_and_darks(tmp_path):
    rng = np.random.default_rng(0)
    shifts, gain = rng.integers(-2, 3, 90), rng.uniform(0.9, 1.1, 81) * 1e4
    rays = sinogram_of(small_geometry("parallel", 90, 81, 0, np.pi), [(0.02, 3, -4, 30, 22, 0.3)])
    moved = np.array([np.roll(view, by) for view, by in zip(rays, shifts, strict=True)])
    frames = 100 + np.concatenate([[gain] * 3, [0 * gain] * 2, gain * np.exp(-moved)])
    items = {
        "instrument/detector/data": np.stack([frames] * 2, axis=1),
        "instrument/detector/image_key": [1] * 3 + [2] * 2 + [0] * 90,
        "instrument/detector/x_pixel_size": (1.0, {"units": "mm"}),
        "sample/rotation_angle": (np.r_[np.zeros(5), np.arange(90) * 2], {"units": "degree"}),
        "sample/x_translation": (np.r_[np.zeros(5), shifts], {"units": "mm"}),
    }
    hdf5(tmp_path / "a.nx", {f"entry/{name}": item for name, item in items.items()})
    with pytest.warns(lz.LzoomWarning):
        data = lz.read(tmp_path / "a.nx")[0].likelihood.data[:, 0]
    assert data == pytest.approx(np.roll(rays, int(np.median(shifts)), axis=1), abs=1e-5)
