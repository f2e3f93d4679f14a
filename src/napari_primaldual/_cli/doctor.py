"""`napari-primaldual doctor`: what this machine has, and whether its backends agree."""

import platform
import time
from collections.abc import Callable
from functools import partial
from importlib.metadata import PackageNotFoundError, version

import click
import numpy as np

from .._backends.cpu.threads import thread_count
from .._backends.cuda.detect import probe
from .._convex.arrays import Array, Floats
from .._execution.results import TaskResult
from .._samples import scenes
from .._tasks.reconstruct_fourier import reconstruct_fourier
from .._tasks.registry import TASKS

_PACKAGES = ("napari-primaldual", "napari", "numpy", "scipy", "numba", "dask", "zarr")
_PLANES = 8
_ITERATIONS = 32
"""Every backend makes just so many, so that their results and times can be compared."""
_AGREEMENT = 1e-3
"""A mean difference from NumPy's result, over its range, that is more than rounding."""


@click.command()
@click.option(
    "--side",
    default=128,
    show_default=True,
    type=click.IntRange(32, 512),
    help="Of the test images.",
)
def doctor(side: int) -> None:
    """Print versions, threads and devices, and compare and time each task on each backend."""
    click.echo(f"Python {platform.python_version()} on {platform.system()} {platform.machine()}")
    click.echo(", ".join(f"{name} {_version(name)}" for name in _PACKAGES))
    click.echo(f"Threads: {thread_count()}")
    gpu = probe()
    click.echo(f"GPU: {gpu.name or gpu.fault}")
    backends = ["cpu", "cupy"] if gpu.name else ["cpu"]
    click.echo(
        f"\nSeconds for {_ITERATIONS} iterations a solve (mean difference from NumPy / range):"
    )
    click.echo(f"{'':20}{'numpy':>8}" + "".join(f"{name:>20}" for name in backends))
    faults = []
    for name, call in _cases(side).items():
        seconds, reference = _timed(call, "numpy")
        line = f"{name:20}{seconds:8.3f}"
        for backend in backends:
            cell, fault = _compared(call, backend, reference)
            line += f"{cell:>20}"
            if fault:
                faults.append(f"{name} on {backend} {fault}")
        click.echo(line)
    if faults:
        raise click.ClickException("\n".join(["Use another backend for these.", *faults]))
    click.echo("All backends agree.")


def _compared(
    call: Callable[..., TaskResult], backend: str, reference: TaskResult
) -> tuple[str, str]:
    """The entry in the table, and what is wrong, if anything is."""
    try:
        _timed(call, backend)  # Compiles the kernels.
        seconds, result = _timed(call, backend)
    except Exception as error:  # The other tasks may yet work, and are to be shown.
        return "failed", f"failed with {type(error).__name__}: {error}"
    wanted = _values(reference)
    difference = np.abs(_values(result) - wanted).mean() / np.ptp(wanted)
    cell = f"{seconds:.3f} ({difference:.1e})"
    if backend == "cupy" and result.report.backend != backend:
        return cell, "did not run on the GPU."
    return cell, "" if difference <= _AGREEMENT else "differs from NumPy."  # NaN differs too.


def _values(result: TaskResult) -> Floats:
    """The main array. For objects it is their outlines, since one more would renumber the rest."""
    values = np.asarray(result)
    if result.report.parameters.get("mode") == "instances":
        values = (values != np.roll(values, 1, 0)) | (values != np.roll(values, 1, 1))
    return values.astype(float)


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "missing"


def _cases(side: int) -> dict[str, Callable[..., TaskResult]]:
    """A call of each task on the middle of a sample, that waits for the solver's keywords."""

    def middle(image: Array) -> Array:
        rows, columns = (slice(max(n - side, 0) // 2, (n + side) // 2) for n in image.shape[-2:])
        return image[..., rows, columns]

    image = middle(scenes.noisy_cell())
    movie = middle(scenes.moving_cells()[:3])
    volume = np.stack([image[z : z + side // 4, : side // 2] for z in range(_PLANES)])
    bright = (image > np.median(image)).astype(np.uint8) + 1
    sparse = np.random.default_rng(0).random(image.shape) < 0.05
    arguments = {
        "denoise": (image,),
        "fuse": (movie,),
        "inpaint": (image, sparse),
        "deconvolve": (image, 1.5),
        "zoom": (image, 2),
        "optical_flow": tuple(movie[:2]),
        "optical_flow_series": (movie[:2],),
        "correct_drift": (movie,),
        "stabilize": (movie[:2],),
        "segment": (image, np.where(sparse, bright, 0)),
        "refine_labels": (bright,),
    }
    cases = {name: partial(TASKS[name].function, *given) for name, given in arguments.items()}
    cases["correct_drift"] = partial(cases["correct_drift"], border="edge")
    return cases | {
        "reconstruct_fourier": partial(reconstruct_fourier, np.fft.fftn(image), ~sparse),
        "deconvolve, 3D": partial(TASKS["deconvolve"].function, volume, 1.0, weight=0.5),
        "denoise, chunks": partial(cases["denoise"], chunks=(side // 2, side)),
        "denoise, wavelets": partial(cases["denoise"], regularizer="wavelet", weight=10),
        "drift, rotation": partial(cases["correct_drift"], motion="rigid"),
        "segment, instances": partial(cases["segment"], mode="instances"),
    }


def _timed(call: Callable[..., TaskResult], backend: str) -> tuple[float, TaskResult]:
    """The seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = call(backend=backend, tol=0, max_iter=_ITERATIONS)
    return time.perf_counter() - start, result
