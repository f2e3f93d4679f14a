"""Each kind of run is stopped at its file operations, repeated, and compared with an unbroken one.

By default only some of the operations are tried, and always those that rename a result. With
PRIMALDUAL_ALL_FAULTS=1 all are, on more tasks, which takes some minutes.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from file_faults import contents, count_operations, failing_at, restore, states_after_a_kill
from phantoms import blocks

import napari_primaldual as npd
from napari_primaldual._inputs.description import Description
from napari_primaldual._io.batch import run_batch
from napari_primaldual._io.handling import Handling
from napari_primaldual._io.image_file import Picture
from napari_primaldual._io.recipes import Recipe
from napari_primaldual._io.write import write_picture
from napari_primaldual._tasks.registry import TASKS

ALL = bool(os.environ.get("PRIMALDUAL_ALL_FAULTS"))
SAMPLES = 4
IMAGE = blocks((40, 64)).astype(np.float32)
SERIES = np.stack([IMAGE, np.roll(IMAGE, 1, 1), np.roll(IMAGE, 2, 1)])[:, :20, :32]
REPORT = ("all_files.csv", "all_report.html")
QUICK = {"tol": 0, "max_iter": 32, "backend": "numpy"}


@dataclass(frozen=True)
class Case:
    """`run` takes the folder and a setting, and writes the output of that name."""

    run: Callable[[Path, float], object]
    output: str = "out.zarr"


def task(function, *arguments, **keywords):
    def run(folder, weight):
        return function(
            *arguments, weight=weight, out=folder / "out.zarr", overwrite=True, **QUICK | keywords
        )

    return Case(run)


def saving(name):
    def run(folder, gain):
        write_picture(folder / name, Picture(gain * SERIES, Description(axes="TYX")))

    return Case(run, name)


def batch(ending):
    def run(folder, weight):
        if not (source := folder.parent / "a.tif").exists():
            tifffile.imwrite(source, SERIES[0])
        recipe = Recipe(TASKS["denoise"], {"weight": weight, **QUICK})
        failed = run_batch(recipe, [source], folder, ending, Handling()).failed
        if source in failed:
            raise OSError(failed[source])
        assert all("is full" in cause for cause in failed.values())
        assert failed or all(f"weight {weight}" in (folder / n).read_text("utf-8") for n in REPORT)

    return Case(run, f"a_denoised{ending}")


CASES = {
    "frames": task(npd.denoise, SERIES[:2], axes="TYX", max_iter=4),
    "rounds": task(npd.denoise, IMAGE, chunks=(40, 32), memory="100kB"),
    "to a tolerance": task(npd.denoise, IMAGE, chunks=(40, 32), memory="100kB", tol=1e-2),
    "saved OME-Zarr": saving("out.zarr"),
    "batch of TIFF": batch(".tif"),
}
if ALL:
    CASES |= {
        "batch of OME-Zarr": batch(".ome.zarr"),
        "saved TIFF": saving("out.tif"),
        "deconvolution": task(npd.deconvolve, IMAGE, 0.7, chunks=(40, 32), tol=1e-9),
        "stabilization": task(npd.stabilize, SERIES, reference="running", max_iter=4),
        "coarser levels": task(npd.denoise, np.tile(IMAGE[:4], 9), max_iter=4),
    }
each_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


def pixels(path):
    """Those of all levels and outputs, as another program reads them. None if it is absent."""
    if not path.exists():
        return None
    if path.is_file():
        return tifffile.imread(path).ravel().tolist()
    members = sorted(zarr.open_group(path, mode="r").members(max_depth=None))
    arrays = [member[...].ravel() for _, member in members if isinstance(member, zarr.Array)]
    return np.concatenate(arrays).tolist()


def some(items):
    """Spread over the run, with the last ones."""
    return items if ALL else items[:: -max(1, len(items) // SAMPLES)]


class Trial:
    """A folder that holds an older result, which the run replaces."""

    def __init__(self, case, folder):
        self.folder, self.out = folder, folder / case.output
        self.run = partial(case.run, folder, 0.3)
        self.run_older = partial(case.run, folder, 0.1)
        folder.mkdir()
        self.run()
        self.new = pixels(self.out)
        self.run_older()
        self.old, self.start = pixels(self.out), contents(folder)
        assert self.old != self.new

    def check_repeated(self, run, wanted):
        run()
        assert pixels(self.out) == wanted
        assert [path for path in self.folder.iterdir() if path.name not in REPORT] == [self.out]


@pytest.fixture
def trial(case, tmp_path):
    return Trial(case, tmp_path.resolve() / "results")


@each_case
def test_a_kill_at_any_operation_loses_nothing(trial):
    states = states_after_a_kill(trial.folder, trial.run)
    result = [{p: c for p, c in state.items() if p.is_relative_to(trial.out)} for state in states]
    renames = [i for i in range(1, len(states)) if result[i] != result[i - 1]]
    assert 1 <= len(renames) <= 2
    for i in sorted({*some(range(len(states))), *renames, renames[0] - 1}):
        restore(trial.folder, states[i])
        if trial.out.exists():
            assert pixels(trial.out) == (trial.old if i < renames[0] else trial.new)
        else:  # No system renames one folder over another, so the older one steps aside first.
            assert renames[0] <= i < renames[-1]
        trial.check_repeated(trial.run, trial.new)
        if ALL or i in renames:
            restore(trial.folder, states[i])
            trial.check_repeated(trial.run_older, trial.old)


@each_case
def test_an_error_at_any_operation_is_named_and_loses_nothing(trial):
    failures = []
    for number in some(range(count_operations(trial.folder, trial.run))):
        restore(trial.folder, trial.start)
        try:
            with failing_at(trial.folder, number):
                trial.run()
        except OSError as error:
            failures.append(str(error))
            assert pixels(trial.out) == trial.old
        else:
            assert pixels(trial.out) == trial.new
        trial.check_repeated(trial.run, trial.new)
    assert failures
    assert all("is full" in text for text in failures)


@pytest.mark.parametrize("case", [CASES["frames"], CASES["rounds"], CASES["to a tolerance"]])
def test_a_damaged_checkpoint_is_made_again(trial):
    states = states_after_a_kill(trial.folder, trial.run)
    draft = trial.folder / "out.zarr.partial"
    # The last moment of the solving, when the checkpoint holds the most.
    state = max(states, key=lambda state: sum(p.is_relative_to(draft) for p in state))
    files = [
        path
        for path, content in state.items()
        if content and path.is_relative_to(draft) and "replaced" not in path.parts
    ]
    for damage, path in some(list(product(["deleted", "emptied", "zeroed"], sorted(files)))):
        restore(trial.folder, state)
        if damage == "deleted":
            path.unlink()
        else:
            path.write_bytes(bytes(len(state[path]) if damage == "zeroed" else 0))
        trial.check_repeated(trial.run, trial.new)
