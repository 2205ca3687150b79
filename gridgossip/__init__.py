"""Simulate distributed algorithms in power grids."""

__version__ = "0.1.0"
