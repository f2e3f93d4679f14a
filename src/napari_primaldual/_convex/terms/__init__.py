"""Convex functions, each with its prox and its conjugate."""
