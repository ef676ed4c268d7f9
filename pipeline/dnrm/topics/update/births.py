"""Which of the topics that an update's search has found are really new.

A newborn rests on several sources, was rare up to some time and is common since, and continues no old topic.
"""

import numpy as np
from scipy import sparse

from dnrm.posterior.examples import BEYOND_CHOICE, is_word_burst, rise_evidence
from dnrm.posterior.matching import CONTINUES, STRAYED, cosines, own_cosines, summed
from dnrm.topics.search.static import StaticTopics

_DRAINED = 0.25  # of its tokens are all that an old topic has left
_OWN_SHARE = 0.15  # of a document
LEAST_SOURCES = 2.5  # effective ones
_LEAST_RISE = 8.0  # of a new topic's share of the documents
_OWN_WORDS = 8


def may_be_born(
    model: StaticTopics, holds: sparse.csr_array, has_arrived: np.ndarray, sources: np.ndarray, may_divide: bool
) -> np.ndarray:
    """By topic. `holds` (document, word) marks who has which word. Where topics may be divided, none need be new."""
    documents = _own_documents(model)
    by_epoch, by_arrival = (_is_new(model, holds, documents, at) for at in (model.texts.epoch, has_arrived.astype(int)))
    return (may_divide | by_epoch | by_arrival) & (_witnesses(documents, sources) >= LEAST_SOURCES)


def _own_documents(model: StaticTopics) -> sparse.csr_array:
    """(document, topic): its share, unless that may be stray tokens."""
    shape = len(model.texts.length), model.n_topics
    shares = sparse.csr_array(((1.0 / model.texts.length)[model.document], (model.document, model.topic)), shape)
    return shares * (shares >= _OWN_SHARE)


def _witnesses(documents: sparse.csr_array, sources: np.ndarray) -> np.ndarray:
    """Each topic's effective number of sources."""
    held = summed(documents, sources, sources.max() + 1)
    return held.sum(axis=0) ** 2 / np.maximum(held.power(2).sum(axis=0), 1e-300)


def _is_new(
    model: StaticTopics, holds: sparse.csr_array, documents: sparse.csr_array, period: np.ndarray
) -> np.ndarray:
    """By topic: whether its documents rise steeply from one `period` on, and either beyond doubt or with a word."""
    own = model.by_word**2 / np.maximum(model.by_word.sum(axis=1, keepdims=True), 1.0)
    words = np.argsort(-own.T, axis=1, kind="stable")[:, :_OWN_WORDS]
    tokens = np.bincount(period, model.texts.length).cumsum()[:, np.newaxis]
    held, used = (
        summed(each, period, len(tokens)).toarray().cumsum(axis=0) for each in (documents, holds[:, words.ravel()])
    )
    exposure = np.maximum(tokens[-1] - tokens[:-1], 1) / np.maximum(tokens[:-1], 1)
    since, before = held[-1] - held[:-1], held[:-1]
    bursts = is_word_burst(used[-1] - used[:-1], used[:-1], exposure, len(own)).reshape(len(since), *words.shape)
    is_sure = bursts.any(axis=2) | (rise_evidence(since, before, exposure) >= BEYOND_CHOICE)
    return (is_sure & (since >= _LEAST_RISE * exposure * before)).any(axis=0)


def continued(model: StaticTopics, meanings: np.ndarray, known: sparse.csr_array, may_divide: bool) -> np.ndarray:
    """For each topic, the old one whose story it merely carries on, or else itself.

    That goes by their `meanings` before the search, lest a newcomer has drained one, unless one was divided. A large
    new subject floods some old topic at first, so it must also resemble what that has in the `known` documents.
    """
    n_old, own = len(meanings), np.arange(model.n_topics)
    if may_divide:
        is_drained = model.sizes[:n_old] < _DRAINED * meanings.sum(axis=1)
        meanings = np.where(is_drained[:, np.newaxis], meanings, model.by_word[:, :n_old].T)
    is_related = (cosines(model.sparse_by_word().T.tocsr(), known) >= STRAYED) | (known.sum(axis=1) == 0)
    likeness = own_cosines(model.by_word.T, meanings, model.by_word.sum(axis=1)) * is_related
    likeness = np.column_stack([likeness, np.full(len(own), CONTINUES)])
    return np.where((own >= n_old) & (likeness.argmax(axis=1) < n_old), likeness.argmax(axis=1), own)


def words_in(model: StaticTopics, is_counted: np.ndarray) -> sparse.csr_array:
    """The tokens (topic, word) of some documents."""
    entries = is_counted[model.document].astype(float), (model.topic, model.texts.word)
    return sparse.csr_array(entries, (model.n_topics, len(model.by_word)))
