"""Compiles a stage into a vectorised kernel for one row of pixels.

The loop is written in LLVM's vector types, as a Numba intrinsic. Numba's own loops vectorise
only while LLVM can prove that a handful of arrays do not overlap, and a stage has dozens.

A row is one position on one axis, which is not the last, with all of the other axes.
Fields are plain C-ordered arrays with no ghost cells: vectors within reach of a border use masked
loads and stores, and all others run a copy of the code that has no border cases.
"""

import hashlib
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import cache
from math import inf
from typing import NamedTuple, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.ccallback import CFunc
from numba.core.codegen import get_host_cpu_features
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from ..._convex.arrays import DType
from ..tracing.stages import Stage
from ..tracing.symbols import Node
from .kernel_cache import compiled_callback
from .wavefront import Intrinsic

ROW_KERNEL = types.void(*[types.intp] * 6)
"""The row's number, then the addresses of: field addresses, lengths, scalars, step, totals.

The totals are the row's own sums and then its maxima, in float64, which the kernel updates.
"""

# Fused multiply-adds and reciprocals, but infinities keep their meaning.
_FLAGS = ("contract", "arcp", "nsz")
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_COMPARISONS = {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">="}
_LOGIC = {"bitwise_and": "and_", "bitwise_or": "or_"}
_EXTREMES = {"minimum": "<", "maximum": ">"}
_FUNCTIONS = {"absolute": "fabs"} | {n: n for n in ("sqrt", "log", "exp", "floor", "copysign")}
_INDEX = cgutils.intp_t
_LANE = ir.IntType(32)

_Mask: TypeAlias = ir.Value | None
"""A truth value for each lane, or one for all. None holds in every lane."""


class _Table(NamedTuple):
    """Where a field that `pick` reads starts, and its length along each axis."""

    address: ir.Value
    lengths: list[ir.Value]


_Invariants: TypeAlias = dict[Node, ir.Value | _Table]
"""What is the same at every pixel: numbers, the origins of loads, and tables."""

_WANTED: dict[int, tuple[Stage, DType, int]] = {}
"""What each kernel is made from, by its digest."""


@intrinsic(prefer_literal=True)
def _write_row(
    typing: Context, digest: types.IntegerLiteral, arguments: types.BaseTuple
) -> Intrinsic:
    """Stands for the whole body of the kernel with that digest."""
    stage, dtype, axis = _WANTED[digest.literal_value]

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        _RowWriter(builder, stage, dtype, *cgutils.unpack_tuple(builder, args[1])).write(axis)
        return context.get_dummy_value()

    return types.void(digest, arguments), emit


@cache
def row_kernel(stage: Stage, dtype: DType, axis: int) -> CFunc:
    """The compiled kernel, a `numba.cfunc` of signature `ROW_KERNEL`."""
    text = repr((stage.listing(), dtype.str, axis))
    digest = int.from_bytes(hashlib.sha256(text.encode()).digest()[:8]) >> 1
    _WANTED[digest] = stage, dtype, axis

    def kernel(row: int, fields: int, shape: int, scalars: int, step: int, totals: int) -> None:
        _write_row(digest, (row, fields, shape, scalars, step, totals))

    # The machine code's symbols are named after this, and those of two kernels must differ.
    kernel.__qualname__ = f"kernel_{digest:x}"
    return compiled_callback(ROW_KERNEL, kernel)


@cache
def _features() -> list[str]:
    """The instruction sets that Numba compiles for, such as "+avx"."""
    features = numba.config.CPU_FEATURES
    if features is None:
        features = get_host_cpu_features()  # Without AVX, where Numba has turned that off.
    return str(features).split(",")


