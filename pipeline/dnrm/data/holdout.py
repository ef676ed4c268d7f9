"""Setting data aside, to score a fit on what it has not seen."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from dnrm.core.checks import number_in
from dnrm.data.corpus import Corpus, originals_of
from dnrm.data.observations import Observations
from dnrm.data.pieces import used_words
from dnrm.errors import InputError

Data = TypeVar("Data", Corpus, Observations)


def set_aside(data: Data, share: float | None, seed: int) -> tuple[Data, Data | None]:
    """Split a corpus or observations at random into the rest and that share, which is None if it is zero."""
    if share is None or number_in("holdout", share, "[0, 1)") == 0:
        return data, None
    # A copy goes where its original does.
    rows = originals_of(data) if isinstance(data, Corpus) else np.arange(len(data.epoch))
    is_original = rows == np.arange(len(rows))
    size = int(is_original.sum())
    count = round(share * size)
    if not 0 < count < size:
        raise InputError(f"holdout={share:g} (--holdout) would set aside {count:,} of {size:,}. Choose another share.")
    aside = (np.random.default_rng(seed).permutation(size) < count)[np.cumsum(is_original)[rows] - 1]
    if isinstance(data, Corpus):
        data = replace(data, repeats=None)
        return _in_fitted_words(data.select(~aside), data.select(aside))
    return data.select(~aside), data.select(aside)


def _in_fitted_words(rest: Corpus, held_out: Corpus) -> tuple[Corpus, Corpus]:
    """The fit must not learn of the words that only the held-out documents have. In those they are numbered −1."""
    n_words = len(rest.vocabulary)
    is_unseen = _used(held_out.tokens, n_words) & ~_used(rest.tokens, n_words)
    if not is_unseen.any():
        return rest, held_out
    numbers = np.where(is_unseen, -1, np.cumsum(~is_unseen) - 1).astype(np.int32)
    rest, held_out = (
        replace(part, tokens=_renumbered(part.tokens, numbers), vocabulary=part.vocabulary[~is_unseen])
        for part in (rest, held_out)
    )
    return rest, held_out


def _used(tokens: NDArray[np.int32], n_words: int) -> NDArray[np.bool_]:
    return used_words(tokens, n_words) if isinstance(tokens, np.ndarray) else tokens.used_words(n_words)


def _renumbered(tokens: NDArray[np.int32], numbers: NDArray[np.int32]) -> NDArray[np.int32]:
    return numbers[tokens] if isinstance(tokens, np.ndarray) else tokens.renumbered(numbers)
