"""How well top words go together in the corpus, and how much topics repeat each other."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse

from dnrm.data.pieces import offsets_of
from dnrm.posterior.components import Components
from dnrm.store.store import Store
from dnrm.topics.stored import StoredCorpus

_BLOCK_TOKENS = 1 << 22


def coherence_table(top: list[np.ndarray], components: Components, n_words: int) -> pd.DataFrame:
    """The `npmi` and `diversity` of each topic's list of word ids."""
    draws = components.draws
    scores = {"npmi": npmi(top, draws.store, draws.generation.number, n_words), "diversity": diversity(top)}
    return pd.DataFrame(scores, pd.Index(components.ids, name="topic"))


def npmi(top: list[np.ndarray], store: Store, generation: int, n_words: int) -> np.ndarray:
    """For each list of word ids, the mean NPMI of its pairs over the documents; NaN without a pair."""
    wanted = np.unique(np.concatenate(top))
    columns = [np.searchsorted(wanted, words) for words in top]
    together, n_documents = [np.zeros((len(words), len(words))) for words in top], 0
    for counts in stored_documents(store, generation, n_words):
        holds = (counts[:, wanted] > 0).astype(np.int32).tocsc()
        n_documents += int(np.count_nonzero(np.diff(counts.indptr)))
        for total, words in zip(together, columns, strict=True):
            total += (holds[:, words].T @ holds[:, words]).toarray()
    return np.array([_mean_npmi(total / n_documents) for total in together])


def diversity(top: list[np.ndarray]) -> np.ndarray:
    """For each list, the mean of 1 / (lists that hold the word). Its own mean is the share of distinct words."""
    holders = np.bincount(np.concatenate(top))
    return np.array([np.mean(1 / holders[words]) if len(words) else np.nan for words in top])


def _mean_npmi(joint: np.ndarray) -> float:
    first, second = np.triu_indices(len(joint), 1)
    both, chance = joint[first, second], joint[first, first] * joint[second, second]
    scores, inside = np.where(both > 0, 1.0, -1.0), (both > 0) & (both < 1)  # the limits: always and never together
    scores[inside] = np.log(both[inside] / chance[inside]) / -np.log(both[inside])
    return float(scores.mean()) if len(scores) else np.nan


def stored_documents(store: Store, generation: int, n_words: int) -> Iterator[sparse.csr_array]:
    """The stored corpus as blocks of (document, word) counts."""
    corpus = StoredCorpus(store, store.manifest.generations[generation])
    offsets = offsets_of(corpus.lengths)
    cuts = np.searchsorted(offsets, np.arange(0, offsets[-1], _BLOCK_TOKENS))
    for first, last in pairwise(np.unique([*cuts, len(offsets) - 1])):
        words, edges = corpus.tokens_of(np.arange(first, last)), offsets[first : last + 1] - offsets[first]
        with store.reading("the corpus"):
            counts = sparse.csr_array((np.ones(len(words), np.int32), words, edges), (last - first, n_words))
            counts.check_format()
        yield counts
