import numba
import numpy as np
import pytest

from lzoom_cli.util.arrays import aligned_zeros
from lzoom_cli.util.simd import LANES, fma, interpolate, lane_numbers, splat, store


@numba.njit
def look_up(table, start, last, origins, step, out):
    for i in range(len(origins)):
        places = fma(lane_numbers(), splat(step), splat(origins[i]))
        store(out, i * LANES, interpolate(table, start, last, places, step))


@pytest.mark.parametrize("last", [1, 20, 300])
def test_a_table_is_interpolated_at_any_step(last):
    rng, table, start = np.random.default_rng(last), aligned_zeros(400), 37
    table[:] = rng.random(400)
    whole = np.arange(-3, last + 3)
    origins = np.r_[whole, whole - 1e-4, rng.uniform(-40, last, 200)].astype(np.float32)
    # The steps at which a vector's places just fill one or two vectors of cells.
    limits = np.add.outer([1, (2 * LANES - 2) / (LANES - 1)], np.linspace(-0.01, 0.01, 21))
    for step in np.r_[0, limits.ravel(), np.geomspace(0.05, 30, 40)].astype(np.float32):
        out = np.empty((len(origins), LANES), np.float32)
        look_up(table, start, last, origins, step, out)
        places = origins[:, None] + np.arange(LANES) * float(step)
        expected = np.interp(places, np.arange(last + 1), table[start : start + last + 1])
        np.testing.assert_allclose(out, expected, atol=1e-4)
