"""The empirical constants of segmentation. `learning.py` estimates what the caller left unset.

The tuned values were chosen as a set, with simulated strokes on the nuclei of the 2018 Data Science
Bowl, the ISBI 2012 membranes and the 3D nuclei of docs/benchmarks.md. No record says which of
those decided any one value. Distances are in shortest voxel sides, and costs are log-odds.
"""

from typing import NamedTuple

from .options import Mode

# Borders: tuned.

WEIGHTS: dict[Mode, float] = {"classes": 3.0, "objects": 1.5}
"""What a border costs for each pixel of its length."""
EDGE_BLUR = 1.0
"""The sigma of the blur under which the image's edges are found."""
EDGE_STEEPNESS = 2.0
"""An edge halves the length of a border once it is this many times the usual steepness."""
LEAST_LENGTH = 0.05
"""Even along the sharpest edge a border costs this share of its length."""

# Features: tuned. Stored classifiers depend on the blurs.


class Blur(NamedTuple):
    sigma: float
    stride: int
    """Only every so many neighbours are read, which suits a field that is smooth already."""


class Importance(NamedTuple):
    """Of each feature of a channel, in their order. One of less importance needs more evidence."""

    intensity_fine: float
    intensity_coarse: float
    band_1: float
    """The bands are differences of successive `BLURS`, the finest first."""
    band_2: float
    band_3: float
    band_4: float
    steepness_near: float
    steepness_far: float


RANGE_PERCENTILES = (0.1, 99.9)
"""These intensities become 0 and 1."""
BLURS = (
    Blur(sigma=0.7, stride=1),
    Blur(sigma=1.33, stride=1),
    Blur(sigma=2.6, stride=1),
    Blur(sigma=5.2, stride=2),
    Blur(sigma=10.4, stride=4),
)
"""One after the other, these blur by 0.7, 1.5, 3, 6 and 12."""
NEAR_STEEPNESS_BLUR = Blur(sigma=1.5, stride=1)
FAR_STEEPNESS_BLUR = Blur(sigma=3.7, stride=2)
"""One after the other, these two average the steepness over 1.5 and 4: a measure of texture."""
STROKE_IMPORTANCE = Importance(
    intensity_fine=1.0,
    intensity_coarse=1.0,
    band_1=0.1,
    band_2=0.5,
    band_3=0.5,
    band_4=0.5,
    steepness_near=0.15,
    steepness_far=0.15,
)
"""For what is learned from painted pixels. Borders stay sharp where the finest features decide."""
MAX_LOG_ODDS = 5.0
"""No cost exceeds the least by more: a few strokes cannot show odds above e⁵."""

# Classes from strokes. These were chosen with simulated strokes on crops of the single images of
# nuclei, on the first three images of each experiment, and on three EM slices. The other EM slices
# and histology images of docs/benchmarks.md had a say in FIRST_RIDGE and LINEAR_ENOUGH alone.

CLASS_IMPORTANCE = (
    *(1.0, 1.0),  # Two intensities.
    *(0.5,) * 4,  # The bands between the blurs.
    *(0.15, 0.15, 0.2, 0.2),  # Texture.
    0.3,  # The steepness.
    *(0.3,) * 6,  # Ridges and valleys, on three scales.
    *(0.3, 0.5, 0.5),  # Lines.
)
"""Of each feature of a channel. One of less importance needs more evidence."""
RIDGE = 1.5e-3
RIDGE_PIXELS = 0.3
"""A network's ridge is the first, plus the second over the painted pixels of the rarest class."""
FIRST_RIDGE = 0.02
"""In place of `RIDGE` for a network that has only the strokes to go by."""
LINEAR_ENOUGH = 0.97
"""The first network is linear, which strays least, if that gets this share of the strokes right."""
RIM_PRESENCE = 0.002
"""A pixel is near an outline where other classes make up this much of its blurred surroundings."""
OUTLINE_PLAY = 0.07
"""A pixel may pass to a class that makes up this much of its nearest surroundings."""
FRINGE_DEPTH = 0.8
"""Between two others, a class is a fringe if it has less than this share of its usual depth."""
FRINGE_PRESENCE = 0.01
"""A class is beside a pixel if it makes up this much of its blurred surroundings."""
INSIDE_POWER = 4
"""The higher, the more a class's local mean is that of its inside, and not of its edge."""
RARITY_COST = 0.7
"""A class that covers little of the image needs more evidence: at most this, in log-odds."""
RIM_SHARE = 1.0
"""How much the unpainted pixels count, beside all the strokes. Half of them lie near outlines."""
CONTRAST_SPREAD = 0.65
"""They are learned at contrasts whose logarithm has this standard deviation."""
WEIGHT_FACTORS = (1.0, 0.5, 2.0, 0.2)
"""Held-out strokes choose among these multiples of the usual weight, the earliest if in doubt."""
CLEAR_GAIN = 0.015
"""A weight is ruled out if another finds this much more of the held-out strokes."""
PIECE_PIXELS = 2**10
"""Strokes are held out in blocks of about this size."""

