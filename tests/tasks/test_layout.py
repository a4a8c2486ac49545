"""A volume without a position is laid where it fits the scan."""

import numpy as np
import pytest
import tifffile

import lzoom_cli as lz
from tests import cone_files, ellipsoids

pytestmark = pytest.mark.filterwarnings("ignore::lzoom_cli.LzoomWarning")
ROI = 22, 16, 9, 6, 6, 6


def imported(solid):
    exact = ellipsoids.pictures(cone_files.DEGREES[::2], (30, 40), 3.0, 220.0, 350.0, solid)
    counts = np.random.default_rng(0).poisson(2e4 * np.exp(-exact)).astype(np.uint16)
    return lz.import_scan(counts, flat=2e4, **{**cone_files.FLAGS, "pitch": 3.0})


@pytest.fixture(scope="module")
def case():
    scan = imported(ellipsoids.SOLID)
    first = lz.reconstruct(scan, solver="fbp").image
    return scan, first.pixels, lz.zoom(scan, first, ROI, factor=2, lam=300).image


def zoomed(scan, voxels, marked, folder):
    """The zoom of the box that `marked` marks."""
    tifffile.imwrite(folder / "first.tif", np.ascontiguousarray(voxels))
    where = np.argwhere(marked)[:, ::-1]
    roi = *where.min(axis=0), *np.ptp(where, axis=0) + 1
    return lz.zoom(scan, folder / "first.tif", tuple(map(int, roi)), factor=2, lam=300)


def middle_mm(volume):
    return (volume.planes[0].middle_mm + volume.planes[-1].middle_mm) / 2


@pytest.mark.parametrize("grey", [False, True])
@pytest.mark.parametrize(
    "turn",
    [np.flipud, lambda a: np.rot90(a, axes=(1, 2)), lambda a: a[::-1].transpose(0, 2, 1)],
    ids=["upside down", "turned", "both, and mirrored"],
)
def test_a_turned_volume_gives_the_same_zoom(case, tmp_path, turn, grey):
    scan, voxels, expected = case
    marked = np.zeros(voxels.shape, bool)
    marked[9:15, 16:22, 22:28] = True
    stored = np.rint(voxels * 9e5 + 12000).astype(np.uint16) if grey else voxels.astype(np.float32)
    zoom = zoomed(scan, turn(stored), turn(marked), tmp_path)
    np.testing.assert_allclose(middle_mm(zoom.image), middle_mm(expected), atol=1e-3)
    assert lz.compare(zoom, expected)["rmse"] < 0.02 * expected.pixels.mean()
    assert "guess" not in " ".join(zoom.warnings)


def test_a_layout_that_the_data_cannot_tell_is_said_to_be_a_guess(tmp_path):
    scan = imported(puck := [(0.02, (0.0, 0.0, 0.0), (25.0, 25.0, 18.0), 0.0)])
    voxels = ellipsoids.draw(scan.plane.grid, puck).astype(np.float32)
    marked = np.zeros(voxels.shape, bool)
    marked[9:15, 16:22, 22:28] = True
    assert "guess" in " ".join(zoomed(scan, voxels, marked, tmp_path).warnings)
