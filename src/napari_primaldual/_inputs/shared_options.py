"""The options that mean the same in every task."""

from .options import Choice, Flag, Location, Number, Option, Size

WEIGHT = Number(
    "weight",
    "Weight",
    "How much smoothness counts against the data; larger smooths more. One value, or one for "
    "each channel. Unset, it is estimated from the image.",
    many=True,
)
STRENGTH = Number(
    "strength",
    "Strength",
    "Multiplies the weight: below 1 keeps more detail, above 1 smooths more.",
    advanced=False,
)
AXES = Option(
    "axes",
    "Axes",
    "One letter for each axis: T time, C channel, Z depth, Y and X. Only Z, Y and X are "
    "smoothed along.",
    advanced=False,
)
SPACING = Number(
    "spacing",
    "Voxel size",
    "The size of a voxel along each of Z, Y and X, in the order of the axes and in any one unit.",
    positive=True,
    many=True,
)
COUPLE_CHANNELS = Flag(
    "couple_channels",
    "Channels share edges",
    "Treat the channels together, so that an edge in one keeps that edge in the others. "
    "Good for colour images; leave it off to measure colocalisation.",
)
TOL = Number(
    "tol",
    "Tolerance",
    "Stop at this accuracy, relative to the intensity range. 0 runs all the iterations.",
)
MAX_ITER = Number(
    "max_iter",
    "Iteration limit",
    "Stop after this many iterations, even if the tolerance is not reached.",
    positive=True,
    whole=True,
)
ALGORITHM = Choice(
    "algorithm",
    "Algorithm",
    "All reach the same result; automatic takes the fastest that fits.",
    {
        "auto": "Automatic",
        "basic": "Basic",
        "accelerated": "Accelerated",
        "linear": "Linear",
        "restarted": "Restarted",
        "arrow-hurwicz": "Arrow-Hurwicz",
        "fista": "FISTA",
        "admm": "ADMM",
    },
)
BACKEND = Choice(
    "backend",
    "Compute on",
    "Where the iterations run. NumPy is the slow reference.",
    {"auto": "Automatic", "cpu": "CPU", "numpy": "NumPy", "cupy": "GPU (CuPy)"},
)
CHUNKS = Number(
    "chunks",
    "Chunk shape",
    "Solve in chunks of this shape along Z, Y and X. The result is the same. Unset, chunks are "
    "used only where memory is short.",
    positive=True,
    whole=True,
    many=True,
)
MEMORY = Size(
    "memory",
    "Memory limit",
    "How much memory to use, such as 2GB; on a cluster, for each worker. Unset, half of what is "
    "free.",
)
OUT = Location(
    "out",
    "Save to",
    "An OME-Zarr folder to write the result to. A run that is cut short goes on from where it was "
    "when it is repeated.",
)
OVERWRITE = Flag("overwrite", "Overwrite", "Replace the output if it exists.")
SCHEDULER = Option(
    "scheduler",
    "Dask cluster",
    "The address of a Dask scheduler, such as tcp://head:8786. Its workers must see our files.",
)
"""For commands and widgets. A script makes a client of its own."""
SOLVER_OPTIONS = (TOL, MAX_ITER, ALGORITHM, BACKEND)
STORAGE_OPTIONS = (CHUNKS, MEMORY, OUT, OVERWRITE)
