"""A scan that stays open gives what the functions give, and repeats none of their set-up."""

import gc
import io
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import PIL.Image
import pytest

import lzoom_cli as lz
from lzoom_cli.inverse import background
from lzoom_cli.inverse.fit import Fit
from lzoom_cli.tasks import open_scan
from tests.run.batch.conftest import slice_of
from tests.support import ROOT

BOX, OTHER = (6, 5, 9, 8), (14, 12, 8, 8)
BOX_MM, OTHER_MM = (5, -40, 85, 20), (-10, -20, 85, 16)
CUBES = (10, -25, 100, 16), (0, -30, 90, 12)


class Cancelled(Exception):
    pass


@pytest.fixture(scope="module")
def scan():
    return lz.simulate(lz.read(ROOT / "sample_data" / "phantom.dcm"), preset="sparse")


@pytest.fixture(scope="module")
def first(scan):
    return lz.reconstruct(scan, size=32, solver="fbp").image


@pytest.fixture(scope="module")
def stack():
    return lz.simulate([slice_of(index) for index in range(4)], views=40, bins=48)


@pytest.fixture(scope="module")
def cone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cone")
    lz.samples(folder)
    [phantom] = folder.glob("phantom-3d*")
    return lz.simulate(phantom, preset="cbct", views=24, bins=24, rows=24, pitch=4.0)


def counting(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *a, **k: calls.append(1) or function(*a, **k))
    return calls


def assert_same(one, other):
    np.testing.assert_array_equal(one.image.pixels, other.image.pixels)
    assert (one.lam, one.misfit, one.iterations) == (other.lam, other.misfit, other.iterations)


@pytest.mark.parametrize("with_image", [True, False])
def test_zooms_are_the_functions_in_any_order(scan, first, with_image):
    image = first if with_image else None
    with lz.Workspace(scan, image, factor=3) as work:
        for box in BOX_MM, OTHER_MM, BOX_MM:
            assert_same(work.zoom(roi_mm=box), lz.zoom(scan, image, roi_mm=box, factor=3))
        finer = {"roi_mm": BOX_MM, "pixel_size": 1.0}
        assert_same(work.zoom(**finer), lz.zoom(scan, image, **finer))


def test_a_sweep_and_an_assessment_are_the_functions(scan, first):
    with lz.Workspace(scan, first, factor=2) as work:
        work.zoom(OTHER)
        swept, assessed = work.sweep(BOX, steps=3), work.assess(BOX)
    for one, other in zip(swept, lz.sweep(scan, first, BOX, factor=2, steps=3), strict=True):
        assert_same(one, other)
    alone = lz.assess(scan, first, BOX, factor=2)
    np.testing.assert_array_equal(assessed.noise.pixels, alone.noise.pixels)


@pytest.mark.filterwarnings("ignore::lzoom_cli.LzoomWarning")
def test_boxes_of_a_cone_beam_are_the_functions(cone, monkeypatch):
    with lz.Workspace(cone, factor=2, lam=100) as work:
        assert work.overview.pixels.ndim == 3
        opened = counting(monkeypatch, open_scan, "open_modelled")
        zooms = [work.zoom(roi_mm=box) for box in CUBES]
        assert not opened
    for zoom, box in zip(zooms, CUBES, strict=True):
        assert_same(zoom, lz.zoom(cone, roi_mm=box, factor=2, lam=100))


def test_a_second_box_reads_nothing_and_solves_no_background(scan, first, tmp_path, monkeypatch):
    lz.write(tmp_path / "s.h5", scan)
    opened = counting(monkeypatch, open_scan, "open_modelled")
    solved = counting(monkeypatch, background, "pilot")
    with lz.Workspace(tmp_path / "s.h5", first) as work:
        work.zoom(BOX), work.zoom(OTHER, factor=2), work.sweep(BOX, steps=2)
    assert (len(opened), len(solved)) == (1, 1)


