"""Kernels behind `dnrm.theory`: the integral over U_N, Stirling numbers and urns."""
