"""A cone beam's axis and tilt, and the checks of its geometry, against analytic projections."""

import numpy as np
import pytest

from tests.cone_files import AIR, FLAGS, counts, imported
from tests.ellipsoids import SOLID, pictures

WIDE = [(0.015, (2, -1, 0), (60, 50, 300), 0.3)] + [
    (0.03, (18 * np.cos(z / 14), 18 * np.sin(z / 14), z), (3, 3, 3), 0) for z in range(-32, 33, 8)
]
"""Longer and wider than the field, with a spiral of beads that leans in every view."""
FINE = {**FLAGS, "pitch": 1.0, "center_row": 41.0, "flat": AIR}


def scanned(solid, arc, center, tilt_deg, curved=False):
    angles = np.arange(100) * arc / 100
    data = pictures(angles, (90, 128), 1, 220, 350, solid, center, 41, None, tilt_deg, 0, curved, 1)
    return np.random.default_rng(0).poisson(AIR * np.exp(-data)).astype(np.uint16)


@pytest.mark.parametrize(
    ("solid", "arc", "center", "tilt_deg"),
    [
        (SOLID, 360, 66.3, 3.0),
        (SOLID, 220, 61.6, -0.8),
        (SOLID, 360, 25.4, 0.6),
        (WIDE, 360, 65, -1),
    ],
    ids=["turn", "short", "offset", "wide"],
)
def test_the_axis_and_the_tilt_are_found(solid, arc, center, tilt_deg):
    scan, said = imported(scanned(solid, arc, center, tilt_deg), **FINE | {"arc": arc})
    assert scan.facts["center_bin"] == pytest.approx(center, abs=0.1)
    assert scan.facts["detector_tilt_deg"] == pytest.approx(tilt_deg, abs=0.05)
    assert "poorly" not in said


def test_a_curved_detector_has_an_axis_and_no_tilt():
    scan, _ = imported(scanned(SOLID, 360, 58.7, 0, True), **FINE | {"geometry": "cone-curved"})
    assert scan.facts["center_bin"] == pytest.approx(58.7, abs=0.1)
    assert scan.facts["detector_tilt_deg"] == 0


def test_a_ball_shows_no_tilt():
    scan, said = imported(scanned([(0.02, (0, 0, 0), (20, 20, 20), 0)], 360, 62.2, 1), **FINE)
    assert scan.facts["center_bin"] == pytest.approx(62.2, abs=0.1)
    assert scan.facts["detector_tilt_deg"] == 0 and "do not show the detector's tilt" in said


@pytest.mark.parametrize(
    ("keywords", "advice"),
    [
        ({"clockwise": True}, "try without --clockwise"),
        ({"axis": "horizontal"}, "try --axis vertical"),
        ({"arc": 180}, "try --arc 360"),
        ({"arc": 120}, "--center` sets it"),
        ({"center": 31}, "check --center"),
    ],
)
def test_a_wrong_geometry_is_warned_of(keywords, advice):
    assert advice in imported(counts(), flat=AIR, **FLAGS | keywords)[1]
