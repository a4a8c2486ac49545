"""Scans that depart from the model, and runs that go wrong."""

import warnings
from functools import cache

import numpy as np
import pytest

import lzoom_cli as lz
from lzoom_cli.inverse.cross_validation import HeldOut
from lzoom_cli.inverse.initial_image import InitialImage
from lzoom_cli.model.errors import LzoomWarning, RunError
from lzoom_cli.model.grid import Box
from lzoom_cli.model.resample import area_mean
from lzoom_cli.settings.solving import Objective, Reconstruction, Zoom
from lzoom_cli.tasks.problems.region import Region
from lzoom_cli.tasks.problems.whole import Whole
from lzoom_cli.util.arrays import rms
from tests import spoilers
from tests.phantoms import line_integrals, small_geometry
from tests.support import ROOT, lzoom

pytestmark = pytest.mark.filterwarnings("error::lzoom_cli.model.errors.LzoomWarning")

discs = cache(spoilers.discs)
GEOMETRY = small_geometry("parallel", 120, 101, arc=np.pi)
BODY = (0.02, 0, 0, 45, 45, 0)
AIR = [(0.0, *BODY[1:])]
HOLE = [BODY, (-0.04, 18, 10, 9, 9, 0)]


def spoiled(*fault, **keywords):
    with warnings.catch_warnings(action="ignore"):
        return spoilers.ct_scan(discs()[1], *fault, **keywords)


def error(result):
    image = result.image
    return rms(image.voxels - area_mean(discs()[0][None], spoilers.GRID, image.plane.grid))


def scan_of(*slices, geometry=GEOMETRY, noise=0.01):
    rays = np.stack([line_integrals(geometry, each)[:, 0] for each in slices], axis=1)
    rays += np.random.default_rng(0).normal(0, noise, rays.shape)
    told = {"geometry": "parallel", "arc": 180, "pitch": geometry.pitch_mm}
    with warnings.catch_warnings(action="ignore"):
        return lz.import_scan(rays, values="line-integrals", center=geometry.center_bin, **told)


def mean_near(image, x, y, radius):
    grid = image.plane.grid
    return image.pixels[np.hypot(grid.x_mm - x, grid.y_mm[:, None] - y) < radius].mean()


def box_near(image, x, y, side=24):
    grid = image.plane.grid
    column, row = abs(grid.x_mm - x).argmin(), abs(grid.y_mm - y).argmin()
    return int(column) - side // 2, int(row) - side // 2, side, side


def test_aliased_edges_raise_lambda_until_the_image_beats_fbp():
    scan = spoiled(spoilers.edges, 5e4)
    default, trusting = lz.reconstruct(scan), lz.reconstruct(scan, trust_model=True)
    assert error(default) < error(lz.reconstruct(scan, solver="fbp")) < error(trusting)
    assert default.lam_raised_from == trusting.lam < default.lam
    assert trusting.lam_raised_from is None


def test_edges_that_no_lambda_mends_are_named_and_the_advice_works():
    scan = spoiled(spoilers.edges, 1e6)
    with pytest.warns(LzoomWarning, match="too coarse.*--oversample"):
        lz.reconstruct(scan, keep_outliers=True)
    fbp = lz.reconstruct(scan, solver="fbp")
    assert error(lz.reconstruct(scan, oversample=2, keep_outliers=True)) < 0.7 * error(fbp)


def test_zingers_that_the_import_kept_are_left_out_of_the_fit():
    scan = spoiled(spoilers.zingers, 3e-4, keep_outliers=True)
    with pytest.warns(LzoomWarning, match="rays stand far out.*--keep-outliers"):
        result = lz.reconstruct(scan)
    clean = lz.reconstruct(spoiled())
    left_out = Whole(scan[0], Objective(), Reconstruction()).problem.fit.likelihood.weights == 0
    assert left_out[_hit(scan)].all() and not clean.outliers
    assert result.outliers == left_out.sum() < 1.5 * _hit(scan).sum()
    assert error(result) < 1.1 * error(clean)
    with warnings.catch_warnings(action="ignore"):
        kept = lz.reconstruct(scan, keep_outliers=True)
    assert not kept.outliers and error(kept) > 1.5 * error(clean)


def _hit(scan):
    return abs(scan[0].likelihood.data - spoiled()[0].likelihood.data) > 0.05


def test_a_crack_that_the_initial_image_lacks_is_no_outlier():
    geometry = small_geometry("parallel", 60, 101, arc=np.pi)
    cracked = scan_of([BODY, (-0.02, 0, 0, 12, 0.6, 0)], geometry=geometry, noise=0.002)
    with warnings.catch_warnings(action="ignore"):
        whole = lz.reconstruct(scan_of([BODY], geometry=geometry, noise=0.002), oversample=2)
        zoomed = lz.zoom(cracked, whole, box_near(whole.image, 0, 0, 30), factor=3)
    assert not zoomed.outliers
    assert mean_near(zoomed.image, 0, 0, 0.5) < 0.008


def test_a_flat_face_that_one_view_sees_edge_on_is_no_outlier():
    phantom = ROOT / "sample_data" / "phantom-3d.nii.gz"
    scan = lz.simulate(phantom, preset="cbct", bins=96, views=120)
    assert not lz.zoom(scan, roi_mm=(2, -36, 92, 16), lam=142).outliers


