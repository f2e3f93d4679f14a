"""The empirical constants of optical flow, and estimates of what the caller left unset.

The tuned values were chosen as a set: on the scenes that benchmarks/deformations.py lists as
TUNING, on the Middlebury pairs, and on photographs that slide over each other. Distances are in a
level's shortest voxel side, and intensities in the unit range.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._estimation.noise_level import noise_and_contrast
from ..._inputs.stack import Stack
from ..._models.options import per_channel
from .options import FlowOptions, Model, Quality

# Tuned.


@dataclass(frozen=True, kw_only=True)
class Effort:
    """All that `quality` decides."""

    weight: float
    """Of the robust model."""
    warps: int
    finest: int
    coarsest: int
    """No axis of the pyramid gets shorter."""
    image_blur: float
    """Against noise, before the texture is taken."""
    surround_blur: float
    """Texture is the image less this blur of it."""
    contrast_blur: float
    """Texture is divided by its root mean square under this blur."""
    cubic: bool
    """Whether warping interpolates by cubics, or linearly."""
    filter_every_warp: bool
    """Whether the flow is filtered after each warp, or only after a level's last."""
    plain_median_first: bool
    """Whether that filter starts with a median of five along each axis."""
    median_steps: int
    """Weiszfeld steps towards the weighted median."""
    neighbors: tuple[int, ...]
    """The offsets that the weighted median reads along each axis, in 2D."""
    polishes: int
    """The least-squares steps that end the finest level, and refine the next finer one."""
    matched_levels: int
    """Spots are matched on so many of the finest levels."""
    residual_factor: float
    """Each solve ends early on purpose, once its residuals times this are within `tol`."""


EFFORTS: dict[Quality, Effort] = {
    "accurate": Effort(
        weight=0.25,
        warps=3,
        finest=0,
        coarsest=8,
        image_blur=0.8,
        surround_blur=1.5,
        contrast_blur=1.5,
        cubic=True,
        filter_every_warp=True,
        plain_median_first=True,
        median_steps=4,
        neighbors=(-6, -3, 0, 3, 6),
        polishes=2,
        matched_levels=3,
        residual_factor=0.03,
    ),
    "fast": Effort(
        weight=0.35,
        warps=1,
        finest=1,
        coarsest=12,
        image_blur=0.0,
        surround_blur=1.5,
        contrast_blur=1.0,
        cubic=False,
        filter_every_warp=False,
        plain_median_first=False,
        median_steps=2,
        neighbors=(-4, -2, 0, 2, 4),
        polishes=0,
        matched_levels=0,
        residual_factor=0.001,
    ),
}
PLAIN_WEIGHT = 0.03
PLAIN_BETA = 0.01
"""The weight and the beta of the plain model."""
LEAST_CLARITY = 3.0
"""Below this ratio of contrast to noise, the finest level shows nothing but noise."""
FLOOR_IN_NOISE = 4.0
FLOOR_IN_RANGE = 0.01
"""Contrast counts from so many standard deviations of the noise, and this share of the range."""
HUBER_ALPHA = 0.05
"""The robust model's penalty is quadratic where the flow's gradient is below this."""
NOISE_WINDOW = (3, 2.0)
"""The noise is judged after so many halvings and then this blur, which is over about 16 pixels."""
NOISY_MOTION = 0.8
MOST_STIFFENING = 3.0
"""The weight rises by up to this multiple of itself, and by half of that where the noise could pass
for a motion this long."""
SHARPENING = 50.0
"""The weight falls once the flow's gradient is above the inverse of this."""
HIDDEN_CONVERGENCE = 0.3
HIDDEN_MISFIT = 0.2
"""A pixel is likely to be hidden where the flow converges, or the images differ, by this much."""
UNLIKE_FLOORS = 2.0
"""Neighbours count less once their squared difference in intensity is this many floors."""
MEDIAN_SOFTNESS = 0.1
"""Neighbours whose flow differs by less than this are averaged by the median."""


POLISH_SURROUND = 2.8
"""The `surround_blur` of the polish, which gains from coarser detail where there is noise."""
POLISH_BLUR = 3.0
MISFIT_BLUR = 4.0
"""The flow is smoothed over the first distance, and its misfit is judged over the second."""
SMOOTHING_COST = 0.1
SMOOTHING_REACH = 0.15
"""Half of the smoothing is taken where it adds this share to the misfit, or moves the flow by this
distance in root mean square. So a jump stays sharp."""
LEAST_MISFIT = 1e-4
"""A square that stands for the errors of interpolation, in images without noise."""
POLISH_WINDOW = (2, 2.0)
"""The step is pooled by so many halvings and then this blur, which is over about 8 pixels."""
POLISH_DAMPING = 0.1
"""Half of the step is taken where the slope's square is this share of the misfit's."""

SPECKLE_PATCH = 16
SPECKLE_REACH = 8
SPECKLE_TILES = 9
SPECKLE_LIKENESS = 0.5
"""What seems to be noise is speckle if patches with this side, sought so far in so many tiles, are
found with this correlation. Noise reaches about 0.2 by chance."""

