"""Each fused iteration on one core, as a share of that core's measured limits."""

from contextlib import suppress
from functools import partial

import numpy as np
from common import noisy_camera, seconds, table
from threadpoolctl import threadpool_limits

import napari_primaldual as npd
from napari_primaldual._backends import fused_engine as fused
from napari_primaldual._backends.cpu import runner as cpu
from napari_primaldual._convex.pdhg import Step

NOT_ARITHMETIC = ("load", "scalar", "step", "constant", "within", "position")


class CaughtError(Exception):
    pass


def engine_of(call, image):
    """The first engine that the call makes for the whole image, on one thread."""
    made, create = [], fused.FusedEngine.__init__

    def catch(engine, device, problem, x, *more):
        whole = x.shape[-image.ndim :] == image.shape
        create(engine, cpu.Cpu(1) if whole else device, problem, x, *more)
        if whole:
            made.append(engine)
            raise CaughtError

    fused.FusedEngine.__init__ = catch
    with suppress(CaughtError):
        call(image)
    fused.FusedEngine.__init__ = create
    return made[0]


def limits():
    """Operations a second in a matrix product, and bytes a second in a copy within the cache."""
    matrix, (source, target) = np.ones((1500, 1500), "f4"), np.ones((2, 50_000), "f4")
    with threadpool_limits(1):
        arithmetic = 2 * 1500**3 / seconds(lambda: matrix @ matrix)
    return arithmetic, 1000 * 2 * source.nbytes / seconds(
        lambda: [np.copyto(target, source) for _ in range(1000)]
    )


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
        steps = [Step(0.01, 0.01, 1.0, 1.0)] * 64
        each = seconds(partial(engine.round, steps), 7) / (64 * np.prod(shape))
        stages = engine.program[:2]
        nodes = [
            [node for node in stage.nodes if node.op != "where" or node.args[0].op != "within"]
            for stage in stages
        ]
        operations = sum(node.op not in NOT_ARITHMETIC for some in nodes for node in some)
        # Neighbours within a row come from the same cache lines.
        rows = sum(
            len({(n.args[0], n.args[1][:-1]) for n in some if n.op == "load"}) for some in nodes
        )
        moved = 4 * (rows + sum(len(stage.stores) for stage in stages))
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
