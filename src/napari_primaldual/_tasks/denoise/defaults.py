"""The empirical constants of `denoise` and `fuse`. `estimate` and `weight_search` apply them.

Those of the search were tuned on the twelve real fields and the simulated cameras under
"Denoising" in docs/benchmarks.md. They only steer it: the weight itself is chosen on the image.
"""

from typing import NamedTuple

IMPULSE_WEIGHT = 0.7
"""From geometry, not from data: TV-L1 removes specks whose area over perimeter is below the weight,
and so here those of up to 2 x 2 pixels."""
FRAMES_SAMPLED = 64
"""`fuse` measures the mean of at most so many frames. This bounds its reading, and is not tuned."""
LARGEST_DUAL_SCALE = {1: 1.0, 2: 0.1}
"""By the degree of the data term. The dual variables grow with the weight until they balance the
term's slope, which is one for a term of degree one, and about the noise for a square. The latter
is that of the images under "Speed" in docs/benchmarks.md, as a share of their range."""
WIDEST_BOUNDS = 20
"""In spans. The gap's rounding error grows with the bounds on u: one saturated pixel in a dim image
put them 2000 spans apart, and kept the gap at 1e-3 in float32. Beyond this, residuals serve."""
VOLUME_DISTANCE_FACTOR = 0.5
"""Without it, band-limited solves of simulated nuclei and spots in 3D ended three times nearer to
the minimiser than the tolerance asks."""

SHAPES = ((0.0, 0.0), (0.7, 0.4), (1.2, 1.0), (1.6, 4.0))
"""The blurs and curvatures that are tried, for specimens from sharp-edged to well oversampled."""
FIRST_SHAPE = 2
"""The search starts with this one."""
CORRELATION_POWER = 1.3
"""Correlation gathers the noise at the coarse scales, where the weight has to match it. The first
weight grows as that gain to this power."""
WEIGHT_FACTOR, WEIGHT_STEPS = 1.6, 6
"""The search moves the weight by this factor, at most so many times."""
TRIAL_TOL, TRIAL_MAX_ITER = 3e-4, 80
"""Each trial of a weight is solved only so far, since only the order of their errors matters."""
TRIAL_MAX_ITER_IN_3D = 32
"""Volumes take less weight, and settle sooner. On three of them this chose as well as 80 did."""

# Keeping the light. These were chosen on simulated faint spots, so that the real fields and cameras
# of docs/benchmarks.md lose no PSNR on average. All are in the shortest voxel side.

LIGHT_BLUR = 2.0
"""What was removed comes back under this blur, where the result has structure."""
STRUCTURE_BLURS = (1.0, 2.0)
STRUCTURE_REACH = 2.0
"""Structure is what lies between those two blurs, and counts over this one."""
HALF_LIGHT, HALF_LIGHT_POWER = 0.45, 5
"""Half comes back where the structure has this times the power of the noise that would come too.
Correlated noise leaves blobs that pass for structure, so its coarse gain counts to that power."""
LIGHT_BLUR_EVERYWHERE = 1.2
"""The widest under which the means of regions of 24² move by less than 1% on the real fields."""

# Movies. These were chosen on two frames each of four real movies and three crawling fields at 10
# photons. docs/benchmarks.md uses other crops and other noise. Lengths are as above.

MOVIE_NEIGHBORS = 8
"""So many of the nearest frames are used."""
GUIDE_BLUR = 1.0
GUIDE_RANGE = (0.002, 0.998)
"""The flow is found on frames under that blur, with the range between these quantiles as one."""
FLOW_WEIGHT, LEAST_FLOW_WEIGHT = 0.6, 0.03
"""Its weight is so many times the noise in that range, and at least that of clean images."""
FLOW_FINEST = {2: 0, 3: 1}
"""By the number of axes: the finest level on which it is solved."""
FLOW_ITERATIONS, FLOW_BLUR = 16, 4.0
"""Each level takes only so many, and the flow is blurred so much. An exact one fits the noise."""
DIFFERENCE_BLUR, LEVEL_BLUR = 1.5, 2.0
"""A neighbour's misfit is the square of its difference under the first blur, over the noise's
variance. That is the camera's for the frame under the second."""


class Doubt(NamedTuple):
    """It is `fall` times the amount by which the misfit, under a `blur`, exceeds `start`."""

    blur: float
    start: float
    fall: float


NEAR, WIDE = Doubt(3.5, 1.2, 0.2), Doubt(10.0, 0.85, 1.5)
"""A neighbour counts as 1 / (1 + both doubts)². The first is for a flash or a spot that the flow
missed, and the second for a mismatch that is too faint to be seen in any one place."""
COUNT_POWER = 0.6
"""The weight falls as the count of frames to this power. The noise alone would give 0.5."""

# These rest on the reasons given.

OWN_BRIGHTNESS_BLUR = 20.0
"""Under this blur a frame is left as it was, which keeps a 5000th of its noise's variance."""
LARGEST_MISFIT = 1e6
"""It leaves no weight to speak of, and cannot overflow."""
LEAST_KNOWN = 0.99
"""A warped pixel counts if known pixels give it this share of its value."""
MOVIE_TILE_PIXELS = {2: 512**2, 3: 2**20}
MOVIE_MARGIN = 24
"""A tile's flow needs some 40 floats a pixel. Its margin holds what moves into it."""

# Stripes. These were chosen on simulated row offsets and shadows over three real fields.

STRIPE_BIN = 8
"""So many pixels along a stripe are averaged."""
STRIPE_STIFFNESS = 3.0
"""λ. A line counts as a stripe once it is about so many of those bins long."""
OFFSET_COST, SHADOW_COST = 0.05, 0.04
"""μ for each kind. Stripes that are wider than a few times its inverse stay."""
STRIPE_ITERATIONS = 400
"""Four times as many change the error by under 5%."""
SHORTEST_STRIPE, STRIPED_SHARE = 64, 0.03
"""Stripes are pointed out in images of that side, where the two halves of a line agree so well."""
CLEARLY_SOFT = 1.5
"""Stripes are shadows if a step across them tends to go on, by so many standard errors."""
CLEARLY_STRAIGHT, OTHER_LINE = 2.5, 4
"""And if the two halves of a line agree by so many standard deviations more than those of lines
that are at least so far apart. Of 66 fields without stripes, 64 stayed below that."""

# These rest on the reasons given.

STRIPE_TILE, STRIPE_MARGIN = 1024, 128
"""A larger plane is solved in tiles of this side, which bounds the memory. Each takes in that
margin, and fades into the next over half of it."""
WIDEST_LINE_SHIFT = 16
"""In pixels. A scanner that is further out than this is set right before anyone records."""
CLEAR_LINE_MATCH = 3.0
"""The rows must match so many standard errors better than by chance."""
