"""Each trajectory is named from its vectors, and those that are not served are refused so."""

import h5py
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import lzoom_cli as lz
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.model.rays import Rays
from tests.cone_files import AIR, FLAGS, SHAPE, counts
from tests.support import lzoom

pytestmark = pytest.mark.filterwarnings("ignore::lzoom_cli.model.errors.LzoomWarning")

VIEW = np.array([[0, -220.0, 0], [0, 130, 0], [2, 0, 0], [0, 0, -2]])
TURN, ALONG = np.arange(72) * 5.0, np.linspace(-1, 1, 72)


def turned(vectors, axis, degrees):
    return vectors @ Rotation.from_euler(axis, degrees, degrees=True).as_matrix().T


def gantry(view=VIEW, degrees=TURN):
    return np.array([turned(view, "z", each) for each in degrees])


def moved(vectors, source=0.0, detector=0.0):
    vectors = np.array(np.broadcast_to(vectors, (72, 4, 3)))
    vectors[:, 0] += source
    vectors[:, 1] += detector
    return vectors


def with_still_detector(vectors):
    return np.concatenate([vectors[:, :1], moved(VIEW)[:, 1:]], axis=1)


def lying_flat(vectors):
    return np.concatenate([vectors[:, :2], moved(np.eye(4, 3, -2) * 2)[:, 2:]], axis=1)


SIDEWAYS, UPWARDS = np.outer(ALONG, [80, 0, 0]), np.outer(ALONG, [0, 0, 80])
JITTER = np.random.default_rng(0).normal(0, 0.3, (2, 72, 3))
UNSERVED = {
    "straight-sweep": [
        moved(VIEW, SIDEWAYS),
        moved(VIEW, SIDEWAYS, SIDEWAYS),
        moved(VIEW, SIDEWAYS + JITTER[0] / 3, -0.6 * SIDEWAYS),
        moved(VIEW, UPWARDS, -UPWARDS),
        turned(moved(VIEW, SIDEWAYS), "x", 90),
        gantry(degrees=20 * ALONG) / np.cos(np.radians(20 * ALONG))[:, None, None],
    ],
    "a tomosynthesis": [
        with_still_detector(gantry(degrees=25 * ALONG)),
        turned(with_still_detector(gantry(degrees=15 * ALONG)), "x", 90),
    ],
    "laminography": [
        *(gantry(turned(VIEW, "x", lean)) for lean in (15, -30, 45, 70)),
        lying_flat(gantry(turned(VIEW, "x", 55))),
        moved(gantry(), [0, 0, -127], [0, 0, 75]),
        turned(gantry(turned(VIEW, "x", 30)), "x", -30),
    ],
    "stitched": [moved(gantry(degrees=2 * TURN), *[np.outer(TURN >= 180, [0, 0, 30])] * 2)],
    "non-helical": [moved(gantry(), *[np.outer(np.cos(np.radians(2 * TURN)), [0, 0, 20])] * 2)],
}


@pytest.mark.parametrize(
    ("name", "vectors"), [(name, each) for name in UNSERVED for each in UNSERVED[name]]
)
def test_what_is_not_served_is_refused_by_name(name, vectors):
    with pytest.raises(lz.InputError, match=name):
        lz.import_scan(counts(), vectors=vectors, flat=AIR)


@pytest.mark.parametrize(
    "vectors",
    [
        moved(gantry(), *JITTER),
        moved(gantry(), [4, -3, 50], [4, -3, 50]),
        turned(gantry(), "x", 0.25),
        gantry(turned(VIEW, "x", 4)),
        gantry(turned(VIEW, "y", 8)),
        gantry(VIEW + np.outer([0, 1, 0, 0], [55, 0, 70])),
        moved(gantry(degrees=20 * ALONG), *JITTER),
    ],
    ids=["wobble", "off centre", "axis askew", "lean", "tilt", "offset detector", "short arc"],
)
def test_an_imperfect_circle_is_served(vectors):
    assert lz.import_scan(counts(), vectors=vectors, flat=AIR).facts["trajectory"] == "circular"


def test_a_piece_of_a_helix_is_still_a_helix():
    helix = ConeGeometry.of_vectors(moved(gantry(degrees=3 * TURN), UPWARDS, UPWARDS), *SHAPE)
    piece = helix.window(Rays.all(helix.shape).subset(slice(2)))
    assert helix.facts["trajectory"] == "helical" and piece.is_helical and not piece.is_circular


def test_the_command_refuses_with_exit_code_2(tmp_path):
    np.save(views := tmp_path / "views.npy", counts())
    np.savetxt(vectors := tmp_path / "v.txt", UNSERVED["laminography"][1].reshape(-1, 12))
    run = lzoom("import", views, "--vectors", vectors, "-o", tmp_path / "a.h5", expect=2)
    assert "laminography" in run.err and not (tmp_path / "a.h5").exists()


def test_a_scan_file_of_laminography_is_read_with_a_warning(tmp_path):
    lz.import_scan(counts(), flat=AIR, output=(path := tmp_path / "a.h5"), **FLAGS)
    with h5py.File(path, "r+") as file:
        file["lzoom/cone/vectors"][:] = UNSERVED["laminography"][1].reshape(-1, 12)
    with pytest.warns(lz.LzoomWarning, match="it is a laminography scan"):
        assert lz.read(path)[0].measurements.shape == (72, *SHAPE)
