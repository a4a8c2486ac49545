"""`lzoom resolution`, from files to maps."""

from dataclasses import replace

import nibabel
import numpy as np
import pytest
from matplotlib.image import imread

import lzoom_cli as lz
from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.initial_image import InitialImage
from lzoom_cli.io.images import read_images, write_images
from lzoom_cli.io.scans import read_scan
from lzoom_cli.modalities.mri import simulation as mri
from lzoom_cli.modalities.pet import simulation as pet
from lzoom_cli.model.choices import PriorName
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.image import HU, Image, Placement, Plane
from lzoom_cli.resolution.method import Method
from lzoom_cli.settings.resolution import Question
from lzoom_cli.settings.simulation import MriSimulation, PetSimulation
from lzoom_cli.settings.solving import Objective, Reconstruction, Zoom
from lzoom_cli.tasks.problems.region import Region
from lzoom_cli.tasks.problems.site import Site
from lzoom_cli.tasks.problems.survey import Resolution, Survey
from tests.resolution.dillon import Dillon, Matrix, matrix_of
from tests.steps import mapped
from tests.support import lzoom

GRID = Grid.flat((13, 16), (2.0, 2.0))
PLANE = Plane(GRID, Placement((5.0, -40.0, 12.0)))
WATER = 0.02
FIXED = "--lambda", 300, "--precision", 5


def phantom():
    hu = np.full(GRID.shape[1:], -1000.0)
    hu[2:11, 2:13] = 0
    hu[4:7, 8:11] = 700
    return hu


def save(path, *images):
    write_images(path, [image.plane for image in images], images, {}, "test")
    return path


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return save(
        tmp_path_factory.mktemp("resolution") / "first.nii", Image(phantom(), PLANE, HU, "ct")
    )


@pytest.fixture(scope="module")
def scan(first):
    path = first.with_name("scan.h5")
    lzoom("simulate", first, "-o", path, "--preset", "sparse", "--views", 10)
    return path


@pytest.fixture
def resolve(scan, tmp_path):
    def run(*flags, output="map.nii"):
        result = lzoom("resolution", scan, *flags, "-o", tmp_path / output, "--json", "--force")
        return result, read_images(tmp_path / output)[0]

    return run


def dillon(fit, method="nntv", lam=300, confidence=0.9):
    """For x in units of water, which is 1000 HU: Clarabel fails on values as small as 1/mm's."""
    operator = Matrix(WATER * matrix_of(fit.operator), fit.grid.shape, fit.rays.shape)
    lam *= WATER ** (2 if Method(method).prior == "l2" else 1)
    return Dillon(operator, fit.likelihood, fit.grid, method, lam, confidence)


def whole(scan):
    scan = read_scan(scan)[0]
    return Fit.of(scan.acquisition, scan.likelihood, GRID)


def test_the_map_is_the_papers_in_mm_and_overlays_the_image(resolve, scan, first, tmp_path):
    run, spread = resolve(*FIXED, "--figure", tmp_path / "map.png")
    reference = dillon(whole(scan))
    for row, column in (4, 8), (8, 4), (0, 15), (10, 12):
        expected = reference.spread_mm(row * 16 + column, 5 / 1000)
        assert spread.pixels[row, column] == pytest.approx(expected, abs=0.02 * 2)
    assert spread.pixels[4, 8] > 0.5
    np.testing.assert_allclose(
        nibabel.load(tmp_path / "map.nii").affine, nibabel.load(first).affine
    )
    assert (spread.units, run.json["solved"], run.json["converged"]) == ("mm", 208, True)
    assert 0 < run.json["largest_gap_mm"] <= 0.015 * 2
    assert "35% Gaussian coverage" in run.err
    colours = imread(tmp_path / "map.png")[..., :3]
    assert np.mean(np.ptp(colours, axis=-1) > 0.15) > 0.15


def test_a_strided_box_samples_the_whole_map_in_place(resolve):
    _, full = resolve(*FIXED, "--method", "lms")
    _, part = resolve(*FIXED, "--method", "lms", "--roi", "3,2,9,7", "--stride", 3, output="m.dcm")
    np.testing.assert_allclose(part.pixels, full.pixels[2:9:3, 4:12:3], atol=1e-3)
    assert part.plane.grid.spacing_mm == (1, 6, 6)
    shift = part.plane.first_pixel_mm - full.plane.first_pixel_mm
    np.testing.assert_allclose(shift, [8, 4, 0], atol=1e-4)


