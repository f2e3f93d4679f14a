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
