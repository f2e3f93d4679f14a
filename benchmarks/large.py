"""ROF from Zarr to OME-Zarr under memory="1GB". It needs about 25 GB of temporary disk."""

import tempfile
from functools import partial
from math import prod

import dask.array as da
import numpy as np
import zarr
from common import fresh, noisy_camera, seconds, table

import napari_primaldual as npd


def on_disk(shape):
    tile = np.uint16(
        1000 + 1000 * noisy_camera((32, 256, 256) if len(shape) == 3 else (1024, 1024))
    )
    with tempfile.TemporaryDirectory() as folder:
        stored = zarr.create_array(
            f"{folder}/in.zarr", shape=shape, dtype=tile.dtype, chunks=tile.shape
        )
        da.store(
            da.tile(
                da.from_array(tile), np.ceil(np.divide(shape, tile.shape)).astype(int).tolist()
            )[tuple(map(slice, shape))],
            stored,
            lock=False,
        )
        call = f"npd.denoise(g, weight=125, memory='1GB', out={folder + '/out.zarr'!r})"
        used = fresh(f"import zarr; g = zarr.open_array({folder + '/in.zarr'!r})", call)
    return shape, used["seconds"], 1e9 * used["seconds"] / prod(shape), used["peak"] / 1e9


def run(bench):
    call = partial(npd.denoise, noisy_camera((4096, 4096)), weight=0.125)
    ratio = seconds(partial(call, chunks=1024)) / seconds(call)
    print(f"\nAt 4096², chunks of 1024² take {ratio:.2f} times as long as the whole image.")
    shapes = [(6144, 6144), (16384, 16384), (19456, 19456), (256, 1024, 1024)]
    table(["Shape", "Seconds", "ns a pixel", "Peak GB"], map(on_disk, shapes))
