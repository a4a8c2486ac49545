"""The public functions give what the commands give, and refuse what they refuse."""

import numpy as np
import pytest

import lzoom_cli as lz
from tests.support import ROOT, lzoom, pixels

PHANTOM = ROOT / "sample_data" / "phantom.dcm"


@pytest.fixture(scope="module")
def scan():
    return lz.simulate(lz.read(PHANTOM), preset="sparse")


@pytest.fixture(scope="module")
def first(scan):
    return lz.reconstruct(scan, size=32, solver="fbp")


def test_a_zoom_is_the_commands(scan, first, tmp_path):
    files = tmp_path / "scan.h5", tmp_path / "first.nii"
    lz.write(files[0], scan)
    lz.write(files[1], first)
    flags = "--roi", "8,7,12,10", "--factor", 3, "--strength", 2, "--prior", "tv"
    lzoom("zoom", *files, "-o", tmp_path / "zoom.nii", *flags)
    result = lz.zoom(*map(lz.read, files), (8, 7, 12, 10), factor=3, strength=2, prior="tv")
    assert np.array_equal(result.image.pixels.astype(np.float32), pixels(tmp_path / "zoom.nii"))
    with pytest.raises(lz.InputError, match="exists"):
        lz.write(files[1], result)


def test_a_function_as_the_prior_sees_the_images_units(scan, first):
    seen = []

    def spy(image, sigma):
        seen.append((image.max(), sigma))
        return image

    lz.zoom(scan, first, (8, 7, 12, 10), prior=spy, lam=25)
    assert seen and all(peak > 500 and sigma == 25 for peak, sigma in seen)


def test_a_volume_is_written_whole_and_read_by_index(first, tmp_path):
    lz.write(f"{tmp_path}/series/", [first, first.image])
    assert lz.read(tmp_path / "series", 1).pixels == pytest.approx(first.image.pixels, abs=0.1)
    with pytest.raises(lz.InputError, match="2 slices"):
        lz.read(tmp_path / "series")


def test_arrays_stand_for_lists_and_a_result_for_an_image(scan, first):
    path = lz.sweep(scan, first, np.array([8, 7, 4, 4]), lambdas=np.array([300, 30]))
    assert [step.lam for step in path] == [30, 300]
    roi, points = np.array([2, 2, 4, 4]), np.array([[3, 4], [4, 4]])
    found = lz.resolution(scan, roi=roi, size=8, method="lms", points=points)
    assert [point.asked for point in found.points] == [(3, 4), (4, 4)]
    assert lz.simulate(first, preset="sparse").plane == first.image.plane


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda scan, first: lz.reconstruct(first.image), "measurements"),
        (lambda scan, first: lz.reconstruct(scan, prior="tvv"), "tv-hessian"),
        (lambda scan, first: lz.reconstruct(scan, lam=-1), "positive"),
        (lambda scan, first: lz.zoom(scan, first, (1, 2, 3)), "width and height"),
        (lambda scan, first: lz.zoom(scan, first, (30, 2, 3, 3)), "inside"),
        (lambda scan, first: lz.zoom(scan, first, (1, 2, 3, 3), factor=17), "1 to 16"),
        (lambda scan, first: lz.simulate(first.image, modality="pet", dose=5), "only seed"),
        (lambda scan, first: lz.resolution(scan, size=2000), "GB"),
        (lambda scan, first: lz.resolution(scan, first, (1, 2, 3, 3), size=8), "no size"),
        (lambda scan, first: lz.zoom(scan, first.image.pixels, (1, 2, 3, 3)), "`read` gives"),
        (lambda scan, first: lz.sweep(scan, first, (1, 2, 3, 3), lambdas=[1], lam=1), "drop lam"),
    ],
)
def test_refusals(scan, first, call, words):
    with pytest.raises(lz.InputError, match=words):
        call(scan, first)
