"""How busy 64 Dask workers are kept, and what follows for 1 TB. It takes about five minutes.

The workers are threads of this process, and a stand-in for the solver sleeps. All else is the
product's own: planning, the workers' proofs, tasks, and the writing of the result.
"""

import tempfile
import time
from math import prod

import dask
import numpy as np
import zarr
from common import noisy_camera, table, timed
from distributed import Client, LocalCluster

import napari_primaldual as npd
from napari_primaldual._execution.execute import execute
from napari_primaldual._execution.job import Job, like, task
from napari_primaldual._execution.results import ImageResult
from napari_primaldual._inputs.stack import Part, Stack

WORKERS = 64
PASSES = 2
"""Over the chunks of a problem. Each has to end before the next begins."""
SECONDS = 4.0
"""Of a chunk in one pass, give or take a quarter. A real one takes longer, and so hides more."""
CASES = {
    "512 whole frames": ("TYX", (512, 16, 16), None),
    "64 frames of 9 chunks": ("TYX", (64, 48, 48), 16),
    "One volume of 512 chunks": ("ZYX", (128, 128, 128), 16),
}
VOXELS, CORES = 5e11, 256
"""1 TB of uint16, and the cluster of the estimate."""


def nap(log, *seed):
    seconds = SECONDS * np.random.default_rng(seed).uniform(0.75, 1.25)
    time.sleep(seconds)
    with open(log, "a") as file:
        print(seconds, file=file)


@task(tol=0, max_iter=1)
def sleep_over(image, axes, log, **shared):
    stack = Stack.of(image, axes, None)

    def solve(work, place, field):
        frame = place.get("T", 0)
        for turn in range(1, PASSES):
            work.collect(lambda w, turn=turn: nap(log, frame, turn, *w.starts), field.shape)

        def make(window):
            nap(log, frame, 0, *window.starts)
            return window.read(field)

        return make

    job = Job(
        name="sleep",
        parameters={},
        stack=stack,
        solved_axes=stack.space,
        indices=stack.indices("T"),
        read=lambda place: [Part(stack, place, stack.space)],
        solve=solve,
        outputs=[like(stack, "image", stack.space)],
        floats_per_pixel=1,
    )
    return execute(job, shared, ImageResult)


def busy_share(axes, shape, chunks):
    """The time asleep, over that of all workers from the call to its return."""
    image = np.random.default_rng(0).random(shape, np.float32)
    with tempfile.TemporaryDirectory() as folder:
        log = f"{folder}/naps.txt"
        seconds, result = timed(lambda: sleep_over(image, axes, log, chunks=chunks))
        assert np.array_equal(result.image, image)
        return np.loadtxt(log).sum() / (WORKERS * seconds)


def cpu_seconds_a_voxel(shape=(96, 512, 512)):
    """Of ROF in chunks, from Zarr to OME-Zarr."""
    volume = np.uint16(1000 + 1000 * noisy_camera(shape))
    npd.denoise(volume[:20, :40, :40], weight=125, chunks=20)  # It compiles.
    with tempfile.TemporaryDirectory() as folder:
        stored = zarr.create_array(f"{folder}/in.zarr", data=volume, chunks=(32, 128, 128))
        start = time.process_time()
        result = npd.denoise(stored, weight=125, memory="300MB", out=f"{folder}/out.zarr")
        assert result.report.n_chunks > 1
        return (time.process_time() - start) / prod(shape)


def busy_shares():
    where = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    # In one process, the workers' watch over themselves would take the time of their tasks.
    unwatched = {
        "distributed.worker.profile.enabled": False,
        "distributed.admin.system-monitor.interval": "1h",
        "distributed.admin.tick.interval": "1s",
    }
    with (
        dask.config.set(unwatched),
        LocalCluster(
            n_workers=WORKERS, threads_per_worker=1, processes=False, memory_limit=0, **where
        ) as cluster,
        Client(cluster),
    ):
        return {name: busy_share(*case) for name, case in CASES.items()}


def run(bench):
    shares, cost = busy_shares(), cpu_seconds_a_voxel()
    hours = VOXELS * cost / CORES / 3600
    print(f"\nA voxel takes {1e9 * cost:.0f} ns of CPU time.")
    table(
        ["Work", "Busy", f"Estimated hours for 1 TB on {CORES} cores"],
        [(name, f"{share:.0%}", f"{hours / share:.2g}") for name, share in shares.items()],
    )
