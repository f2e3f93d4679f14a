"""Writes a stage as CUDA C.

Neighbouring threads take neighbouring pixels of a row, so accesses coalesce. Each thread then moves
on by the number of threads, so a grid of bounded size covers any image. Threads share nothing: each
writes its own partial sums and maxima.
"""

from functools import cache
from math import isinf

import numpy as np

from ..._convex.arrays import DType
from ..tracing.stages import Stage
from ..tracing.symbols import Node

ENTRY = "stage"
_OPERATORS = {
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "bitwise_and": "&&",
    "bitwise_or": "||",
}
_TRUTHS = ("less", "less_equal", "greater", "greater_equal", "bitwise_and", "bitwise_or", "within")
_EXTREMES = {"minimum": "<", "maximum": ">"}
_FUNCTIONS = {"absolute": "fabs", "inverse_root": "rsqrt"} | {
    name: name for name in ("sqrt", "log", "exp", "floor", "copysign")
}
_FORMS = {"negative": "-{}", "where": "{} ? {} : {}", "scalar": "scalars[{}]", "step": "step{}"}
_INFINITY = "__int_as_float(0x7f800000)"
_TEMPLATE = """\
typedef {real} real;
typedef {index} index_t;
extern "C" __global__ void {entry}(
    real* const* __restrict__ fields, const long long* __restrict__ lengths,
    const real* __restrict__ scalars, real step0, real step1, real step2, real step3,
    real* totals{handed}) {{
  const index_t threads = (index_t)gridDim.x * (index_t)blockDim.x;
  const index_t thread = (index_t)blockIdx.x * (index_t)blockDim.x + (index_t)threadIdx.x;
  {before}
  for (index_t i = thread; i < pixels; i += threads) {{
    {body}
  }}
  {after}
}}
"""


@cache
def cuda_source(stage: Stage, dtype: DType, wide: bool, handed: tuple[range, ...] = ()) -> str:
    """The kernel of a stage. `wide` gives 64-bit indices, which are slower to divide.

    It takes one more array for each run of `handed` fields.
    """
    return _Writer(stage, dtype == np.float32, handed).source(wide)


class _Writer:
    """Writes one kernel. Along axis a, `na` is the length, `sa` the stride and `pa` the pixel."""

    def __init__(self, stage: Stage, single: bool, handed: tuple[range, ...]) -> None:
        self.stage = stage
        self.handed = handed
        self.real = "float" if single else "double"
        self.suffix = "f" if single else ""
        """On literals and functions. Without it, C works in float64."""
        self.axes = range(stage.ndim)
        self.names = {item: f"v{number}" for number, item in enumerate(stage.nodes)}

    def source(self, wide: bool) -> str:
        stage, names = self.stage, self.names
        before = [f"const index_t n{a} = (index_t)lengths[{a}];" for a in self.axes]
        before += [f"const index_t s{a} = {self._product(a + 1)};" for a in self.axes]
        before += [f"const index_t pixels = {self._product(0)};"]
        # A thread without a pixel leaves these as they start, where they change no result.
        starts = ["0" for _ in stage.sums] + [f"-{_INFINITY}" for _ in stage.maxima]
        before += [f"real total{k} = {start};" for k, start in enumerate(starts)]
        body = [f"const index_t p{a} = i / s{a} % n{a};" for a in self.axes]
        for item in stage.nodes:
            kind = "bool" if item.op in _TRUTHS else "real"
            body.append(f"const {kind} {names[item]} = {self._expression(item)};")
        body += [f"fields[{field}][i] = {names[item]};" for field, item in stage.stores]
        if stage.turns > 1:
            done = f"if ({names[stage.stores[-1][1]]} == 0) break;"
            loop = f"for (int turn = 0; turn < {stage.turns}; turn++) {{"
            body = ["#pragma unroll 1", loop, *body, done, "}"]
        body += [f"total{k} += {names[item]};" for k, item in enumerate(stage.sums)]
        for k, item in enumerate(stage.maxima, len(stage.sums)):
            value = names[item]
            body.append(f"if ({value} > total{k} || {value} != {value}) total{k} = {value};")
        after = [f"totals[{k} * threads + thread] = total{k};" for k in range(len(starts))]
        return _TEMPLATE.format(
            real=self.real,
            index="long long" if wide else "int",
            entry=ENTRY,
            handed="".join(f", const real* handed{k}" for k in range(len(self.handed))),
            before="\n  ".join(before),
            body="\n    ".join(body),
            after="\n  ".join(after),
        )

    def _product(self, first: int) -> str:
        """The product of the lengths from axis `first` on."""
        return " * ".join(f"n{a}" for a in self.axes[first:]) or "1"

    def _expression(self, item: Node) -> str:
        """A node in C, in terms of the variables that hold its operands."""
        op = item.op
        args = [self.names.get(arg, arg) for arg in item.args]
        if op in _OPERATORS:
            return f"{args[0]} {_OPERATORS[op]} {args[1]}"
        if op in _EXTREMES:
            return f"{args[0]} {_EXTREMES[op]} {args[1]} ? {args[0]} : {args[1]}"
        if op in _FUNCTIONS:
            return f"{_FUNCTIONS[op]}{self.suffix}({', '.join(args)})"
        if op in _FORMS:
            return _FORMS[op].format(*args)
        if op in ("constant", "position", "within", "load", "pick"):
            text: str = getattr(self, f"_{op}")(*args)
            return text
        raise NotImplementedError(f"np.{op} has no fused form.")

    def _constant(self, value: float) -> str:
        if isinf(value):
            return _INFINITY if value > 0 else f"-{_INFINITY}"
        return repr(value) + self.suffix

    def _position(self, axis: int, offset: int) -> str:
        return f"(real)(p{self.axes[axis]} + {offset})"

    def _within(self, axis: int, first: int, last: int) -> str:
        a = self.axes[axis]
        return f"p{a} >= {first} && p{a} < n{a} - ({last})"

    def _field(self, field: int) -> str:
        """Where it starts."""
        for k, fields in enumerate(self.handed):
            if field in fields:
                return f"(handed{k} + {fields.index(field)}LL * pixels)"
        return f"fields[{field}]"

    def _load(self, field: int, offsets: tuple[int, ...]) -> str:
        """A field's value at an offset from the pixel, or zero outside the image."""
        moves = [(a, by) for a, by in enumerate(offsets) if by]
        value = f"{self._field(field)}[i" + "".join(f" + {by} * s{a}" for a, by in moves) + "]"
        inside = " && ".join(self._within(a, -by, by) for a, by in moves)
        return f"{inside} ? {value} : (real)0" if moves else value

    def _pick(self, field: int, first: int, *indices: str) -> str:
        """A table's value, at indices that are clipped to its shape."""
        place = "0"
        for at, index in enumerate(indices, first):
            # In this order a NaN becomes zero.
            low = f"{index} < (real)lengths[{at}] ? (long long){index} : lengths[{at}] - 1"
            inside = f"({index} > 0 ? ({low}) : 0)"
            place = f"({place}) * lengths[{at}] + {inside}"
        return f"{self._field(field)}[{place}]"
