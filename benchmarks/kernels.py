"""Each fused iteration on one core, as a share of that core's measured limits."""

from contextlib import suppress
from functools import partial

import numpy as np
from common import noisy_camera, seconds, table
from threadpoolctl import threadpool_limits

import napari_primaldual as npd
from napari_primaldual._backends.cpu.runner import Cpu
from napari_primaldual._backends.fused_engine import FusedEngine
from napari_primaldual._convex.pdhg import Step

NOT_ARITHMETIC = ("load", "scalar", "step", "constant", "within", "position")


STEPS = [Step(0.01, 0.01, 1.0, 1.0)] * 64


class CaughtError(Exception):
    """Ends a call once its engine is made."""


def engine_of(call, image):
    """The first engine that the call makes for the whole image, on one thread."""
    made = []
    create = FusedEngine.__init__

    def catch(engine, device, problem, x, *more):
        whole = x.shape[-image.ndim :] == image.shape
        create(engine, Cpu(1) if whole else device, problem, x, *more)
        if whole:
            made.append(engine)
            raise CaughtError

    FusedEngine.__init__ = catch
    with suppress(CaughtError):
        call(image)
    FusedEngine.__init__ = create
    return made[0]


def limits():
    """Operations a second in a matrix product, and bytes a second in a copy within the cache."""
    side, copies = 1500, 1000
    matrix = np.ones((side, side), np.float32)
    source, target = np.ones((2, 50_000), np.float32)

    def copy():
        for _ in range(copies):
            np.copyto(target, source)

    with threadpool_limits(1):
        arithmetic = 2 * side**3 / seconds(lambda: matrix @ matrix)
    traffic = copies * 2 * source.nbytes / seconds(copy)
    return arithmetic, traffic


def operations_in(stage):
    """The arithmetic on one pixel. Choices that only a border needs are left out."""
    at_border = [n for n in stage.nodes if n.op == "where" and n.args[0].op == "within"]
    return len([n for n in stage.nodes if n.op not in NOT_ARITHMETIC]) - len(at_border)


def bytes_moved_by(stage):
    """For one float32 pixel. Neighbours within a row come from the same cache lines."""
    loads = (node.args for node in stage.nodes if node.op == "load")
    rows = {(field, offsets[:-1]) for field, offsets in loads}
    return 4 * (len(rows) + len(stage.stores))


def run(bench):
    def segment(image, count):
        npd.segment(image, probabilities=[abs(image - i / count) for i in range(count)])

    calls = {
        "ROF": partial(npd.denoise, weight=0.1),
        "TV-L1": partial(npd.denoise, noise="impulse"),
        "TGV": partial(npd.denoise, weight=0.1, regularizer="tgv"),
        "Band-limited": partial(npd.denoise, weight=0.1, blur=1),
        "Spline fill": lambda image: npd.inpaint(
            image, np.random.default_rng(0).random(image.shape) < 0.1
        ),
        "Flow": lambda image: npd.optical_flow(image, image[::-1], finest=0, max_iter=1),
        "Two labels": partial(segment, count=2),
        "Four labels": partial(segment, count=4),
    }
    arithmetic, traffic = limits()

    def row(name, shape):
        engine = engine_of(calls[name], noisy_camera(shape))
        each = seconds(partial(engine.round, STEPS), 7) / (len(STEPS) * np.prod(shape))
        stages = (engine.program.primal, engine.program.dual)
        operations = sum(map(operations_in, stages))
        moved = sum(map(bytes_moved_by, stages))
        return (
            name,
            f"{len(shape)}D",
            1e9 * each,
            f"{operations / each / arithmetic:.0%}",
            f"{moved / each / traffic:.0%}",
        )

    print(
        f"\nOne core: {arithmetic / 1e9:.0f} G operations/s, {traffic / 1e9:.0f} GB/s in its cache."
    )
    cases = ((name, shape) for name in calls for shape in [(512, 512), (32, 96, 96)])
    table(
        ["Kernel", "", "ns a pixel", "Of arithmetic", "Of cache traffic"],
        (row(*case) for case in cases),
    )
