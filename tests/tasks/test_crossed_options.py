"""Every pair of options of every task works, or is refused at once by a message that names both.

The values come from the declarations, and so from the tables of regularisers and data terms.
"""

from functools import cache, partial
from itertools import combinations

import numpy as np
import pytest
from phantoms import blocks, rng

import napari_primaldual as npd
from napari_primaldual._backends import dispatch
from napari_primaldual._backends.numpy_engine import ArrayEngine
from napari_primaldual._inputs.declaration import declaration_of
from napari_primaldual._inputs.options import Choice, Flag, Number
from napari_primaldual._tasks.denoise import defaults
from napari_primaldual._tasks.inpaint import defaults as inpaint_defaults
from napari_primaldual._tasks.registry import TASKS

MOVIE = rng().poisson(40 * blocks((2, 2, 24, 26), 0) ** 2).astype(np.float32)
PLANE = MOVIE[0, 0]
HOLE = rng(1).random(PLANE.shape) < 0.1
SEEDS = np.zeros(PLANE.shape, np.uint8)
SEEDS[1, 1:20], SEEDS[10, 8:14] = 1, 2
CALLS = {
    "denoise": partial(npd.denoise, MOVIE, axes="TCYX"),
    "fuse": partial(npd.fuse, MOVIE, axes="TCYX"),
    "inpaint": partial(npd.inpaint, PLANE, HOLE),
    "inpaint and denoise": partial(npd.inpaint, PLANE, HOLE, denoise=True),
    "deconvolve": partial(npd.deconvolve, PLANE, 0.6),
    "zoom": partial(npd.zoom, PLANE[:16, :16], 2),
    "optical_flow": partial(npd.optical_flow, *MOVIE[:, 0]),
    "optical_flow_series": partial(npd.optical_flow_series, MOVIE[:, 0]),
    "correct_drift": partial(npd.correct_drift, MOVIE, axes="TCYX"),
    "stabilize": partial(npd.stabilize, MOVIE[:, 0]),
    "segment": partial(npd.segment, PLANE, SEEDS),
    "refine_labels": partial(npd.refine_labels, np.digitize(PLANE, [8, 20]), PLANE),
    "reconstruct_fourier": partial(npd.reconstruct_fourier, np.fft.fftn(PLANE), ~HOLE),
}
# The calls set these, or they say where the work is done, which has tests of its own.
FIXED = ("axes", "psf", "factor", "max_iter", "backend", "memory", "out", "overwrite")
# A number is tried as 1 unless it is here.
NUMBERS = {
    "spacing": [(2.0, 1.0)],
    "chunks": [20],
    "above": [35.0],
    "spike": [15.0],
    "n_classes": [2],
    "radius": [9.0],
    "weight": [0.0, 0.5],
    "strength": [2.0],
    "curvature": [0.0, 1.0],
    "edges": [0.0],
    "steering": [0.95],
    "tol": [0.0],
    "channel": [0],
    "smooth_time": [1, "auto"],
    "stripes": ["rows"],
    "line_shift": [-1],
    "reference": [1, "running"],
}
CAMERA = npd.Camera(gain=1.0, offset=0.0, read_noise=0.5, level=10.0)


@cache
def trained():
    return npd.train_classifier([PLANE], [SEEDS])


def settings_of(call):
    """Each option with each value to try, other than its default."""
    declared = declaration_of(call.func)
    for name, option in declared.options.items():
        if name in FIXED or name in call.keywords:
            continue
        if isinstance(option, Choice):
            values = [*option.choices, CAMERA] if name == "noise" else list(option.choices)
        elif isinstance(option, Flag):
            values = [True, False]
        elif name == "classifier":
            values = [trained()]
        else:
            assert name in NUMBERS or isinstance(option, Number), f"Say how to try {name}."
            values = NUMBERS.get(name, [1])
        yield from ((name, value) for value in values if value != declared.defaults[name])


@cache
def refusal(task, *settings):
    """The message with which a call is refused, or None if it works."""
    checks = []
    try:
        result = CALLS[task](**dict(settings), max_iter=1, backend="numpy", callback=checks.append)
    except ValueError as error:
        return "It had begun to solve." if any(p.check for p in checks) else str(error)
    empty_border = result.report.parameters.get("border") == "nan"
    assert (~np.isinf(result) if empty_border else np.isfinite(result)).all()
    return None


def test_every_task_is_tried():
    assert set(TASKS) <= set(CALLS)


@pytest.mark.parametrize("task", CALLS)
def test_each_pair_works_or_is_refused_by_name(task, monkeypatch):
    monkeypatch.setattr(defaults, "TRIAL_MAX_ITER", 1)
    for name in ("WEIGHT_STEPS", "FLOW_ITERATIONS", "STRIPE_ITERATIONS"):
        monkeypatch.setattr(defaults, name, 1)
    for name in ("TRIAL_MAX_ITER", "SAMPLE_PIXELS", "MOST_SHIFTS"):
        monkeypatch.setattr(inpaint_defaults, name, 1)
    monkeypatch.setattr(inpaint_defaults, "LADDERS", {})
    # Estimation would compile a kernel for each model, and those have tests of their own.
    monkeypatch.setattr(dispatch, "FusedEngine", lambda device, *given: ArrayEngine(*given))
    faults, working = [], 0
    for pair in combinations(settings_of(CALLS[task]), 2):
        if pair[0][0] == pair[1][0]:
            continue
        try:
            message = refusal(task, *pair)
        except Exception as error:
            faults.append(f"{dict(pair)}: {error!r}")
            continue
        if message is None:
            working += 1
            continue
        named = [setting for setting in pair if setting[0] in message]
        # An option that this call refuses by itself is the whole cause.
        if len(named) < 2 and not any(refusal(task, setting) for setting in named):
            faults.append(f"{dict(pair)}: {message}")
    assert not faults, "\n".join(faults)
    assert working > 20
