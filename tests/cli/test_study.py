"""`assess` at lower doses, and its sizes, against scans that other code made."""

import csv
from dataclasses import replace

import nibabel
import numpy as np
import pytest

import lzoom_cli as lz
from lzoom_cli.assessment.result import Lesion
from tests import ellipsoids, off_grid
from tests.cli.test_assess import assess, blob
from tests.support import lzoom

pytestmark = pytest.mark.filterwarnings("ignore::lzoom_cli.model.errors.LzoomWarning")
BODY = (0.02, (0.0, 0.0, 0.0), (19.0, 17.0, 16.0), 0.0)
SCANNER = {"arc": 360, "pitch": 2, "source_origin": 150, "source_detector": 300, "focus": "off"}


def scanned(*things, rows=1, seed=0):
    exact = ellipsoids.pictures(
        np.arange(72) * 5.0, (rows, 48), 2, 150, 300, [BODY, *things], samples=4
    )
    counts = np.random.default_rng(seed).poisson(3e4 * np.exp(-exact)).astype(np.float32)
    kind = {"geometry": "cone-flat"} if rows > 1 else {"geometry": "fan-flat"}
    return lz.import_scan(counts if rows > 1 else counts[:, 0], flat=3e4, **kind, **SCANNER)


def measured(scan, *points, side=20, image=None, **flags):
    box = {"roi_mm": (3, -2, 0, side), "lesion": (3, 0.01), "focus": "off"}
    return lz.assess(scan, image, measure=points, **box | flags).measurements


@pytest.mark.parametrize("solver", ["auto", "fbp"])
@pytest.mark.parametrize("contrast", [0.015, -0.015])
def test_an_ellipse_is_sized(solver, contrast):
    scan = scanned((contrast, (3.3, 2.4, 0), (3.6, 2.5, 99), 0.5))
    [found] = measured(scan, (3, -2, 0), solver=solver)
    low, high = found.diameter_interval_mm
    assert low < 6 < high and high - low < 0.5
    assert found.center_mm == pytest.approx((3.3, -2.4, 0), abs=0.1)
    assert found.widths_mm == pytest.approx([7.2, 5], rel=0.05)
    assert found.area_mm2 == pytest.approx(9 * np.pi, rel=0.06) and found.volume_mm3 is None
    assert found.contrast == pytest.approx(contrast, rel=0.1)


def test_a_bead_is_sized_where_it_lies_in_a_turned_image(tmp_path):
    scan = scanned((0.02, (3.3, 2.4, -1.2), (2.0, 2.0, 2.0), 0), rows=40)
    lz.reconstruct(scan, size=24, solver="fbp", focus="off", output=tmp_path / "first.nii")
    turned = nibabel.load(tmp_path / "first.nii").as_reoriented([[1, -1], [0, 1], [2, -1]])
    turned.to_filename(image := tmp_path / "turned.nii")
    flags = {"factor": 2, "margin": 4, "draws": 6, "output": str(tmp_path / "a")}
    [found] = measured(scan, (3, -2, 1), side=14, image=image, **flags)
    assert found.center_mm == pytest.approx((3.3, -2.4, 1.2), abs=0.1)
    assert found.diameter_interval_mm[0] < 4 < found.diameter_interval_mm[1]
    assert found.volume_mm3 == pytest.approx(4 / 3 * np.pi * 8, rel=0.09)
    [row] = csv.DictReader((tmp_path / "a" / "sizes.csv").read_text().splitlines())
    assert float(row["diameter_mm"]) == found.diameter_mm
    assert 'id="sizes"' in (tmp_path / "a" / "index.html").read_text()


@pytest.mark.parametrize(
    ("thing", "reason"),
    [
        ((0.0002, (3, 2, 0), (2, 2, 99), 0), "too faint"),
        ((0.8, (3, 2, 0), (0.3, 0.3, 99), 0), "too small"),
    ],
)
def test_what_cannot_be_sized_is_said_to_be_so(thing, reason):
    [found] = measured(scanned(thing), (3, -2, 0), side=14)
    assert found.unsized == reason and found.diameter_mm is None