def test_a_point_gives_its_kernel_and_interval(resolve, scan, tmp_path):
    flags = "--lambda", 300, "--precision", 25, "--coverage", 0.95, "--point", "8,4"
    run, spread = resolve(*flags, "--point", "4,8", "--figure", tmp_path / "kernels.png")
    assert run.json["confidence"] == pytest.approx(0.1465, abs=1e-4)
    assert np.isfinite(spread.pixels).sum() == 2
    point = run.json["points"][0]
    assert spread.pixels[4, 8] == pytest.approx(point["spread_mm"])

    weights, c = np.array(point["kernel"]["weights"]), np.zeros(GRID.shape)
    c[Box.of(point["kernel"]["column"], point["kernel"]["row"], *weights.shape[::-1]).slices] = (
        weights
    )
    _, rows, columns = np.indices(c.shape)
    assert np.sum(c * 4 * ((rows - 4) ** 2 + (columns - 8) ** 2)) == pytest.approx(
        point["spread_mm"] ** 2
    )
    ends = np.array(dillon(whole(scan), confidence=run.json["confidence"]).interval(c.ravel()))
    np.testing.assert_allclose(point["interval"], ends * 1000 - 1000, atol=0.5)
    assert (tmp_path / "kernels.png").exists()

    text = lzoom("resolution", scan, *flags, "-o", tmp_path / "again.nii").out
    assert text.startswith("point 8,4: spread")
    assert text.endswith("HU (95% Gaussian coverage, not earned)\n")


@pytest.mark.parametrize("output", ["map.nii", "map.dcm"])
def test_a_precision_out_of_reach_is_nan_and_counted(resolve, output, tmp_path):
    flags = "--lambda", 300, "--precision", 0.01, "--method", "tv"
    run, spread = resolve(*flags, "--figure", tmp_path / "map.png", output=output)
    assert np.isnan(spread.pixels).all()
    assert (run.json["unreachable"], run.json["undecided"]) == (208, 0)
    assert "no kernel reaches the precision: 208" in run.err


def test_a_search_cut_short_is_warned_of(resolve):
    run, _ = resolve(*FIXED, "--iterations", 1, "--stride", 2)
    assert not run.json["converged"]
    assert run.json["unreachable"] == 0
    assert "warning" in run.err


@pytest.mark.parametrize("method", Method)
def test_the_defaults_are_reported_and_can_be_given_back(resolve, method):
    run, automatic = resolve("--method", method, "--stride", 6)
    assert 12 < run.json["precision"] < 24
    again = "--lambda", run.json["lambda"], "--precision", run.json["precision"]
    _, repeated = resolve("--method", method, "--stride", 6, *again)
    np.testing.assert_array_equal(automatic.pixels, repeated.pixels)
    assert run.json["converged"]


@pytest.mark.parametrize("method", Method)
def test_the_iterative_problem_has_the_methods_own_objective(scan, method):
    site = Site.of_slice(read_scan(scan)[0], Objective(), Reconstruction(), Box.of(0, 0, 16, 13))
    problem = site.problem_of(method)
    lam = problem.first_lambda
    x = replace(problem, stop=replace(problem.stop, iterations=1500, tolerance=1e-7)).solve(lam).x
    reference = dillon(whole(scan), method, lam)
    assert reference.objective(x.ravel() / WATER).value == pytest.approx(
        reference.mode[1], rel=2e-3
    )


@pytest.mark.parametrize(("method", "power"), [("lms", 2), ("nnl1", 1)])
def test_pointwise_priors_expect_pixels_of_the_images_size(resolve, method, power):
    run, _ = resolve("--method", method, "--stride", 16, "--strength", 3)
    size = np.mean((WATER * (phantom() / 1000 + 1)) ** power)
    assert run.json["lambda"] * GRID.pixel_mm**2 * size == pytest.approx(3, rel=0.2)