def test_scatter_is_named_and_the_initial_image_is_not_blamed():
    rays = line_integrals(GEOMETRY, [BODY, (0.5, 15, 5, 5, 5, 0), (0.5, -15, 0, 5, 5, 0)])[:, 0]
    counts = np.random.default_rng(0).poisson(4e4 * (np.exp(-rays) + 0.03 * (rays > 0)))
    with warnings.catch_warnings(action="ignore"):
        scan = lz.import_scan(counts, flat=4e4, geometry="parallel", arc=180, pitch=1.3)
    with pytest.warns(LzoomWarning, match="departs from the model.*scatter"):
        first = lz.reconstruct(scan, size=50)
    with pytest.warns(LzoomWarning, match="departs from the model.*scatter"):
        lz.zoom(scan, first, (22, 18, 14, 14))


def test_a_strong_prior_is_not_taken_for_a_fault_of_the_scan():
    assert lz.reconstruct(spoiled(), strength=100).misfit > 2


def test_an_mri_zoom_paints_no_lattice_on_uniform_tissue():
    with warnings.catch_warnings(action="ignore"):
        scan = spoilers.mri_scan(50 * discs()[0], snr=500, lines=64, coils=8)
    first = lz.reconstruct(scan)
    zoomed = lz.zoom(scan, first, (29, 42, 9, 9), factor=2).image.pixels
    assert rms(zoomed - 1) < min(0.005, rms(first.image.pixels[42:51, 29:38] - 1))


@pytest.mark.parametrize("ellipses", [HOLE, [(-0.02, *BODY[1:])]])
def test_negative_values_draw_a_warning_and_signed_gives_them(ellipses):
    scan = scan_of(ellipses)
    with pytest.warns(LzoomWarning, match="--signed|boundary") as heard:
        assert lz.reconstruct(scan).image.pixels.min() == 0
    assert any("--signed" in str(each.message) for each in heard)
    first = lz.reconstruct(scan, signed=True)
    zoomed = lz.zoom(scan, first, box_near(first.image, 18, 10), factor=2, signed=True)
    for result in first, zoomed:
        assert mean_near(result.image, 18, 10, 6) == pytest.approx(-0.02, abs=5e-4)


@pytest.mark.parametrize("lam", [10, 100])
def test_a_zoom_that_presses_against_zero_stays_bounded(lam):
    scan = scan_of(HOLE)
    fbp = lz.reconstruct(scan, solver="fbp").image
    box = Box.of(*box_near(fbp, 18, 10))
    region = Region(InitialImage(scan[0], fbp), box, Objective(), Zoom(factor=2))
    with pytest.warns(LzoomWarning, match="--signed"):
        result = region.solve(lam)
    assert result.converged and result.image.pixels.max() < 0.2


def test_a_run_that_diverges_fails_and_writes_nothing(tmp_path):
    with pytest.raises(RunError, match="diverged"):
        lz.reconstruct(
            scan_of([BODY]), denoiser=lambda x, sigma: 50 * x, lam=1, output=tmp_path / "x.nii"
        )
    assert not list(tmp_path.iterdir())


def test_lambda_comes_from_a_slice_that_holds_the_object():
    scan = scan_of(AIR, [BODY], *[AIR] * 5)
    result, alone = lz.reconstruct(scan, size=50), lz.reconstruct(scan, size=50, slices="1")
    assert result.lam == alone.lam
    assert abs(result.image.pixels[2:]).max() < 0.001


def test_l2_stops_near_its_minimiser_where_views_are_few():
    scan = scan_of(spoilers.DISCS, geometry=small_geometry("parallel", 20, 101, arc=np.pi))
    result = lz.reconstruct(scan, prior="l2", lam=300)
    tight = lz.reconstruct(scan, prior="l2", lam=300, tolerance=1e-6, iterations=5000)
    assert result.converged and tight.converged
    assert rms(result.image.pixels - tight.image.pixels) < 0.002 * 0.02


def test_a_denoiser_converges_only_if_it_meets_the_tolerance():
    scan = scan_of([BODY])
    with pytest.warns(LzoomWarning, match="8 rounds"):
        assert not lz.reconstruct(scan, prior="nlm", size=50, tolerance=1e-6).converged
    assert lz.reconstruct(scan, prior="nlm", size=50, tolerance=0.1).converged


def test_a_search_that_ends_at_its_boundary_warns(monkeypatch):
    error = HeldOut.error
    monkeypatch.setattr(HeldOut, "error", lambda self, lam: error(self, lam) * 0 + 1 / lam)
    with pytest.warns(LzoomWarning, match="boundary, the top"):
        lz.reconstruct(scan_of([BODY]), size=32)


@pytest.mark.parametrize(
    ("modality", "flags"),
    [
        ("ct", ["--window", "40,400"]),
        ("ct", ["--trust-model", "--lambda", "100"]),
        ("ct", ["--iterations", "50", "--prior", "nlm"]),
        ("mri", ["--units", "hu"]),
        ("mri", ["--signed"]),
    ],
)
def test_a_flag_without_effect_is_warned_of(tmp_path, modality, flags):
    with warnings.catch_warnings(action="ignore"):
        scan = scan_of([BODY]) if modality == "ct" else spoilers.mri_scan(discs()[0], lines=48)
        lz.write(tmp_path / "scan.h5", scan)
        lz.reconstruct(scan, output=tmp_path / "first.nii")
    files = tmp_path / "scan.h5", tmp_path / "first.nii", "-o", tmp_path / "zoom.nii"
    said = lzoom("zoom", *files, "--roi", "20,20,6,6", *flags).err
    assert any(flags[0] in line and "no effect" in line for line in said.splitlines())
