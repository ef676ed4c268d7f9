"""Words ranked by frequency and exclusivity (Bischof and Airoldi, 2012)."""

import numpy as np
import pandas as pd
from scipy import sparse

from dnrm.core.checks import number_in, whole_number

_EVEN_TOKENS = 5.0  # imagined for each word in all topics alike, since a rare word is exclusive by chance


def frex_table(
    counts: sparse.csr_array, ids: np.ndarray, vocabulary: np.ndarray, n: int, weight: float
) -> pd.DataFrame:
    """Each topic's best words, from its tokens (topic, word), by the harmonic mean of two ranks."""
    n, weight = whole_number("n", n, 1), number_in("weight", weight, "[0, 1]")
    sizes, totals = np.maximum(counts.sum(axis=1), 1e-300), counts.sum(axis=0)
    overall, trust, tables = np.maximum((1 / sizes) @ counts, 1e-300), totals / (totals + _EVEN_TOKENS), []
    for topic, size in enumerate(sizes):
        probability = counts[[topic]].toarray()[0] / size
        exclusivity = trust * probability / overall + (1 - trust) / len(ids)
        score = 1 / (weight / _rank(exclusivity) + (1 - weight) / _rank(probability))
        best = np.lexsort((-probability, -score * (probability > 0)))[: min(n, np.count_nonzero(probability))]
        columns = {"word": vocabulary, "frex": score, "probability": probability, "exclusivity": exclusivity}
        tables.append(pd.DataFrame({name: values[best] for name, values in columns.items()}, range(1, len(best) + 1)))
    return pd.concat(tables, keys=ids, names=["topic", "rank"])


def _rank(values: np.ndarray) -> np.ndarray:
    return np.searchsorted(np.sort(values), values, "right") / len(values)
