"""Cone-beam scans through the commands. Their pictures are exact chords with photon noise."""

import pickle
from dataclasses import dataclass
from pathlib import Path

import nibabel
import numpy as np
import pytest

import lzoom_cli as lz
from lzoom_cli.io.scan_file.cone import Pictures
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.cone.projections import Calibration, Projections
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Plane
from lzoom_cli.model.scan import Part, Scan
from lzoom_cli.model.units import Units
from lzoom_cli.util.arrays import rms
from tests import ellipsoids
from tests.run.batch.dask_cluster import DaskCluster
from tests.support import ROOT, lzoom

ANGLES = np.arange(0, 360, 4.0)
BEAD = "--roi-mm=-5,-10,9,14"
"""The densest of `ellipsoids.SOLID`, in LPS."""


def scan_of(solid=ellipsoids.SOLID, shape=(50, 72), photons=2e4):
    fan = Geometry(Beam.FAN_FLAT, np.radians(ANGLES), shape[1], 2.0, shape[1] / 2, 200, 400)
    geometry = ConeGeometry.of(fan, shape[0])
    exact = ellipsoids.pictures(ANGLES, shape, 2.0, 200, 400, solid, shape[1] / 2)
    counts = np.random.default_rng(0).poisson(photons * np.exp(-exact)).astype(np.uint16)
    pictures = Projections(counts, Calibration.uniform(counts.shape, True, photons))
    return Scan.of(
        [Part(Cone(geometry), pictures, Plane(geometry.field_grid()), Units.of_ct(None))]
    )


def placed(path):
    """The voxels of a file, and their grid in the scanner, by nibabel's affine alone."""
    file = nibabel.load(path)
    voxels, affine = file.get_fdata().T, file.affine
    assert np.allclose(affine[:3, :3], np.diag(np.diag(affine)[:3]))
    x, y, z = nibabel.affines.apply_affine(affine, (np.array(file.shape) - 1) / 2)
    assert np.sign(np.diag(affine)[:3]).tolist() == [-1, -1, 1]
    return voxels, Grid(voxels.shape, tuple(abs(np.diag(affine))[2::-1]), (-z, y, -x))


def error(path, solid=ellipsoids.SOLID):
    voxels, grid = placed(path)
    return rms(voxels - ellipsoids.draw(grid, solid)) / 0.02


@dataclass(frozen=True)
class Job:
    scan: Path
    first: Path
    zoomed: Path
    facts: dict

    def zoom(self, output, *flags, first=None, expect=0):
        where = [] if any(str(flag).startswith("--roi") for flag in flags) else [BEAD]
        return lzoom(
            "zoom",
            self.scan,
            first or self.first,
            "-o",
            output,
            "--json",
            *where,
            *flags,
            expect=expect,
        )

    def again(self, output, *flags, **keywords):
        return self.zoom(output, "--lambda", self.facts["lambda"], *flags, **keywords)


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cone")
    job = Job(folder / "scan.h5", folder / "first.nii", folder / "zoom.nii", {})
    lz.write(job.scan, scan_of())
    lzoom("reconstruct", job.scan, "-o", job.first, "--pixel-size", 3)
    job.facts.update(job.zoom(job.zoomed, "--figure", folder / "zoom.png").json)
    return job


def test_the_default_beats_fdk_and_both_lie_where_the_solid_does(job, tmp_path):
    lzoom("reconstruct", job.scan, "-o", tmp_path / "fdk.nii", "--solver", "fbp")
    result = lzoom("reconstruct", job.scan, "-o", tmp_path / "tv.nii", "--json").json
    assert error(tmp_path / "tv.nii") * 10 ** (2 / 20) < error(tmp_path / "fdk.nii") < 0.06
    assert result["converged"] and result["slices"] == 50 and result["misfit"]["after"] < 1.2


def test_a_zoom_is_near_the_truth_and_refines_all_three_axes(job):
    voxels, grid = placed(job.zoomed)
    assert voxels.shape == (20, 20, 20) and np.allclose(grid.spacing_mm, 0.75)
    assert np.allclose(grid.center_mm, (-9, 10, -5), atol=1.5)
    assert error(job.zoomed) < 0.06 and job.facts["converged"]
    assert job.facts["misfit"]["after"] < job.facts["misfit"]["before"]


