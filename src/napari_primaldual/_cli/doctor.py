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
from .._execution.results import Result
from .._samples import scenes
from .._tasks.registry import TASKS

_PACKAGES = ("napari-primaldual", "napari", "numpy", "scipy", "numba", "dask", "zarr")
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
    click.echo(f"{'':14}{'numpy':>8}" + "".join(f"{name:>20}" for name in backends))
    differ = []
    for name, call in _cases(side).items():
        seconds, reference = _timed(call, "numpy")
        line = f"{name:14}{seconds:8.3f}"
        for backend in backends:
            _timed(call, backend)  # Compiles the kernels.
            seconds, result = _timed(call, backend)
            difference = np.abs(result - reference).mean() / np.ptp(reference)
            line += f"{seconds:10.3f} ({difference:.1e})"
            if not difference <= _AGREEMENT:  # NaN differs too.
                differ.append(f"{name} on {backend}")
        click.echo(line)
    if differ:
        raise click.ClickException(
            f"These differ from NumPy: {', '.join(differ)}. Use another backend."
        )
    click.echo("All backends agree.")


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "missing"


def _cases(side: int) -> dict[str, Callable[..., Result]]:
    """A call of each task on the middle of a sample, that waits for the solver's keywords."""

    def middle(image: Array) -> Array:
        rows, columns = (slice(max(n - side, 0) // 2, (n + side) // 2) for n in image.shape[-2:])
        return image[..., rows, columns]

    image = middle(scenes.noisy_cell())
    movie = middle(scenes.moving_cells()[:2])
    bright = (image > np.median(image)).astype(np.uint8) + 1
    sparse = np.random.default_rng(0).random(image.shape) < 0.05
    arguments = {
        "denoise": (image,),
        "fuse": (movie,),
        "inpaint": (image, sparse),
        "deconvolve": (image, 1.5),
        "zoom": (image, 2),
        "optical_flow": tuple(movie),
        "stabilize": (movie,),
        "segment": (image, np.where(sparse, bright, 0)),
        "refine_labels": (bright,),
    }
    return {name: partial(TASKS[name].function, *given) for name, given in arguments.items()}


def _timed(call: Callable[..., Result], backend: str) -> tuple[float, Floats]:
    """The seconds that a call takes, and its main array."""
    start = time.perf_counter()
    result = np.asarray(call(backend=backend, tol=0, max_iter=_ITERATIONS), float)
    return time.perf_counter() - start, result
