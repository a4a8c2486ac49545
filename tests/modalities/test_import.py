"""k-space from BART and ISMRMRD, their own tools' and ours, and PET from plain arrays."""

import h5py
import nibabel
import numpy as np
import pydicom
import pytest
from scipy import ndimage

from lzoom_cli.io.scans import read_scan
from tests.modalities import files
from tests.modalities.files import (
    body,
    coil_images,
    complex_noise,
    dft,
    error,
    read_cfl,
    readout,
    readouts,
    tool,
    write_cfl,
    write_ismrmrd,
)
from tests.phantoms import ELLIPSES, draw, sinogram_of, small_geometry
from tests.support import lzoom, pixels

TRUTH = body((45, 38))
KSPACE = dft(coil_images(TRUTH))
LINES = sorted({*range(0, 45, 2), *range(14, 31)})


def imported(path, *flags, output="image.nii"):
    scan, image = path.parent / "scan.h5", path.parent / output
    lzoom("import", path, "-o", scan, *flags)
    lzoom("reconstruct", scan, "-o", image)
    return pixels(image)


def refusal(path, *flags):
    run = lzoom("import", path, "-o", path.parent / "scan.h5", *flags, expect=2)
    assert not (path.parent / "scan.h5").exists()
    return run.err


def test_info_describes_barts_files(tmp_path):
    write_cfl(tmp_path / "k", KSPACE.T[:, :, None])
    for name in "k.cfl", "k.hdr":
        facts = lzoom("info", tmp_path / name, "--json").json
        assert (facts["kind"], facts["matrix"]) == ("scan", [45, 38])


def test_barts_own_phantom(tmp_path):
    for command in "phantom -x 64 -k -s 6 full", "fft -u -i 3 full coils", "rss 8 coils truth":
        tool("bart", *command.split(), folder=tmp_path)
    tool("bart", "upat", "-Y", 64, "-Z", 1, "-y", 2, "-c", 10, "mask", folder=tmp_path)
    tool("bart", "fmac", "full", "mask", "kspace", folder=tmp_path)
    truth = np.abs(read_cfl(tmp_path / "truth")).squeeze().T
    assert error(imported(tmp_path / "kspace.hdr", "--pixel-size", 3), truth) < 0.06
    assert lzoom("info", tmp_path / "scan.h5", "--json").json["lines"] < 45


def test_ismrmrds_own_phantom(tmp_path):
    flags = "-m", 64, "-c", 6, "-a", 2, "-w", 20, "-n", 0.02, "-C", "-o", "raw.h5"
    tool("ismrmrd_generate_cartesian_shepp_logan", *flags, folder=tmp_path)
    with h5py.File(tmp_path / "raw.h5") as file:
        coils = file["dataset/coil_images"][0].view(np.complex64)[..., 32:96]
    assert "--volume`, from 0 to 1" in refusal(tmp_path / "raw.h5")
    image = imported(tmp_path / "raw.h5", "--volume", 1)
    assert error(image, np.linalg.norm(coils, axis=0)) < 0.08
    weights = read_scan(tmp_path / "scan.h5")[0].likelihood.weights
    assert weights.mean() ** -0.5 == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize("transposed", [False, True])
def test_bart_slices_keep_their_values_and_orientation(tmp_path, transposed):
    kspace = np.zeros_like(KSPACE)
    kspace[:, LINES] = KSPACE[:, LINES]
    array = (kspace.transpose(1, 2, 0) if transposed else kspace.T)[:, :, None]
    array = np.stack([array, 2 * array], -1).reshape(*array.shape, *[1] * 9, 2)
    flags = ["--pixel-size=2", "--slice-spacing=7", *["--transpose"] * transposed]
    imported(write_cfl(tmp_path / "k", array), *flags)
    image = nibabel.load(tmp_path / "image.nii")
    assert image.header.get_zooms() == (2, 2, 7)
    assert error(image.get_fdata().T, np.stack([TRUTH, 2 * TRUTH])) < 0.02


def test_kspace_stands_where_a_scan_is_wanted(tmp_path):
    path = write_cfl(tmp_path / "k", KSPACE.T[:, :, None])
    run = lzoom("reconstruct", path, "-o", tmp_path / "image.nii")
    assert "a pixel is 1 mm" in run.err and error(pixels(tmp_path / "image.nii"), TRUTH) < 0.02


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.ones((8, 8, 8)), "2D Cartesian"),
        (np.ones((8, 8, 1, 2, 1, 3)), "bart slice"),
        (np.zeros((16, 16)), "zero everywhere"),
        (np.full((16, 16), np.nan), "NaN"),
        (np.ones((16, 16)) * (np.arange(16) % 2), "calibration lines"),
        (np.ones((16, 16)) * (np.arange(16) % 2)[:, None], "whole readout lines"),
    ],
)
def test_unfit_kspace_is_refused(tmp_path, array, message):
    assert message in refusal(write_cfl(tmp_path / "k", array))


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("# Dimensions\n16 17\n", "header asks for 2176"),
        ("# Dimensions\n99999 99999\n", "1 to 8192"),
        ("# Dimensions\n-16 -16\n", "damaged"),
        ("", "damaged"),
        (None, "k.hdr"),
    ],
)
def test_a_bad_bart_header_is_refused(tmp_path, header, message):
    path = write_cfl(tmp_path / "k", np.ones((16, 16)))
    path.with_suffix(".hdr").unlink()
    if header is not None:
        path.with_suffix(".hdr").write_text(header)
    assert message in refusal(path)


