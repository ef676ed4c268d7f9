"""Kernels for estimating effects from a finished fit."""
