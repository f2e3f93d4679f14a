"""Finds out, once and only when asked, whether there is a GPU that gives the right answers."""

from functools import cache
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from ..._convex.operators.gradient import Gradient
from ..._convex.pdhg import Step
from ..._convex.problem import Block, Saddle
from ..._convex.terms.distances import SquaredDistance
from ..._convex.terms.norms import GroupNorm
from ..fused_engine import FusedEngine
from ..numpy_engine import ArrayEngine
from .runner import DeviceEngine, on_device

_INSTALL = (
    "Install napari-primaldual with the extra 'cuda12' or 'cuda13', to match the NVIDIA driver."
)
_SHARE_OF_FREE = 0.7


class Gpu(NamedTuple):
    name: str = ""
    """Empty if none can be used."""
    fault: str = ""
    """Then why, and what to do."""


@cache
def probe() -> Gpu:
    try:
        if find_spec("cupy") is None:
            return Gpu(fault=f"CuPy is not installed. {_INSTALL}")
        with on_device() as cupy:
            runtime = cupy.cuda.runtime
            name = runtime.getDeviceProperties(runtime.getDevice())["name"].decode()
        if not _agrees():
            remedy = "Update its driver and CuPy."
            return Gpu(fault=f"{name} failed a self-check against the CPU. {remedy}")
    except Exception as error:  # A broken installation raises all kinds.
        cause, needs = " ".join(str(error).split())[:160], "It needs an NVIDIA card and its driver."
        return Gpu(fault=f"CuPy finds no working GPU ({cause}). {needs} {_INSTALL}")
    return Gpu(name)


def free_bytes() -> int:
    """What a solve may use. Blocks that CuPy's pool has kept count as free."""
    with on_device() as cupy:
        cupy.get_default_memory_pool().free_all_blocks()
        return int(_SHARE_OF_FREE * cupy.cuda.runtime.memGetInfo()[0])


def _agrees() -> bool:
    image = np.random.default_rng(0).random((37, 53), np.float32)
    blocks, dual = (Block(GroupNorm(0.2), Gradient()),), (2, *image.shape)
    problem = Saddle(
        g=SquaredDistance(image),
        blocks=blocks,
        start=image,
        dual_shapes=(dual,),
        ndim=2,
        norm=3.0,
        scale=1.0,
        dual_scale=1.0,
    )
    here, there = ((image.copy(), (np.zeros(dual, np.float32),)) for _ in range(2))
    energies = []
    for engine in (ArrayEngine(problem, *here), DeviceEngine(FusedEngine, problem, *there, None)):
        energies.append(engine.round([Step(0.3, 0.3, 1.0, 1.0)] * 8).energy)
        engine.finish()
    return np.allclose(here[0], there[0], atol=1e-4) and abs(energies[1] / energies[0] - 1) < 1e-4