def test_its_scan_is_never_an_output(scan, first, tmp_path):
    lz.write(image := tmp_path / "first.nii", first)
    with lz.Workspace(scan, image) as work, pytest.raises(lz.InputError, match="input"):
        work.zoom(BOX, output=image, force=True)


def test_a_closed_one_says_so(scan):
    with lz.Workspace(scan) as work:
        assert work.overview.pixels.ndim == 2
    with pytest.raises(lz.InputError, match="closed"):
        work.zoom(BOX)


def test_steps_run_from_fbp_to_the_zoom(scan, first):
    with lz.Workspace(scan, first) as work:
        direct, *iterates, last = work.steps(BOX)
        assert_same(last, work.zoom(BOX))
        np.testing.assert_allclose(
            direct.image.pixels, work.zoom(BOX, solver="fbp").image.pixels, atol=1e-3
        )
    assert [step.iterations for step in iterates] == list(range(1, last.iterations + 1))
    errors = [np.std(step.image.pixels - last.image.pixels) for step in iterates]
    assert errors[0] > 3 * errors[-3] > 0 and errors[-1] < 1e-3


@pytest.mark.parametrize("coupled", [False, True])
def test_steps_of_a_stack_end_in_its_zoom(stack, coupled):
    with lz.Workspace(stack, factor=2, couple_slices=coupled) as work:
        steps = list(work.steps(roi_mm=(5, -40, 15, 20), slices="0:4"))
        assert_same(steps[-1], work.zoom(roi_mm=(5, -40, 15, 20), slices="0:4"))
    assert {step.image.pixels.shape for step in steps} == {steps[-1].image.pixels.shape}


def test_leaving_the_loop_does_no_more_work(scan, first):
    stages = []
    with lz.Workspace(scan, first, progress=lambda stage, _: stages.append(stage)) as work:
        for _ in work.steps(BOX):
            break
        assert "solving" not in stages
        assert_same(work.zoom(BOX), lz.zoom(scan, first, BOX))
    assert "solving" in stages


@pytest.mark.parametrize(
    "stage", ["initial image", "solving the background", "choosing lambda", "solving"]
)
def test_any_stage_is_cancelled_by_its_progress_and_nothing_is_spoilt(scan, stage):
    def cancel(name, share):
        if name == stage:
            raise Cancelled

    with lz.Workspace(scan) as work:
        with pytest.raises(Cancelled):
            work.zoom(roi_mm=BOX_MM, progress=cancel)
        assert_same(work.zoom(roi_mm=BOX_MM), lz.zoom(scan, roi_mm=BOX_MM))


def test_a_warning_goes_to_every_run_that_it_is_true_of_and_to_no_other(scan, first):
    wrong = replace(first, pixels=first.pixels[::-1] + 400)
    with lz.Workspace(scan, wrong) as work:
        for box in BOX, OTHER:
            with pytest.warns(lz.LzoomWarning, match="does not fit the scan"):
                assert work.zoom(box).warnings


def test_runs_in_two_threads_keep_their_own_warnings(scan, first):
    wrong, results = replace(first, pixels=first.pixels[::-1] + 400), {}
    together = threading.Barrier(2, timeout=120)

    def run(name, image):
        waiting = [together.wait]
        results[name] = lz.zoom(scan, image, BOX, progress=lambda *_: waiting and waiting.pop()())

    threads = [threading.Thread(target=run, args=a) for a in (("bad", wrong), ("good", first))]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lz.LzoomWarning)
        [thread.start() for thread in threads], [thread.join() for thread in threads]
    assert "does not fit" in results["bad"].warnings[0] and not results["good"].warnings


def test_results_and_images_draw_themselves(scan, first, stack):
    zoom = lz.zoom(scan, first, BOX)
    for value in first, zoom, zoom.image, lz.reconstruct(stack, solver="fbp"):
        picture = np.array(PIL.Image.open(io.BytesIO(value._repr_png_())).convert("L"))
        assert len(np.unique(picture)) > 50


