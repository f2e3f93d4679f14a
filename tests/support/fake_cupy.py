"""A CuPy that needs no GPU, and is as strict as the real one.

Its arrays refuse to mix with NumPy's. Its kernels are the real CUDA source, compiled for the host
and run one thread after another. It records each call, for a comparison with the real CuPy, and
counts what would take a real device's time.
"""

import ctypes
import re
import subprocess
import tempfile
import threading
from collections import Counter
from contextlib import contextmanager
from functools import cache, partial
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.lib.mixins import NDArrayOperatorsMixin

CALLED = set()
"""The name, the number of positional arguments and the keywords of each call."""
SOURCES = set()
"""The source of each kernel that was launched."""
DEVICE = SimpleNamespace(order="forward", free=2**33, largest=2**33, largest_fft=2**33, count=1)
"""The order of its threads, its free bytes, those of its largest upload and FFT, and how many."""
COUNTS = Counter()
"""Launches, FFTs, waits for the device, and uploads and downloads with their bytes.

A few numbers, such as a kernel's arguments or a check's sums, are no upload or download.
"""
_FEW_BYTES = 512
_THREAD = threading.local()
"""As in CUDA, each thread has its own current device, which starts as the first."""
_SHAPED_BY_DATA = {"argwhere", "flatnonzero", "nonzero", "unique"}
"""To allocate their results, the host waits for a count. So it does for an index that is a mask."""
_UFUNC_KEYWORDS = {"out", "dtype", "casting"}
_NO_SUCH_KEYWORDS = {"where", "initial", "like", "subok", "workers"}
_EXCEPTIONS = {"cupy.copyto": {"where"}}

# To parse <math.h> takes g++ several times as long as to compile a kernel.
_SHIM = """
extern "C" {{
float fabsf(float), sqrtf(float), logf(float), expf(float), floorf(float), copysignf(float, float);
double fabs(double), sqrt(double), log(double), exp(double), floor(double);
double copysign(double, double);
}}
#define __global__
#define __int_as_float(bits) __builtin_inff()
#define rsqrtf(x) (1 / sqrtf(x))
#define rsqrt(x) (1 / sqrt(x))
static thread_local struct {{ unsigned x; }} gridDim, blockDim, blockIdx, threadIdx;
{source}
extern "C" void launch(unsigned blocks, unsigned threads, unsigned* order, real** fields,
    long long* lengths, real* scalars, real a, real b, real c, real d, real* totals{handed}) {{
  gridDim.x = blocks, blockDim.x = threads;
  for (unsigned i = 0; i < blocks * threads; i++) {{
    blockIdx.x = order[i] / threads, threadIdx.x = order[i] % threads;
    stage(fields, lengths, scalars, a, b, c, d, totals{passed});
  }}
}}
"""


class OutOfMemoryError(MemoryError):
    pass


class CuFFTError(RuntimeError):
    def __init__(self, result):
        super().__init__("CUFFT_ALLOC_FAILED")
        self.result = result


def _current():
    return getattr(_THREAD, "device", 0)


class Device:
    def __init__(self, number):
        assert 0 <= number < DEVICE.count
        self.id = number

    def __enter__(self):
        self._before, _THREAD.device = _current(), self.id

    def __exit__(self, *_):
        _THREAD.device = self._before


@contextmanager
def counting():
    """Gives a counter of what happens within."""
    before, found = COUNTS.copy(), Counter()
    yield found
    found.update(COUNTS - before)


def _transfer(direction, values):
    if values.nbytes > _FEW_BYTES:
        COUNTS.update({direction: 1, f"{direction} bytes": values.nbytes})


def _record(name, args, keywords):
    CALLED.add((name, len(args), tuple(sorted(keywords))))


def _inner(value):
    """The NumPy arrays within device arrays. A host array among them is refused."""
    if isinstance(value, np.ndarray) and value.ndim:
        raise TypeError("A host array was mixed with a device array.")
    if isinstance(value, list | tuple):
        return type(value)(map(_inner, value))
    if not isinstance(value, ndarray):
        return value
    if value.device.id != _current():
        raise ValueError("The device where the array resides is different from the current device.")
    return value.values


def _outer(value):
    """What NumPy gave, as device arrays."""
    if isinstance(value, tuple) and not all(isinstance(item, int) for item in value):
        return tuple(map(_outer, value))
    return ndarray(value) if isinstance(value, np.ndarray | np.generic) else value