def test_oversampling_averages_a_partial_echo_and_stray_readouts(tmp_path):
    wide = dft(np.pad(coil_images(TRUTH), ((0, 0), (3, 3), (19, 19))))
    spoil = 300 * complex_noise(wide.shape)
    rows = readouts(spoil, [25], flags=files.NAVIGATOR)
    for average, values in enumerate((wide + spoil, wide - spoil)):
        echo = np.concatenate([spoil[..., :2], values[..., 12:]], axis=2)
        lines = sorted({*range(1, 51, 2), *range(15, 35)})
        rows += readouts(echo, lines, average=average, center_sample=28, discard_pre=2)
    path = write_ismrmrd(tmp_path / "raw.h5", rows, (51, 76), (45, 38))
    assert error(imported(path), TRUTH) < 0.04


def test_a_separate_calibration_scan_gives_only_the_maps(tmp_path):
    other = dft(coil_images(300.0 * ndimage.binary_dilation(TRUTH > 0)))
    rows = readouts(other, range(12, 33), flags=files.CALIBRATION) + readouts(
        KSPACE, range(0, 45, 2)
    )
    mode = "<parallelImaging><calibrationMode>separate</calibrationMode></parallelImaging>"
    path = write_ismrmrd(tmp_path / "raw.h5", rows, (45, 38), encoding=mode)
    assert error(imported(path), TRUTH) < 0.03


