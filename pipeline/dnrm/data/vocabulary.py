"""Choosing the vocabulary from the pieces' counts, with the phrases: pairs of words that count as one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dnrm.data.limits import check_vocabulary_size
from dnrm.data.pieces import Piece, offsets_after
from dnrm.data.reading import Reading
from dnrm.errors import InputError

_DOCUMENTS_PER_STEP = 200  # each so many raise the default of `min_documents` by one
LARGEST_DEFAULT_MINIMUM = 5
_MIN_NPMI = 0.5  # of a phrase: 0 is chance, and 1 is two words that never occur apart
_TOKENS_PER_OCCURRENCE = 20_000  # a phrase must occur 3 times in a small corpus, rising to 20 in a large one


def add_counts(counts: Sequence[pd.Series]) -> pd.Series:
    """Sum counts by word, in order of first appearance."""
    return counts[0] if len(counts) == 1 else pd.concat(counts).groupby(level=0, sort=False).sum()


def choose_vocabulary(counts: pd.Series, n_documents: int, reading: Reading) -> tuple[pd.Index, pd.Series, Reading]:
    """Apply the frequency limits to document counts.

    Returns the vocabulary, the counts of the words that are too rare, and the reading with its limits settled.
    """
    minimum = reading.min_documents or default_minimum(counts, n_documents)
    common = counts > reading.max_share * n_documents
    kept = counts[~common & (counts >= minimum)]
    if reading.max_words:
        kept = kept[kept.rank(method="first", ascending=False) <= reading.max_words]
    if len(counts) and not len(kept):
        raise InputError(
            f"The frequency limits leave none of the {len(counts):,} words. Lower min_documents= (--min-documents), "
            f"now {minimum}, or raise max_share= (--max-share), now {reading.max_share:g}."
        )
    check_vocabulary_size(len(kept))
    grows, common_words = reading.min_documents is None, tuple(counts.index[common])
    reading = replace(reading, min_documents=minimum, minimum_grows=grows, common_words=common_words)
    return pd.Index(kept.index, dtype=object), counts[~common].drop(kept.index), reading


def default_minimum(counts: pd.Series, n_documents: int, kept: int = 0) -> int:
    """Five documents for a large corpus, falling to one for a tiny one, and never most of the text.

    So many uses, of other words than those of `counts`, are `kept` in any case.
    """
    minimum = min(1 + n_documents // _DOCUMENTS_PER_STEP, LARGEST_DEFAULT_MINIMUM)
    while minimum > 1 and counts[counts < minimum].sum() > (kept + counts.sum()) / 2:
        minimum -= 1
    return minimum


def count_pairs(piece: Piece) -> tuple[pd.Series, pd.Series]:
    """Count a piece's words and its adjacent pairs of different words."""
    _, keys = _adjacent(piece)
    keys, counts = np.unique(keys, return_counts=True)
    first, second = np.divmod(keys, max(len(piece.words), 1))
    pairs = pd.MultiIndex(levels=[piece.words, piece.words], codes=[first, second])
    singles = pd.Series(np.bincount(piece.tokens, minlength=len(piece.words)), pd.Index(piece.words, dtype=object))
    return singles, pd.Series(counts, pairs)[first != second]


def add_pairs(counts: Sequence[tuple[pd.Series, pd.Series]]) -> tuple[pd.Series, pd.Series]:
    """Sum the results of `count_pairs`."""
    pairs = pd.concat([pairs for _, pairs in counts]).groupby(level=[0, 1], sort=False).sum()
    return add_counts([words for words, _ in counts]), pairs


def learn_phrases(counts: tuple[pd.Series, pd.Series]) -> tuple[str, ...]:
    """The frequent pairs with a high normalised pointwise mutual information, best first."""
    singles, pairs = counts
    total = singles.sum()
    pairs = pairs[pairs >= np.clip(total // _TOKENS_PER_OCCURRENCE, 3, 20)]
    if not len(pairs):
        return ()
    first, second = (singles[pairs.index.get_level_values(level)].to_numpy() / total for level in (0, 1))
    together = pairs.to_numpy() / total
    scores = np.log(together / (first * second)) / -np.log(together)
    ranked = sorted(zip(-scores, map(" ".join, pairs.index), strict=True))
    return tuple(phrase for score, phrase in ranked if -score >= _MIN_NPMI and phrase.count(" ") == 1)


def join_phrases(piece: Piece, phrases: Sequence[str]) -> Piece:
    """Replace each phrase's two tokens by one. Where two overlap, the earlier in ``phrases`` wins."""
    if not phrases:
        return piece
    words = pd.Index(piece.words, dtype=object)
    first, second = (words.get_indexer([phrase.split(" ")[side] for phrase in phrases]) for side in (0, 1))
    present = np.flatnonzero((first >= 0) & (second >= 0))
    ends, keys = _adjacent(piece)
    found = pd.Index(first[present] * len(words) + second[present]).get_indexer(keys)
    ends, ranks = ends[found >= 0], present[found[found >= 0]]

    codes, merged = pd.factorize(np.concatenate([piece.words, np.array(phrases, object)]))
    tokens, used, kept = piece.tokens.copy(), np.zeros(len(piece.tokens), bool), np.ones(len(piece.tokens), bool)
    while len(ends):
        overlaps = np.diff(ends) == 1
        wins = np.ones(len(ends), bool)
        wins[:-1] &= ~(overlaps & (ranks[1:] < ranks[:-1]))
        wins[1:] &= ~(overlaps & (ranks[:-1] <= ranks[1:]))
        tokens[ends[wins] - 1] = codes[len(words) + ranks[wins]]
        kept[ends[wins]] = False
        used[ends[wins]] = used[ends[wins] - 1] = True
        free = ~(used[ends] | used[ends - 1])
        ends, ranks = ends[free], ranks[free]
    return replace(piece, tokens=tokens[kept], offsets=offsets_after(kept, piece.offsets), words=merged, follows=None)


def _adjacent(piece: Piece) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Where each adjacent pair ends, and a number that identifies its two words."""
    ends = np.empty(0, np.int64) if piece.follows is None else np.flatnonzero(piece.follows)
    return ends, piece.tokens[ends - 1].astype(np.int64) * len(piece.words) + piece.tokens[ends]
