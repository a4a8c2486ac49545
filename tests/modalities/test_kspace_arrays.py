"""k-space as plain arrays and in fastMRI's files: its axes, its middle, and what it is not."""

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
from numpy import fft

import lzoom_cli as lz
from lzoom_cli.io.scans import read_scan
from tests.io.test_damage import assert_finite, survive
from tests.modalities.files import (
    body,
    coil_images,
    complex_noise,
    dft,
    error,
    ismrmrd_xml,
    write_cfl,
)
from tests.modalities.test_import import KSPACE, LINES, TRUTH, imported, refusal
from tests.support import lzoom, pixels, real_data

pytestmark = pytest.mark.filterwarnings("ignore::lzoom_cli.model.errors.LzoomWarning")

SPARSE = KSPACE * np.isin(np.arange(45), LINES)[:, None]


def direct(array, **keywords):
    """The zero-filled image, and the import's facts."""
    scan = lz.import_scan(array, **keywords)
    return lz.reconstruct(scan, solver="zero-filled").image.pixels, scan.facts


def write_hdf5(path, array):
    with h5py.File(path, "w") as file:
        file["scan/raw"], file["scan/picture"] = array, np.abs(array[0])


def write_mat73(path, array):
    fields = np.zeros(array.T.shape, [("real", "f4"), ("imag", "f4")])
    fields["real"], fields["imag"] = array.T.real, array.T.imag
    with h5py.File(path, "w", userblock_size=512) as file:
        file["raw"] = fields
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = {
    "k.npy": np.save,
    "k.h5": write_hdf5,
    "v6.mat": lambda path, array: scipy.io.savemat(path, {"scan": {"raw": array, "te": 3.0}}),
    "v7.mat": lambda path, array: scipy.io.savemat(
        path, {"maps": array[::-1], "kspace": array.astype("c8")}, do_compression=True
    ),
    "v73.mat": write_mat73,
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_complex_array_is_kspace_in_any_file(tmp_path, name):
    WRITERS[name](path := tmp_path / name, SPARSE)
    run = lzoom("reconstruct", path, "-o", tmp_path / "image.nii")
    assert "taken for coil,line,readout" in run.err
    assert error(pixels(tmp_path / "image.nii"), TRUTH) < 0.02
    assert lzoom("info", path, "--json").json["lines"] == len(LINES)
    assert lzoom("import", path, "-o", tmp_path / "scan.h5", "--json").json["coils"] == 4


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_array_is_finite_or_refused(tmp_path, name):
    WRITERS[name](tmp_path / name, KSPACE[:2, 14:31, 11:27])
    survive(tmp_path / name, lambda path: assert_finite(read_scan(path)), 12)


@pytest.mark.parametrize(
    "axes",
    [
        "slice,coil,line,readout",
        "slice,coil,readout,line",
        "readout,line,coil,slice",
        "slice,line,readout,coil",
    ],
)
def test_the_axes_are_found(axes):
    order = [["slice", "coil", "line", "readout"].index(name) for name in axes.split(",")]
    array = np.stack([SPARSE, 2 * SPARSE]).transpose(order)[:, :, None]
    image, facts = direct(array)
    assert facts["axes"] == axes and not facts["recentered"]
    assert error(image[1], 2 * direct(SPARSE, axes="coil,line,readout")[0]) < 1e-6


def test_more_coils_than_lines_are_still_coils():
    truth = body((24, 27))
    assert error(direct(dft(coil_images(truth, 32)))[0], truth) < 0.02


def test_flags_override_the_axes():
    stack = dft(np.stack([TRUTH, TRUTH[::-1]]))
    assert error(direct(stack, axes="slice,line,readout")[0][1], TRUTH[::-1]) < 1e-3
    assert error(direct(stack[0])[0], TRUTH) < 1e-3
    assert error(direct(stack[0], transpose=True)[0], TRUTH.T) < 1e-3
    with pytest.raises(lz.InputError, match="name each axis once"):
        direct(stack, axes="line,readout")


def test_dataset_picks_among_arrays_real_or_complex(tmp_path):
    path = tmp_path / "both.mat"
    scipy.io.savemat(path, {"a": KSPACE, "b": KSPACE[:3], "sinogram": TRUTH / 1000})
    assert "'a' (4, 45, 38), 'b'" in refusal(path)
    assert lz.import_scan(path, dataset="b").facts["coils"] == 3
    assert "--geometry" in refusal(path, "--dataset", "sinogram")


@pytest.mark.parametrize("shape", [(45, 39), (44, 38)])
@pytest.mark.parametrize("axes", [(1,), (2,), (1, 2)])
@pytest.mark.parametrize("how", ["ifftshift", "fftshift", "plain FFT", "shifted FFT"])
def test_the_middle_is_found(shape, axes, how):
    truth = body(shape)
    coils = coil_images(truth)
    kspace = dft(fft.fftshift(coils, axes) if "FFT" in how else coils)
    if how != "shifted FFT":
        kspace = (fft.fftshift if how == "fftshift" else fft.ifftshift)(kspace, axes)
    image, facts = direct(kspace)
    assert error(image, truth) < 0.01 and facts["recentered"]


def test_the_shift_is_said_and_can_be_turned_off(tmp_path):
    path = write_cfl(tmp_path / "k", fft.ifftshift(SPARSE, (1, 2)).T[:, :, None])
    run = lzoom("reconstruct", path, "-o", tmp_path / "image.nii")
    assert "corner along its lines and readout" in run.err and "--no-recenter" in run.err
    assert error(pixels(tmp_path / "image.nii"), TRUTH) < 0.02
    assert "calibration lines" in refusal(path, "--no-recenter")


def test_a_spike_is_not_the_middle():
    spiked = KSPACE.copy()
    spiked[:, 1, 36] = 2 * np.abs(KSPACE).max()
    assert not direct(spiked)[1]["recentered"]


def test_a_partial_echo_without_its_zeros_is_padded():
    padded = KSPACE.copy()
    padded[..., :11] = 0
    assert error(direct(KSPACE[..., 11:])[0], direct(padded)[0]) < 1e-6


def off_grid(radii, angles):
    """Coils x readouts x samples, by the sum that defines the transform."""
    y, x = np.meshgrid(*(np.arange(n) / n - 0.5 for n in TRUTH.shape), indexing="ij")
    turns = np.multiply.outer(radii * np.cos(angles), x) + np.multiply.outer(
        radii * np.sin(angles), y
    )
    return np.tensordot(coil_images(TRUTH), np.exp(-2j * np.pi * turns), ((1, 2), (2, 3)))


@pytest.mark.parametrize("kind", ["radial", "spiral"])
def test_spokes_are_refused_by_name(tmp_path, kind):
    steps, arms = np.arange(32), 1.94 * np.arange(20)[:, None]
    kspace = off_grid(steps - 15.5, arms) if kind == "radial" else off_grid(steps / 2, arms + steps)
    np.save(tmp_path / "k.npy", kspace)
    cfl = write_cfl(tmp_path / "k", kspace.T[None])
    for arguments in [tmp_path / "k.npy"], [cfl], [cfl, "--no-recenter"]:
        assert kind in refusal(*arguments)


def test_a_cartesian_plane_in_barts_second_and_third_dimensions_is_read(tmp_path):
    assert error(imported(write_cfl(tmp_path / "k", KSPACE.T[None])), TRUTH) < 0.02


def test_images_and_3d_kspace_are_refused():
    slab = np.exp(-(np.linspace(-2, 2, 12) ** 2))[:, None, None] * TRUTH
    for array, message in (
        (coil_images(TRUTH), "as an image does"),
        (fft.fftshift(fft.fftn(fft.ifftshift(slab))), "3D k-space"),
        (np.ones((2, 2, 2, 9, 9), complex), "one echo, frame or average"),
    ):
        with pytest.raises(lz.InputError, match=message):
            lz.import_scan(array)


def write_fastmri(path, coils, **more):
    """Two slices, with the readout oversampled twice and 51 lines for the image's 45."""
    wide = dft(np.pad(coils, ((0, 0), (3, 3), (19, 19))))
    wide = np.stack([wide, 2 * wide]) + complex_noise((2, *wide.shape))
    with h5py.File(path, "w") as file:
        file["kspace"] = (1e-7 * wide.swapaxes(2, 3).squeeze()).astype(np.complex64)
        file["ismrmrd_header"] = ismrmrd_xml((51, 76), (45, 38))
        file["reconstruction_rss"] = np.stack([TRUTH.T, 2 * TRUTH.T])
        file.update(more)
    return path


@pytest.mark.parametrize("coils", [1, 4])
def test_fastmri_has_its_headers_lengths(tmp_path, coils):
    path = write_fastmri(tmp_path / "file1.h5", coil_images(TRUTH, coils))
    lzoom("reconstruct", path, "-o", tmp_path / "image.nii")
    image = nibabel.load(tmp_path / "image.nii")
    assert image.header.get_zooms() == (2, 3, 5)
    assert error(1e7 * image.get_fdata().T, np.stack([TRUTH, 2 * TRUTH])) < 0.02


def test_fastmris_mask_is_applied_and_it_is_never_ct(tmp_path):
    mask = np.isin(np.arange(51), [*range(1, 51, 2), *range(17, 34)])
    path = write_fastmri(tmp_path / "file1.h5", coil_images(TRUTH), mask=mask)
    assert "fastMRI's k-space, not CT" in refusal(path, "--modality=ct", "--geometry=parallel")
    assert "not for MRI" in refusal(path, "--geometry=parallel", "--dataset=reconstruction_rss")
    assert error(1e7 * imported(path), TRUTH) < 0.03
    assert lz.info(tmp_path / "scan.h5")["lines"] == mask.sum()


@pytest.mark.parametrize("name", ["se_t1_sag_data.mat", "coronal_fatsat_2D_knee.mat"])
def test_measured_kspace_gives_its_inverse_transform(name):
    path = real_data(f"kspace/{name}")
    [kspace] = (array for key, array in scipy.io.loadmat(path).items() if key[0] != "_")
    truth = np.abs(fft.fftshift(fft.ifft2(fft.ifftshift(kspace), norm="ortho")))
    assert error(direct(path)[0], truth) < 1e-3