@pytest.mark.parametrize("flags", [("--solver", "lzsg"), ("--prior", "tv"), ("--prior", "nlm")])
def test_other_solvers_and_priors(job, tmp_path, flags):
    job.zoom(tmp_path / "z.nii", *flags)
    assert error(tmp_path / "z.nii") < 0.07


@pytest.mark.parametrize(
    ("flags", "shape", "spacing"),
    [
        (("--factor", 2, "--factor-z", 3), (15, 10, 10), (1, 1.5, 1.5)),
        (("--pixel-size", 0.7), (21, 21, 21), (0.7, 0.7, 0.7)),
        (("--roi", "7,6,9,6,5,1"), (4, 20, 24), (0.75, 0.75, 0.75)),
    ],
)
def test_the_grid_asked_for(job, tmp_path, flags, shape, spacing):
    job.again(tmp_path / "z.nii", *flags)
    voxels, grid = placed(tmp_path / "z.nii")
    assert voxels.shape == shape and np.allclose(grid.spacing_mm, spacing)
    assert error(tmp_path / "z.nii") < 0.09


def test_without_an_image_the_box_is_exact_and_its_voxel_is_the_pitch(job, tmp_path):
    lzoom("zoom", job.scan, "-o", tmp_path / "z.nii", BEAD)
    grid = placed(tmp_path / "z.nii")[1]
    assert grid.shape == (14, 14, 14) and np.allclose(grid.spacing_mm, 1)
    assert np.allclose(grid.center_mm, (-9, 10, -5), atol=1e-4)
    assert error(tmp_path / "z.nii") < 0.06
    assert (
        "--roi-mm"
        in lzoom("zoom", job.scan, "-o", tmp_path / "n.nii", "--roi=1,1,1,4,4,4", expect=2).err
    )


def test_another_programs_volume_in_any_order_of_axes(job, tmp_path):
    turned = nibabel.load(job.first).as_reoriented([[1, -1], [0, 1], [2, -1]])
    nibabel.Nifti1Image(turned.get_fdata(), turned.affine).to_filename(tmp_path / "other.nii")
    roi = job.again(tmp_path / "z.nii", first=tmp_path / "other.nii").json["roi"]
    assert lz.compare(tmp_path / "z.nii", job.zoomed)["rmse"] < 1e-5
    x, y, z, w, h, d = job.facts["roi"]
    assert roi == [y, 24 - x - w, 17 - z - d, h, w, d]
    job.again(tmp_path / "same.nii", "--roi", ",".join(map(str, roi)), first=tmp_path / "other.nii")
    assert lz.compare(tmp_path / "same.nii", job.zoomed)["rmse"] < 1e-5


def test_a_mask_names_the_box_and_a_series_overlays_it(job, tmp_path):
    file, (x, y, z, w, h, d) = nibabel.load(job.first), job.facts["roi"]
    mask = np.zeros(file.shape, np.uint8)
    mask[x : x + w, y : y + h, z : z + d] = 1
    nibabel.Nifti1Image(mask, file.affine).to_filename(tmp_path / "mask.nii")
    assert (
        job.again(f"{tmp_path}/series/", "--roi-from", tmp_path / "mask.nii").json["roi"]
        == job.facts["roi"]
    )
    assert lz.compare(tmp_path / "series", job.zoomed)["rmse"] < 1e-5


def test_an_initial_image_that_fits_spares_all_but_the_footprint(tmp_path, monkeypatch):
    lz.write(tmp_path / "noisy.h5", scan_of(photons=300))
    first, read, get = lz.reconstruct(tmp_path / "noisy.h5", size=36), [], Pictures.__getitem__
    monkeypatch.setattr(Pictures, "__getitem__", lambda *a: read.append(get(*a)) or read[-1])
    lz.zoom(
        tmp_path / "noisy.h5",
        first,
        (14, 12, 15, 5, 5, 4),
        factor=2,
        margin=2,
        lam=100,
        focus="box",
    )
    assert 0 < sum(each.size for each in read) < 0.2 * 90 * 50 * 72


