import numpy as np
import pytest
from phantoms import blocks, decibels, rng

import napari_primaldual as npd


@pytest.mark.parametrize("regularizer", ["wavelet", "tv"])
def test_fourier_samples_recover_more_than_zero_filling(regularizer):
    truth = blocks((40, 48), 0)
    mask = rng().random(truth.shape) < 0.3
    mask[0, 0] = True
    spectrum = np.fft.fftn(truth)
    result = npd.reconstruct_fourier(spectrum[mask], mask, regularizer=regularizer).image
    assert decibels(result, np.fft.ifftn(spectrum * mask).real, truth) > 10
