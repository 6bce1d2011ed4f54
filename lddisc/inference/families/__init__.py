"""Kernels that are a strength of the acting type times one shape."""
