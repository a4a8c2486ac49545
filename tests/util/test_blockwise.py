"""Large arrays are worked in blocks, with the results of plain NumPy."""

import numpy as np
import pytest

from lzoom_cli.util.blockwise import mapped, summed
from lzoom_cli.util.threads import using_threads


@pytest.mark.parametrize("shape", [(3, 5, 7), (37, 211, 173), (2, 1031, 601)])
def test_blocks_change_nothing(shape):
    rng, totals = np.random.default_rng(0), []
    a, b = rng.random(shape, np.float32), rng.random((1, shape[1], 1))
    for threads in 1, 3:
        with using_threads(threads):
            np.testing.assert_array_equal(mapped(np.multiply, a, b), a * b, strict=True)
            totals.append(summed(lambda x, y: float(np.sum(x * y)), a, b))
    assert totals[0] == totals[1] == pytest.approx(np.sum(a * b), rel=1e-12)
