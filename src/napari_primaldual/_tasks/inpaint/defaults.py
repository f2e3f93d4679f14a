"""The empirical constants of `inpaint`.

Those of the splines and of the steps were tuned on the crops of five real fields under
"Restoration" in docs/benchmarks.md, with strokes, lines and single pixels missing.
"""

TENSION = 0.7
"""Lets a spline level off within a few pixels, where a slack one would overshoot on noise."""
STEERING = 0.9
"""By this share, differences across an edge or a fibre count less than those along it."""
DETAIL, NEIGHBORHOOD = 1.0, 4.0
"""The direction is that of gradients at the first scale, averaged over the second, in pixels."""
MULTISCALE_BALANCE = 0.03
"""The first √(τ / σ) for wavelets and curvelets."""

# These bound the work, and were not tuned for quality.

CELL, MULTISCALE_CELL = 16, 64
"""Holes are found on a grid of such cells, and solved with one cell around them."""
MOST_BOXES = 32
"""With more groups of holes than this, the cells are made larger."""
COARSEST_SIDE = 8
"""No axis of the pyramid gets shorter."""
WIDE_SHARE = 0.5
"""A coarser level is solved first if at least this share of the missing area is still so there."""
