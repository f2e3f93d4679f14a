"""Decides where a job is solved: in this process, or on the cluster of the active client."""

import platform
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import prod
from typing import TYPE_CHECKING, NamedTuple

from .._backends.cuda import detect
from .._backends.cuda.context import DeviceMemoryError, device_of_worker, on_device
from .._backends.dispatch import Backend
from .._chunking.cluster.calls import on_any_worker, on_each_worker
from .._chunking.cluster.capacity import share_of_task
from .._chunking.cluster.survey import Cluster
from .._chunking.scheduler import active_client
from .hooks import Preview
from .job import Job, Shared
from .memory_budget import Layout, memory_given, problems_at_once

if TYPE_CHECKING:
    from distributed import Worker

_SMALL_PIXELS = 2**20
"""A single image of this size is not worth a word with the cluster."""
_REFUSALS = (ValueError, MemoryError, RuntimeError)
"""A job cannot be chunked, its chunks do not fit, or there is no GPU."""
_TOO_FULL = f"{detect.TOO_FULL} Close other programs that use it, or use backend='cpu'."


class Placement(NamedTuple):
    """What solves a job, and in which pieces."""

    backend: Backend
    layout: Layout
    cluster: Cluster | None = None


def place(job: Job, shared: Shared, input_on_gpu: bool, waiting: Callable[[], object]) -> Placement:
    """`waiting` is called now and then while a cluster has no worker yet."""
    client = None if isinstance(shared["callback"], Preview) else active_client()
    if client is None:
        return _here(job, shared, input_on_gpu)
    here = _whole_here(job, shared, input_on_gpu) if problems_at_once(job) == 1 else None
    if here and (prod(job.space) <= _SMALL_PIXELS or not client.nthreads()):
        return here
    cluster = Cluster.survey(client, memory_given(shared), waiting)
    if here is None:
        return _on(cluster, job, shared, waiting)
    with suppress(*_REFUSALS):
        there = _on(cluster, job, shared, waiting)
        if there.layout.plan.count > 1:
            return there
    return here


def _whole_here(job: Job, shared: Shared, input_on_gpu: bool) -> Placement | None:
    """None unless this process has the memory and the device to do without chunks."""
    with suppress(*_REFUSALS):
        here = _here(job, shared, input_on_gpu)
        if here.layout.plan.count == 1:
            return here
    return None


def _here(job: Job, shared: Shared, input_on_gpu: bool) -> Placement:
    backend = _backend_here(shared, prod(job.space), input_on_gpu)
    if backend.name != "cupy":
        return _planned_for(backend, job, shared)
    with suppress(ValueError, MemoryError):
        return _planned_for(backend, job, shared)
    return _without_gpu(job, shared)


def after_full_gpu(placed: Placement, job: Job, shared: Shared, may_halve: bool) -> Placement:
    """What to try when the GPU has run out of memory: smaller chunks, or else the CPU."""
    if may_halve:
        with suppress(ValueError, MemoryError):  # Smaller chunks are not possible.
            return placed._replace(layout=placed.layout.halved(job, shared))
    if placed.cluster:
        raise DeviceMemoryError(_TOO_FULL)
    return _without_gpu(job, shared)


def _without_gpu(job: Job, shared: Shared) -> Placement:
    """For a job that the GPU cannot hold. If the CPU cannot either, that is the fault to tell."""
    backend = Backend("cpu", reason=detect.TOO_FULL)
    placed = _planned_for(backend, job, shared)
    if shared["backend"] != "auto":
        raise DeviceMemoryError(_TOO_FULL)
    return placed


def _planned_for(backend: Backend, job: Job, shared: Shared) -> Placement:
    share = share_of_task(memory_given(shared))
    if share is None:
        return Placement(backend, Layout.of(job, shared, backend, memory_given(shared)))
    backend = replace(backend, threads=share.threads)
    return Placement(backend, Layout.of(job, shared, backend, share.memory))


def backend_before_job(shared: Shared, pixels: int, input_on_gpu: bool) -> Backend:
    """For what a call measures in this process, on images of so many pixels, to state its job."""
    if active_client() and shared["backend"] == "cupy" and detect.probe().fault:
        return Backend("cpu")  # The workers may have GPUs.
    if active_client() and shared["backend"] == "auto" and not input_on_gpu:
        return _cpu_of_worker()
    return _backend_here(shared, pixels, input_on_gpu)


def _backend_here(shared: Shared, pixels: int, input_on_gpu: bool) -> Backend:
    if shared["backend"] == "auto" and not input_on_gpu and share_of_task(memory_given(shared)):
        return _cpu_of_worker()
    return Backend.choose(shared["backend"], pixels, input_on_gpu)


def _cpu_of_worker() -> Backend:
    return Backend("cpu", reason="A cluster uses GPUs only when asked to.")


def _on(cluster: Cluster, job: Job, shared: Shared, waiting: Callable[[], object]) -> Placement:
    if shared["backend"] == "cupy":
        gpu_bytes = _share_of_gpus(cluster, waiting)
        backend = Backend("cupy", gpu_on_workers=True)
    else:
        gpu_bytes = None
        backend = _cpu_of_worker() if shared["backend"] == "auto" else Backend(shared["backend"])
    return Placement(backend, Layout.on(cluster, job, shared, gpu_bytes), cluster)


def _share_of_gpus(cluster: Cluster, waiting: Callable[[], object]) -> int:
    """The least memory that a worker has on its card, which other workers may use too."""
    on_any_worker(cluster.client, _check_gpu, waiting)
    cards = list(on_each_worker(cluster.client, _card_of).values())
    users = Counter(card for card, _ in cards)
    return min(free // users[card] for card, free in cards)


def _check_gpu() -> None:
    if fault := detect.probe().fault:
        raise RuntimeError(f"backend='cupy' cannot be used on a Dask worker. {fault}")


def _card_of(worker: "Worker") -> tuple[str, int]:
    """A name for the worker's GPU that is the same in every process, and its free memory."""
    _check_gpu()
    number = device_of_worker(worker.name)
    with on_device(number) as cupy:
        card = f"{platform.node()} {cupy.cuda.runtime.deviceGetPCIBusId(number)}"
    return card, detect.free_bytes(number)
