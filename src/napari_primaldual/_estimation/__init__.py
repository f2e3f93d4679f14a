"""Noise and weight, from a bounded sample of the whole image."""
