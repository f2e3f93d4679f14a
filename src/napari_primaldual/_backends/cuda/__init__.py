"""Fused kernels on an NVIDIA GPU."""
