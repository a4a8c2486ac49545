"""Explicit vector instructions for the projector's innermost loop.

LLVM will not vectorise a loop of table look-ups by itself. These intrinsics spell it out, in
portable IR that becomes whatever the processor has. A value here is a vector with one float64
*lane* for each image that is being projected along the same rays.
"""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

ROWS = 8
"""The image rows that one `sample` or `spread` crosses."""

_FLAGS = ("contract",)
_DOUBLE, _INT = ir.DoubleType(), ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(name=f"Lanes({count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(_DOUBLE, lanes.count))


class _Code:
    """An IR builder, with the few vector idioms that the intrinsics share."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder

    def array(self, kind: Any, value: Any) -> Any:
        return self.context.make_array(kind)(self.context, self.builder, value)

    def pointer(self, array: Any, at: Any, count: int) -> Any:
        vector = ir.VectorType(_DOUBLE, count)
        return self.builder.bitcast(self.builder.gep(array.data, [at]), vector.as_pointer())

    def load(self, array: Any, at: Any, count: int) -> Any:
        return self.builder.load(self.pointer(array, at, count), align=8)

    def pick(self, a: Any, b: Any, indices: list[int]) -> Any:
        mask = ir.Constant(ir.VectorType(_INT, len(indices)), indices)
        return self.builder.shuffle_vector(a, b, mask)

    def splat(self, scalar: Any) -> Any:
        one = self.builder.insert_element(ir.VectorType(_DOUBLE, 1)(None), scalar, _INT(0))
        return self.pick(one, one, [0] * ROWS)

    def crossings(self, signature: Any, args: Any, count: int) -> Iterator[tuple[Any, Any]]:
        """For each row: the two table cells that the line passes between, and their weights."""
        b = self.builder
        table, rows = (self.array(signature.args[i], args[i]) for i in (0, 1))
        origin, depth, weight, end = (
            self.load(rows, ir.IntType(64)(i * ROWS), ROWS) for i in range(4)
        )
        zero = ir.Constant(origin.type, [0.0] * ROWS)
        at = b.fadd(origin, b.fmul(depth, self.splat(args[2]), flags=_FLAGS), flags=_FLAGS)
        at = b.select(b.fcmp_ordered(">", at, zero), at, zero)
        at = b.select(b.fcmp_ordered("<", at, end), at, end)
        cell = b.fptosi(at, ir.VectorType(_INT, ROWS))
        right = b.fmul(b.fsub(at, b.sitofp(cell, at.type)), weight)
        left = b.fsub(weight, right)
        row_length = b.extract_value(table.shape, 1)
        for row in range(ROWS):
            column = b.zext(b.extract_element(cell, _INT(row)), row_length.type)
            index = b.add(b.mul(row_length, row_length.type(row)), column)
            pair = self.pointer(table, b.mul(index, index.type(count)), 2 * count)
            yield pair, self.pick(left, right, [row] * count + [ROWS + row] * count)


@intrinsic
def sample(typing: Any, table: Any, rows: Any, slope: Any, like: Any) -> Any:
    """`sum over r of weight[r] * table[r, clip(origin[r] + depth[r] * slope, 0, end[r])]`.

    `table` is ROWS x cells x lanes and is interpolated linearly. `rows` holds origin, depth,
    weight and end, as 4 x ROWS. `like` is any tuple with an item for each lane.
    """
    count = len(like)

    def generate(context: Any, b: Any, signature: Any, args: Any) -> Any:
        code = _Code(context, b)
        total = None
        for pair, weights in code.crossings(signature, args, count):
            term = b.fmul(b.load(pair, align=8), weights, flags=_FLAGS)
            total = term if total is None else b.fadd(total, term, flags=_FLAGS)
        halves = (code.pick(total, total, list(range(i, i + count))) for i in (0, count))
        return b.fadd(*halves)

    return Lanes(count)(table, rows, types.float64, like), generate


@intrinsic
def spread(typing: Any, table: Any, rows: Any, slope: Any, value: Any) -> Any:
    """The adjoint of `sample`: add `value` into `table` along the line."""

    def generate(context: Any, b: Any, signature: Any, args: Any) -> None:
        code = _Code(context, b)
        twice = code.pick(args[3], args[3], list(range(value.count)) * 2)
        for pair, weights in code.crossings(signature, args, value.count):
            term = b.fmul(twice, weights, flags=_FLAGS)
            b.store(b.fadd(b.load(pair, align=8), term, flags=_FLAGS), pair, align=8)

    return types.none(table, rows, types.float64, value), generate


@intrinsic
def load(typing: Any, array: Any, index: Any, like: Any) -> Any:
    """`array[index]`, for a C-contiguous array of any length x lanes."""
    count = len(like)

    def generate(context: Any, b: Any, signature: Any, args: Any) -> Any:
        code = _Code(context, b)
        return code.load(code.array(array, args[0]), b.mul(args[1], args[1].type(count)), count)

    return Lanes(count)(array, types.int64, like), generate


@intrinsic
def add_to(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """`array[index] += value`, for a C-contiguous array of any length x lanes."""

    def generate(context: Any, b: Any, signature: Any, args: Any) -> None:
        code = _Code(context, b)
        at = b.mul(args[1], args[1].type(value.count))
        pointer = code.pointer(code.array(array, args[0]), at, value.count)
        b.store(b.fadd(b.load(pointer, align=8), args[2]), pointer, align=8)

    return types.none(array, types.int64, value), generate


@intrinsic
def minus(typing: Any, left: Any, right: Any) -> Any:
    return left(left, right), lambda context, b, signature, args: b.fsub(*args)
