"""Mixtures of Gaussians whose weights are a chain of NGG measures.

An atom has a covariance Σ ~ IW(dof, scale) and a path of means: a stationary autoregression with
correlation `persistence` whose law in every epoch is N(base mean, Σ/κ). One iteration is

    moves.propose → rows.take_sides → moves.decide → measure.draw_measure → slices.assign → moments.centre

The steps in `rows` and `slices` work on one block of rows and return sums; the others see only those sums.
"""
