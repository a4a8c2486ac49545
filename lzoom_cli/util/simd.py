"""Vectors of single-precision numbers, for innermost loops that LLVM will not vectorise well.

The hard step of a 3D projector is to look up a table at evenly spaced places. Those of one vector
lie close together, so `interpolate` loads their part of the table whole and shuffles it. Where a
processor has no such shuffle, or would need many, it reads memory once a lane.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, extending, types
from numba.core import cgutils, codegen
from numba.extending import models, register_model

from lzoom_cli.util.arrays import Array
from lzoom_cli.util.jit import inlined

_FEATURES = vars(config)["CPU_FEATURES"]
_FEATURES = codegen.get_host_cpu_features() if _FEATURES is None else _FEATURES
LANES = 16 if "+avx512f" in _FEATURES else 8
_HAS_AVX2 = "+avx2" in _FEATURES
_SPAN = 2 * LANES - 1
"""The cells of a table that two vectors serve."""
_ROUNDING = 0.02
"""By which a vector's places may lie further apart than their step says."""

# Callers leave out an intrinsic's first parameter, which its declared type does not show.
intrinsic: Callable[..., Any] = extending.intrinsic

_INT, _LONG, _FLAGS = ir.IntType(32), ir.IntType(64), ("contract",)
_FLOATS, _INTS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(_INT, LANES)


class Floats(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"Floats({LANES})")


@register_model(Floats)
class _FloatsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Floats) -> None:
        super().__init__(manager, kind, _FLOATS)


floats = Floats()


def _pointer(context: Any, b: Any, kind: Any, array: Any, at: Any) -> Any:
    data = context.make_array(kind)(context, b, array).data
    return b.bitcast(b.gep(data, [at]), _FLOATS.as_pointer())


def _splat(b: Any, scalar: Any) -> Any:
    one = b.insert_element(ir.VectorType(scalar.type, LANES)(None), scalar, _INT(0))
    return b.shuffle_vector(one, one, _INTS([0] * LANES))


def _call(b: Any, name: str, *arguments: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [each.type for each in arguments])
    return b.call(cgutils.get_or_insert_function(b.module, kind, name), arguments)


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    return floats(types.float32), lambda context, b, signature, args: _splat(b, args[0])


@intrinsic
def lane_numbers(typing: Any) -> Any:
    return floats(), lambda *_: _FLOATS([float(lane) for lane in range(LANES)])


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    """From element `at` of a contiguous array, counted as if it were flat."""

    def generate(context: Any, b: Any, signature: Any, args: Any) -> Any:
        return b.load(_pointer(context, b, array, *args), align=4)

    return floats(array, types.int64), generate


@intrinsic
def store(typing: Any, array: Any, at: Any, value: Any) -> Any:
    def generate(context: Any, b: Any, signature: Any, args: Any) -> None:
        b.store(args[2], _pointer(context, b, array, *args[:2]), align=4)

    return types.none(array, types.int64, floats), generate


@intrinsic
def fma(typing: Any, left: Any, right: Any, term: Any) -> Any:
    """`left * right + term`."""

    def generate(context: Any, b: Any, signature: Any, args: Any) -> Any:
        return b.fadd(b.fmul(args[0], args[1], flags=_FLAGS), args[2], flags=_FLAGS)

    return floats(floats, floats, floats), generate


@intrinsic
def dot(typing: Any, left: Any, right: Any) -> Any:
    """Of their first eight lanes."""

    def generate(context: Any, b: Any, signature: Any, args: Any) -> Any:
        sums = b.fmul(*args)
        for count in 4, 2, 1:
            lanes = ir.VectorType(_INT, count)
            halves = (lanes([*range(start, start + count)]) for start in (0, count))
            sums = b.fadd(*(b.shuffle_vector(sums, sums, half) for half in halves))
        return b.extract_element(sums, _INT(0))

    return types.float32(floats, floats), generate


@intrinsic
def divide(typing: Any, left: Any, right: Any) -> Any:
    return floats(floats, floats), lambda context, b, signature, args: b.fdiv(*args)


@intrinsic
def rises(typing: Any, before: Any, values: Any) -> Any:
    """Each of `values` less the one before it, which for the first is the last of `before`."""

    def generate(context: Any, b: Any, signature: Any, args: Any) -> Any:
        return b.fsub(args[1], b.shuffle_vector(*args, _INTS([*range(LANES - 1, 2 * LANES - 1)])))

    return floats(floats, floats), generate


@intrinsic
def clip(typing: Any, values: Any, most: Any) -> Any:
    """To between 0 and `most`."""

    def generate(context: Any, b: Any, signature: Any, args: Any) -> Any:
        zero = _FLOATS([0.0] * LANES)
        values = b.select(b.fcmp_ordered(">", args[0], zero), args[0], zero)
        return b.select(b.fcmp_ordered("<", values, args[1]), values, args[1])

    return floats(floats, floats), generate


