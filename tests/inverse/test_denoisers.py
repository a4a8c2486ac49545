import sys
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dctn
from skimage.data import camera

from lzoom_cli.inverse.denoisers.bm3d import bm3d
from lzoom_cli.inverse.denoisers.checked import checked
from lzoom_cli.inverse.denoisers.groups import THRESHOLD, filter_groups
from lzoom_cli.inverse.denoisers.matching import match_blocks
from lzoom_cli.inverse.denoisers.nlm import nlm
from lzoom_cli.inverse.denoisers.spectra import analyse, cosine_basis, spline_basis, synthesise
from lzoom_cli.model.errors import RunError
from lzoom_cli.util import threads
from lzoom_cli.util.arrays import rms

both = pytest.mark.parametrize("denoise", [bm3d, nlm])


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape).astype(np.float32)


def photograph():
    truth = camera()[80:231, 180:343].astype(float)
    return truth, truth + 25 * noise(*truth.shape)


def test_matches_are_those_of_a_brute_force_search():
    image, rows, columns = noise(23, 30), np.array([0, 7, 15]), np.array([0, 3, 12, 22])
    matches = match_blocks(image[None], ([0], rows, columns), 6, 0, 16)[0]
    blocks = sliding_window_view(image, (8, 8))
    y, x = np.indices(blocks.shape[:2])
    for i, j in np.ndindex(3, 4):
        distances = ((blocks - blocks[rows[i], columns[j]]) ** 2).sum(axis=(2, 3))
        distances[np.hypot(y - rows[i], x - columns[j]) > 6] = np.inf
        assert matches[i, j].tolist() == np.argsort(distances.ravel())[:16].tolist()


def test_block_spectra_are_scipys_and_synthesis_is_the_adjoint():
    image, spectra = noise(13, 19), noise(6, 12, 64, seed=1)
    expected = dctn(sliding_window_view(image, (8, 8)), axes=(2, 3), norm="ortho")
    assert analyse(image, cosine_basis()).ravel() == pytest.approx(expected.ravel(), abs=1e-5)
    assert np.vdot(analyse(image, spline_basis()), spectra) == pytest.approx(
        np.vdot(image, synthesise(spectra, spline_basis())), rel=1e-4
    )


@pytest.mark.parametrize("wiener", [False, True])
def test_group_filter_agrees_with_a_dense_haar_matrix(wiener):
    noisy, pilot, members = 3 * noise(1, 7, 64), noise(1, 7, 64, seed=1), [5, 0, 3, 2]
    haar = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 0, 0], [0, 0, 1, -1]])
    haar = haar / np.linalg.norm(haar, axis=1, keepdims=True)
    group, power = haar @ noisy[0, members], (haar @ pilot[0, members]) ** 2
    gains = power / (power + 1) if wiener else 1.0 * (np.abs(group) > THRESHOLD)
    gains[0, 0] = 1
    matches = np.array([[[*members, 6, -1, -1, -1]]], np.int32)
    sums, weights = filter_groups(noisy, pilot if wiener else None, matches)
    assert weights[0] == pytest.approx(np.isin(range(7), members) / (gains**2).sum(), rel=1e-5)
    np.testing.assert_allclose(
        sums[0, members] / weights.max(), haar.T @ (gains * group), atol=1e-5
    )


def test_both_remove_noise_and_bm3d_removes_more():
    truth, noisy = photograph()
    assert rms(bm3d(noisy, 25) - truth) < rms(nlm(noisy, 25) - truth) < 25 / 2.2


def test_bm3d_depends_on_neither_threads_nor_tiles(monkeypatch):
    _, noisy = photograph()
    results = []
    for count in (1, 3):
        with threads.using_threads(count):
            results.append(bm3d(noisy, 25))
    np.testing.assert_array_equal(*results)
    module = import_module(bm3d.__module__)
    monkeypatch.setattr(module, "_IN_A_SLICE", replace(module._IN_A_SLICE, tile=1000))
    assert rms(bm3d(noisy, 25) - results[0]) < 0.05


@both
@pytest.mark.parametrize(("scale", "offset"), [(1e-30, 0), (1e30, 0), (1, -1e9)])
def test_units_do_not_matter(denoise, scale, offset):
    noisy = photograph()[1][:40, :50]
    converted = (denoise(noisy * scale + offset, 25 * scale) - offset) / scale
    assert rms(converted - denoise(noisy, 25)) < 0.05


@both
@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (30, 1), (3, 5), (8, 8), (9, 11), (7, 150)])
def test_any_size_is_denoised_and_the_input_kept(denoise, shape):
    noisy = noise(*shape)
    clean = denoise(noisy, 2.0)
    assert (clean.shape, clean.dtype) == (shape, np.float32)
    assert clean.std() <= 0.5 * noisy.std()
    np.testing.assert_array_equal(noisy, noise(*shape))


@both
@pytest.mark.parametrize("sigma", [0, 1e-40, 1e-4])
def test_little_noise_changes_little(denoise, sigma):
    image = noise(20, 27)
    np.testing.assert_allclose(denoise(image, sigma), image, atol=1e-4)


@pytest.mark.parametrize(
    ("denoiser", "message"),
    [
        (lambda image, sigma: 1 / 0, "failed with ZeroDivisionError"),
        (lambda image, sigma: sys.exit(0), "failed with SystemExit"),
        (lambda image: image, "failed with TypeError"),
        (lambda image, sigma: None, "returned nothing"),
        (lambda image, sigma: (image, sigma), "returned a tuple that NumPy cannot read"),
        (lambda image, sigma: image.astype(np.uint8), "returned uint8 values"),
        (lambda image, sigma: image + 0j, "returned complex64 values"),
        (lambda image, sigma: image.T, r"returned shape \(3, 2\) for an image of shape \(2, 3\)"),
        (lambda image, sigma: image * [1, 1, np.nan], "returned NaN or infinity in 2 of 6"),
        (lambda image, sigma: np.full((2, 3), 1e300), "returned NaN or infinity in 6 of 6"),
    ],
)
def test_a_faulty_denoiser_gets_a_clear_error(denoiser, message):
    with pytest.raises(RunError, match=f"the denoiser mine:f {message}"):
        checked(denoiser, "mine:f")(noise(2, 3), 1.0)


def test_a_denoiser_may_work_in_place_and_reuse_its_buffer():
    buffer = np.zeros((2, 3))

    def careless(image, sigma):
        image *= sigma
        buffer[:] = image
        return buffer

    image, denoise = np.ones((2, 3)), checked(careless, "careless")
    first, second = denoise(image, 2), denoise(image, 3)
    assert (image.mean(), first.mean(), second.mean()) == (1, 2, 3)