@pytest.mark.parametrize(("count", "mode"), [(16, "separate"), (35, "separate"), (16, "")])
def test_reference_lines_may_be_numbered_from_zero(tmp_path, count, mode):
    block = KSPACE[:, 22 - count // 2 :][:, :count]
    rows = readouts(block, flags=files.CALIBRATION) + readouts(KSPACE, range(0, 45, 2))
    mode = f"<parallelImaging><calibrationMode>{mode}</calibrationMode></parallelImaging>"
    path = write_ismrmrd(tmp_path / "raw.h5", rows, (45, 38), encoding=mode)
    assert error(imported(path), TRUTH) < 0.03


@pytest.mark.parametrize(
    ("named", "second"),
    [
        ("user_2", {"user": np.eye(8)[2]}),
        ("average", {"average": 1}),
        ("segment", {"segment": 1}),
        ("", {"user": np.eye(8)[0]}),
    ],
)
def test_diffusion_weightings_are_never_averaged(tmp_path, named, second):
    values = "".join(f"<diffusion><bvalue>{b}</bvalue></diffusion>" for b in (0, 800))
    header = f"<diffusionDimension>{named}</diffusionDimension>{values}"
    rows = readouts(KSPACE) + readouts(0.3 * KSPACE, **second)
    other = f"<sequenceParameters>{header}</sequenceParameters>"
    path = write_ismrmrd(tmp_path / "raw.h5", rows, (45, 38), other=other)
    assert "(b = 0, 800); choose one with `lzoom import --volume`" in refusal(path)
    assert error(imported(path, "--volume", 1), 0.3 * TRUTH) < 0.02


def test_a_user_counter_that_repeats_no_line_is_ignored(tmp_path):
    rows = readouts(KSPACE, range(0, 45, 2)) + readouts(KSPACE, range(1, 45, 2), user=np.ones(8))
    assert read_scan(write_ismrmrd(tmp_path / "raw.h5", rows, (45, 38))).facts["lines"] == 45


def test_correlated_noise_is_whitened_at_the_imaging_bandwidth(tmp_path):
    mix = np.eye(4) + 0.5j * np.eye(4, k=1) + np.diag([0, 1, 0, 2])
    noise = np.tensordot(mix, complex_noise((4, 60, 128)), 1)
    rows = [readout(2 * noise[:, n], flags=files.NOISE, sample_time_us=1) for n in range(40, 60)]
    rows += readouts(noise[:, :40], sample_time_us=4)
    rays = read_scan(write_ismrmrd(tmp_path / "raw.h5", rows, (40, 128)))[0].likelihood
    white = (rays.data * np.sqrt(rays.weights / 2)).reshape(-1, 4)
    assert np.abs(np.cov(white.T) - np.eye(4)).max() < 0.1


def test_slices_keep_their_place_in_the_patient_and_their_study(tmp_path):
    axes = {"read_dir": (0, 1, 0), "phase_dir": (0, 0, -1)}
    rows = readouts(KSPACE, position=(10, 20, 30), **axes)
    rows += readouts(2 * KSPACE, position=(16, 20, 30), slice=1, **axes)
    who = "<subjectInformation><patientID>P 1</patientID></subjectInformation>"
    path = write_ismrmrd(tmp_path / "raw.h5", rows, (45, 38), other=who)
    lzoom("reconstruct", path, "-o", f"{tmp_path}/series/")
    first = tmp_path / "series" / "00001.dcm"
    file = pydicom.dcmread(first)
    assert file.ImagePositionPatient == pytest.approx([16, 20 - 19 * 2, 30 + 22 * 3])
    assert (file.ImageOrientationPatient, file.PixelSpacing) == ([0, 1, 0, 0, 0, -1], [3, 2])
    assert file.PatientID == "P 1" and error(pixels(first), 2 * TRUTH) < 0.02
    lzoom("import", path, "-o", tmp_path / "scan.h5", "--anonymous")
    assert read_scan(tmp_path / "scan.h5")[0].study == {}


def test_unfit_ismrmrd_is_refused(tmp_path):
    path, rows = tmp_path / "raw.h5", readouts(KSPACE)
    assert "'radial'" in refusal(write_ismrmrd(path, rows, (45, 38), trajectory="radial"))
    bands = "<multiband><multiband_factor>3</multiband_factor></multiband>"
    bands = f"<parallelImaging>{bands}</parallelImaging>"
    assert "multiband" in refusal(write_ismrmrd(path, rows, (45, 38), encoding=bands))
    assert "damaged" in refusal(write_ismrmrd(path, rows, (45, 38), other="<"))
    assert "1 to 8192" in refusal(write_ismrmrd(path, rows, (45, 10**6)))
    assert "EPI" in refusal(write_ismrmrd(path, readouts(KSPACE, flags=files.REVERSE), (45, 38)))
    assert "no imaging" in refusal(
        write_ismrmrd(path, readouts(KSPACE, flags=files.NOISE), (45, 38))
    )
    assert "--pitch is not for MRI" in refusal(write_ismrmrd(path, rows, (45, 38)), "--pitch", 1)
    path.write_bytes(path.read_bytes()[:9000])
    assert "cut short" in refusal(path)


@pytest.fixture
def emission(tmp_path):
    """Exact line integrals of 1e6 times the ellipses, in a body of water."""
    geometry = small_geometry("parallel", views=60, bins=55, arc=np.pi)
    survival = np.exp(-sinogram_of(geometry, [(0.0096, *ELLIPSES[0][1:])]))
    efficiency = 1e-3 * np.random.default_rng(0).uniform(0.8, 1.2, survival.shape)
    efficiency[:, 20] = 0
    blurred = ndimage.gaussian_filter1d(1e6 * sinogram_of(geometry), 4 / 2.3548 / 2)
    counts = np.random.default_rng(1).poisson(efficiency * survival * blurred + 20)
    arrays = {"counts": counts, "survival": survival, "acf": 1 / survival, "norm": efficiency}
    for name, values in arrays.items():
        np.save(tmp_path / f"{name}.npy", values)
    return 1e6 * draw(geometry.detector_grid())[0]


@pytest.mark.parametrize("attenuation", ["survival.npy", "acf.npy"])
def test_pet_arrays_give_the_activity_in_its_units(tmp_path, emission, attenuation):
    flags = "--modality=pet", "--pitch=2", "--fwhm=4", "--background=20", "--activity-units=BQML"
    arrays = "--attenuation", tmp_path / attenuation, "--sensitivity", tmp_path / "norm.npy"
    image = imported(tmp_path / "counts.npy", *flags, *arrays, output="image.dcm")
    assert error(image, emission) < 0.12
    assert image[15:35, 20:45].sum() == pytest.approx(emission[15:35, 20:45].sum(), rel=0.03)
    assert pydicom.dcmread(tmp_path / "image.dcm").Units == "BQML"


def test_unfit_pet_arrays_are_refused(tmp_path, emission):
    counts, other = tmp_path / "counts.npy", tmp_path / "other.npy"
    for values, flag, message in (
        (np.ones((55, 60)), "--background", "has (55, 60)"),
        (-np.ones((60, 55)), "--background", "negative"),
        (np.zeros((60, 55)), "--sensitivity", "no usable bin"),
        (np.tile(np.linspace(0, 3, 55), (60, 1)), "--attenuation", "exp(-p)"),
    ):
        np.save(other, values)
        assert message in refusal(counts, "--modality=pet", flag, other)
    np.save(other, np.load(counts) - 20)
    assert "give the prompts" in refusal(other, "--modality=pet")
    assert "--flat is not for PET" in refusal(counts, "--modality=pet", "--flat=9")
    assert "--fwhm is not for CT" in refusal(counts, "--fwhm=4")
