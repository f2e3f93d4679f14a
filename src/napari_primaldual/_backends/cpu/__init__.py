"""Fused kernels on the CPU."""