def _forward(name, function, *args, **keywords):
    """Have NumPy or SciPy do what the CuPy function of that name would."""
    _record(name, args, keywords)
    if lacking := (_NO_SUCH_KEYWORDS - _EXCEPTIONS.get(name, set())) & keywords.keys():
        raise TypeError(f"{name} got an unexpected keyword argument {min(lacking)!r}")
    if name.endswith("_like") and keywords.get("shape") == ():  # CuPy takes that for no shape.
        del keywords["shape"]
    args = _inner(args)
    result = function(*args, **{k: _inner(v) for k, v in keywords.items()})
    if ".fft." in name:
        if max(args[0].nbytes, result.nbytes) > DEVICE.largest_fft:
            raise CuFFTError(2)
        COUNTS["ffts"] += 1
        if keywords.get("overwrite_x") and args[0].flags.writeable:
            result = result.copy()
            args[0][...] = np.nan
    elif name.endswith((".tolist", ".item")):
        COUNTS["waits"] += 1
    elif name.rpartition(".")[2] in _SHAPED_BY_DATA:
        COUNTS.update(["launches", "waits"])
    elif "out" in keywords or not (_is_view(result, args) or "empty" in name):
        COUNTS["launches"] += 1
    return _outer(result)


def _is_view(result, args):
    if not isinstance(result, np.ndarray | np.generic):
        return True
    return any(isinstance(a, np.ndarray) and np.may_share_memory(a, result) for a in args)


def _masks_in(index):
    parts = index if isinstance(index, tuple) else (index,)
    return sum(isinstance(part, ndarray) and part.values.dtype == bool for part in parts)


def _upload(name, values, *args, **keywords):
    """`cupy.asarray`, the one way from the host to the device."""
    _record(name, (values, *args), keywords)
    if isinstance(values, ndarray):
        return ndarray(np.asarray(values.values, *args, **keywords))
    _transfer("uploads", np.asarray(values))
    if np.asarray(values).nbytes > DEVICE.largest:
        raise OutOfMemoryError("out of memory")
    return ndarray(np.array(values, *args, **keywords))


class ndarray(NDArrayOperatorsMixin):  # noqa: N801
    __module__ = "cupy"
    __slots__ = ("device", "values")

    def __init__(self, values):
        self.values, self.device = np.asarray(values), Device(_current())

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __array_ufunc__(self, ufunc, method, *args, **keywords):
        if method != "__call__" or keywords.keys() - _UFUNC_KEYWORDS:
            raise TypeError(f"CuPy's {ufunc.__name__} has no {method} with {sorted(keywords)}.")
        return _forward(f"cupy.{ufunc.__name__}", getattr(ufunc, method), *args, **keywords)

    def __array_function__(self, function, types, args, keywords):
        name = f"{function.__module__.replace('numpy', 'cupy')}.{function.__name__}"
        if function is np.asarray:
            return _upload(name, *args, **keywords)
        return _forward(name, function, *args, **keywords)

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        found = getattr(self.values, name)
        _record(f"cupy.ndarray.{name}", (), {})
        if callable(found):
            return partial(_forward, f"cupy.ndarray.{name}", getattr(np.ndarray, name), self)
        return _outer(found)

    @property
    def data(self):
        return SimpleNamespace(ptr=self.values.ctypes.data)

    def get(self):
        COUNTS["waits"] += 1
        _transfer("downloads", self.values)
        return self.values.copy()

    def __getitem__(self, index):
        found = ndarray(self.values[_inner(index)])
        found.device = self.device
        COUNTS["waits"] += _masks_in(index)
        COUNTS["launches"] += bool(found.size) and not _is_view(found.values, [self.values])
        return found

    def __setitem__(self, index, values):
        _inner(self)[_inner(index)] = _inner(values)
        COUNTS["waits"] += _masks_in(index)
        COUNTS["launches"] += bool(np.size(self.values[_inner(index)]))

    def __iter__(self):
        return map(_outer, self.values)

    def __len__(self):
        return len(self.values)

    def __bool__(self):
        return bool(self.get())

    def __float__(self):
        return float(self.get())

    def __int__(self):
        return int(self.get())


