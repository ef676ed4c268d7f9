"""Mixtures whose weights are a process of NGG measures. docs/models.md states the model.

An atom has a jump, a lifetime and a *point*: the parameters of its rows' likelihood in each epoch. One iteration is

    split_merge.propose → restricted_gibbs.take_sides → split_merge.decide → measure.draw_measure → slices.assign

`take_sides` and `assign` work on one block of rows and return sums; the other steps see only those sums.

Kernels take `extras=None` for complete rows of real numbers without an epoch layer. Numba then drops every branch
under `if extras is not None` before it compiles, so such fits never wait for `columns`, `gaps` or `epoch_layer`.
"""
