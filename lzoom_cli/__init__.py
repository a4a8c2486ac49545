"""Reconstruct one region of a tomographic scan on a finer grid, from its measurements."""

__version__ = "0.1.0"
