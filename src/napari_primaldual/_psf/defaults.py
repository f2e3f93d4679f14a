"""The empirical constants of measured PSFs and of bead fields.

Those without a reason of their own were chosen on simulated Gaussian and wide-field beads, and
checked on real beads (MPI-CBG, pycudadecon) and on eight camera-shake kernels (Levin et al. 2009).
A width is the full width at half maximum.
"""

# The background of a bead's image.

FAR_SHARE = 0.3
"""The background is read from this share of the focal planes, the farthest from the bead."""
LEAST_FAR_VOXELS, FAR_GROUPS = 16, 9
"""Fewer say too little. They are taken in groups, so that the median ignores another bead."""
FLAT, NEARLY_FLAT = 0.05, 0.25
"""Spread over level. An offset is flat, whereas the tails of a PSF fall towards the corners."""
ROUGH = 0.6
"""In noise, neighbours differ by at least this share of what any two voxels do."""
LEAST_NOISE = 2e-4
"""Of the peak. Fainter ripples may be the rings of a computed PSF."""
CLEAR, FAR_ABOVE = 6, 30
"""A spot stands so many standard deviations of noise over the background, or of a smooth one."""
HOT_NEIGHBOR_NOISE, HOT_NEIGHBOR_SHARE = 3, 0.05
"""Beside a hot pixel, none is over so many standard deviations and over this share of it."""
CONE_HEIGHT, CONE_RADIUS, SECTIONED = 1.25, 5, 0.4
"""So many widths out of focus, a wide-field bead still has most of its light within so many widths
of the axis. With less than this share, the microscope rejects haze."""
SECTIONED_REACH = 6
"""In widths. Such a microscope's PSF ends so far from the axis."""
WINDOWS = ((1, 1, 1), (1, 3, 3), (3, 7, 7), (3, 15, 15))
SIGNIFICANT = 4
"""Faint light is averaged over the first window in which it has so many standard errors."""
DIM = 100
"""In standard deviations of noise. A fainter wide-field bead loses over a third of its haze."""
MOST_VOXELS = 2**20
"""Around one bead. It bounds the time."""

# Spots.

CENTERING_WINDOW, LEAST_WINDOW = 0.25, 0.8
"""The sigma of the window that finds a centre, in widths, and its least in voxels."""
AXIAL_LOBES, SIDE_LOBES = 1.5, 0.5
"""At d widths from a spot, its own light reaches 1.5 / d of its peak on the axis, and 0.5 / d²
off it. That covers the lobes of strong spherical aberration."""
SECOND_SPOT = 0.2
"""A PSF with another spot of this share of the brightest is not one spot."""
SYMMETRIC = 0.85
"""A spot correlates this well with its own image, mirrored through its centre."""
CORE, BODY, ELONGATED = 0.9, 0.3, 2.5
"""Shares of the peak. A streak's core is most of its body, which is so much longer than wide."""
LEAST_WIDTH = 1.35
"""In voxels. At the Nyquist rate a spot is about two wide, so this is 1.5 times too coarse."""

# Fields of beads.

FAINTEST, FAINT = 0.02, 0.15
"""Spots are sought down to this share of the brightest, and used down to that of a typical one."""
PROMINENT = 0.6
"""A faint spot rises over its surroundings by this share of its height, unlike a ripple of haze."""
MOST_SPOTS, MOST_BEADS = 2000, 100
"""So many are found and averaged. More beads take longer, and hardly lessen the noise."""
MOST_FIELD_VOXELS = 2**27
"""Of a larger field only the middle is read."""
BACKGROUND_BLOCK = 64
"""In pixels. Uneven lighting is followed at this scale."""
APART = 2.5
"""In widths. Halfway between beads that are so far apart, each has 1% of its peak."""
BORDER = (1.0, 1.5, 1.5)
"""In widths along Z, Y and X. A bead that is nearer to the border is cut off."""
TOO_WIDE = 1.15
"""A spot that is so much wider than the narrow ones is a clump."""
ODD, LEAST_ODD = 3, 0.1
"""A bead is misshapen if it is so many times farther from the median bead than is usual, and by
at least this share of its norm."""
REACH_3D, REACH_2D = (5, 14, 14), (0, 6, 6)
"""In widths. The haze of a wide-field bead fills a cone."""
NEIGHBOR_ROUNDS, SETTLED = 8, 0.02
"""The neighbours' haze is taken off in rounds, until it changes by this share of the PSF."""
LEAST_PLATEAU, LEAST_CLIPPED_HEIGHT = 3, 50
"""So many voxels of a noisy bead do not share the highest value by chance, if it is so high."""
MOST_UNFIT = 3
"""With more touching or misshapen spots for each good bead, the image may not be of beads."""
