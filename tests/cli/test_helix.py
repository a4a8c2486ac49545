"""Helical scans through the commands, from DICOM-CT-PD of exact chords that lzoom did not write."""

import nibabel
import numpy as np
import pytest

import lzoom_cli as lz
from lzoom_cli.io.ctpd import store as ctpd_store
from tests import ctpd_files as files
from tests.support import ROOT, lzoom

SCANNER = files.Scanner(12, 71, 2.0, 2.0, 150.0, 270.0, (36.375, 6.5), views_a_turn=96)
MIDDLE_MM, BEAD, OTHER = 100.0, (11.0, -7.0, 108.0), (-9.0, 5.0, 88.0)
SOLID = [
    (0.02, (2.0, -1.0, 100.0), (30.0, 24.0, 900.0), 0.3),
    (0.03, BEAD, (2.5, 2.5, 2.5), 0.0),
    (0.03, OTHER, (2.0, 2.0, 2.0), 0.0),
    (-0.012, (-12.0, -9.0, 112.0), (6.0, 8.0, 7.0), 0.2),
    (0.012, (8.0, 11.0, 94.0), (8.0, 5.0, 6.0), -0.5),
]
"""In LPS."""
BOX = "--roi-mm=11,-7,108,12"


def scan(folder, solid=SOLID, turns=6, shifts=files.FFS["FFSZ"], samples=2, **layout):
    views = files.helix(SCANNER, turns, 12.0, shifts, z=MIDDLE_MM, photons=5e4)
    files.write(folder, SCANNER, views, files.through(solid, SCANNER, samples, seed=0), **layout)
    return folder


def in_patient(path):
    """The values, and the L, P and S of each, by nibabel alone."""
    file = nibabel.load(path)
    places = nibabel.affines.apply_affine(file.affine, np.moveaxis(np.indices(file.shape), 0, -1))
    return file.get_fdata(), places * [-1, -1, 1]


def centroid(path, near):
    values, places = in_patient(path)
    mass = np.maximum(values - 200, 0) * (np.linalg.norm(places - near, axis=-1) < 4.5)
    return np.tensordot(mass, places, 3) / mass.sum()


def water_hu(path, near=(-14, 8, 104)):
    values, places = in_patient(path)
    return values[np.linalg.norm(places - near, axis=-1) < 5].mean()


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("helix")
    run = lzoom("reconstruct", scan(folder / "raw"), "-o", folder / "fbp.nii", "--solver", "fbp")
    assert "left out" in run.err and "may be mirrored" in run.err
    run = lzoom("zoom", folder / "raw", folder / "fbp.nii", BOX, "-o", folder / "z.nii", "--json")
    assert "frame stays unconfirmed" in run.err and "warning" not in run.err
    return folder, run.json["lambda"]


def test_water_and_beads_by_fbp_and_by_default(job, tmp_path):
    lzoom("reconstruct", job[0] / "raw", "-o", tmp_path / "tv.nii", "--pixel-size", 1.5)
    for path in job[0] / "fbp.nii", tmp_path / "tv.nii":
        assert abs(water_hu(path)) < 4
        for bead in BEAD, OTHER:
            assert np.linalg.norm(centroid(path, bead) - bead) < 0.1


def test_a_zoom_with_or_without_an_image_is_in_place(job, tmp_path):
    flags = "-o", tmp_path / "own.nii", "--figure", tmp_path / "f.png"
    assert "may be mirrored" in lzoom("zoom", job[0] / "raw", BOX, *flags).err
    for path in job[0] / "z.nii", tmp_path / "own.nii":
        assert np.linalg.norm(centroid(path, BEAD) - BEAD) < 0.1
        values, places = in_patient(path)
        assert abs(values[np.linalg.norm(places - BEAD, axis=-1) > 4.5].mean()) < 4


def test_a_zoom_reads_only_the_views_that_meet_the_box(job, monkeypatch):
    read, get = set(), ctpd_store.Views.__getitem__

    def spy(store, index):
        read.update(range(576)[index[0] if isinstance(index, tuple) else index])
        return get(store, index)

    monkeypatch.setattr(ctpd_store.Views, "__getitem__", spy)
    lz.zoom(
        job[0] / "raw",
        job[0] / "fbp.nii",
        roi_mm=(*BEAD, 12),
        factor=2,
        margin=4,
        lam=job[1],
        focus="box",
    )
    z_mm = MIDDLE_MM + (np.array(sorted(read)) - 287.5) * 12 / 96
    # Half the box and its margin, and half the detector's height behind the axis.
    assert np.ptp(z_mm) > 16 and abs(z_mm - BEAD[2]).max() < 6 + 3 + 8.5


@pytest.mark.parametrize(
    ("signs", "shift_mm", "said"),
    [
        ((1, 1, -1), (0, 0, 0), "mirrored in z"),
        ((1, 1, 1), (2.2, -160, 0), "moved"),
        ((-1, 1, -1), (0, -157, 0), "mirrored in z and x"),
    ],
)
def test_the_scanners_image_in_another_frame(job, tmp_path, signs, shift_mm, said):
    own, lps = nibabel.load(job[0] / "fbp.nii"), np.diag([-1.0, -1, 1, 1])
    change = lps @ nibabel.affines.from_matvec(np.diag(signs) * 1.0, shift_mm) @ lps
    nibabel.Nifti1Image(own.get_fdata(), change @ own.affine).to_filename(tmp_path / "theirs.nii")
    there = np.multiply(signs, BEAD) + shift_mm
    flags = (
        "--roi-mm={},{},{},12".format(*there),
        "-o",
        tmp_path / "z.nii",
        "--lambda",
        job[1],
        "--factor",
        2,
    )
    assert said in lzoom("zoom", job[0] / "raw", tmp_path / "theirs.nii", *flags).err
    assert np.linalg.norm(centroid(tmp_path / "z.nii", there) - there) < 0.1


