"""Records what a formula does to one pixel, so that it can be compiled."""
