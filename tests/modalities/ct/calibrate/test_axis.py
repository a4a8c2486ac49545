"""The axis of exact sinograms of ellipses."""

from dataclasses import replace

import numpy as np
import pytest

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.calibrate.axis import find_axis
from lzoom_cli.modalities.ct.preprocess.defects import dead_bins
from tests.measured_files import random_ellipses
from tests.phantoms import BEAMS, sinogram_of, small_geometry


def plain(data):
    return Gaussian(data, np.ones_like(data))


@pytest.mark.parametrize("beam", BEAMS)
@pytest.mark.parametrize(
    ("views", "arc_deg", "size", "offset"),
    [
        (180, 360, 1, 9),
        (91, -360, 1, 9),
        (90, 180, 1, 9),
        (115, 230, 1, 9),
        (120, 180, 2.2, 9),
        (180, 360, 1, 70),
    ],
)
def test_the_axis_is_found_to_a_tenth_of_a_bin(beam, views, arc_deg, size, offset):
    rng = np.random.default_rng(views + offset)
    for side in (-1, 1):
        shift = side * rng.uniform(0.7, 1) * offset
        geometry = small_geometry(beam, views, 161, shift, np.radians(arc_deg))
        data = sinogram_of(geometry, random_ellipses(rng, size), samples=4)
        axis = find_axis(replace(geometry, center_bin=80.0), plain(data))
        assert axis.center_bin == pytest.approx(geometry.center_bin, abs=0.1)
        assert axis.is_clear
        assert not dead_bins(data).any()


def test_the_axis_of_a_small_far_object_in_few_views():
    geometry = small_geometry("parallel", 30, 725, 11.3, np.pi)
    data = sinogram_of(geometry, [(0.05, 25, 20, 8, 5, 0.3), (0.1, 28, 22, 2, 1, 0)], 1)
    assert find_axis(geometry, plain(data)).center_bin == pytest.approx(373.3, abs=0.1)