def test_a_small_disc_is_sized_whatever_the_noise():
    for seed in range(4):
        scan = scanned((0.01, (-2, 2, 0), (1.6, 1.6, 99), 0), seed=seed)
        [found] = measured(scan, (-2, -2, 0), side=24)
        assert found.diameter_mm == pytest.approx(3.2, rel=0.12)


def test_a_neighbour_is_not_sized_for_what_is_at_the_point():
    scan = scanned((0.02, (6, 2, 0), (3, 3, 99), 0), (0.01, (-2, 2, 0), (1.6, 1.6, 99), 0))
    lesser, nothing = measured(scan, (-2, -2, 0), (3, 4.5, 0), side=24)
    assert lesser.diameter_mm == pytest.approx(3.2, rel=0.1)
    assert nothing.unsized == "too faint"


def test_a_point_beside_the_box_is_refused(job, tmp_path):
    assert "outside the box" in assess(job, tmp_path / "a", "--measure=500,0,85", expect=2).err


@pytest.mark.parametrize(
    ("interval", "verdict"),
    [((4.1, 5), "plain"), ((3.6, 4.2), "undecided"), ((2.1, 3.9), "doubtful"), ((1, 1.9), "lost")],
)
def test_a_verdict_needs_the_whole_interval(interval, verdict):
    assert Lesion(1, 1, 1, np.mean(interval), None, None, interval).verdict == verdict


def test_lower_doses_are_as_scans_made_at_them(tmp_path):
    scanner, first = {"views": 90, "bins": 72}, tmp_path / "first.nii"
    scan = lz.simulate(blob(48), dose=4e4, output=tmp_path / "s.h5", **scanner)
    lz.reconstruct(scan, size=24, output=first)
    box = "--roi=6,6,12,12", "--factor=2", "--lesion=4,0.001", "--json"
    words = "assess", tmp_path / "s.h5", first, *box, "--dose-fraction=0.25,1,0.02"
    facts = lzoom(*words, "-o", tmp_path / "a").json
    full, quarter, least = facts["doses"]
    assert full["lesions"][0]["d_prime"] == facts["lesions"][0]["d_prime"]
    assert quarter["fbp"]["noise"] == pytest.approx(2 * full["fbp"]["noise"], rel=0.03)

    lz.simulate(blob(48), dose=1e4, seed=5, output=tmp_path / "low.h5", **scanner)
    made = "assess", tmp_path / "low.h5", first, *box
    for ours, flag in (quarter, f"--lambda={quarter['lambda']}"), (quarter["fbp"], "--solver=fbp"):
        real = lzoom(*made, flag, "-o", tmp_path / "b", "--force").json
        assert ours["noise"] == pytest.approx(real["noise"]["rms"], rel=0.1)
        d_primes = (each["lesions"][0]["d_prime"] for each in (ours, real))
        assert next(d_primes) == pytest.approx(next(d_primes), rel=0.2)

    lost = facts["lesions"][0]["lost_below_dose"]["fbp"]
    seen = [each["fbp"]["lesions"][0]["d_prime"] for each in (full, least)]
    assert seen[0] > 2 > seen[1] and lost == pytest.approx((2 / seen[0]) ** 2, rel=0.15)
    assert len((tmp_path / "a" / "doses.csv").read_text().splitlines()) == 7
    assert lzoom(*words, "-o", tmp_path / "a", "--resume").json["doses"] == facts["doses"]


@pytest.mark.parametrize("modality", ["pet", "mri"])
def test_other_modalities_have_doses_but_no_fbp(modality):
    source = blob(32, modality, 4.0)
    scan = lz.simulate(replace(source, pixels=source.pixels * 5e3), modality=modality)
    flags = {"factor": 1, "margin": 4, "draws": 4, "lesion": (16, 50)}
    full, low = lz.assess(scan, source, (9, 9, 14, 14), dose_fraction=(1, 0.1), **flags).doses
    assert full.fbp is None and low.zoom.lesions[0].d_prime < 0.7 * full.zoom.lesions[0].d_prime


def test_sharpness_along_z_is_that_of_things_off_the_grid():
    (fwhm, true_fwhm), (ttf, true_ttf) = off_grid.along_z(1.0, places=8)
    assert fwhm == pytest.approx(true_fwhm, rel=0.15)
    assert ttf == pytest.approx(true_ttf, abs=0.1)
