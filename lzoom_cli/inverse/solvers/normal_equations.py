"""A few steps of preconditioned conjugate gradients, for the inner problems of other methods."""

from collections.abc import Callable, Sequence
from functools import partial
from operator import call

import numpy as np

from lzoom_cli.model.operator import Operator
from lzoom_cli.util.arrays import Array, inner
from lzoom_cli.util.threads import parallel_map


def conjugate_steps(
    maps: Sequence[Operator],
    shift: Array | float,
    precondition: Callable[[Array], Array],
    residual: Array,
    steps: int,
) -> tuple[Array, list[Array | float]]:
    """About the x of `(sum B'B + shift) x = residual`, from zero, and with it each `B x`."""
    x, direction, before = np.zeros_like(residual), np.zeros_like(residual), np.inf
    mapped: list[Array | float] = [0.0] * len(maps)
    for remaining in reversed(range(steps)):
        scaled = precondition(residual)
        if not (size := inner(residual, scaled)):
            break
        direction, before = scaled + size / before * direction, size
        parts = parallel_map(call, [partial(each.forward, direction) for each in maps])
        length = size / (inner(direction, shift * direction) + sum(inner(p, p) for p in parts))
        x += length * direction
        mapped = [total + length * part for total, part in zip(mapped, parts, strict=True)]
        if remaining:
            back = [partial(each.adjoint, part) for each, part in zip(maps, parts, strict=True)]
            residual = residual - length * sum(parallel_map(call, back), shift * direction)
    return x, mapped
