"""Runs calls on the stand-in for CuPy, and tells which engines a call used."""

import shutil
import sys
from contextlib import contextmanager

import fake_cupy
import pytest

from napari_primaldual._backends.cuda.detect import check_device
from napari_primaldual._backends.cuda.runner import DeviceEngine
from napari_primaldual._backends.dispatch import Backend
from napari_primaldual._backends.fourier_engine import FourierEngine
from napari_primaldual._backends.fused_engine import FusedEngine
from napari_primaldual._backends.numpy_engine import ArrayEngine


@contextmanager
def pretending(**device):
    """Have the stand-in pass for CuPy, with these settings of its `DEVICE`."""
    if not shutil.which("g++"):
        pytest.skip("needs g++")
    with pytest.MonkeyPatch.context() as patch:
        for name, module in fake_cupy.modules().items():
            patch.setitem(sys.modules, name, module)
        for name, value in device.items():
            patch.setattr(fake_cupy.DEVICE, name, value)
        check_device.cache_clear()
        try:
            yield sys.modules["cupy"]
        finally:
            check_device.cache_clear()


def with_engines(call, **keywords):
    """The call's result, and the set of (backend, class) of the engines that did its work."""
    engines = set()
    make = Backend.engine

    def record(backend, *arguments, **options):
        engine = make(backend, *arguments, **options)
        working = engine._inner if isinstance(engine, DeviceEngine) else engine
        engines.add((engine.name, type(working)))
        return engine

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Backend, "engine", record)
        return call(**keywords), engines


def expected_engines(name, backend):
    """What `with_engines` should find for a case of `CALLS`."""
    fast = FourierEngine if name == "deconvolve" else FusedEngine
    engines = {(backend, ArrayEngine if (backend, fast) == ("numpy", FusedEngine) else fast)}
    # A weight is searched for on the CPU, always.
    if name in ("automatic", "inpaint", "deconvolve", "two classes", "tight", "classes 3D"):
        engines.add(("cpu", fast))
    return engines
