"""Drift: one translation or rigid motion for each frame."""
