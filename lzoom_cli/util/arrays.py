"""Array types, and reductions whose result does not depend on the number of threads."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def inner(a: Array, b: Array) -> float:
    """The real inner product. BLAS would split the sum by thread, and round differently."""
    if np.iscomplexobj(a):
        a, b = (np.ascontiguousarray(z, np.result_type(a, b)) for z in (a, b))
        a, b = a.view(a.real.dtype), b.view(b.real.dtype)
    return float(np.einsum("i,i->", a.ravel(), b.ravel()))


def rms(a: Array) -> float:
    return (inner(a, a) / a.size) ** 0.5


def typical_level(image: Array) -> float:
    """The mean magnitude, weighted by itself: about that of tissue, however much air there is."""
    total = float(np.abs(image).sum())
    return inner(image, image) / total if total > 0 else 1.0
