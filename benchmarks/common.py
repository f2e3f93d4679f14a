"""What the sections share."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from skimage import data


@dataclass
class Bench:
    data: Path | None
    pictures: Path | None
    rows: Sequence[str] = ()
    scale: float = 1.0

    def find(self, pattern):
        found = sorted(self.data.glob(pattern)) if self.data else []
        if not found:
            raise SystemExit(f"This section needs {pattern} in the folder given as --data.")
        return found

    def read(self, pattern):
        return read(self.find(pattern)[0])

    def show(self, name, *rows):
        """Save rows of titled pictures, each row on the grey scale of its first."""
        if not self.pictures:
            return
        from matplotlib.figure import Figure

        height, width = next(iter(rows[0].values())).shape[:2]
        size = (2.3 * len(rows[0]), len(rows) * (2.3 * height / width + 0.3))
        figure = Figure(size, layout="constrained")
        for axes, row in zip(
            figure.subplots(len(rows), len(rows[0]), squeeze=False), rows, strict=True
        ):
            low, high = np.percentile(next(iter(row.values())), [0.1, 99.9])
            for axis, (title, image) in zip(axes, row.items(), strict=True):
                axis.imshow(image, "gray", vmin=low, vmax=high, interpolation="nearest")
                axis.set_title(title, fontsize=9)
                axis.set_axis_off()
        figure.savefig(self.pictures / f"{name}.png", dpi=100)


def read(path):
    return np.squeeze(iio.imread(path)).astype(np.float32)


def table(head, rows):
    def line(cells):
        texts = (f"{c:.4g}" if isinstance(c, float | np.floating) else str(c) for c in cells)
        print("| " + " | ".join(texts) + " |", flush=True)

    print()
    line(head)
    line(["---"] * len(head))
    for row in rows:
        line(row)


def seconds(call, repeats=3):
    """The best time, after one call that may compile."""
    call()
    return min(timed(call)[0] for _ in range(repeats))


def timed(call):
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def rmse(a, b):
    return float(np.sqrt(np.mean((np.asarray(a, float) - b) ** 2)))


def psnr(result, truth, peak=None):
    return float(20 * np.log10((peak or np.ptp(truth)) / rmse(result, truth)))


def fitted_psnr(result, truth, peak=None):
    """After fitting a gain and an offset, for a truth on another scale."""
    result = np.asarray(result, float)
    return psnr(np.polyval(np.polyfit(result.ravel(), truth.ravel(), 1), result), truth, peak)


def noisy_camera(shape):
    """scikit-image's photograph in [0, 1], tiled or swept to a shape, with noise of 0.1."""
    picture = np.tile(data.camera(), (9, 9)) / np.float32(255)
    if len(shape) == 3:
        picture = np.stack(
            [picture[100 + z :, 180:][: shape[1], : shape[2]] for z in range(shape[0])]
        )
    noise = np.random.default_rng(0).standard_normal(shape, np.float32)
    return picture[tuple(map(slice, shape))] + 0.1 * noise


_FRESH = """
import json, sys, time
started = time.perf_counter()
sys.path.insert(0, {folder!r})
import numpy as np, napari_primaldual as npd
def status(name):
    return 1024 * int(open("/proc/self/status").read().split(name + ":")[1].split()[0])
{setup}
open("/proc/self/clear_refs", "w").write("5")
held, start = status("VmRSS"), time.perf_counter()
cpu = time.process_time()
{call}
end = time.perf_counter()
times = dict(seconds=end - start, all=end - started, cpu=time.process_time() - cpu)
print(json.dumps(dict(times, held=held, peak=status("VmHWM"))))
"""


def fresh(setup, call, **environment):
    """The seconds and the peak memory of a call in a new process, on Linux."""
    script = _FRESH.format(folder=str(Path(__file__).parent), setup=setup, call=call)
    command, env = [sys.executable, "-c", script], os.environ | environment
    return json.loads(subprocess.run(command, env=env, stdout=subprocess.PIPE, check=True).stdout)