def test_a_zoom_maps_its_own_problem(resolve, scan, first):
    box = "--roi", "7,3,3,2", "--factor", 2, "--margin", 2
    run, spread = resolve(first, *box, *FIXED)
    stage = InitialImage(read_scan(scan)[0], read_images(first)[0])
    region = Region(
        stage, Box.of(7, 3, 3, 2), Objective(prior=PriorName.TV), Zoom(factor=2, margin=2)
    )
    reference = dillon(region.problem.fit)
    for row, column in (0, 0), (2, 2), (3, 5):
        expected = reference.spread_mm((row + 2) * 10 + column + 2, 5 / 1000)
        assert spread.pixels[row, column] == pytest.approx(expected, abs=0.02)
    np.testing.assert_allclose(spread.plane.first_pixel_mm, region.bicubic.plane.first_pixel_mm)
    assert "optimistic" in run.json["caveats"][0]


def test_a_turned_initial_image_gives_the_turned_map_and_kernel(resolve, first, tmp_path):
    placement = replace(PLANE.placement, right=(0.0, 1.0, 0.0), down=(-1.0, 0.0, 0.0))
    image = Image(np.rot90(phantom()), Plane(Grid.flat((16, 13), (2.0, 2.0)), placement), HU, "ct")
    flags = "--factor", 2, "--margin", 2, *FIXED
    upright = first, "--roi", "7,3,3,2", *flags
    turned = save(tmp_path / "turned.nii", image), "--roi", "3,6,2,3", *flags
    np.testing.assert_allclose(
        resolve(*turned)[1].pixels, np.rot90(resolve(*upright)[1].pixels), atol=0.02
    )
    (a,), (b,) = (
        resolve(*where, "--point", point)[0].json["points"]
        for where, point in [(upright, "7.75,3.25"), (turned, "3.25,7.25")]
    )
    assert [(point["column"], point["row"]) for point in (a, b)] == [(2, 1), (1, 3)]
    np.testing.assert_allclose(b["kernel"]["weights"], np.rot90(a["kernel"]["weights"]), atol=1e-3)
    assert b["kernel"]["column"] == a["kernel"]["row"]


def test_chunks_depend_on_neither_order_nor_threads(resolve, scan):
    one, three = (resolve(*FIXED, "--threads", count)[1].pixels for count in (1, 3))
    np.testing.assert_array_equal(one, three)
    site = Site.of_slice(read_scan(scan)[0], Objective(), Reconstruction(), Box.of(0, 0, 16, 13))
    survey = Survey(site, Resolution(), 300.0, 5.0)
    assert len(survey.chunks) > 2
    backwards = [survey.solve(chunk) for chunk in reversed(range(len(survey.chunks)))]
    np.testing.assert_array_equal(survey.assemble(backwards[::-1]).spread.pixels.astype("f4"), one)


def test_a_volume_is_mapped_slice_by_slice(tmp_path):
    planes = [Plane(GRID, Placement((0.0, 0.0, z))) for z in (0.0, 1.0, 2.0)]
    slices = [
        Image(np.roll(phantom(), i, axis=1), plane, HU, "ct") for i, plane in enumerate(planes)
    ]
    scan, flags = tmp_path / "scan.h5", (*FIXED, "--method", "nnls", "--stride", 4)
    lzoom("simulate", save(tmp_path / "volume.nii", *slices), "-o", scan, "--preset", "sparse")
    lzoom("resolution", scan, *flags, "-o", tmp_path / "all.nii")
    lzoom("resolution", scan, *flags, "-o", tmp_path / "last.nii", "--slices", "2:3")
    volume, (last,) = read_images(tmp_path / "all.nii"), read_images(tmp_path / "last.nii")
    np.testing.assert_array_equal(volume[2].pixels, last.pixels)
    assert not np.array_equal(volume[0].pixels, last.pixels)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--size", 4000], "smaller --size"),
        (["IMAGE", "--roi", "0,0,16,13", "--factor", 16, "--tile", 0], "smaller --roi, --factor"),
        (["--point", "16,2"], "X runs from 0 to 15"),
        (["IMAGE", "--roi", "7,3,3,2", "--point", "2,2"], "X runs from 7 to 9"),
        (["--point", "3"], "give X,Y"),
        (["--point", "3,3", "--stride", 2], "give one of them"),
        (["--roi", "10,0,9,9"], "does not lie inside"),
        (["--factor", 2], "--factor needs an IMAGE"),
        (["IMAGE", "--size", 8], "--size is for a whole slice"),
        (["--confidence", 0.5, "--coverage", 0.5], "give one of them"),
        (["--coverage", 95], "between 0 and 1"),
        (["--confidence", "nan"], "between 0 and 1"),
        (["--precision", 0], "positive"),
        (["--lambda", 0], "positive"),
    ],
)
def test_bad_requests_are_refused(scan, first, tmp_path, monkeypatch, flags, message):
    monkeypatch.setattr("lzoom_cli.tasks.problems.survey.usable_memory_bytes", lambda: 16e9)
    flags = [first if flag == "IMAGE" else flag for flag in flags]
    run = lzoom("resolution", scan, *flags, "-o", tmp_path / "map.nii", expect=2)
    assert message in run.err
    assert not any(tmp_path.iterdir())


