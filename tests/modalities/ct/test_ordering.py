"""Views in any order give the sorted scan's noise, outliers and image."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lzoom_cli as lz
from lzoom_cli.modalities.ct.ordering import circle_order, helix_order
from tests import cone_files, measured_files
from tests.ellipsoids import SOLID, pictures
from tests.phantoms import ELLIPSES, sinogram_of, small_geometry

pytestmark = pytest.mark.filterwarnings("ignore::lzoom_cli.model.errors.LzoomWarning")

DOSE = 2e4
WIRES = [*ELLIPSES, (1.0, 25, -8, 0.5, 0.5, 0), (0.4, -9, 3, 0.7, 0.7, 0)]
FAN = small_geometry("fan-flat", 180, 101, 2.3)
FLAGS = {"geometry": "fan-flat", "pitch": FAN.pitch_mm, "flat": DOSE}
FLAGS |= {"source_origin": 150, "source_detector": 300}
FOUND = "noise_sigma", "outliers", "drift", "center_bin"


def shuffle(count):
    return np.random.default_rng(7).permutation(count)


def counts_at(degrees):
    """With photon noise, a fading beam and two zingers."""
    exact = sinogram_of(replace(FAN, angles_rad=np.radians(degrees)), WIRES, 4)
    beam = DOSE * np.linspace(1, 0.9, len(degrees))[:, None]
    counts = np.random.default_rng(1).poisson(beam * np.exp(-exact)).astype(float)
    counts[[20, 70], [30, 66]] = 65535
    return counts


def assert_same_rays(scan, other):
    assert [scan.facts[key] for key in FOUND] == [other.facts[key] for key in FOUND]
    assert_array_equal(scan[0].likelihood.data, other[0].likelihood.data)
    assert_array_equal(scan[0].likelihood.weights, other[0].likelihood.weights)


def image_of(scan, **keywords):
    return lz.reconstruct(scan, threads=1, **keywords).image.pixels


@pytest.mark.parametrize(
    "degrees",
    [
        np.arange(0, 361, 2),
        np.arange(0, -200, -2),
        np.arange(300, 520, 2) % 360,
        np.arange(0, 1080, 3),
        np.arange(0, 1080, 3) % 360,
        np.repeat(np.arange(0, 180, 5), 3),
        np.delete(np.arange(0, 360, 2), range(40, 55)),
    ],
)
def test_views_that_are_in_order_stay_so(degrees):
    assert_array_equal(circle_order(np.radians(degrees)), np.arange(len(degrees)))


@pytest.mark.parametrize("wrapped", [False, True])
@pytest.mark.parametrize("step_deg", [137.50776, 111.24612, 8.0 + 1 / 45])
def test_turns_that_fill_each_others_gaps_are_folded_into_one(step_deg, wrapped):
    degrees = np.arange(360) * step_deg
    order = circle_order(np.radians(degrees % 360 if wrapped else degrees))
    assert_array_equal(order, np.argsort(degrees % 360))


def test_a_helix_is_sorted_although_its_heights_jitter():
    turns = np.arange(600) / 200
    heights_mm = -10 * turns + np.random.default_rng(0).normal(0, 0.2, 600)
    mixed = shuffle(600)
    order = helix_order(-2 * np.pi * (turns[mixed] % 1), heights_mm[mixed])
    assert_array_equal(mixed[order], np.arange(600))


@pytest.mark.parametrize(
    ("degrees", "wrapped"),
    [
        (np.arange(0.0, 360, 2), False),
        (np.arange(0.0, 720, 3), False),
        (np.arange(250.0, 490, 2), True),
    ],
    ids=["turn", "two turns", "an arc across 0"],
)
def test_a_shuffled_sinogram_is_the_sorted_one(degrees, wrapped):
    counts, mixed = counts_at(degrees), shuffle(len(degrees))
    listed = degrees % 360 if wrapped else degrees
    plain = lz.import_scan(counts, angles=degrees, **FLAGS)
    shuffled = lz.import_scan(counts[mixed], angles=listed[mixed], **FLAGS)
    assert shuffled.facts["outliers"] == 2
    assert shuffled.facts["noise_sigma"] == pytest.approx(np.median(counts) ** -0.5, rel=0.2)
    assert_same_rays(shuffled, plain)
    assert_allclose(image_of(shuffled, solver="fbp"), image_of(plain, solver="fbp"), atol=1e-6)


def test_frames_count_the_views_as_the_file_holds_them():
    degrees, mixed = np.arange(0.0, 360, 2), shuffle(180)
    counts, listed = counts_at(degrees)[mixed], degrees[mixed]
    scan = lz.import_scan(counts, angles=listed, frames=3, frame_order="consecutive", **FLAGS)
    moving = scan[0].acquisition
    in_second = np.degrees(moving.still.geometry.angles_rad[moving.frame_of_view == 1])
    assert_allclose(in_second, np.sort(listed[60:120]))


def test_each_view_keeps_its_own_shift_of_the_stage(tmp_path):
    geometry = small_geometry("parallel", 120, 101, 0, np.pi)
    shifts = np.random.default_rng(0).integers(-3, 4, 120)
    rays = sinogram_of(geometry, [(0.02, 3, -4, 30, 22, 0.3)])
    moved = np.array([np.roll(view, by) for view, by in zip(rays, shifts, strict=True)])
    mixed = shuffle(120)
    items = {
        "instrument/detector/data": np.stack([moved[mixed]] * 2, axis=1),
        "instrument/detector/image_key": [0] * 120,
        "instrument/detector/x_pixel_size": (1.0, {"units": "mm"}),
        "sample/rotation_angle": (1.5 * mixed, {"units": "degree"}),
        "sample/x_translation": (1.0 * shifts[mixed], {"units": "mm"}),
    }
    measured_files.hdf5(tmp_path / "a.nx", {f"entry/{name}": x for name, x in items.items()})
    expected = np.roll(rays, int(np.median(shifts)), axis=1)
    assert_allclose(lz.read(tmp_path / "a.nx")[0].likelihood.data[:, 0], expected, atol=1e-5)


@pytest.mark.parametrize("listing", ["angles", "clockwise", "vectors"])
def test_a_shuffled_cone_beam_is_the_sorted_one(listing):
    counts = cone_files.counts(extra=np.linspace(0, 0.1, 72)[:, None, None])
    counts[[9, 40], [12, 30], [20, 50]] = 65000

    def imported(order):
        if listing == "vectors":
            flags = {"vectors": cone_files.astra_vectors()[order]}
            return lz.import_scan(counts[order, ::-1], flat=cone_files.AIR, **flags)
        flags = cone_files.FLAGS | {"arc": None, "angles": cone_files.DEGREES[order]}
        if listing == "clockwise":
            flags["clockwise"] = True
            return lz.import_scan(counts[order, :, ::-1], flat=cone_files.AIR, **flags)
        return lz.import_scan(counts[order], flat=cone_files.AIR, **flags)

    plain, shuffled = imported(np.arange(72)), imported(shuffle(72))
    assert shuffled.facts["outliers"] == 2
    assert_same_rays(shuffled, plain)
    assert_array_equal(*(scan[0].acquisition.geometry.vectors for scan in (shuffled, plain)))


def test_a_shuffled_helix_is_the_sorted_one():
    degrees, mixed = np.arange(0.0, 1080, 6), shuffle(180)
    solid = [(value, np.add(at, (0, 0, -28)), *rest) for value, at, *rest in SOLID]
    data = pictures(degrees, (18, 60), 2, 220, 350, solid, feed=20, samples=1)
    flags = {"geometry": "cone-flat", "feed": 20, **cone_files.SCANNER}
    plain = lz.import_scan(data, angles=degrees, **flags)
    vectors = plain[0].acquisition.geometry.vectors
    for given in flags | {"angles": degrees[mixed]}, {"vectors": vectors[mixed]}:
        shuffled = lz.import_scan(data[mixed], **given)
        assert_same_rays(shuffled, plain)
        assert_array_equal(shuffled[0].acquisition.geometry.vectors, vectors)
    with pytest.raises(lz.InputError, match="count the angles on past 360"):
        lz.import_scan(data[mixed], angles=degrees[mixed] % 360, **flags)


def pet_scan(order, **keywords):
    lines = sinogram_of(small_geometry("parallel", 90, 61, 0, np.pi))
    survival, counts = np.exp(-lines), np.random.default_rng(0).poisson(40 * lines)
    flags = {"modality": "pet", "pitch": 2, "angles": 2.0 * order, "attenuation": survival[order]}
    return lz.import_scan(counts[order], **flags, **keywords)


def test_a_shuffled_pet_sinogram_is_the_sorted_one():
    plain, shuffled = pet_scan(np.arange(90)), pet_scan(shuffle(90))
    assert_array_equal(shuffled[0].likelihood.weights, plain[0].likelihood.weights)
    assert_array_equal(image_of(shuffled, solver="osem"), image_of(plain, solver="osem"))


@pytest.mark.parametrize("kind", ["fan", "moving", "cone", "pet"])
def test_a_scan_file_with_unsorted_views_is_solved_as_the_sorted_one(tmp_path, kind):
    path, degrees = tmp_path / "scan.h5", np.arange(0.0, 360, 2)
    if kind == "pet":
        pet_scan(np.arange(90), output=path)
    elif kind == "cone":
        drift = np.linspace(0, 0.1, 72)[:, None, None]
        lz.import_scan(cone_files.counts(extra=drift), output=path, **cone_files.FLAGS)
    else:
        frames = {"frames": 3} if kind == "moving" else {}
        lz.import_scan(counts_at(degrees), angles=degrees, output=path, **frames, **FLAGS)
    plain = lz.read(path)[0].prepared()
    expected = plain.likelihood
    by_view = "exchange/data exchange/weights exchange/theta pet/gain pet/background "
    by_view += "lzoom/motion/frame_of_view lzoom/cone/vectors lzoom/cone/offsets"
    with h5py.File(path, "r+") as file:
        mixed = shuffle(len(file["exchange/theta"]))
        for name in filter(file.__contains__, by_view.split()):
            file[name][:] = file[name][:][mixed]
    part = lz.read(path)[0].prepared()
    assert_array_equal(part.likelihood.data, expected.data)
    assert_array_equal(part.likelihood.weights, expected.weights)
    if kind == "moving":
        assert_array_equal(part.acquisition.frame_of_view, np.arange(180) % 3)
    else:
        images = (each.acquisition.direct(expected, each.plane.grid) for each in (part, plain))
        assert_allclose(*images, atol=1e-6)


def test_angles_that_wrap_merge_as_unwrapped_ones_do(tmp_path):
    degrees = 200 + np.arange(720) / 2
    counts = counts_at(degrees)
    plain = lz.import_scan(counts, angles=degrees, output=tmp_path / "old.h5", **FLAGS)
    grid = plain.plane.grid.resize(25)
    expected = plain[0].prepared().reduced(grid, grid).likelihood.data
    with h5py.File(tmp_path / "old.h5", "r+") as file:
        file["exchange/theta"][:] = degrees % 360
    assert len(expected) < 720 / 4
    for scan in lz.import_scan(counts, angles=degrees % 360, **FLAGS), lz.read(tmp_path / "old.h5"):
        merged = scan[0].prepared().reduced(grid, grid)
        assert_allclose(merged.likelihood.data, expected, atol=1e-6)
        steps_rad = np.diff(merged.acquisition.geometry.angles_rad)
        assert_allclose(steps_rad, steps_rad[0])
