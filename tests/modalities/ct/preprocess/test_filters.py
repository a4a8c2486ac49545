import numpy as np
import pytest
from scipy import ndimage

from lzoom_cli.modalities.ct.preprocess.filters import median_of_few, running_median


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int64])
def test_medians_are_scipys_and_numpys(dtype):
    rng = np.random.default_rng(0)
    for count in range(1, 26):
        values = (9 * rng.normal(size=(count, 3, rng.integers(30, 400)))).astype(dtype)
        np.testing.assert_array_equal(median_of_few(values), np.median(values, axis=0))
        for ends, mode in ("edge", "nearest"), ("reflect", "mirror"):
            expected = ndimage.median_filter(values, (1, 1, 2 * count - 1), mode=mode)
            np.testing.assert_array_equal(
                running_median(values, count - 1, ends), expected, strict=True
            )