class _RowWriter:
    """Writes the LLVM code of one row kernel."""

    def __init__(
        self, builder: ir.IRBuilder, stage: Stage, dtype: DType, row: ir.Value, *addresses: ir.Value
    ) -> None:
        self.b = builder
        self.stage = stage
        self.row = row
        self.itemsize = dtype.itemsize
        self.real = ir.FloatType() if dtype == np.float32 else ir.DoubleType()
        vector_bytes = 64 if "+avx512f" in _features() else 32
        self.lanes = vector_bytes // dtype.itemsize
        self.vector = ir.VectorType(self.real, self.lanes)
        self.suffix = f"v{self.lanes}f{8 * dtype.itemsize}"
        self.fields, self.lengths, scalars, step, self.totals = addresses
        self.shape = [self._read(self.lengths, _INDEX, axis) for axis in range(stage.ndim)]
        self.numbers = {"scalar": scalars, "step": step}
        self.position: list[ir.Value] = []
        self.sums: list[ir.Value] = []
        """Each points to a vector that accumulates along a line, as do the `maxima`."""
        self.maxima: list[ir.Value] = []

    def write(self, row_axis: int) -> None:
        """The loops over all axes but `row_axis` and the last, around the code for a line."""
        b, stage = self.b, self.stage
        # Read before the loops: LLVM cannot know that their stores leave these tables alone.
        fixed = {n: self._fixed(n) for n in stage.nodes if n.op in (*self.numbers, "load", "pick")}
        targets = [self._origin(field, (0,) * stage.ndim) for field, _ in stage.stores]
        with ExitStack() as loops:
            self.position = [
                self.row if axis == row_axis else loops.enter_context(cgutils.for_range(b, n)).index
                for axis, n in enumerate(self.shape[:-1], -stage.ndim)
            ]
            self.sums = [cgutils.alloca_once_value(b, self._constant(0)) for _ in stage.sums]
            self.maxima = [cgutils.alloca_once_value(b, self._constant(-inf)) for _ in stage.maxima]
            self._write_line(fixed, targets)
            for i, total in enumerate(self.sums):
                self._reduce_into_total(i, b.load(total), b.fadd)
            for i, greatest in enumerate(self.maxima, len(self.sums)):
                self._reduce_into_total(i, b.load(greatest), self._greater_or_nan)

    def _write_line(self, fixed: _Invariants, targets: list[ir.Value]) -> None:
        """The loop along the last axis. A vector is plain if no border is within its reach."""
        b, stage = self.b, self.stage
        length = self.shape[-1]
        reach = _INDEX(stage.reach[-1])
        lanes = _INDEX(self.lanes)
        last_plain = b.sub(b.sub(length, reach), lanes)
        for axis in range(-stage.ndim, -1):
            inside = self._row_within(axis, stage.reach[axis], stage.reach[axis])
            last_plain = b.select(inside, last_plain, _INDEX(-1))
        with cgutils.for_range_slice(b, _INDEX(0), length, lanes) as (x, _):
            plain = b.and_(b.icmp_signed(">=", x, reach), b.icmp_signed("<=", x, last_plain))
            with b.if_else(plain, likely=True) as branches:
                for branch, at_border in zip(branches, (False, True), strict=True):
                    with branch:
                        self._write_vector(x, fixed, targets, at_border)

    def _write_vector(
        self, x: ir.Value, fixed: _Invariants, targets: list[ir.Value], at_border: bool
    ) -> None:
        """Evaluate, store and accumulate the stage for the pixels from `x` on."""
        b = self.b
        place = self._flat([*self.position, x])
        values = self._evaluate(x, place, fixed, at_border)
        live = self._lanes_within(x, 0, 0) if at_border else None
        for target, (_, item) in zip(targets, self.stage.stores, strict=True):
            self._store(values[item], b.gep(target, [place]), live)
        for total, item in zip(self.sums, self.stage.sums, strict=True):
            part = self._operate("where", [live, values[item], self._constant(0)])
            b.store(b.fadd(b.load(total), part), total)
        for greatest, item in zip(self.maxima, self.stage.maxima, strict=True):
            part = self._operate("where", [live, values[item], self._constant(-inf)])
            b.store(self._greater_or_nan(b.load(greatest), part), greatest)

    def _evaluate(
        self, x: ir.Value, place: ir.Value, fixed: _Invariants, at_border: bool
    ) -> dict[Node, ir.Value]:
        """The vector of each node. `place` is the flat index of the first lane's pixel."""
        values: dict[Node, ir.Value] = {}
        for item in self.stage.nodes:
            if item.op == "load":
                pointer = self.b.gep(fixed[item], [place])
                mask = self._neighbour_exists(x, item.args[1]) if at_border else None
                value = self._load(pointer, mask)
            elif item.op == "within":
                value = self._within(x, *item.args) if at_border else None
            elif item.op == "position":
                value = self._position(x, *item.args)
            elif item.op == "pick":
                value = self._pick(fixed[item], [values[arg] for arg in item.args[2:]])
            elif item.op == "constant":
                value = self._constant(item.args[0])
            elif item in fixed:
                value = fixed[item]
            else:
                value = self._operate(item.op, [values[arg] for arg in item.args])
            values[item] = value
        return values

    def _operate(self, op: str, args: list[ir.Value]) -> ir.Value:
        """One operation, by its name in NumPy, in each lane."""
        b = self.b
        if op in _ARITHMETIC:
            return getattr(b, _ARITHMETIC[op])(*args, flags=_FLAGS)
        if op in _COMPARISONS:
            return b.fcmp_ordered(_COMPARISONS[op], *args)
        if op in _LOGIC:
            return getattr(b, _LOGIC[op])(*args)
        if op in _EXTREMES:
            return b.select(b.fcmp_ordered(_EXTREMES[op], *args), *args)
        if op in _FUNCTIONS:
            return self._call(f"llvm.{_FUNCTIONS[op]}.{self.suffix}", self.vector, args)
        if op == "inverse_root":
            return self._inverse_root(args[0])
        if op == "negative":
            return b.fneg(args[0])
        if op == "where":
            # No mask stands for one that holds in every lane.
            return args[1] if args[0] is None else b.select(*args)
        raise NotImplementedError(f"np.{op} has no fused form.")

    def _inverse_root(self, value: ir.Value) -> ir.Value:
        """1 / √v. In float32 on x86, an estimate g and one Newton step, g · (3 − v g²) / 2.

        A root and a division cost more.
        """
        if self.suffix == "v16f32":
            args = [value, self._constant(0), ir.IntType(16)(-1)]
            guess = self._call("llvm.x86.avx512.rsqrt14.ps.512", self.vector, args)
        elif self.suffix == "v8f32" and "+avx" in _features():
            guess = self._call("llvm.x86.avx.rsqrt.ps.256", self.vector, [value])
        else:
            return self._operate("divide", [self._constant(1), self._operate("sqrt", [value])])

        def times(a: ir.Value, b: ir.Value) -> ir.Value:
            return self._operate("multiply", [a, b])

        error = self._operate("subtract", [self._constant(3), times(times(value, guess), guess)])
        return times(times(self._constant(0.5), guess), error)

    def _fixed(self, item: Node) -> ir.Value | _Table:
        """The part of a leaf that is the same at every pixel."""
        if item.op == "load":
            return self._origin(*item.args)
        if item.op == "pick":
            field, first = item.args[:2]
            places = range(first, first + self.stage.ndim)
            lengths = [self._read(self.lengths, _INDEX, place) for place in places]
            return _Table(self._read(self.fields, _INDEX, field), lengths)
        return self._splat(self._read(self.numbers[item.op], self.real, item.args[0]))

    def _flat(self, indices: list[ir.Value]) -> ir.Value:
        """The place of a pixel in a C-ordered field."""
        flat = _INDEX(0)
        for index, length in zip(indices, self.shape, strict=True):
            flat = self.b.add(self.b.mul(flat, length), index)
        return flat

    def _origin(self, field: int, offsets: tuple[int, ...]) -> ir.Value:
        """A pointer to the first pixel's neighbour, which may lie outside the field."""
        base = self.b.inttoptr(self._read(self.fields, _INDEX, field), self.real.as_pointer())
        return self.b.gep(base, [self._flat(list(map(_INDEX, offsets)))])

    def _neighbour_exists(self, x: ir.Value, offsets: tuple[int, ...]) -> ir.Value:
        """The lanes whose neighbour at these offsets is inside the image."""
        mask = self._lanes_within(x, -offsets[-1], offsets[-1])
        for axis, by in enumerate(offsets[:-1], -len(offsets)):
            if by:
                mask = self.b.select(
                    self._row_within(axis, -by, by), mask, ir.Constant(mask.type, None)
                )
        return mask

    def _position(self, x: ir.Value, axis: int, offset: int) -> ir.Value:
        """Each lane's index along an axis, plus `offset`."""
        here = self._splat(self.b.sitofp([*self.position, x][axis], self.real))
        if axis == -1:
            lanes = [float(offset + lane) for lane in range(self.lanes)]
        else:
            lanes = [float(offset)] * self.lanes
        return self.b.fadd(here, ir.Constant(self.vector, lanes))

    def _pick(self, table: _Table, indices: list[ir.Value]) -> ir.Value:
        """Gather a table's values, at indices that are clipped to its shape."""
        b = self.b
        address, lengths = table
        wide = ir.VectorType(_INDEX, self.lanes)
        place = self._splat(address)
        stride = _INDEX(self.itemsize)
        for length, index in zip(lengths[::-1], indices[::-1], strict=True):
            # In this order a NaN, as in a lane beyond the row's end, becomes zero.
            index = self._operate("maximum", [index, self._constant(0)])
            last = self._splat(b.sitofp(b.sub(length, _INDEX(1)), self.real))
            index = b.fptosi(self._operate("minimum", [index, last]), wide)
            place = b.add(place, b.mul(index, self._splat(stride)))
            stride = b.mul(stride, length)
        result = ir.Constant(self.vector, ir.Undefined)
        for lane in map(_LANE, range(self.lanes)):
            pointer = b.inttoptr(b.extract_element(place, lane), self.real.as_pointer())
            result = b.insert_element(result, b.load(pointer), lane)
        return result

    def _within(self, x: ir.Value, axis: int, first: int, last: int) -> ir.Value:
        """Whether first ≤ position < length − last along an axis."""
        if axis == -1:
            return self._lanes_within(x, first, last)
        return self._row_within(axis, first, last)

    def _row_within(self, axis: int, first: int, last: int) -> ir.Value:
        """`_within` for any axis but the last, where all lanes agree."""
        b = self.b
        here = self.position[axis + 1]
        end = b.sub(self.shape[axis], _INDEX(last))
        return b.and_(b.icmp_signed(">=", here, _INDEX(first)), b.icmp_signed("<", here, end))

    def _lanes_within(self, x: ir.Value, first: int, last: int) -> ir.Value:
        """`_within` for the last axis."""
        b = self.b
        lanes = ir.Constant(ir.VectorType(_LANE, self.lanes), list(range(self.lanes)))
        low, high = (
            self._splat(b.trunc(b.sub(limit, x), _LANE))
            for limit in (_INDEX(first), b.sub(self.shape[-1], _INDEX(last)))
        )
        return b.and_(b.icmp_signed(">=", lanes, low), b.icmp_signed("<", lanes, high))

    def _load(self, pointer: ir.Value, mask: _Mask) -> ir.Value:
        pointer = self.b.bitcast(pointer, self.vector.as_pointer())
        if mask is None:
            return self.b.load(pointer, align=self.itemsize)
        args = [pointer, _LANE(self.itemsize), mask, self._constant(0)]
        return self._call(f"llvm.masked.load.{self.suffix}.p0", self.vector, args)

    def _store(self, value: ir.Value, pointer: ir.Value, mask: _Mask) -> None:
        pointer = self.b.bitcast(pointer, self.vector.as_pointer())
        if mask is None:
            self.b.store(value, pointer, align=self.itemsize)
        else:
            args = [value, pointer, _LANE(self.itemsize), mask]
            self._call(f"llvm.masked.store.{self.suffix}.p0", ir.VoidType(), args)

    def _greater_or_nan(self, old: ir.Value, new: ir.Value) -> ir.Value:
        """max(old, new), or NaN if either is."""
        b = self.b
        wins = b.or_(b.fcmp_ordered(">", new, old), b.fcmp_unordered("uno", new, new))
        return b.select(wins, new, old)

    def _reduce_into_total(
        self, index: int, vector: ir.Value, combine: Callable[[ir.Value, ir.Value], ir.Value]
    ) -> None:
        """Combine the lanes pairwise, and then with one of the row's totals, in float64."""
        b = self.b
        double = ir.DoubleType()
        lanes = [b.extract_element(vector, _LANE(lane)) for lane in range(self.lanes)]
        while len(lanes) > 1:
            half = len(lanes) // 2
            lanes = [combine(p, q) for p, q in zip(lanes[:half], lanes[half:], strict=True)]
        place = b.gep(b.inttoptr(self.totals, double.as_pointer()), [_INDEX(index)])
        b.store(combine(b.load(place), b.fpext(lanes[0], double)), place)

    def _read(self, address: ir.Value, kind: ir.Type, index: int) -> ir.Value:
        """Entry `index` of the array of that type at `address`."""
        b = self.b
        return b.load(b.gep(b.inttoptr(address, kind.as_pointer()), [_INDEX(index)]))

    def _constant(self, value: float) -> ir.Value:
        return ir.Constant(self.vector, [float(value)] * self.lanes)

    def _splat(self, value: ir.Value) -> ir.Value:
        """A vector with this value in each lane."""
        empty = ir.Constant(ir.VectorType(value.type, self.lanes), ir.Undefined)
        zeros = ir.Constant(ir.VectorType(_LANE, self.lanes), None)
        return self.b.shuffle_vector(self.b.insert_element(empty, value, _LANE(0)), empty, zeros)

    def _call(self, name: str, returns: ir.Type, args: list[ir.Value]) -> ir.Value:
        kind = ir.FunctionType(returns, [arg.type for arg in args])
        return self.b.call(cgutils.get_or_insert_function(self.b.module, kind, name), args)