SPOT_BLURS = (1.0, 3.0)
SPOT_RADIUS = 4.0
SPOT_REACH = 12.0
"""A spot is a peak of the detail between two blurs. It is compared within the radius, and sought
within the reach of where the flow leads."""
SPOT_FLOORS = 0.1
LEAST_SPOT_WIDTH = 0.3
"""Its square is at least so many floors, and the pixels beside it have this share of its height."""
SPOT_OVER_DETAIL = 4.5
SPOT_OVER_CHANGE = 6.0
"""It is so many times as high as the median detail around it, and as the median change."""
SPOT_FOOT = 0.1
"""Its step goes to the pixels that have this share of its detail."""
LOST_MISFIT = 0.25
BETTER_MATCH = 0.3
"""The flow has lost a spot if it leaves this misfit, and a partner leaves this share of that."""
DISTANCE_COST = 0.2
"""A partner at the end of the reach has this much added to its misfit."""

# These rest on the reasons given. No record ties them to data.

FIRST_MEDIAN_SOFTNESS = 100 * MEDIAN_SOFTNESS
"""So large that the first step towards the median gives about the mean."""
NEIGHBORS_IN_3D = (-3, 0, 3)
"""27 neighbours in a volume, which is about as many as the 25 in a plane."""
BORDER_SIGMAS = 4
"""Within so many sigmas of `surround_blur` from an edge, the texture depends on that edge."""
WIDEST_BORDER = 1 / 6
WIDEST_COARSE_BORDER = 1 / 24
"""Of an axis, so that thin stacks and coarse levels keep most of their pixels."""
KNOWN_BLUR = 3.0
"""Missing pixels are felt over this distance, which is that of the texture's blurs."""
LEVEL_NOISE = 0.33
"""The share of white noise that is left after halving two axes. The filter alone gives 5/16."""
LEAST_DUAL_SCALE = 1e-3
"""The step sizes follow the weight down to this, so that a weight of 0 can be solved."""

# Chosen on the movies of migrating cancer cells and of Golgi, and on simulated wobble.

COMPARED_SIDES = (5, 15)
"""Steadiness is judged by the correlation of the difference of box means with these sides."""
WOBBLE_COARSEST = 24
"""The `coarsest` of `stabilize`, chosen on simulated cells that flash."""
CLOSER_MATCH = 0.97
LARGER_JUMP = 1.1
"""A frame gets a flow of its own if that cuts its misfit to this share, and leaves it at most so
many times as unlike the frame before."""

# The confidence. The last three were chosen on deformed and on unrelated fields of the FMD set.

RETURN_SLACK = 0.5
RETURN_SHARE = 0.01
"""There and back, the flows may miss by this squared distance plus this share of their squares.
The values are those of Sundaram, Brox and Keutzer, ECCV 2010."""
EVIDENCE_BLURS = (1.5, 5.0)
"""Detail lies between these two blurs, and is compared over the second."""
EVIDENCE_RANGE = (0.3, 0.7)
"""The confidence rises from nothing to all over this range of the detail's correlation."""
LEAST_DETAIL = 1e-3
"""Detail below this is only what the blurs carry in from an edge far away."""

# No record says what chose these.

STABILIZE_STIFFNESS = 8.0
"""A factor on the weight, to follow the specimen as a whole and not what moves within it."""
TEMPLATE_FRAMES = 8
"""A running reference is the mean of so many stabilised frames."""
ILLUMINATION_HALVINGS = 2
ILLUMINATION_BLUR = 1.5
"""The change in brightness is halved so many times, and then blurred by so many of its pixels."""


@dataclass(frozen=True)
class Motion:
    """The model with nothing left open. Its fields are keywords of the public calls."""

    quality: Quality
    model: Model
    weight: float
    beta: float
    warps: int
    finest: int

    @property
    def effort(self) -> Effort:
        return EFFORTS[self.quality]

    @property
    def robust(self) -> bool:
        return self.model == "robust"

    @property
    def polishes(self) -> int:
        return self.effort.polishes if self.robust else 0


@dataclass(frozen=True)
class Wobble(Motion):
    """The short motion that the drift leaves. A far match would join two cells that flash."""

    @property
    def effort(self) -> Effort:
        return replace(super().effort, coarsest=WOBBLE_COARSEST, matched_levels=0)


def resolve_noise(stack: Stack, options: FlowOptions) -> tuple[tuple[float, ...], float]:
    """Each channel's noise, and the clarity: the best ratio of a channel's contrast to its noise.

    The image is read only if something depends on it. Otherwise the clarity is infinite.
    """
    channels = stack.length("C")
    noise: tuple[float, ...] = ()
    if options.noise_sd is not None:
        noise = per_channel("noise_sd", options.noise_sd, channels)
        if options.finest is not None:
            return noise, np.inf
    measured, contrasts = np.transpose([noise_and_contrast(stack, c) for c in range(channels)])
    if options.noise_sd is None:
        noise = tuple(measured.tolist())
    ratios = (c / sd if sd else np.inf for c, sd in zip(contrasts, noise, strict=True))
    return noise, max(ratios)


def resolve_motion(options: FlowOptions, clarity: float) -> Motion:
    """The options with all that was unset filled in. `clarity` is contrast over noise."""
    effort = EFFORTS[options.quality]
    if options.model == "plain":
        weight, beta = PLAIN_WEIGHT, PLAIN_BETA
    elif options.beta:
        raise ValueError(
            "beta goes with model='plain'. The robust model needs none; leave it unset."
        )
    else:
        weight, beta = effort.weight, 0.0
    finest = effort.finest
    if clarity < LEAST_CLARITY:
        finest += 1
    return Motion(
        quality=options.quality,
        model=options.model,
        weight=options.strength * (weight if options.weight is None else options.weight),
        beta=beta if options.beta is None else options.beta,
        warps=options.warps or effort.warps,
        finest=finest if options.finest is None else options.finest,
    )
