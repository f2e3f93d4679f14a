"""`denoise` and `fuse`."""
