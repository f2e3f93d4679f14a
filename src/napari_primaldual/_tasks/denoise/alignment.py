"""All that denoising asks of optical flow: one frame, laid over another."""

import numpy as np

from ..._backends.dispatch import Backend
from ..._convex.arrays import Array, Spacing
from ..._models.pyramid import blur
from ..._solver.iterate import Settings
from ..._solver.stopping import Stopping
from ..._solver.window import Window
from ..._solver.workspace import Workspace
from ..optical_flow.defaults import resolve_motion
from ..optical_flow.options import FlowOptions
from ..optical_flow.problem import find_flow
from ..optical_flow.warp import warped
from . import defaults


def laid_over(
    backend: Backend, guides: Array, moving: Array, noise: float, spacing: Spacing
) -> tuple[Array, Array]:
    """`moving` along the flow from the first guide to the second, and where it stayed inside.

    The guides are blurred frames in the unit range, whose `noise` is that before the blur.
    """
    options = FlowOptions(
        quality="fast",
        model="plain",
        weight=max(defaults.FLOW_WEIGHT * noise, defaults.LEAST_FLOW_WEIGHT),
        strength=1.0,
        beta=0.0,
        warps=1,
        finest=defaults.FLOW_FINEST[len(spacing)],
        noise_sd=noise,
    )
    settings = Settings(Stopping(0.0, defaults.FLOW_ITERATIONS), backend=backend)
    work = Workspace(len(spacing), settings)
    flow = find_flow(work, guides[:, None], (noise,), resolve_motion(options, np.inf), spacing)
    flow = blur(work, flow, defaults.FLOW_BLUR, spacing)
    return warped(backend, moving, flow, Window.whole(guides.shape[1:]), spacing)
