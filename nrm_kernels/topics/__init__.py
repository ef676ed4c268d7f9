"""Kernels of the topic model: the token sweep, the atom table and the levels between them."""