# Uneven backgrounds: chosen on nuclei with simulated slopes and vignettes.

SHADING_DEGREE = 4
SHADING_GAIN = 0.1
"""A shading is taken off if that removes this share of the variance within the classes."""
SHADING_ALTERNATIONS = 12
SHADING_PIXELS_PER_TERM = 10
"""With a smaller sample the polynomial would follow the objects."""

# Thin processes in `refine_labels`: chosen on simulated lines of 1 to 4 pixels, and on specks.

PROCESS_WIDTH = 5
PROCESS_LENGTH = 10
"""A part of a label that is narrower than the one and as long as the other may be a process."""
PROCESS_CONTRAST = (0.5, 1.5)
"""The image bears it out as its contrast rises between these multiples of the usual steepness."""

# Objects: tuned.

OUTLINE_IMPORTANCE = STROKE_IMPORTANCE._replace(band_1=0.5, steepness_near=0.3, steepness_far=0.3)
"""For what is learned from the watershed, which also shows the objects' rims."""
DISTANCE_IMPORTANCE = 0.5
"""Of the one further feature there, log(DISTANCE_OFFSET + the distance to a dot)."""
DISTANCE_OFFSET = 2
"""Keeps that logarithm from changing fast beside the dot."""
RIM = 12
"""The background is learned from within this distance of the objects, where it is hard to tell."""
RADIUS_PERCENTILE = 99.5
RADIUS_FACTOR = 1.5
RADIUS_MARGIN = 8
"""An unset radius is factor · that percentile of the flooded pixels' distance to a dot + margin."""
TRUSTED_BACKGROUND = (0.15, 0.35)
"""The watershed is trusted as its share of background rises between these."""
DOTS_SHARE = 0.4
"""How much the dots' own classifier counts, where the watershed is fully trusted."""
OUTWARD_BIAS = 0.7
"""Added to the odds, as the steepest line of a blurred, rounded object lies inside its outline."""
NECK_SLOWNESS = 5.0
"""Paths are slower near the outline, so touching objects part at the neck between them."""
NECK_OFFSET = 0.1
"""Added to the distance to the outline, by which that slowness is divided."""
MEMBRANE_SLOWNESS = 10.0
"""Paths are also slower where the image looks like the background strokes, as a membrane does."""
OWNER_MARGIN = 3.0
"""Pixels up to this far outside an object may still join it."""
SPLIT_BLUR = 1.5
"""The border between two objects may move about this far."""
SPLIT_COST = 3.0
"""The most that it costs to give a pixel to a neighbouring object."""

# Classes by their means, and `refine_labels`: no record says what chose these.

LEAST_SPREAD = 0.02
"""Classes are taken to vary by at least this share of the intensity range."""
K_MEANS_STARTS = 6
"""The best of so many runs of k-means is kept."""
ALTERNATIONS = 3
"""So many times the sample is then segmented, and the means are taken again."""
EMPTY_CLASS = 6.0
"""A class without pixels is put so many spreads above the brightest, out of the noise."""
LEAST_CONTRAST = 0.002
"""Classes are doubted if they differ by less than this share of their intensity."""
BELL_BLUR, BELL_SKEW, BELL_KURTOSIS = 2.0, 0.4, 0.7
"""Classes are doubted if the histogram, after this blur, is within these of a Gaussian's."""
REFINING_WEIGHT = 1.0
SNAPPING_WEIGHT = 1.5
"""The weights of `refine_labels`, without an image and with one."""
REFINING_BLURS = (2.0, 10.0)
"""Labels may spread as far as a blur by the weight reaches, within these limits. The second
bounds the time: the kernel of a blur by 30 took tens of seconds to compile."""
KEPT_AT_BORDER = 0.25
"""With an image to snap to, this share of a pixel's hold on its label remains at a border."""