@inlined
def interpolate(table: Array, start: int, last: int, places: Floats, step: float) -> Floats:
    """`table[start + places]`, linearly. Places rise by `step`, and are clipped to 0 to `last`."""
    inside = clip(places, splat(last))
    first, further = _first_cell(inside), _cells_further(step)
    if LANES == 16:
        base, values = first, _from_two_vectors(table, start, first, inside)
        while further >= _SPAN and base + _SPAN <= min(first + further, last):
            base += _SPAN
            values = _from_on(base, inside, _from_two_vectors(table, start, base, inside), values)
        return values
    if _HAS_AVX2 and further < LANES:
        return _from_one_vector(table, start, first, inside)
    if _HAS_AVX2 and further < _SPAN:
        return _from_two_vectors(table, start, first, inside)
    return _lane_by_lane(table, start, 0, inside)


@inlined
def _cells_further(step: float) -> int:
    """The most by which a vector's last cell lies past its first."""
    return int(np.float32(LANES - 1) * step + np.float32(1 + _ROUNDING))


@intrinsic
def _first_cell(typing: Any, places: Any) -> Any:
    def generate(context: Any, b: Any, signature: Any, args: Any) -> Any:
        return b.zext(b.extract_element(b.fptosi(args[0], _INTS), _INT(0)), _LONG)

    return types.int64(floats), generate


@intrinsic
def _from_on(typing: Any, base: Any, places: Any, values: Any, others: Any) -> Any:
    """`values` in the lanes whose place is `base` or more, and `others` in those before."""

    def generate(context: Any, b: Any, signature: Any, args: Any) -> Any:
        return b.select(b.fcmp_ordered(">=", args[1], _splat(b, args[0])), *args[2:])

    return floats(types.float32, floats, floats, floats), generate


def _lookup(neighbours: Callable[[Any, Any, Any], list[Any]]) -> Callable[..., Any]:
    """`interpolate` by one way of getting `at[cells]` and `at[cells + 1]`, from cell `base` on."""

    @intrinsic
    def look_up(typing: Any, table: Any, start: Any, base: Any, places: Any) -> Any:
        def generate(context: Any, b: Any, signature: Any, args: Any) -> Any:
            array, start, base, places = args
            at = b.gep(context.make_array(table)(context, b, array).data, [b.add(start, base)])
            cells = b.fptosi(places, _INTS)
            low, high = neighbours(b, at, b.sub(cells, _splat(b, b.trunc(base, _INT))))
            fractions = b.fsub(places, b.sitofp(cells, _FLOATS))
            return b.fadd(b.fmul(b.fsub(high, low), fractions, flags=_FLAGS), low, flags=_FLAGS)

        return floats(table, types.int64, types.int64, floats), generate

    return look_up


def _read(b: Any, at: Any, offset: Any, kind: Any = _FLOATS) -> Any:
    return b.load(b.bitcast(b.gep(at, [offset]), kind.as_pointer()), align=4)


@_lookup
def _from_one_vector(b: Any, at: Any, cells: Any) -> list[Any]:
    return [_call(b, "llvm.x86.avx2.permps", _read(b, at, _INT(k)), cells) for k in (0, 1)]


@_lookup
def _from_two_vectors(b: Any, at: Any, cells: Any) -> list[Any]:
    first, second = (_read(b, at, _INT(k)) for k in (0, LANES))

    def shuffled(indices: Any) -> Any:
        if LANES == 16:
            return _call(b, "llvm.x86.avx512.vpermi2var.ps.512", first, indices, second)
        halves = [_call(b, "llvm.x86.avx2.permps", each, indices) for each in (first, second)]
        is_second = b.bitcast(b.shl(indices, _INTS([28] * LANES)), _FLOATS)
        return _call(b, "llvm.x86.avx.blendv.ps.256", *halves, is_second)

    return [shuffled(b.add(cells, _INTS([k] * LANES))) for k in (0, 1)]


@_lookup
def _lane_by_lane(b: Any, at: Any, cells: Any) -> list[Any]:
    """Each pair of neighbours is read as one double."""
    double = ir.DoubleType()
    pairs = ir.VectorType(double, LANES)(None)
    for lane in map(_INT, range(LANES)):
        cell = b.zext(b.extract_element(cells, lane), _LONG)
        pairs = b.insert_element(pairs, _read(b, at, cell, double), lane)
    both = b.bitcast(pairs, ir.VectorType(ir.FloatType(), 2 * LANES))
    return [b.shuffle_vector(both, both, _INTS([*range(k, 2 * LANES, 2)])) for k in (0, 1)]