@cache
def _compiled(source):
    """A kernel as a C function for the host, which runs its threads in a given order."""
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder) / f"{abs(hash(source))}.so"
        command = ["g++", "-shared", "-fPIC", "-nostdlib", "-xc++", "-", "-lm", "-o", library]
        handed = "".join(re.findall(r", const real\* handed\d+", source))
        text = _SHIM.format(source=source, handed=handed, passed=handed.replace("const real*", ""))
        subprocess.run(command, input=text, text=True, check=True)
        return ctypes.CDLL(library).launch


def _thread_order(count):
    threads = np.arange(count, dtype=np.uint32)
    if DEVICE.order == "backward":
        return threads[::-1].copy()
    if DEVICE.order == "shuffled":
        return np.random.default_rng(0).permutation(threads)
    assert DEVICE.order == "forward"
    return threads


def _c_argument(value):
    """A device array as its address, and a NumPy number as the C number of its type."""
    if isinstance(value, ndarray):
        return ctypes.c_void_p(value.data.ptr)
    return np.ctypeslib.as_ctypes_type(value.dtype)(value)


def _raw_kernel(source, name):
    assert f"void {name}(" in source

    def launch(grid, block, arguments):
        assert 0 < grid[0] < 2**31
        assert 0 < block[0] <= 1024
        _inner(arguments)  # Refuses host arrays.
        SOURCES.add(source)
        COUNTS["launches"] += 1
        order = ndarray(_thread_order(grid[0] * block[0]))
        _compiled(source)(grid[0], block[0], *map(_c_argument, (order, *arguments)))

    return launch


def _module(name, **members):
    """A module whose functions record their calls."""
    module = ModuleType(name)
    module.__spec__ = ModuleSpec(name, None)
    for key, member in members.items():
        plain = isinstance(member, type | ModuleType)
        _record(f"{name}.{key}", (), {})
        setattr(module, key, member if plain else partial(_recorded, f"{name}.{key}", member))
    return module


def _recorded(name, function, *args, **keywords):
    _record(name, args, keywords)
    return function(*args, **keywords)


def modules():
    """What goes into `sys.modules`."""
    runtime = _module(
        "cupy.cuda.runtime",
        getDeviceCount=lambda: DEVICE.count,
        getDevice=_current,
        deviceGetPCIBusId=lambda number: f"0000:0{number}:00.0",
        getDeviceProperties=lambda _: {"name": b"Stand-in"},
        memGetInfo=lambda: (DEVICE.free, DEVICE.free),
    )
    memory = _module("cupy.cuda.memory", OutOfMemoryError=OutOfMemoryError)
    pool = _module("cupy.cuda.MemoryPool", free_all_blocks=lambda: COUNTS.update(["pool freed"]))
    pinned = _module(
        "cupy.cuda.PinnedMemoryPool", free_all_blocks=lambda: COUNTS.update(["pinned freed"])
    )
    plans = SimpleNamespace(clear=lambda: COUNTS.update(["plans freed"]))
    cupy = _module(
        "cupy",
        cuda=_module("cupy.cuda", runtime=runtime, memory=memory, Device=Device),
        fft=_module("cupy.fft", config=_module("cupy.fft.config", get_plan_cache=lambda: plans)),
        ndarray=ndarray,
        RawKernel=_raw_kernel,
        get_default_memory_pool=lambda: pool,
        get_default_pinned_memory_pool=lambda: pinned,
        asarray=partial(_upload, "cupy.asarray"),
        ascontiguousarray=partial(_forward, "cupy.ascontiguousarray", np.ascontiguousarray),
        arange=partial(_forward, "cupy.arange", np.arange),
        zeros=partial(_forward, "cupy.zeros", np.zeros),
        empty=lambda shape, dtype: ndarray(np.full(shape, np.nan, dtype)),
    )
    fft = _module("cupyx.scipy.fft")
    for name in ("fftn", "ifftn", "rfftn", "irfftn", "dctn", "idctn"):
        setattr(fft, name, partial(_forward, f"cupyx.scipy.fft.{name}", getattr(scipy.fft, name)))
    filters = _module("cupyx.scipy.ndimage")
    for name in ("affine_transform", "gaussian_filter", "uniform_filter"):
        function = getattr(scipy.ndimage, name)
        setattr(filters, name, partial(_forward, f"cupyx.scipy.ndimage.{name}", function))
    inner = _module("cupyx.scipy", fft=fft, ndimage=filters)
    return {m.__name__: m for m in (cupy, _module("cupyx", scipy=inner), inner, fft, filters)}
