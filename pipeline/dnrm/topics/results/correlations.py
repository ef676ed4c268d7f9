"""Which topics occur in the same documents."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from dnrm.errors import InputError
from dnrm.posterior.bands import tails
from dnrm.posterior.blocks import row_blocks
from dnrm.posterior.effects.question import read_column, usable
from dnrm.topics.results.document_shares import document_shares
from dnrm.topics.results.outcomes import documents
from dnrm.topics.results.posterior import TopicPosterior

_FOLDS = 50


def correlations(posterior: TopicPosterior, cluster: str | None, interval: float) -> xr.Dataset:
    """Pearson's, with an interval on Fisher's scale from a jackknife over folds and the spread between chains.

    Shares are far from normal, so the textbook variance of 1 / (n − 3) does not hold.
    """
    high, units, n_chains = tails(interval)[1], documents(posterior), posterior.draws.n_chains
    columns = [] if cluster is None else [read_column(units, "cluster", cluster)]
    used, fold = usable(units, columns), np.full(len(units.epoch), -1)
    group = pd.factorize(columns[0][0].iloc[used])[0] if columns else np.arange(len(used))
    fold[used] = np.random.default_rng(0).permutation(group.max() + 1)[group] % _FOLDS
    if (n_folds := fold.max() + 1) < 3:
        raise InputError(f"There are too few {'clusters' if columns else 'documents'}: an interval needs three.")
    moments = _moments(posterior.document_shares, fold)
    whole = moments.sum(axis=0)
    mean = _correlation(whole)
    variance = (n_folds - 1) * np.var([_fisher(_correlation(whole - own)) for own in moments], axis=0)
    spread = variance**2 / (n_folds - 1)
    if n_chains > 1:
        source = posterior.store, posterior.corpus, posterior.components, posterior.prior_shares
        shares = (xr.DataArray(document_shares(*source, chain)) for chain in range(n_chains))
        chains = [_fisher(_correlation(_moments(own, np.minimum(fold, 0))[0])) for own in shares]
        between = (1 + 1 / n_chains) * np.var(chains, axis=0, ddof=1)
        variance, spread = variance + between, spread + between**2 / (n_chains - 1)
    half = special.stdtrit(np.maximum(variance**2 / np.maximum(spread, 1e-300), 1), high) * np.sqrt(variance)
    lower, upper = np.tanh(_fisher(mean) - half), np.tanh(_fisher(mean) + half)
    bands = {"mean": mean, "lower": np.minimum(lower, mean), "upper": np.maximum(upper, mean)}
    for values in bands.values():
        np.fill_diagonal(values, 1.0)
    labels = {"topic": posterior.ids, "other_topic": posterior.ids}
    return xr.Dataset({name: (tuple(labels), values) for name, values in bands.items()}, labels, {"interval": interval})


def _moments(shares: xr.DataArray, fold: np.ndarray) -> np.ndarray:
    """Each fold's cross products of a constant and the shares."""
    moments = np.zeros((fold.max() + 1, shares.shape[1] + 1, shares.shape[1] + 1))
    for rows, values in row_blocks(shares):
        values = np.column_stack([np.ones(len(values)), values])
        for number, total in enumerate(moments):
            own = values[fold[rows] == number]
            total += own.T @ own
    return moments


def _correlation(moments: np.ndarray) -> np.ndarray:
    """Zero for a topic whose share never varies."""
    means = moments[0, 1:] / moments[0, 0]
    covariance = moments[1:, 1:] / moments[0, 0] - np.outer(means, means)
    scale = np.sqrt(np.where(covariance.diagonal() > 1e-14, covariance.diagonal(), np.inf))
    return np.clip(covariance / np.outer(scale, scale), -1.0, 1.0)


def _fisher(correlation: np.ndarray) -> np.ndarray:
    return np.arctanh(np.clip(correlation, -1 + 1e-9, 1 - 1e-9))
