"""Finds out, once and only when asked, whether there is a GPU that gives the right answers."""

import ctypes
import sys
from functools import cache
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from ..._convex.device import on_host
from ..._convex.operators.convolution import Convolution
from ..._convex.operators.gradient import Gradient
from ..._convex.pdhg import Step
from ..._convex.problem import Block, Saddle
from ..._convex.terms.distances import SquaredDistance
from ..._convex.terms.norms import GroupNorm
from ..fused_engine import FusedEngine
from ..numpy_engine import ArrayEngine
from .context import DeviceMemoryError, on_device, release_memory
from .resident import to_device
from .runner import DeviceEngine

TOO_FULL = "The GPU has too little free memory."
_EXTRA = "napari-primaldual with the extra 'cuda12' or 'cuda13', to match the NVIDIA driver"
_SHARE_OF_FREE = 0.7
"""Of the device's free memory, a solve plans to use this much."""
_AGREEMENT = 1e-4
"""How far the self-check's pixels, of range 1, and its relative energy may be from the CPU's."""


class Gpu(NamedTuple):
    """What `probe` found."""

    name: str = ""
    """Empty if none can be used."""
    fault: str = ""
    """Then why, and what to do."""


def probe() -> Gpu:
    """A device that is full is looked at again the next time. Any other answer is kept."""
    try:
        return check_device()
    except DeviceMemoryError:
        return Gpu(fault=TOO_FULL)


@cache
def check_device() -> Gpu:
    """Look for CuPy and a device, and check a small solve on it."""
    try:
        if find_spec("cupy") is None:
            return Gpu(fault=f"CuPy is not installed. Install {_EXTRA}.")
        if "cupy" not in sys.modules:  # Importing it takes far longer than missing the driver.
            ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
        with on_device() as cupy:
            runtime = cupy.cuda.runtime
            name = runtime.getDeviceProperties(runtime.getDevice())["name"].decode()
        if not (_solve_agrees() and _blur_agrees() and _product_agrees()):
            remedy = "Update its driver and CuPy."
            return Gpu(fault=f"{name} failed a self-check against the CPU. {remedy}")
    except DeviceMemoryError:
        raise
    except Exception as error:  # A broken installation raises all kinds.
        cause = " ".join(str(error).split())[:160]
        needs = f"It needs an NVIDIA card and its driver. If you have both, install {_EXTRA}."
        return Gpu(fault=f"CuPy finds no working GPU ({cause}). {needs}")
    return Gpu(name)


def free_bytes(number: int | None = None) -> int:
    """What a solve may use. Blocks that CuPy's pool has kept count as free."""
    with on_device(number) as cupy:
        release_memory(number)
        return int(_SHARE_OF_FREE * cupy.cuda.runtime.memGetInfo()[0])


def _solve_agrees() -> bool:
    """Whether a few iterations of ROF denoising give the same on the device as in NumPy."""
    image = np.random.default_rng(0).random((37, 53), np.float32)
    dual_shape = (2, *image.shape)
    problem = Saddle(
        g=SquaredDistance(image),
        blocks=(Block(GroupNorm(0.2), Gradient()),),
        start=image,
        dual_shapes=(dual_shape,),
        ndim=2,
        norm=3.0,
        scale=1.0,
        dual_scale=1.0,
    )
    steps = [Step(0.3, 0.3, 1.0, 1.0)] * 8
    wanted, found = image.copy(), image.copy()
    on_cpu = ArrayEngine(problem, wanted, [np.zeros(dual_shape, np.float32)])
    on_gpu = DeviceEngine(FusedEngine, problem, found, [np.zeros(dual_shape, np.float32)])
    energy_ratio = on_gpu.round(steps).energy / on_cpu.round(steps).energy
    on_gpu.finish()
    return np.allclose(wanted, found, atol=_AGREEMENT) and bool(abs(energy_ratio - 1) < _AGREEMENT)


def _blur_agrees() -> bool:
    """Whether a convolution does. cuFFT is a library of its own, and may be missing."""
    image, kernel = (np.random.default_rng(0).random(s, np.float32) for s in ((37, 53), (3, 5)))
    blur = Convolution(kernel / kernel.sum(), ((1, 1), (2, 2)))
    with on_device():
        found = on_host(blur.forward(to_device(image)))
    return np.allclose(blur.forward(image), found, atol=_AGREEMENT)


def _product_agrees() -> bool:
    """Whether a product of matrices does, which is the work of a third library, cuBLAS."""
    left, right = (np.random.default_rng(0).random(s, np.float32) for s in ((3, 5), (5, 4)))
    with on_device():
        found = on_host(to_device(left) @ to_device(right))
    return np.allclose(left @ right, found, atol=_AGREEMENT)
