"""Whatever is done to a file, reading it gives images or one clear message, and prints nothing."""

import gzip
import logging
import tracemalloc
from functools import partial

import nibabel
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pydicom import uid

from lzoom_cli.io.images import read_images
from lzoom_cli.model.errors import InputError
from tests.io.images.files import STORED, SYNTAXES, dicom, enhanced, nifti, planes_at, write

MAKERS = {
    **{f"{syntax.keyword}.dcm": partial(dicom, syntax=syntax) for syntax in SYNTAXES},
    "enhanced.dcm": enhanced,
    "one.nii": nifti,
    "two.nii": partial(nifti, kind=nibabel.Nifti2Image),
    "packed.nii.gz": nifti,
    "ours.dcm": partial(write, planes=planes_at([0])),
    "ours.nii": partial(write, planes=planes_at([0, 1])),
}


def damage(whole, rng):
    """A few bytes or words changed, mostly in the header, where they steer the reader."""
    data = bytearray(whole)
    for _ in range(rng.integers(1, 5)):
        at = rng.integers(min(len(data), rng.choice([350, 1000, 10**6])))
        patch = [rng.bytes(1), rng.bytes(4), b"\xff\xff\xff\x7f", bytes(4)][rng.integers(4)]
        data[at : at + len(patch)] = patch
    return data


def outcome(path):
    try:
        return list(read_images(path))
    except InputError as error:
        assert str(path) in str(error)
        assert str(error).isprintable()
        return None


@pytest.mark.parametrize("name", MAKERS)
def test_damaged_and_truncated_files(tmp_path, name, capfd, recwarn, monkeypatch):
    path = MAKERS[name](tmp_path / name)
    whole, sound = path.read_bytes(), outcome(path)
    rng = np.random.default_rng(4)
    monkeypatch.setattr(logging.root, "handlers", [])  # So that a stray log line is printed.
    capfd.readouterr()
    tracemalloc.start()
    try:
        for length in [0, 130, 140, len(whole) - 20, *rng.integers(len(whole), size=8)]:
            path.write_bytes(whole[:length])
            for image, original in zip(outcome(path) or [], sound, strict=False):
                assert_array_equal(image.pixels, original.pixels)
        for _ in range(25):
            path.write_bytes(damage(whole, rng))
            for image in outcome(path) or []:
                assert image.pixels.shape == image.plane.grid.shape[1:]
                assert np.isfinite(image.plane.first_pixel_mm).all()
        assert tracemalloc.get_traced_memory()[1] < 2**28
    finally:
        tracemalloc.stop()
    assert capfd.readouterr() == ("", "")
    assert [str(warning.message) for warning in recwarn] == []


@pytest.mark.parametrize(
    ("find", "put"),
    [(b"\xff\xc3\0\x0b\x10", b"\xff\xc3\0\x0b\x63"), (b"\xff\xc4\0", b"\xff\x01\0")],
    ids=["precision", "table"],
)
def test_reading_goes_on_after_a_stream_that_breaks_the_decoder(tmp_path, find, put):
    path = dicom(tmp_path / "a.dcm", syntax=uid.JPEGLosslessSV1)
    (tmp_path / "b.dcm").write_bytes(path.read_bytes().replace(find, put))
    assert outcome(tmp_path / "b.dcm") is None
    assert_array_equal(outcome(path)[0].pixels, STORED - 1024)


def test_a_jpeg_that_ends_early_is_not_filled_in(tmp_path):
    path = dicom(tmp_path / "a.dcm", syntax=uid.JPEGLosslessSV1)
    whole = path.read_bytes()
    path.write_bytes(whole[:-900] + b"\xff\xd9" + whole[-898:])
    assert outcome(path) is None


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"", "is empty"),
        (b"\x89HDF\r\n\x1a\n", "HDF5 file, such as a scan"),
        (b"\x89PNG\r\n", "is a picture"),
        (gzip.compress(b"angles"), "gzip, and not NIfTI"),
        (b"0, 1, 2", "neither DICOM nor NIfTI"),
        (None, "does not exist"),
    ],
    ids=range(6),
)
def test_other_files_are_named(tmp_path, content, said):
    if content is not None:
        (tmp_path / "a.dcm").write_bytes(content)
    with pytest.raises(InputError, match=said):
        read_images(tmp_path / "a.dcm")
