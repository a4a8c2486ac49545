"""The part of a scan on which things are decided for all."""

from collections.abc import Callable

from lzoom_cli.model.scan import Part

_LEAST_CONTRAST = 2.0
_SAMPLED_PARTS = 32


def telling_part(part: Callable[[int], Part], count: int) -> int:
    """The middle part or, if that is only air, the fullest of a sample of the rest."""
    middle = count // 2
    if count == 1 or part(middle).contrast > _LEAST_CONTRAST:
        return middle
    for step in max(1, count // _SAMPLED_PARTS), 1:
        contrast, index = max((part(i).contrast, i) for i in range(middle % step, count, step))
        if contrast > _LEAST_CONTRAST:
            return index
    return middle
