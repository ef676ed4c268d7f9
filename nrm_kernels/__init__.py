"""Numba kernels for normalized random measures: arrays and scalars in and out.

This package serves `dnrm` and is not a public interface.
"""