def test_a_layer_outside_the_box_is_not_painted_into_it(tmp_path):
    plate = [ellipsoids.SOLID[0], (0.03, (-16.0, -4.0, 0.5), (11.0, 15.0, 0.8), 0.0)]
    scan = scan_of(plate, photons=6e4)
    first = lz.reconstruct(scan, pixel_size=4)
    zoomed = lz.zoom(scan, first, roi_mm=(16, -4, 0, 12)).image.pixels
    assert abs(zoomed.mean(axis=(1, 2)) - 0.02).max() < 0.02 * 0.02


def test_an_object_longer_and_wider_than_the_field():
    scan = scan_of([(0.02, (1.0, -2.0, 0.0), (48.0, 44.0, 900.0), 0.3)], (30, 72))
    first = lz.reconstruct(scan, size=36)
    grid = first.image.plane.grid
    seen = first.image.pixels[:, np.hypot(grid.x_mm, grid.y_mm[:, None]) < 35]
    assert abs(seen - 0.02).max() < 0.1 * 0.02
    zoomed = lz.zoom(scan, first, (20, 8, 0, 8, 8, 6), factor=2)
    assert abs(zoomed.image.pixels - 0.02).max() < 0.1 * 0.02


def test_a_wrong_image_is_named(job, tmp_path):
    first = lz.read(job.first)
    lz.write(tmp_path / "wrong.nii", first.with_pixels(3 * first.pixels))
    assert "does not fit" in job.again(tmp_path / "z.nii", first=tmp_path / "wrong.nii").err


def test_a_sweep(job, tmp_path):
    steps = lzoom(
        "sweep", job.scan, job.first, BEAD, "-o", tmp_path / "path", "--steps", 3, "--json"
    ).json["steps"]
    assert steps[1]["lambda"] == job.facts["lambda"]
    assert np.array_equal(placed(tmp_path / "path" / "step-01.nii.gz")[0], placed(job.zoomed)[0])
    assert (tmp_path / "path" / "index.html").exists()


@pytest.fixture
def slabs(monkeypatch):
    monkeypatch.setattr("lzoom_cli.tasks.problems.whole._SLAB_VOXELS", 12000)
    monkeypatch.setattr("lzoom_cli.tasks.problems.whole._THINNEST_SLAB", 4)


@pytest.mark.parametrize(
    ("flags", "most"), [(("--solver", "fbp"), 1e-3), (("--lambda", 1000), 5e-3)]
)
def test_slabs_leave_no_seam(job, tmp_path, request, flags, most):
    lzoom("reconstruct", job.scan, "-o", tmp_path / "one.nii", "--size", 36, *flags)
    request.getfixturevalue("slabs")
    lzoom("reconstruct", job.scan, "-o", tmp_path / "three.nii", "--size", 36, *flags)
    (one, grid), (three, same) = placed(tmp_path / "one.nii"), placed(tmp_path / "three.nii")
    assert grid.shape == same.shape and np.allclose(grid.center_mm, same.center_mm, atol=1e-5)
    assert max(map(rms, one - three)) < most * 0.02


def test_threads_and_workers_give_the_same_voxels(job, tmp_path, slabs):
    with DaskCluster(tmp_path) as cluster:
        cluster.add_workers(2)
        for n, flags in enumerate(
            [("--threads", 1), ("--threads", 3), ("--scheduler", cluster.address)]
        ):
            job.zoom(tmp_path / f"z{n}.nii", *flags)
            lzoom("reconstruct", job.scan, "-o", tmp_path / f"r{n}.nii", "--size", 36, *flags)
            assert np.array_equal(placed(tmp_path / f"z{n}.nii")[0], placed(job.zoomed)[0])
            assert np.array_equal(placed(tmp_path / f"r{n}.nii")[0], placed(tmp_path / "r0.nii")[0])


def test_a_worker_is_sent_rays_and_no_file(job):
    part = lz.read(job.scan)[0]
    sent = pickle.dumps(part.reduced(Grid((4, 4, 4), (1.0, 1.0, 1.0))))
    assert b"scan.h5" not in sent and len(sent) < 0.2 * 8 * 90 * 50 * 72


