"""The empirical constants by which classes are split into objects. Lengths are in diameters.

The tuned ones were chosen on 18 images of nuclei from the 2018 Data Science Bowl, and on simulated
discs, ellipses, rods and 3D ellipsoids. docs/benchmarks.md scores other images. Halving or doubling
one of the relief's constants changed the F1 of objects by about 0.01.
"""

# The relief: tuned.

HOLE_EXTENT = 0.5
"""A hole up to this long does not count as an outline."""
DEPTH_BLUR = 0.06
BRIGHTNESS_BLUR = 0.04
LEAST_BLUR = 1.0
"""These are sigmas, and the last is in pixels."""
BRIGHTNESS_HEIGHT = 0.2
"""The height that a pixel loses by looking like the background."""

# The log-odds that two regions are two objects: a logistic regression, rounded.

BIAS = -2.0
NECK = 15.0
MISFIT = 15.0
VALLEY = 8.0
STEP = 10.0
SMALL = 3.0
LARGE = 1.0
"""Each multiplies the field of that name in `merging.Evidence`."""
SMALL_WIDTH = 0.6
"""A narrower region is likely to be a part of an object."""
LARGE_WIDTH = 1.65
"""A union speaks for two objects from a width of 1 up to this. More may be one large object."""
JOINING_LIMITS = (-2.0, -1.0, 0.0)
"""Regions are joined while their odds are below each of these in turn: the surest first."""
LEAST_WIDTH = 0.3
"""Unless a least size is given, it is that of a ball so wide. Tuned."""

# These rest on the reasons given. No data chose them.

BRIGHTNESS_RANGE = (0.1, 3.0)
"""Keeps ratios of brightness finite, and one hot pixel from making a mountain."""
LEAST_SPREAD = 0.01
"""A channel without noise is taken to vary by this share of its contrast."""
LATTICE_PIXELS = 2**16
"""So many pixels of a frame tell how objects differ from the background."""
SAMPLE_TILE_PIXELS = 2**18
SAMPLE_TILES = 16
ENOUGH_PIECES = 50
"""The diameter is measured on up to so many tiles, until they have shown so many pieces."""
LONE_PIXELS = 2
"""A piece of no more pixels than this may be noise."""
USUAL_DIAMETER = 20.0
"""In pixels, for an image whose sample shows no object."""
LARGEST_DIAMETER = 1000
"""In pixels. Halos and blurs grow with the diameter."""
FLOATS_PER_PIXEL = 40
"""About how many the splitting holds at most, where every pixel is in an object."""