def test_mri_is_mapped_along_its_phase_and_refuses_signed_methods():
    image = Image(phantom() + 1100, PLANE, modality="mri")
    scan = mri.simulate(image, MriSimulation(coils=3, acceleration=2, calibration=8))
    site = Site.of_slice(scan, Objective(), Reconstruction(), Box.of(0, 0, 16, 13))
    lam = site.choose_lambda(Method.TV)
    result = mapped(Survey(site, Resolution(Method.TV, points=[(4, 8)]), lam, 10.0))
    low, high = result.points[0].kernel.interval
    assert 0 < high - low <= 10
    assert low == pytest.approx(1100, rel=0.1)
    assert any("own phase" in caveat for caveat in result.caveats)
    with pytest.raises(InputError, match="complex and has no sign; use --method lms"):
        Resolution.of(Question(method=Method.NNLS), scan.acquisition, is_large=False)


def test_pet_says_that_its_noise_is_approximated():
    scan = pet.simulate(Image(phantom() + 1000, PLANE, modality="pet"), PetSimulation())
    site = Site.of_slice(scan, Objective(), Reconstruction(), Box.of(0, 0, 16, 13))
    lam = site.choose_lambda(Method.NNTV)
    result = mapped(Survey(site, Resolution(points=[(4, 8)]), lam, 20.0))
    assert result.points[0].kernel.value == pytest.approx(1000, rel=0.1)
    assert any("approximated as Gaussian" in caveat for caveat in result.caveats)


def test_tiles_give_nearly_the_whole_problems_map(job):
    """At a precision that leaves spreads of half a pixel. Sharper ones read up to 8% low."""
    flags = {"factor": 2, "margin": 14, "method": "lms", "precision": 23.5, "stride": 5}
    whole, tiled = (
        lz.resolution(job.scan, job.first, (24, 20, 10, 10), tile=n, **flags) for n in (0, 8)
    )
    assert whole.spread.pixels.min() > 0
    assert tiled.spread.pixels == pytest.approx(whole.spread.pixels, rel=0.03)
    assert "tiles" in tiled.caveats[-1] and "tiles" not in " ".join(whole.caveats)


def test_a_point_in_a_box_too_large_to_invert(job):
    flags = {"factor": 2, "method": "lms", "precision": 30, "point": (28.25, 24.25), "margin": 14}
    large, tiled, whole = (
        lz.resolution(job.scan, job.first, roi, tile=tile, **flags).points[0].kernel
        for roi, tile in (((2, 2, 60, 60), None), ((24, 20, 10, 10), 8), ((24, 20, 10, 10), 0))
    )
    assert large.spread_mm == pytest.approx(whole.spread_mm, rel=0.05)
    assert tiled.interval == pytest.approx(whole.interval, abs=3)


@pytest.mark.parametrize(
    ("flags", "said"),
    [(("--method=lms",), ""), (("--method=lms", "--strength=300"), "shifts"), ((), "smoothing")],
)
def test_an_interval_that_does_not_earn_its_coverage_says_so(job, tmp_path, flags, said):
    asked = "--roi=28,24,2,2", "--factor=1", "--margin=6", "--point=28,24", "--coverage=0.95"
    run = lzoom(
        "resolution",
        job.scan,
        job.first,
        *asked,
        "--precision=60",
        *flags,
        "-o",
        tmp_path / "m.nii",
    )
    assert ("not earned" in run.out) == ("less often than stated" in run.err) == bool(said)
    assert said in run.err
