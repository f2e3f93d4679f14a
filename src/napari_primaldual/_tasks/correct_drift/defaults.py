"""The empirical constants of drift correction.

They were chosen on simulated drift of four fields of the FMD set at 2 to 100 photons, with
simulated flashing cells, vignettes and dust, and on the movie of migrating cancer cells. The movies
of docs/benchmarks.md are other ones. Lengths are in the shortest side of the pixels that are
measured on, which may be binned.
"""

# How much is looked at. These bound the time and the memory, and were not tuned.

BINNED_ABOVE = 2**17
"""A frame with more pixels is measured on bins of two, which have nearly all of its signal."""
MOST_PIXELS = 2**21
"""It is binned further until it has no more than these."""
LONG_SERIES = 2**24
BINNING_LOSS = 0.08
"""A series with more binned pixels than the first is binned once more, if on a sample of its frames
that changes the shifts by less than the second, in its own pixels."""
BLOCK_PIXELS = 2**22
BLOCK_FRAMES = (8, 64)
"""Frames are aligned in blocks of about so many pixels, within these limits on their number."""
SHARED_PART = 8
"""One part in so many of a block, and at least two frames, also belongs to the next block."""
PILOT_FRAMES = (6, 16)
"""The fewest and the most frames in which a pattern of the camera is looked for."""

# Outliers. These rest on the reasons given.

SPIKE_IN_NOISE = 8.0
SPIKE_WIDTH = 0.2
"""A spike rises by so many standard deviations of the noise, and has under this share of its height
in three pixels beside it. A spot with a sigma of 0.6 pixels has a quarter."""
USUAL_RANK = 0.6
LOUDEST_FRAME = 2.0
"""No frame or pixel counts for more than this multiple of the frames' quantile at that rank."""

# The filter.

SHADING_DEGREE = 6
PIXELS_PER_DEGREE = 16
"""Shading is a polynomial of up to this degree, and of one degree for so many pixels."""
SURROUND_BLUR = 8.0
DETAIL_BLUR = 0.9
LEAST_DETAIL_BLUR = 0.5
"""Only detail between the first two blurs counts. The last is in voxels, along a coarse axis."""
SPECTRUM_SMOOTHING = 70
"""The power spectrum is blurred by one part in so many of each axis."""
LEAST_NOISE = 1e-4
"""Of the greatest power. It stands for the errors of interpolation in an image without noise."""
CHANGING_SHARE = 0.1
"""So much of the specimen's power is taken to change between frames, and to act as noise."""
TEMPLATE_FRAMES = 4
"""The weights of the frequencies suit a template with the noise of a mean of so many frames."""
SATURATION = 2.0
"""Detail is compressed from so many times its root mean square, so that no flash dominates."""
EDGE_TAPER = 12
MASK_TAPER = 2.0
"""The weight of a pixel rises over this width from the frame's edge, and this blur of a mask's."""
CLEAREST_CHANNEL = 10.0
"""A channel counts by its contrast over its noise, up to about this ratio."""

# The search.

TEMPLATE_MEMORY = 0.85
"""The share of the running template that is kept at each frame."""
CHANCE_IN_SD = 5.0
HIGHEST_CHANCE = 0.6
"""A correlation is a match from so many standard deviations of chance, or else from this value
plus the share of the detail that is noise."""
LONG_STEP = 0.25
OTHER_WAY_ROUND = 2.0
"""A step beyond this share of the field may have gone the other way round. It did, if the frames
then match so many times better. These were not tuned."""
SETTLING_FRAMES = 16
SURE_MATCH = 3.0
"""Only so many first frames are searched again, if the rest matched by this multiple of chance."""
ANGLE_STEP = 2.5
"""Angles are tried in steps that move the frame's edge by this much."""
WIDEST_TURN = 30.0
WORSE_MATCH = 0.8
"""Turns of up to so many degrees are tried once the match falls to this share of the last."""

# The refinement.

TOLERANCE = 0.02
MAX_PASSES = 6
"""The defaults of `tol`, in pixels of the series, and of `max_iter`."""
SHORTEST_LIFETIME = 3
FADED_LIKENESS = 0.4
PAIRS_PER_LAG = 5
"""A frame is compared with those that keep this share of a neighbour's likeness to it, judged on so
many pairs, and at least with so many on each side."""
SCATTER_BLUR = 4.0
"""The variance of each pixel over time is averaged over this distance."""
LONGEST_STEP = 1.5
"""One pass moves a frame by no more than this, since its linear model holds no further."""
FAINT_SHARE = 0.6
NEIGHBOR_FRAMES = 9
"""A frame is flagged if it shows under this share of the detail that so many around it show."""
BROKEN_LIKENESS = 0.3
"""It is also flagged if it is under this share as like the frame before as most frames are."""

# What is fixed to the camera.

PATTERN_ROUNDS = 4
"""Specimen and pattern are estimated in turn so often."""
HELD_WITHIN = 1.0
"""A pattern may be holding the specimen if half of the frames are found this near to one."""
PATTERN_TILES = 4
PATTERN_GAIN = 0.9
"""A pattern must cut the misfit to this share in half of the tiles, of so many along Y and X."""
LEAST_SPREAD = 0.05
"""In half of them, what moves must also have this share of its greatest power. Otherwise it is a
cell that crawls over a still background."""

# Telling labels from intensities. These were not tuned.

FLAT_SHARE = 0.5
FEW_VALUES = 16
"""Integers are labels if this share of neighbours are equal, or if they take so few values."""