def test_a_stopped_run_goes_on_from_its_slabs(job, tmp_path, slabs):
    def stop(stage, share):
        if stage == "solving slabs" and share > 0.7:
            raise KeyboardInterrupt

    settings = {"size": 36, "threads": 1}
    with pytest.raises(KeyboardInterrupt):
        lz.reconstruct(job.scan, output=tmp_path / "r.nii", progress=stop, **settings)
    facts = lzoom(
        "reconstruct", job.scan, "-o", tmp_path / "r.nii", "--size", 36, "--resume", "--json"
    ).json
    assert facts["resumed"] == 2
    assert np.array_equal(
        lz.read(tmp_path / "r.nii").pixels, lz.reconstruct(job.scan, **settings).image.pixels
    )


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (("reconstruct", "--size", 8000), "--pixel-size"),
        (("reconstruct", "--size", 8000, "--solver", "fbp", "--threads", 64), "--threads"),
        (("reconstruct", "--solver", "admm"), "cone beam"),
        (("reconstruct", "--projector", "astra"), "2D"),
        (("reconstruct", "--motion", "estimate"), "--frames"),
        (("resolution",), "2D"),
        (("zoom", "--roi-mm=0,0,0,60", "--pixel-size", 0.02), "--pixel-size"),
        (("zoom", "--roi-mm=0,0,500,10"), "outside"),
    ],
)
def test_refusals(job, tmp_path, words, named):
    assert named in lzoom(words[0], job.scan, "-o", tmp_path / "x.nii", *words[1:], expect=2).err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("preset", ["cbct", "micro"])
def test_a_simulated_volume_comes_back_in_its_place(tmp_path, preset):
    source = ROOT / "sample_data" / "phantom-3d.nii.gz"
    lzoom(
        "simulate", source, "-o", tmp_path / "s.h5", "--preset", preset, "--bins", 64, "--views", 90
    )
    facts = lz.read(tmp_path / "s.h5")[0].facts
    assert facts["geometry"] == "cone-flat"
    assert (
        (facts["source_origin_mm"] == 1000)
        == (facts["source_detector_mm"] == 1500)
        == (preset == "cbct")
    )
    first = lz.reconstruct(tmp_path / "s.h5", size=32)
    zoomed = lz.zoom(tmp_path / "s.h5", first, roi_mm=(2, -36, 92, 18), factor=2, reference=source)
    assert zoomed.scores["rmse"] < 0.7 * zoomed.scores["bicubic"]["rmse"]
    for axis in range(3):
        mirrored = first.image.with_pixels(np.flip(first.image.pixels, axis))
        assert lz.compare(first, source)["rmse"] < lz.compare(mirrored, source)["rmse"] / 2


def test_a_simulation_sees_the_volume_as_the_conventions_say():
    grid = Grid((45, 60, 66), (1.0,) * 3)
    image = lz.Image(ellipsoids.draw(grid), Plane(grid), "1/mm", "ct")
    scanner = {"bins": 50, "rows": 40, "pitch": 3, "source_origin": 200, "source_detector": 380}
    scan = lz.simulate(image, geometry="cone-flat", views=8, center_row=18, noise="none", **scanner)
    exact = ellipsoids.pictures(np.arange(8) * 45, (40, 50), 3, 200, 380, center_row=18, samples=4)
    assert rms(scan[0].likelihood.data - exact) < 0.01 * rms(exact)


def test_a_slice_is_zoomed_without_an_image_too(tmp_path):
    source = ROOT / "sample_data" / "phantom.dcm"
    scan, middle = lz.simulate(source, views=120, bins=320), lz.read(source).plane.middle_mm
    zoomed = lz.zoom(scan, roi_mm=(*middle + np.array([3, -5, 0]), 40), reference=source)
    assert zoomed.image.plane.grid.pixel_mm == pytest.approx(scan[0].acquisition.sampling_mm)
    assert np.allclose(zoomed.image.plane.middle_mm, middle + np.array([3, -5, 0]))
    assert zoomed.scores["rmse"] < zoomed.scores["bicubic"]["rmse"]
