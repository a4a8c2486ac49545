"""A zoom answers to the scan, whoever made its initial image, and says where the scan is silent."""

import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import lzoom_cli as lz
from lzoom_cli.inverse import background_grid
from lzoom_cli.inverse.background import Background
from lzoom_cli.inverse.initial_image import InitialImage
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Image
from tests import cone_files, ellipsoids
from tests.phantoms import ELLIPSES, draw, sinogram_of, small_geometry
from tests.support import real_data

pytestmark = pytest.mark.filterwarnings("ignore::lzoom_cli.LzoomWarning")


def parallel(views=120, bins=128, ellipses=ELLIPSES, photons=2e4):
    geometry = small_geometry("parallel", views, bins, arc=np.pi)
    counts = np.random.default_rng(0).poisson(photons * np.exp(-sinogram_of(geometry, ellipses)))
    flags = {"pitch": geometry.pitch_mm, "center": geometry.center_bin, "flat": photons}
    return lz.import_scan(counts, geometry="parallel", arc=180, **flags)


def error(zoom, ellipses=ELLIPSES):
    return np.sqrt(np.mean((zoom.image.pixels - draw(zoom.image.plane.grid, ellipses)[0]) ** 2))


def box_mm(scan, x, y, size):
    """From the scanner's frame."""
    return *replace(scan.plane, grid=Grid.flat((1, 1), (1.0, 1.0), (y, x))).middle_mm, size


