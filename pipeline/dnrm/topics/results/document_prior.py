"""The prior of a new document's shares."""

import numpy as np
import xarray as xr
from scipy import optimize, special

from dnrm.topics.results.posterior import TopicPosterior


def document_prior(posterior: TopicPosterior) -> xr.DataArray:
    """The mean Dirichlet weights (epoch, topic); under another prior, those that fill as many tables."""
    shares = posterior.shares
    weight = xr.DataArray(posterior.statistic("document_concentration"), posterior.sample_labels)
    if posterior.model.document_prior != "dirichlet":
        tables = posterior.draws.read("draw", "n_tables").mean()
        weight = xr.full_like(weight, _matching_concentration(posterior.corpus.length_counts, tables))
    return (shares * weight).mean(("chain", "draw")).compute(scheduler="threads").rename("document_prior")


def _matching_concentration(length_counts: np.ndarray, tables: float) -> float:
    """The Dirichlet concentration that expects this many tables in documents of these lengths."""
    lengths = np.flatnonzero(length_counts)

    def excess(log_weight: float) -> float:
        weight = np.exp(log_weight)
        return (
            length_counts[lengths] @ (weight * (special.digamma(weight + lengths) - special.digamma(weight))) - tables
        )

    low, high = -10.0, 10.0
    if excess(low) >= 0 or excess(high) <= 0:
        return float(np.exp(low if excess(low) >= 0 else high))
    return float(np.exp(optimize.brentq(excess, low, high)))
