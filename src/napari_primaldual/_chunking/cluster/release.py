"""Makes sure that a worker runs the same code as its client."""

import hashlib
import pickle
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from ..._inputs.recipe_format import VERSION

if TYPE_CHECKING:
    from distributed import Worker


@cache
def release() -> str:
    """The version, with a digest of the source, since two checkouts may share a version."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_text("utf-8").encode())
    return f"napari-primaldual {VERSION} ({digest.hexdigest()[:8]})"


def guarded(function: Callable[..., object]) -> Callable[..., object]:
    """What a worker calls in place of `function(worker, *arguments)`.

    Dask sends it as code, and it names nothing of this package. So a worker or a scheduler that has
    another release, or none, can still load it, and the worker can say what is wrong.
    """
    wanted, ask, packed = release(), pickle.dumps(release), pickle.dumps(function)

    def call(*arguments: object, dask_worker: object = None) -> object:
        from distributed import get_worker

        worker: Worker = dask_worker or get_worker()
        try:
            found = pickle.loads(ask)()
        except Exception as error:  # A broken installation raises all kinds.
            found = f"an older one or none ({error})"
        if found != wanted:
            raise RuntimeError(
                f"This is {wanted}, but the Dask worker at {worker.address} has {found}. "
                "Install the same version on every worker, and start them again."
            )
        return pickle.loads(packed)(worker, *arguments)

    return call