# These rest on the reasons given. No record ties them to data.

CONFIDENT_COST = 4.0
"""Costs of keeping and of changing a label differ by this, so that confidence is near one."""
BARRED_MARGIN = 10
"""An object out of reach costs this much more than it must, to outweigh the odds either way."""
NOTABLE_GAIN = 1.5
NOTABLE_PIXEL_CHANGE = 0.02
"""The report tells of a brightness that differs by that factor, and a pixel size by this share."""
MOST_PIXEL_RATIO = 8.0
"""Beyond this, the finest scales of a classifier are gone, or a unit was mistaken."""
TRAINING_REACH = 30
"""A painted tile is read with this margin, which holds all but the tail of the widest blur."""
BACKGROUND_LEAD = 2
"""A label stands out as the background once it is painted this many times the others' median."""
FEATURE_REACH = 56
"""About how far the features look, through all their blurs."""
CLASS_REACH = FEATURE_REACH / 4
"""The least halo of a chunk when classes are found."""
PRESENCE_THRESHOLD = 1e-3
"""A colour is within reach where its blurred presence is above this."""
FEWEST_COLORS = 5
"""Up to so many labels have a colour each. More get at least as many, to reuse kernels."""
TYPICAL_COLORS = 8
"""About how many colours objects need, for the memory estimate."""
LEAST_STEEPNESS = 1e-3
"""The usual steepness of an image that is flat, so that it can be divided by."""
LEAST_DUAL_SCALE = 0.1
"""The step sizes follow the weight down to this, so that a weight of 0 can be solved."""

# Sizes of samples. They bound time and memory; no record says what chose each.

SAMPLE_TILE_PIXELS = 2**14
"""In each tile from which the intensity range or the clusters are measured."""
SCALING_PIXELS = 2**17
"""In all tiles for a channel's intensity range."""
CLUSTERING_PIXELS = 2**16
K_MEANS_PIXELS = 2**14
"""In all tiles for the class means, and how many of them k-means sees."""
SAMPLE_TOL = 1e-3
SAMPLE_MAX_ITER = 200
"""Where a solve on a sample ends."""
STROKE_TILE_PIXELS = 3 * 2**17
STROKE_TILES = 6
"""So many painted tiles of that size are sampled, and more only if some label is in none."""
PIXELS_PER_CLASS = 1500
"""So many painted pixels of each class are learned from."""
PAINTED_EXAMPLES = 12000
RIM_EXAMPLES = 3000
"""A classifier keeps at most so many painted pixels, and so many that the image labelled."""
TRAINING_TILES = 48
KEPT_TILES = 2
"""It learns from the strokes of so many tiles, and holds the features of so many at once."""
HELD_OUT_PIXELS = 2**16
"""In all patches that are labelled to choose the weight."""
SHADING_TILE_PIXELS = 2**9
SHADING_PIXELS = 2**15
SHADING_STRIDE = 3
"""A shading is fitted to every third pixel of small tiles from all over the frame."""
PAINTED_PER_TILE = 1000
FLOODED_PER_TILE = 4000
FLOODED_PIXELS = 8000
"""For objects: pixels of dots, as many of background, and pixels of the watershed."""
OWNER_TILE_PIXELS = 2**20
"""Objects are told apart within tiles of at least this size."""

TOL = 1e-5
"""The default tolerance. From here up, the solve stops early on purpose, on the duality gap alone.

Labels that all but tie take long to settle. On four images of nuclei and one of EM membranes from
the data of docs/benchmarks.md, going on took several to 40 times the iterations, and changed at
most 0.14% of the labels.
"""
EARLY_NOTE = (
    "A few pixels where labels nearly tie may differ from the exact result. A lower tolerance "
    "settles them."
)
