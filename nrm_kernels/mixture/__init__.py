"""Mixtures whose weights are a process of NGG measures. docs/models.md states the model.

An atom has a jump, a lifetime and a *point*: the parameters of its rows' likelihood in each epoch. `iteration` lists
the updates in their order, and `records` what passes between them.

Kernels take `extras=None` for complete rows of real numbers without an epoch layer. Numba then drops every branch
under `if extras is not None` before it compiles, so such fits never wait for `columns`, `gaps` or the epoch layer.
"""
