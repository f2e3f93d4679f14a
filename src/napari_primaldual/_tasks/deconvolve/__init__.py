"""`deconvolve` and `zoom`."""
