"""Normalized random measures: their laws and posteriors, the operators on them, and networks of them.

docs/theory.md maps each result to its function.
"""

from ._chain import Chain
from ._extended_gamma import ExtendedGamma
from ._measure import Measure
from ._network import Moments, Network
from ._ngg import NGG
from ._nodes import Node, Source, Term
from ._operator_posteriors import (
    acceptance_rates,
    death_probabilities,
    draw_superposed_posterior,
    source_probabilities,
)
from ._partitions import log_stirling
from ._pitman_yor import PitmanYor
from ._slice import SliceDraw, log_joint, log_likelihood_above, log_prior_above, slice_sample

__all__ = [
    "NGG",
    "Chain",
    "ExtendedGamma",
    "Measure",
    "Moments",
    "Network",
    "Node",
    "PitmanYor",
    "SliceDraw",
    "Source",
    "Term",
    "acceptance_rates",
    "death_probabilities",
    "draw_superposed_posterior",
    "log_joint",
    "log_likelihood_above",
    "log_prior_above",
    "log_stirling",
    "slice_sample",
    "source_probabilities",
]