@pytest.mark.parametrize("views", [30, 240])
def test_zooms_from_six_images_agree(views):
    scan = parallel(views)
    ramp = lz.reconstruct(scan, solver="fbp", size=128).image
    images = [
        (ramp, 1),
        (lz.reconstruct(scan, solver="fbp", size=128, filter="hann"), 1),
        (lz.reconstruct(scan, solver="fbp", size=32), 4),
        (lz.reconstruct(scan, size=64), 2),
        (replace(ramp, pixels=ndimage.median_filter(ramp.pixels, 3)), 1),
    ]
    zooms = [
        lz.zoom(scan, image, tuple(np.array([48, 36, 40, 40]) // coarser), factor=coarser)
        for image, coarser in images
    ]
    plane = zooms[0].image.plane
    where = {"roi_mm": (*plane.middle_mm, plane.grid.width_mm), "pixel_size": plane.grid.pixel_mm}
    errors = [error(zoom) for zoom in (*zooms, lz.zoom(scan, **where))]
    assert max(errors) < 1.05 * min(errors)


def crack_width(image):
    """The median over the box's rows of the darkest line's full width at half its depth."""
    widths = []
    for row in image.pixels[CRACK]:
        row = ndimage.zoom(row, 8, order=1)
        at = row.argmin()
        runs = ndimage.label(row < (row[at] + np.median(row)) / 2)[0]
        widths.append(np.count_nonzero(runs == runs[at]) / 8 * image.plane.grid.pixel_mm)
    return np.median(widths)


CRACK = slice(24, 54), slice(0, 50)


def test_the_tooths_crack_is_as_narrow_from_a_full_size_fbp_as_from_no_image():
    scan = lz.import_scan(real_data("measured/tooth.h5"), pitch=1.0)
    full = lz.reconstruct(scan, solver="fbp", slices="0")
    given = lz.zoom(scan, full, (290, 270, 60, 60), factor=2, slices="0").image
    own = lz.zoom(scan, roi_mm=(*given.plane.middle_mm, 60), pixel_size=0.5, slices="0").image
    assert crack_width(given) == pytest.approx(crack_width(own), abs=0.1)
    assert crack_width(given) == pytest.approx(2.4, abs=0.2)


def test_a_box_past_the_fields_edge_stays_where_it_was_asked_for_and_is_warned_of():
    scan = parallel()
    zoom = lz.zoom(scan, roi_mm=(asked := box_mm(scan, 52, 0, 20)), pixel_size=1.0)
    np.testing.assert_allclose(zoom.image.plane.middle_mm, asked[:3], atol=1e-6)
    assert zoom.image.pixels.shape == (20, 20)
    [said] = (text for text in zoom.warnings if "lacks views" in text)
    y, x = np.mgrid[-9.5:10, 42.5:62]
    assert int(said.split("%")[0]) == pytest.approx(100 * np.mean(np.hypot(x, y) > 55), abs=5)
    assert not lz.zoom(scan, roi_mm=box_mm(scan, 30, 0, 20), pixel_size=1.0).warnings


def test_outside_the_measured_circle_a_zoom_is_no_worse_than_fbp(tmp_path):
    lz.samples(tmp_path)
    [phantom] = tmp_path.glob("phantom-3d*")
    scan = lz.simulate(phantom, preset="cbct", views=120, bins=48, rows=48, pitch=1.3125)
    with lz.Workspace(scan, roi_mm=(-5, -47, 88, 7), reference=phantom) as work:
        zoom, direct = work.zoom(), work.zoom(solver="fbp")
    assert zoom.scores["rmse"] <= direct.scores["rmse"]
    assert all("lacks views" in " ".join(each.warnings) for each in (zoom, direct))


def test_assess_says_that_a_box_lacks_views():
    scan = parallel(bins=64)
    found = lz.assess(scan, roi_mm=box_mm(scan, 52, 0, 20), pixel_size=2.0)
    assert "lacks views" in " ".join(found.caveats)


def test_a_sample_wider_than_the_field_is_named():
    scan = parallel(bins=64, ellipses=[(0.02, 0.0, 0.0, 90.0, 80.0, 0.0), *ELLIPSES[1:]])
    [said] = lz.zoom(scan, roi_mm=box_mm(scan, 10, 5, 16)).warnings
    assert "wider than the scan's field, so its values are uncertain" in said


def test_a_turntable_is_named_for_the_boxes_whose_rays_it_lies_on():
    table = (0.05, (0.0, 0.0, -22.0), (120.0, 120.0, 4.0), 0.0)
    pictures = ellipsoids.pictures(
        cone_files.DEGREES[::2], (43, 69), 2.0, 220.0, 350.0, [*ellipsoids.SOLID, table]
    )
    counts = np.random.default_rng(0).poisson(2e4 * np.exp(-pictures)).astype(np.uint16)
    with lz.Workspace(lz.import_scan(counts, flat=2e4, **cone_files.FLAGS), solver="fbp") as work:
        low, high = (" ".join(work.zoom(roi_mm=(0, 0, z, 12)).warnings) for z in (13, -12))
    assert "turntable" in low and not high


def test_a_tight_budget_is_spent_on_the_object_and_not_on_the_air(monkeypatch):
    wire = (0.05, (-27.0, 3.0, 0.0), (1.2, 1.2, 1.2), 0.0)
    solid = [(0.02, (4.0, 0.0, 0.0), (18.0, 14.0, 20.0), 0.0), wire]
    pictures = ellipsoids.pictures(np.arange(240) * 1.5, (11, 141), 1.2, 220.0, 350.0, solid)
    counts = np.random.default_rng(0).poisson(2e5 * np.exp(-pictures)).astype(np.float32)
    with warnings.catch_warnings(action="ignore"):
        part = lz.import_scan(counts, flat=2e5, **cone_files.FLAGS | {"pitch": 1.2})[0]
    box = Grid((8, 8, 8), (1.0, 1.0, 1.0))
    free = background_grid.grid_for(part, box)
    depth_mm = part.acquisition.support(part.measurements, free).size_mm[0]
    budget = 0.9 * background_grid._bytes(part, free, depth_mm)
    monkeypatch.setattr(background_grid, "MOST_BYTES", budget)
    tight = background_grid.grid_for(part, box)
    assert tight.spacing_mm == free.spacing_mm and tight.height_mm < 0.6 * free.height_mm
    assert tight.x_mm[0] < -28.2 and tight.x_mm[-1] > 22


def test_a_background_keeps_within_its_budget(monkeypatch):
    with warnings.catch_warnings(action="ignore"):
        part = lz.import_scan(cone_files.counts(), flat=cone_files.AIR, **cone_files.FLAGS)[0]
    box, blank = Grid((16, 16, 16), (1.0, 1.0, 1.0)), np.zeros(part.plane.grid.shape, np.float32)
    initial = InitialImage(part, Image(blank, part.plane, part.units.name))

    def peak():
        grid = background_grid.grid_for(part, box)
        tracemalloc.start()
        Background.solved(part, grid, False, initial)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak()  # Kernels load.
    free = peak()
    assert free <= background_grid.most_bytes(part, box)
    monkeypatch.setattr(background_grid, "MOST_BYTES", free / 2)
    assert peak() <= background_grid.most_bytes(part, box) == free / 2
