"""The empirical constants of `inpaint`.

The first five were tuned on the crops of five real fields under "Restoration" in
docs/benchmarks.md, with strokes, lines and single pixels missing. A named spline has them, and the
automatic choice starts from them.
"""

TENSION = 0.7
"""Lets a spline level off within a few pixels, where a slack one would overshoot on noise."""
STEERING = 0.9
"""By this share, differences across an edge or a fibre count less than those along it."""
DETAIL, NEIGHBORHOOD = 1.0, 4.0
"""The direction is that of gradients at the first scale, averaged over the second, in pixels."""
MULTISCALE_BALANCE = 0.03
"""The first √(τ / σ) for wavelets and curvelets."""

# These were chosen on six fields of the same set, two of them raw frames, and on scikit-image's
# camera, brick and grass. The images under "Inpainting" in docs/benchmarks.md had no part in it.

LADDERS = {
    "rim_smoothing": (0.0, 0.5, 1.0, 2.0, 4.0),
    "tension": (0.15, 0.35, TENSION, 1.4, 2.8),
    "steering": (0.0, 0.6, STEERING, 0.96),
    "steering_scale": (2.0, NEIGHBORHOOD, 8.0),
}
"""The values that are tried, one constant after the other."""
DEEP_LADDERS = LADDERS | {"tension": (TENSION, 1.4, 2.8), "steering": (0.0, 0.6, STEERING)}
"""In a deep hole a slack spline may overshoot, and a strongly steered one hardly settles."""
STRONGLY_STEERED_BALANCE = 2.0
"""Waves across an edge settle slowly then. This factor on √(τ / σ) halves the longest solves."""
EVIDENCE = 1.0
"""A step is taken if it gains so many standard errors."""
PATCH_GAIN = 0.005
"""Patches seldom do harm, but are slow. So they must remove this share of the squared error."""
PATCH, PATCH_STEP, SEARCH = 6, 3, 8
"""The side of a patch, the distance between patches, and how far off similar ones are sought."""
ALIKE = 30
"""About so many patches count as similar."""
NUGGET = 0.1
"""This share of a pixel's variance is taken to be noise, which other pixels do not predict."""
HIDDEN_SHARE = 0.15
"""Of a tile's known pixels, about so many are hidden."""

# These bound the work, and were not tuned for quality.

CELL, MULTISCALE_CELL = 16, 64
"""Holes are found on a grid of such cells, and solved with one cell around them."""
MOST_BOXES = 32
"""With more groups of holes than this, the cells are made larger."""
BLOCK_PIXELS, MOST_BLOCKS, HOLED_BLOCKS = 2**20, 64, 8
"""Holes to tune at are sought in so many blocks of that size, until so many have had one."""
SAMPLE_PIXELS, TILE_PIXELS = 2**16, {2: 64**2, 3: 26**3}
"""In the whole sample, and in each of its tiles, by the number of axes."""
FEWEST_TILES, RIM_PER_TILE = 4, 128
"""One tile is taken for each so many pixels of rim, but some even at one small hole."""
MOST_SHIFTS, LARGEST_PIECE = 12, 0.4
"""So many copies of a tile's holes are tried. No piece may hide more than that share of it."""
SEAM, LEAST_HIDDEN = 4, 30
"""Pixels so near a tile's border do not count. With fewer that do, nothing is tuned."""
DEEPEST_TESTED = 14
"""No tile can hide a hole that reaches further than so many pixels from its rim."""
TRIAL_TOL, TRIAL_MAX_ITER, TRIAL_ERROR = 1e-3, 400, 1e-3
"""How the sample is solved, and the error in the unit range that this leaves."""
COARSEST_SIDE = 8
"""No axis of the pyramid gets shorter."""
WIDE_SHARE = 0.5
"""A coarser level is solved first if at least this share of the missing area is still so there."""
