"""Statistics over documents: their shares as effects need them, and which topics occur together."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse, special

from dnrm.errors import InputError
from dnrm.posterior.bands import tails
from dnrm.posterior.indexing import row_blocks
from dnrm.posterior.outcomes import Blocks, Outcomes, corrected, correction, relative_variance
from dnrm.topics.results.document_shares import document_shares
from dnrm.topics.results.posterior import TopicPosterior, document_prior
from dnrm.topics.results.words import document_words
from nrm_kernels.topics.shrinkage import share_shrinkage

_LENGTH_RATIO = 3  # between one class of documents' lengths and the next
_LEAST_DOCUMENTS = 200  # in a class
_SAMPLE_TOKENS, _SAMPLE_VALUES = 1 << 18, 1 << 23  # for each class
_NEW_TOKENS = 0.5  # of each word, which stand for its chance in the topics that do not use it yet

_FOLDS = 50


def outcomes(posterior: TopicPosterior) -> Outcomes:
    """The correction is made before the edits, so that a merged topic's effect is the sum of its parts'."""
    found = posterior.unedited
    own, kind = found.own_shares(), _length_classes(found.corpus.lengths)
    # Landmarks outweigh the prior, and a correction from the words alone would overshoot.
    matrices = [] if found.corpus.n_landmarks > 1 else list(_corrections(found, own, kind))

    def shares() -> Iterator[tuple[slice, np.ndarray]]:
        for rows, values in own():
            values, prior = values.astype(float), found.prior_shares(rows)
            for number, matrix in enumerate(matrices):
                inside = kind[rows] == number
                values[inside] = corrected(values[inside], prior[inside], matrix)
            yield rows, values @ posterior.editing

    by_chain = list(posterior.own_shares_by_chain())
    sizes = posterior.components.dense("size", 0).astype(float)
    return Outcomes(pd.Index(posterior.ids, name="topic"), shares, by_chain, relative_variance(sizes))


def _length_classes(lengths: np.ndarray) -> np.ndarray:
    """Short documents lean on the prior more than long ones. An empty one has the class −1."""
    step = (np.log(np.maximum(lengths, 1)) / np.log(_LENGTH_RATIO)).astype(int)
    counts, classes, number, size = np.bincount(step[lengths > 0]), [], 0, 0
    for position, count in enumerate(counts):
        if min(size, counts[position:].sum()) >= _LEAST_DOCUMENTS:
            number, size = number + 1, 0
        classes.append(number)
        size += count
    return np.where(lengths > 0, np.array(classes)[step], -1)


def _corrections(posterior: TopicPosterior, own: Blocks, kind: np.ndarray) -> Iterator[np.ndarray]:
    """For each class of lengths. The store keeps only means, so some documents' tokens are drawn again."""
    corpus, random = posterior.corpus, np.random.default_rng(posterior.plan.seed)
    order, most = random.permutation(len(kind)), min(_SAMPLE_TOKENS, _SAMPLE_VALUES // len(posterior.ids))
    is_chosen = np.zeros(len(kind), bool)
    for number in range(kind.max() + 1):
        members = order[kind[order] == number]
        is_chosen[members[: 1 + np.searchsorted(corpus.lengths[members].cumsum(), most)]] = True
    pairs = [(values[is_chosen[rows]], posterior.prior_shares(rows)[is_chosen[rows]]) for rows, values in own()]
    shares, prior = (np.concatenate(parts).astype(float) for parts in zip(*pairs, strict=True))
    texts, counts = document_words(posterior.store, corpus, np.flatnonzero(is_chosen)), posterior.word_counts.T.tocsr()
    weight = document_prior(posterior).values.sum() / posterior.mean_shares.sum()
    for number in range(kind.max() + 1):
        inside = kind[is_chosen] == number
        text = texts[inside]
        offsets, words = np.append(0, text.sum(axis=1).cumsum()), np.repeat(text.indices, text.data)
        chances = _chances(counts, words, np.repeat(shares[inside], np.diff(offsets), axis=0))
        shrinkage = share_shrinkage(random, chances, offsets.astype(np.int64), weight * prior[inside], shares[inside])
        yield correction(shares[inside], prior[inside], shrinkage)


def _chances(counts: sparse.csr_array, words: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Each token's probability in each topic, without its own count, by which a rare word would vouch for itself."""
    sizes, chances = np.maximum(counts.sum(axis=0), 1e-9), counts[words].toarray()
    own = shares * chances / sizes
    chances -= own / np.maximum(own.sum(axis=1, keepdims=True), 1e-300)
    return (np.maximum(chances, 0.0) / sizes + _NEW_TOKENS / sizes.sum()).astype(np.float32)


def correlations(posterior: TopicPosterior, cluster: str | None, interval: float) -> xr.Dataset:
    """Pearson's, with an interval on Fisher's scale from a jackknife over folds and the spread between chains.

    Shares are far from normal, so the textbook variance of 1 / (n − 3) does not hold.
    """
    high, n_chains = tails(interval)[1], posterior.draws.n_chains
    used, fold = np.flatnonzero(posterior.corpus.lengths), np.full(len(posterior.corpus.lengths), -1)
    group = pd.factorize(posterior.witnesses(cluster)[used])[0]
    fold[used] = np.random.default_rng(0).permutation(group.max() + 1)[group] % _FOLDS
    if (n_folds := fold.max() + 1) < 3:
        raise InputError(f"There are too few {'clusters' if cluster else 'texts'}: an interval needs three.")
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
