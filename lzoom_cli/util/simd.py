"""Vectors of single-precision numbers, for innermost loops that LLVM will not vectorise well.

The hard step of a 3D projector is to look up a table at evenly spaced places. Those of one vector
lie close together, so `interpolate` loads their part of the table whole and shuffles it, where a
gather would read memory once a lane. The IR is portable; x86 has one instruction for the shuffle.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, extending, types
from numba.core import cgutils, codegen
from numba.extending import models, register_model

_FEATURES = vars(config)["CPU_FEATURES"]
_FEATURES = codegen.get_host_cpu_features() if _FEATURES is None else _FEATURES
LANES = 16 if "+avx512f" in _FEATURES else 8
SPAN = 2 * LANES - 1
"""The cells of a table that one `interpolate` serves."""

# Callers leave out an intrinsic's first parameter, which its declared type does not show.
intrinsic: Callable[..., Any] = extending.intrinsic

_INT, _FLAGS = ir.IntType(32), ("contract",)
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


def _shuffle(b: Any, first: Any, second: Any, indices: Any) -> Any:
    """From two vectors end to end. Indices wrap round."""
    if LANES == 16:
        return _call(b, "llvm.x86.avx512.vpermi2var.ps.512", first, indices, second)
    if "+avx2" in _FEATURES:
        halves = [_call(b, "llvm.x86.avx2.permps", each, indices) for each in (first, second)]
        is_second = b.bitcast(b.shl(indices, _INTS([28] * LANES)), _FLOATS)
        return _call(b, "llvm.x86.avx.blendv.ps.256", *halves, is_second)
    within, halves = b.and_(indices, _INTS([LANES - 1] * LANES)), [_FLOATS(None)] * 2
    for lane in map(_INT, range(LANES)):
        values = (
            b.extract_element(each, b.extract_element(within, lane)) for each in (first, second)
        )
        halves = [b.insert_element(*pair, lane) for pair in zip(halves, values, strict=True)]
    return b.select(b.icmp_unsigned("==", within, indices), *halves)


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


@intrinsic
def interpolate(typing: Any, table: Any, start: Any, base: Any, places: Any, others: Any) -> Any:
    """`table[start + places]`, linearly, in the lanes whose place is `base` to `base + SPAN`.

    Lanes before that keep `others`, unless it is None; those after it get any of the cells.
    """

    def generate(context: Any, b: Any, signature: Any, args: Any) -> Any:
        array, start, base, places, kept = args
        cells, at = b.fptosi(places, _INTS), b.add(start, base)
        halves = [
            b.load(_pointer(context, b, table, array, b.add(at, at.type(k))), align=4)
            for k in (0, LANES)
        ]
        indices = b.sub(cells, _splat(b, b.trunc(base, _INT)))
        low, high = (
            _shuffle(b, halves[0], halves[1], b.add(indices, _INTS([k] * LANES))) for k in (0, 1)
        )
        fractions = b.fsub(places, b.sitofp(cells, _FLOATS))
        values = b.fadd(b.fmul(b.fsub(high, low), fractions, flags=_FLAGS), low, flags=_FLAGS)
        if others == types.none:
            return values
        return b.select(b.icmp_signed(">=", indices, _INTS([0] * LANES)), values, kept)

    return floats(table, types.int64, types.int64, floats, others), generate
