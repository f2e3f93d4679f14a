"""The options that only `denoise` and `fuse` have."""

from ..._inputs.options import Choice, NumberOrWord

KEEP_LIGHT = Choice(
    "keep_light",
    "Keep the light",
    "Give back the light that smoothing spreads, so that sums over spots and regions hold. Doing "
    "so everywhere also keeps the means of empty regions, and their coarse noise. Automatic does "
    "it on the specimen, unless a weight or a model is given.",
    {"auto": "Automatic", "specimen": "On the specimen", "everywhere": "Everywhere", "off": "Off"},
)
SMOOTH_TIME = NumberOrWord(
    "smooth_time",
    "Smooth along time",
    "With auto, the neighbouring frames are used along the motion, as far as they agree. A number "
    "ties each pixel to itself in the next frame: 0 not at all, 1 like neighbouring pixels.",
    words=("auto",),
)
STRIPES = NumberOrWord(
    "stripes",
    "Remove stripes along",
    "Remove offsets or shadows that run along the rows, the columns, or at an angle in degrees, "
    "anticlockwise from the rows. Long lines of the specimen that run the same way go too.",
    words=("rows", "columns"),
    signed=True,
)
LINE_SHIFT = NumberOrWord(
    "line_shift",
    "Offset of odd rows",
    "For a bidirectional scan: by how many pixels every other row lies to the right. With auto, "
    "that is measured.",
    words=("auto",),
    signed=True,
)
