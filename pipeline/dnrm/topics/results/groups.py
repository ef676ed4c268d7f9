"""Topics' shares within groups of documents."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse, special

from dnrm.core.checks import one_of
from dnrm.core.notes import some
from dnrm.errors import InputError
from dnrm.posterior.bands import tails
from dnrm.posterior.blocks import row_blocks
from dnrm.posterior.selection import select
from dnrm.posterior.stored import WEIGHT
from dnrm.process.options import column_name
from dnrm.topics.results.document_shares import document_shares
from dnrm.topics.results.posterior import TopicPosterior
from dnrm.topics.results.words import top_words


def shares_by_column(posterior: TopicPosterior, by: str, of: str | None, interval: float) -> xr.Dataset:
    """`shares_by_group` for the groups of a metadata column."""
    corpus, labels = posterior.corpus, posterior.epochs.labels
    if corpus.metadata.columns.empty:
        raise InputError(f"This run has no metadata. Read the corpus with metadata=[{by!r}] and fit again.")
    groups = corpus.metadata[one_of("by", by, corpus.metadata.columns)]
    shares = posterior.document_shares
    if of is not None and one_of("of", of, [*posterior.measures, WEIGHT]) != WEIGHT:
        own = document_shares(posterior.store, corpus, posterior.components, None)
        shares = shares.copy(data=own)
    sizes = corpus.lengths if of in (None, "words") else np.sign(corpus.lengths)
    return shares_by_group(shares, groups, corpus.document_epochs, sizes, labels, interval).assign_attrs(
        of=of or "words"
    )


def top_words_by_level(posterior: TopicPosterior, by: str, n: int, relevance: float) -> xr.Dataset:
    """`top_words` for each level of the model's `content`."""
    if not posterior.model.content:
        raise InputError(
            f"This run has one wording of each topic. Fit with content={by!r} (--content) to get one for each level."
        )
    one_of("by, which is the column of content,", by, [column_name(posterior.model.content)])
    levels, shares = posterior.labelling.wordings, posterior.mean_shares
    parts = [
        top_words(posterior.labelled(posterior.level_words(level)), shares, n, relevance)
        for level in range(len(levels))
    ]
    # The levels are labelled as in the metadata, where those are numbers.
    values = posterior.corpus.metadata[by].groupby(posterior.labels.wording).first()
    labels = values.to_numpy() if values.dtype.kind in "iuf" and values.notna().all() else np.array(levels, object)
    return xr.concat(parts, pd.Index(labels, name=_dimension(by, "rank", "word", "probability")))


def _dimension(column: str, *taken: str) -> str:
    return f"{column}_group" if column in ("epoch", "topic", *taken) else column


def shares_by_group(
    shares: xr.DataArray, groups: pd.Series, epoch: np.ndarray, tokens: np.ndarray, labels: np.ndarray, interval: float
) -> xr.Dataset:
    """Token-weighted means of the documents' `shares` by (group, epoch, topic), with confidence intervals.

    The interval is Korn and Graubard's: Clopper–Pearson at the sample size that the spread between
    documents implies. One imagined document of the greatest possible variance keeps small groups wide.
    """
    low, high = tails(interval)
    codes, names = pd.factorize(groups, sort=True)
    rows = np.flatnonzero((codes >= 0) & (tokens > 0))
    cells, cell = np.unique(codes[rows] * len(labels) + epoch[rows], return_inverse=True)
    size, total = np.bincount(cell), np.bincount(cell, tokens[rows])
    weight = tokens[rows] / total[cell]
    average = sparse.csc_array((weight, (cell, rows)), (len(cells), len(tokens)))
    mean, square = np.zeros((2, len(cells), shares.sizes["topic"]))
    for block, values in row_blocks(shares):
        mean += average[:, block] @ values
        square += average[:, block] @ values.astype(float) ** 2
    mean = mean.clip(1e-12, 1 - 1e-12)
    spread = np.maximum(square / mean - mean, 0.0) / (1 - mean) + 1 / size[:, np.newaxis]
    effective = 1 / (np.bincount(cell, weight**2)[:, np.newaxis] * spread)
    hits, misses = effective * mean, effective * (1 - mean)
    lower, upper = special.betaincinv(hits, misses + 1, low), special.betaincinv(hits + 1, misses, high)

    def spread_out(values: np.ndarray, fill: float) -> tuple[tuple[str, ...], np.ndarray]:
        dense = np.full((len(names) * len(labels), *values.shape[1:]), fill, values.dtype)
        dense[cells] = values
        return dimensions[: values.ndim + 1], dense.reshape(len(names), len(labels), *values.shape[1:])

    dimensions = (_dimension(str(groups.name), "mean", "lower", "upper", "documents"), "epoch", "topic")
    bounds = {"mean": mean, "lower": np.minimum(lower, mean), "upper": np.maximum(upper, mean)}
    variables = {name: spread_out(values, np.nan) for name, values in bounds.items()}
    coordinates = {dimensions[0]: np.asarray(names), "epoch": labels, "topic": shares["topic"].values}
    dataset = xr.Dataset(variables, coordinates, {"interval": interval})
    return dataset.assign_coords(documents=spread_out(size, 0))


def wording_contrast(posterior: TopicPosterior, topic: int, levels: Sequence[object] | None) -> pd.Series:
    """Each word's probability in a topic for one level less that for another, over epochs weighted by its tokens."""
    if not posterior.model.content:
        raise InputError("This run has one wording of each topic. Fit with content= (--content) to compare levels.")
    (position,), known = select("topic", posterior.ids, [topic]), np.array(posterior.labelling.wordings, object)
    pair = select("level", known, None if levels is None else [str(level) for level in levels])
    if len(pair) != 2:
        raise InputError(f"levels must name two of {some(known, 12)}.")
    weights = posterior.mean_shares[:, position] * posterior.epoch_sizes
    means = []
    for level in pair.tolist():
        blocks = row_blocks(posterior.labelled(posterior.level_words(level)))
        means.append(sum(weights[epochs] @ np.nan_to_num(words[:, position]) for epochs, words in blocks))
    return pd.Series(
        (means[0] - means[1]) / weights.sum(), posterior.corpus.vocabulary, name=" minus ".join(known[pair])
    )
