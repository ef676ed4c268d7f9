"""Whether another run tells the same story."""

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from dnrm.core.notes import note
from dnrm.posterior.matching import cosines
from dnrm.topics.results.posterior import TopicPosterior

_COUNTED = 0.1  # an epoch counts if the topic has this part of its highest share there, in either run


def compare(ours: TopicPosterior, theirs: TopicPosterior, interval: float) -> pd.DataFrame:
    """By our id: the matching topic there, the cosine of their words, and how often its mean share is in our band.

    Both runs have the same documents, so the band is that of a census.
    """
    words = pd.DataFrame(theirs.word_counts.T.toarray(), pd.Index(theirs.corpus.vocabulary, dtype=object))
    shared = words.reindex(pd.Index(ours.corpus.vocabulary, dtype=object), fill_value=0.0).to_numpy()
    # Words that our run lacks still count against a match.
    similarity = cosines(ours.word_counts, shared.T) * np.sqrt((shared**2).sum(axis=0) / (words**2).sum().to_numpy())
    rows, partners = linear_sum_assignment(similarity, maximize=True)
    names, other_names = np.array(ours.names(), object), np.array(theirs.names(), object)
    columns = {
        "match": pd.array(theirs.ids[partners], "Int64"),
        "match_name": other_names[partners],
        "similarity": similarity[rows, partners],
        "agreement": _agreement(ours, theirs, rows, partners, interval),
    }
    table = ours.overview()[["share"]].assign(name=names, stable=ours.components.trust()["stable"])
    return table.join(pd.DataFrame(columns, ours.ids[rows])).fillna({"similarity": 0.0})


def _agreement(
    ours: TopicPosterior, theirs: TopicPosterior, rows: np.ndarray, partners: np.ndarray, interval: float
) -> np.ndarray:
    labels, others = ours.epochs.labels, theirs.epochs.labels
    if ours.epochs.step != theirs.epochs.step or labels.dtype.kind != others.dtype.kind:
        others = labels[:0]
    common, here, there = np.intersect1d(labels, others, return_indices=True)
    if not len(common):
        note("The two runs have no epoch in common, so only their words are compared.")
        return np.full(len(rows), np.nan)
    band = ours.census_band(ours.measure, interval).isel(epoch=here, topic=rows)
    mean, lower, upper = (band[name].values for name in ("mean", "lower", "upper"))
    other = theirs.shares_of(ours.measure).mean(("chain", "draw"), skipna=False).values[np.ix_(there, partners)]
    larger = np.nan_to_num(np.maximum(mean, other))
    counted = (larger > 0) & (larger >= _COUNTED * larger.max(axis=0))
    with np.errstate(invalid="ignore"):
        return (counted & (lower <= other) & (other <= upper)).sum(axis=0) / counted.sum(axis=0)