def test_another_strength_repeats_only_the_solve(scan, first):
    stages = []
    with lz.Workspace(scan, first) as work:
        [*work.steps(BOX)]
        *_, step = work.steps(BOX, strength=2.8, progress=lambda stage, _: stages.append(stage))
        *_, other = work.steps(BOX, strength=2.8, prior="tv")
    assert "choosing lambda" not in stages
    for ours, prior in (step, None), (other, "tv"):
        theirs = lz.zoom(scan, first, BOX, strength=2.8, prior=prior)
        np.testing.assert_array_equal(ours.image.pixels, theirs.image.pixels)
        assert ours.image.record == theirs.image.record


@pytest.mark.filterwarnings("ignore")
def test_threads_and_an_overview_leave_a_focused_zoom_as_it_is():
    truth = lz.read(ROOT / "sample_data" / "phantom.dcm")
    shaken = lz.simulate(truth, views=120, bins=96, dose=1e6, shake=(1.5,))
    with lz.Workspace(shaken) as work, ThreadPoolExecutor() as pool:
        assert work.overview.pixels.any()
        zooms = [*pool.map(lambda box: work.zoom(roi_mm=box), (BOX_MM, OTHER_MM))]
    assert zooms[0].focus.applied
    for box, zoom in zip((BOX_MM, OTHER_MM), zooms, strict=True):
        np.testing.assert_array_equal(zoom.image.pixels, lz.zoom(shaken, roi_mm=box).image.pixels)
    with lz.Workspace(shaken) as work:
        blurred, *_, sharp = work.overviews()
    assert lz.compare(sharp, truth)["rmse"] < 0.9 * lz.compare(blurred, truth)["rmse"]
    assert "motion" in [finding.cause for finding in sharp.findings]


@pytest.mark.filterwarnings("ignore")
def test_the_matched_fbp_is_as_noisy_as_the_zoom_over_repeated_scans():
    truth, zooms, fbps, plains = lz.read(ROOT / "sample_data" / "phantom.dcm"), [], [], []
    for seed in range(4):
        noisy = lz.simulate(truth, views=120, bins=128, dose=1e4, seed=seed)
        with lz.Workspace(noisy, roi_mm=(0, -45, 85, 40), lam=60, focus="off") as work:
            zooms.append(work.zoom().image.pixels)
            fbps.append(work.matched_fbp().pixels)
            plains.append(work.zoom(solver="fbp").image.pixels)
    zoom, fbp, plain = (
        np.var(each, axis=0, ddof=1).mean() ** 0.5 for each in (zooms, fbps, plains)
    )
    assert fbp == pytest.approx(zoom, rel=0.2)
    assert plain != pytest.approx(zoom, rel=0.2)


def test_a_box_in_mm_may_have_three_sides(stack):
    images = lz.reconstruct(stack, size=24, solver="fbp").image
    with lz.Workspace(stack, images, solver="fbp") as work:
        for roi in (3, 5, 1, 7, 4, 2), (3, 5, 2, 4, 9, 1):
            [roi_mm] = work.boxes_mm(roi)
            assert work.zoom(roi_mm=roi_mm).image.pixels == pytest.approx(
                work.zoom(roi).image.pixels
            )


@pytest.mark.parametrize(
    "task",
    [
        lambda work, box: [*work.steps(roi=box, lam=100, iterations=2)],
        lambda work, box: work.zoom([box, BOX], lam=100, iterations=2),
        lambda work, box: work.sweep(box, lambdas=[100], iterations=2),
    ],
)
def test_a_box_is_freed_by_the_next_without_the_collector(scan, first, task):
    def fits_after(box):
        task(work, box)
        return sum(type(each) is Fit for each in gc.get_objects())

    gc.disable()
    try:
        with lz.Workspace(scan, first) as work:
            counts = [fits_after(box) for box in (BOX, OTHER) * 3]
    finally:
        gc.enable()
    assert counts[-1] == counts[1]
