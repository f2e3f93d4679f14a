"""Measures the product beside its peers, and prints Markdown tables.

    python benchmarks SECTION... [--data FOLDER] [--pictures FOLDER]

It needs the `benchmarks` extra, and a machine that does nothing else meanwhile.
"""

import argparse
import importlib
import os
from pathlib import Path

from common import Bench

SECTIONS = (
    "speed kernels paper stopping denoising cameras denoising_time restoration inpainting unseen "
    "volumes motion drift labels classifiers large cluster viewer gpu"
)

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("sections", nargs="+", choices=SECTIONS.split())
parser.add_argument("--data", type=Path, help="the public data; see docs/benchmarks.md")
parser.add_argument("--pictures", type=Path, help="where to write figures")
parser.add_argument("--rows", nargs="+", default=(), help="large: only rows with these words")
parser.add_argument("--scale", type=float, default=1.0, help="large, drift: scales limits and data")
arguments = parser.parse_args()
os.environ["CUPY_PYLOPS"] = "0"  # PyLops fails to import beside a CuPy that has no GPU.
for section in sorted(arguments.sections, key=lambda name: name == "gpu"):  # It replaces CuPy.
    bench = Bench(arguments.data, arguments.pictures, arguments.rows, arguments.scale)
    importlib.import_module(section).run(bench)
