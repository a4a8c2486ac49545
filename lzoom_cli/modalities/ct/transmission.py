"""From transmitted counts to line integrals."""

import numpy as np

from lzoom_cli.inverse.likelihood import Gaussian
from lzoom_cli.util.arrays import Array


def from_counts(counts: Array, open_beam: Array | float) -> Gaussian:
    """`log(open_beam / counts)`, whose variance for photon counts is `1 / counts`.

    A ray gets no weight, and the value 0, unless both are positive and finite.
    """
    with np.errstate(all="ignore"):
        data = np.log(open_beam / np.asarray(counts, dtype=np.float64))
    usable = (counts > 0) & np.isfinite(data)
    return Gaussian(np.where(usable, data, 0.0), np.where(usable, counts, 0).astype(np.float64))
