"""Many slices in, one volume or series out."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

from lzoom_cli.io.images import read_images
from lzoom_cli.io.scans import read_scan
from lzoom_cli.modalities.ct.measured.slices import Slices
from lzoom_cli.modalities.ct.projector import plan
from lzoom_cli.util.arrays import rms
from tests.phantoms import sinogram_of, small_geometry
from tests.run.batch.conftest import SCANNER, SLICES, contents, save, slice_of
from tests.support import lzoom


@pytest.mark.parametrize("name", ["out.nii.gz", "out/"])
def test_each_slice_shows_its_own_source_at_its_own_position(volume, tmp_path, name):
    lzoom("reconstruct", volume.scan, "-o", f"{tmp_path}/{name}", "--slices=2:7")
    images = read_images(tmp_path / name)
    assert len(images) == 5
    for index, image in enumerate(images, 2):
        errors = [rms(image.pixels - slice_of(other).pixels) for other in range(SLICES)]
        assert np.argmin(errors) == index
        assert image.plane.first_pixel_mm == pytest.approx(slice_of(index).plane.first_pixel_mm)
    assert [path.name for path in tmp_path.iterdir()] == [name.rstrip("/")]


def test_the_middle_slice_chooses_lambda_for_all(volume, unbroken, tmp_path):
    output, result = unbroken("zoom")
    command = *volume.command("zoom"), "--json", "-o", tmp_path / "one.nii", "--force"
    assert lzoom(*command, f"--slices={SLICES // 2}").json["lambda"] == result["lambda"]
    lzoom(*command, "--slices=1", "--lambda", result["lambda"])
    assert np.array_equal(
        read_images(tmp_path / "one.nii")[0].pixels, read_images(output)[1].pixels
    )


@pytest.mark.parametrize("threads", [1, 5, 30])
def test_any_number_of_threads_gives_the_same_file(volume, unbroken, tmp_path, threads):
    lzoom(*volume.command("zoom"), "-o", tmp_path / "out.nii", "--threads", threads)
    assert contents(tmp_path / "out.nii") == contents(unbroken("zoom")[0])


def test_a_sweep_writes_each_step_with_all_its_slices(volume, tmp_path):
    box = volume.scan, volume.first, "--roi=6,5,9,8", "--slices=2:5"
    lzoom("sweep", *box, "--lambdas=30,300", "-o", tmp_path / "path")
    lzoom("zoom", *box, "--lambda=300", "-o", tmp_path / "zoom.nii")
    step, zoom = read_images(tmp_path / "path/step-01.nii.gz"), read_images(tmp_path / "zoom.nii")
    assert np.array_equal([image.pixels for image in step], [image.pixels for image in zoom])


def test_slices_that_are_not_asked_for_are_not_read(volume, tmp_path):
    damaged = bytearray(volume.scan.read_bytes())
    with h5py.File(volume.scan) as file:
        for index in set(range(SLICES)) - {4, 5, 6}:
            damaged[
                file["exchange/data"].id.get_chunk_info_by_coord((0, index, 0)).byte_offset
            ] ^= 1
    (tmp_path / "scan.h5").write_bytes(damaged)
    command = "zoom", tmp_path / "scan.h5", volume.first, "--roi=6,5,9,8", "--lambda=100"
    assert "scan.h5" in lzoom(*command, "--slices=4:8", "-o", tmp_path / "z.nii", expect=2).err
    lzoom(*command, "--slices=4:7", "-o", tmp_path / "z.nii")


def test_more_slices_need_no_more_plans(volume, tmp_path, monkeypatch):
    plans, find_runs = [], plan._find_runs
    monkeypatch.setattr(plan, "_find_runs", lambda *a: plans.append(1) or find_runs(*a))
    command = "zoom", volume.scan, volume.first, "--roi=7,7,5,3", "--lambda=100", "--threads=1"
    lzoom(*command, "-o", tmp_path / "out.nii")
    assert 0 < len(plans) < SLICES


@pytest.mark.parametrize(("empty", "flags"), [(0, []), (1, ["--lambda=100"])])
def test_a_slice_of_air_does_not_stop_a_volume(tmp_path, empty, flags):
    """Air in the middle slice says nothing of lambda, which must then be given."""
    images = [slice_of(index) for index in range(3)]
    images[empty] = replace(images[empty], pixels=np.full((36, 40), -1000.0))
    lzoom("simulate", save(tmp_path / "in.nii", images), "-o", tmp_path / "scan.h5", *SCANNER)
    lzoom("reconstruct", tmp_path / "scan.h5", "-o", tmp_path / "first.nii", *flags)
    box = tmp_path / "scan.h5", tmp_path / "first.nii", "--roi=12,10,14,14", "--factor=1"
    lzoom("zoom", *box, "-o", tmp_path / "zoom.nii", *flags)
    for image, zoomed in zip(images, read_images(tmp_path / "zoom.nii"), strict=True):
        assert rms(zoomed.pixels - image.pixels[10:24, 12:26]) < 60


def test_a_bad_slice_is_named_and_leaves_nothing(tmp_path):
    images = [slice_of(index) for index in range(6)]
    images[4].pixels[3, 3] = np.nan
    source = save(tmp_path / "in.nii", images)
    run = lzoom("simulate", source, "-o", tmp_path / "scan.h5", *SCANNER, expect=2)
    assert "in.nii: in slice 4 of the 6" in run.err
    assert list(tmp_path.iterdir()) == [source]


def test_a_measured_stack_is_prepared_once_a_slice(tmp_path, monkeypatch):
    geometry, rng = small_geometry("parallel", arc=np.pi), np.random.default_rng(0)
    counts = rng.poisson(1e4 * np.exp(-sinogram_of(geometry))[:, None], (60, 4, 91))
    with h5py.File(tmp_path / "stack.h5", "w") as file:
        file["exchange/data"], file["exchange/theta"] = counts, np.degrees(geometry.angles_rad)
        file["exchange/data_white"] = np.full((1, 4, 91), 1e4)
    prepared, rays = [], Slices._rays
    monkeypatch.setattr(Slices, "_rays", lambda self, i: prepared.append(i) or rays(self, i))
    command = "reconstruct", tmp_path / "stack.h5", "--solver=fbp", "-o", tmp_path / "out.nii"
    assert "they are estimated" in lzoom(*command).err
    assert sorted(prepared) == [0, 1, 2, 3]
    assert "estimated" not in lzoom(*command, "--force", "--quiet").err


def test_a_slice_has_the_same_noise_whichever_others_are_scanned(volume, tmp_path):
    lzoom("simulate", volume.source, "-o", tmp_path / "part.h5", *SCANNER, "--slices=7:9")
    part, whole = read_scan(tmp_path / "part.h5"), read_scan(volume.scan)
    assert np.array_equal(part[1].likelihood.data, whole[8].likelihood.data)