def test_the_scanners_own_image_confirms_the_frame(job, tmp_path):
    own = nibabel.load(job[0] / "fbp.nii")
    nibabel.Nifti1Image(own.get_fdata(), own.affine).to_filename(tmp_path / "theirs.nii")
    flags = BOX, "-o", tmp_path / "z.nii", "--solver=fbp"
    said = lzoom("zoom", job[0] / "raw", tmp_path / "theirs.nii", *flags).err
    assert "confirms the patient's frame" in said and "warning" not in said


def test_an_imported_scan_gives_the_same_zoom(job, tmp_path):
    lzoom("import", job[0] / "raw", "-o", tmp_path / "s.h5")
    run = lzoom("zoom", tmp_path / "s.h5", job[0] / "fbp.nii", BOX, "-o", tmp_path / "z.nii")
    assert "frame stays unconfirmed" in run.err
    assert lz.compare(tmp_path / "z.nii", job[0] / "z.nii")["rmse"] < 0.01


def test_a_sweep(job, tmp_path):
    flags = BOX, "--margin", 2, "-o", tmp_path / "path", "--steps", 3, "--factor", 2, "--json"
    steps = lzoom("sweep", job[0] / "raw", job[0] / "fbp.nii", *flags).json["steps"]
    assert steps[0]["misfit"] < steps[2]["misfit"] < 1.5


def test_a_box_past_the_helix_is_warned_of(job, tmp_path):
    own = nibabel.load(job[0] / "fbp.nii")
    longer = np.pad(own.get_fdata(), ((0, 0), (0, 0), (0, 20)), "edge")
    nibabel.Nifti1Image(longer, own.affine).to_filename(tmp_path / "long.nii")
    flags = f"--roi=30,30,{own.shape[2] - 3},6,6,8", "--factor", 1, "--lambda", job[1]
    run = lzoom("zoom", job[0] / "raw", tmp_path / "long.nii", *flags, "-o", tmp_path / "z.nii")
    assert "of the box lacks views" in run.err


def test_modelling_the_flying_focal_spot_sharpens_z(tmp_path):
    plates = [(0.03, (3.0, 2.0, 100 + 1.9 * k), (4.0, 4.0, 0.55), 0.0) for k in range(-2, 3)]
    half_a_row = (0.0, 0.0, 0.0), (0.0, -1.25, 0.0)

    def at_mean(index, file):
        file[0x7033100C].value = -0.625

    def depth_hu(name, **layout):
        folder = scan(tmp_path / name, [SOLID[0], *plates], 3, half_a_row, 4, **layout)
        lz.zoom(
            folder,
            roi_mm=(3, 2, 100, 10),
            pixel_size=0.5,
            margin=2,
            lam=300,
            output=tmp_path / f"{name}.nii",
        )
        values, places = in_patient(tmp_path / f"{name}.nii")
        inside = (np.linalg.norm(places[..., :2] - (3, 2), axis=-1) < 2) & (
            abs(places[..., 2] - 100) < 3.8
        )
        return 2 * np.mean(values[inside] * np.cos((places[inside][:, 2] - 100) * 2 * np.pi / 1.9))

    assert depth_hu("modelled") > 1.15 * depth_hu("ignored", edit=at_mean) > 0


def test_the_preset_is_the_clinical_scanner():
    source = lz.read(ROOT / "sample_data" / "phantom-3d.nii.gz")
    part = lz.simulate(source, preset="helical", arc=300, views=40, slices="20:24")[0]
    geometry, flat = part.acquisition.geometry, part.measurements.calibration.flat
    assert geometry.shape == (40, 64, 736) and geometry.radius_mm == 1085.6
    assert np.allclose(np.hypot(*geometry.source[:2, :2].T), (595, 600.45))
    assert np.allclose(np.diff(geometry.source[:3, 2]) + 38.4 / 48, (0.66, -0.66), atol=1e-3)
    assert flat[0, 368] > 5 * flat[0, 0]


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        (
            "raw/",
            ("--preset", "helical", "--views", 128, "--bins", 184, "--rows", 12, "--row-pitch", 4),
        ),
        ("s.h5", ("--preset", "cbct", "--views", 90, "--bins", 64, "--feed", -30)),
    ],
)
def test_a_simulated_helix_covers_its_source_and_comes_back_in_its_place(tmp_path, name, flags):
    source = ROOT / "sample_data" / "phantom-3d.nii.gz"
    lzoom("simulate", source, "-o", f"{tmp_path}/{name}", *flags)
    first = lz.reconstruct(tmp_path / name, solver="fbp").image
    ends = [[each.planes[k].middle_mm[2] for k in (0, -1)] for each in (first, lz.read(source))]
    assert np.allclose(np.sort(ends[0]), np.sort(ends[1]), atol=5)
    for axis in range(3):
        mirrored = first.with_pixels(np.flip(first.pixels, axis))
        assert lz.compare(source, first)["rmse"] < 0.7 * lz.compare(source, mirrored)["rmse"]
