"""Figures of images with depth."""

import tracemalloc

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from lzoom_cli.model.grid import Box
from lzoom_cli.model.image import Placement
from lzoom_cli.report.figures import ZoomView, image_figure, zoom_figure
from lzoom_cli.report.sections import Upright
from lzoom_cli.report.sweep import write_sweep_report
from tests.report.pictures import deep_image_of, deep_path_of, patches, read_png

PATIENT = {"PatientID": "7"}


@pytest.mark.parametrize(
    ("right", "down"),
    [
        ((1, 0, 0), (0, 1, 0)),
        ((-1, 0, 0), (0, 1, 0)),
        ((0, -1, 0), (1, 0, 0)),
        ((0, 1, 0), (0, 0, -1)),
        ((0, 0, 1), (-1, 0, 0)),
    ],
)
def test_a_patient_is_upright_however_the_voxels_are_stored(right, down):
    shape, spacing, middle = (5, 7, 9), (3.0, 2.0, 1.0), (10.0, 20.0, 30.0)
    steps = (np.indices(shape).transpose(1, 2, 3, 0) - (2, 3, 4)) * spacing
    lps = middle + steps @ [np.cross(right, down), down, right]
    x, y, z = (
        deep_image_of(lps[..., axis], spacing, Placement(middle, right, down)) for axis in range(3)
    )
    upright, box = Upright.of(x), Box((0, 4, 1), (1, 3, 3))
    # Across the plane; then what rises down the screen and to its right.
    for view, images in enumerate([(z, y, x), (y, z, x), (x, z, y)]):
        across, rows, columns = (upright.sections(image, box)[view] for image in images)
        at = lps[0, 5, 2, 2 - view]
        assert str(across) == f"{['Axial', 'Coronal', 'Sagittal'][view]}, {'zyx'[view]} = {at:g} mm"
        assert (across.image.pixels == at).all()
        _, dy, dx = across.image.plane.grid.spacing_mm
        assert (np.diff(rows.image.pixels, axis=0) == (-dy if view else dy)).all()
        assert (np.diff(columns.image.pixels, axis=1) == dx).all()
        inside = upright.outline(box, shape, view).slices
        for section, image in (rows, images[1]), (columns, images[2]):
            assert set(section.image.voxels[inside].flat) == set(image.voxels[box.slices].flat)


@pytest.mark.parametrize(("study", "top"), [({}, "Top of the detector"), (PATIENT, "Head")])
def test_slice_0_is_up_for_a_measured_scan_and_down_for_a_patient(tmp_path, drawn_text, study, top):
    voxels = np.full((10, 30, 40), -100.0)
    voxels[:2] = 20
    image_figure(tmp_path / "a.png", deep_image_of(voxels, (2, 1, 1), study=study), (0, 400), "")
    picture = read_png(tmp_path / "a.png")
    picture = picture[: len(picture) // 2]
    dark, light = (sorted(patches(picture, g * 255), key=lambda p: p[1]) for g in (0.25, 0.55))
    ratios = [high / wide for *_, high, wide in dark]
    assert ratios == pytest.approx([30 / 40, 16 / 40, 16 / 30], abs=0.01)
    assert [a[0] < b[0] for a, b in zip(light, dark[1:], strict=True)] == [not study] * 2
    assert any(f"{top} up" in text for text in drawn_text)


def test_a_zoom_is_cut_through_its_box_and_the_source_is_not_copied(tmp_path, drawn_text):
    source = deep_image_of(np.broadcast_to(np.float32(-100), (400, 400, 400)), study=PATIENT)
    bicubic, zoom, truth = (deep_image_of(np.full((8, 8, 8), value)) for value in (0.0, 30.0, 42.5))
    view = ZoomView(
        Box.of(240, 40, 80, 120, 80, 160),
        {"Bicubic": bicubic, "Zoom": zoom, "Reference": truth},
        {"Bicubic": 42.5, "Zoom": 12.5},
    )
    tracemalloc.start()
    zoom_figure(tmp_path / "a.png", source, [view], (0, 400))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < source.pixels.nbytes / 2

    picture = read_png(tmp_path / "a.png")
    panels = [patch for patch in patches(picture, 0.25 * 255) if patch[3] > 400]
    frames = patches(picture, (255, 184, 77), tolerance=30)
    shares = [(0.1, 0.6, 0.2, 0.3), (0.4, 0.6, 0.4, 0.3), (0.4, 0.1, 0.4, 0.2)]
    for (top, left, side, _), frame, share in zip(panels, frames, shares, strict=True):
        assert frame == pytest.approx(np.multiply(share, side) + np.array([top, left, 0, 0]), abs=5)
    assert [len(patches(picture, (0.5 + v / 400) * 255)) for v in (0, 30, 42.5)] == [3, 3, 3]
    labels = {"Axial, z = -39.5 mm", "Coronal, y = -119.5 mm", "Sagittal, x = 100.5 mm"}
    assert labels | {"RMSE 12.5 HU"} <= set(drawn_text)


def test_the_contact_sheet_has_three_sections_of_every_step(tmp_path, drawn_text):
    write_sweep_report(tmp_path, deep_path_of(), ["zoom"] * 4, "Bead", None)
    assert sum(text.startswith("λ") for text in drawn_text) == 4
    labels = {"x-y plane, z = 0 mm", "x-z plane, y = 1 mm", "y-z plane, x = 0.5 mm"}
    assert labels <= set(drawn_text)


@pytest.mark.parametrize(("right", "down"), [((1, 0, 0), (0, 1, 0)), ((0, -1, 0), (0, 0, 1))])
def test_a_beads_place_is_read_off_the_projections_axes(tmp_path, monkeypatch, right, down):
    voxels, spacing, middle = np.zeros((15, 21, 31)), (2.0, 1.0, 0.5), (10.0, -20.0, 85.0)
    voxels[3, 17, 4] = 1
    steps = np.subtract((3, 17, 4), (7, 10, 15)) * spacing
    bead = dict(zip("xyz", middle + steps @ [np.cross(right, down), down, right], strict=True))
    panels = []
    monkeypatch.setattr(
        FigureCanvasAgg, "print_png", lambda c, *_, **__: panels.extend(c.figure.axes)
    )
    image = deep_image_of(voxels, spacing, Placement(middle, right, down))
    image_figure(tmp_path / "a.png", image, (0.5, 1), "")
    assert [each.images[0].get_array().max() for each in panels] == [-0.5] * 3 + [0.5] * 3
    for panel in panels[3:]:
        values, (_, wide, high, _) = panel.images[0].get_array(), panel.images[0].get_extent()
        at = (np.argwhere(values > 0)[0] + 0.5) / values.shape * (high, wide)
        for axis, place in zip((panel.yaxis, panel.xaxis), at, strict=True):
            numbers = [float(each.get_text()) for each in axis.get_ticklabels()]
            read = np.polyval(np.polyfit(axis.get_ticklocs(), numbers, 1), place)
            assert read == pytest.approx(bead[axis.get_label_text()[0]])
