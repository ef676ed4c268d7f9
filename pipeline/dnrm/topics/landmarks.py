"""Landmarks: points among the documents' vectors, of which each document takes the nearest as further tokens.

A landmark is the centre of a few similar documents, so it gives away no document's own vector. Vectors are rounded to
integers whose products add up exactly in single precision. So nothing here depends on how BLAS divides its work.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from dnrm.data.corpus import Corpus

LEAST_MEMBERS = 5  # distinct vectors in a centre
MOST_LANDMARKS = 2000  # that a fit or an update adds
_SAMPLE = 12 * MOST_LANDMARKS  # the documents among which they are sought
_ROUNDS = 2, 3, 4, LEAST_MEMBERS, LEAST_MEMBERS  # of k-means, with the members that a centre needs to outlast each
_LEAST_REACH, _REACH_IN_TOPICS = 3, 1.5
_WIDER = 1.3  # than a neighbourhood: the landmarks that share a document's tokens
_LEAST_TOKENS, _MOST_TOKENS, _LARGE = 24, 64, 10_000
_NEW = 0.05  # how much nearer, in cosine, an update's centre must be to its members than the earlier landmarks are
_LENGTH = 2048  # of a rounded vector. Sums of products stay under 2²⁴
_BATCH_VALUES = 1 << 22


class Landmarks(NamedTuple):
    origin: np.ndarray  # the mean direction of the vectors, which says nothing about any subject
    centres: np.ndarray  # int16 (landmark, dimension), as seen from there
    tokens: int  # that each document with a vector gets
    reach: int  # how many landmarks make a neighbourhood

    def tokens_for(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The documents' landmark tokens end to end, and how many each has.

        A centre is noisy, and far nearer to its own few members than to any others. So it is first moved to the mean of
        its neighbourhood. A document's tokens are then spread over its nearest, at even quantiles of their weights.
        """
        lengths, found = np.zeros(len(vectors), np.int64), [np.zeros(0, np.int32)]
        if len(self.centres) < 2:
            return found[0], lengths
        centres, quantiles = self.centres.astype(np.float32), (np.arange(self.tokens) + 0.5) / self.tokens
        batches = _batches(np.arange(len(centres)), len(centres))
        moved = np.vstack([_rounded(_weights(centres[some], centres, self.reach) @ centres) for some in batches])
        for some in _batches(np.flatnonzero(vectors.any(axis=1)), len(centres)):
            weights = _weights(_rounded(_unit(vectors[some]) - self.origin), moved, round(_WIDER * self.reach))
            totals = weights.sum(axis=1)
            places = (totals.cumsum() - totals)[:, np.newaxis] + np.floor(np.outer(totals, quantiles))
            chosen = weights.data.cumsum().searchsorted(places[totals > 0].ravel(), "right")
            found.append(weights.indices[chosen].astype(np.int32))
            lengths[some] = self.tokens * (totals > 0)
        return np.concatenate(found), lengths


def _weights(points: np.ndarray, centres: np.ndarray, n: int) -> sparse.csr_array:
    """(point, centre): how much nearer its `n` nearest are than the next. So a remote group keeps to itself."""
    products, rank = points @ centres.T, max(len(centres) - n - 1, 0)
    beyond = np.partition(products, rank, axis=1)[:, rank]
    point, centre = np.divmod(np.flatnonzero(products > beyond[:, np.newaxis]), len(centres))
    return sparse.csr_array((products[point, centre].astype(float) - beyond[point], (point, centre)), products.shape)


def tokens_per_document(corpus: Corpus) -> int:
    """As many landmark tokens as words, within limits. A large corpus needs fewer to show which landmarks go together.

    With several languages they must outweigh the words, or each language would get topics of its own.
    """
    if corpus.vectors is None:
        return 0
    n_documents = max(corpus.n_documents, 1)
    length, least = corpus.n_tokens / n_documents, _LEAST_TOKENS * np.clip(np.sqrt(_LARGE / n_documents), 0.5, 1.0)
    if len(corpus.reading.all_languages) > 1:
        return round(np.clip(2 * length, _LEAST_TOKENS, 8 * _MOST_TOKENS))
    return round(np.clip(length, least, _MOST_TOKENS))


def quantised(vectors: np.ndarray) -> np.ndarray:
    """The same directions in 16-bit integers, which is how a store keeps them."""
    rounded = np.empty(vectors.shape, np.int16)
    for some in _batches(np.arange(len(vectors)), vectors.shape[1]):
        rounded[some] = np.rint(np.iinfo(np.int16).max * _unit(vectors[some]))
    return rounded


def find_landmarks(
    vectors: np.ndarray, sources: np.ndarray, tokens: int, topics: int | None = None, earlier: Landmarks | None = None
) -> tuple[Landmarks, np.ndarray]:
    """The `earlier` landmarks, followed by new ones for whatever lies far from those. `vectors` are `quantised`.

    Also gives the landmark that each document's vector is part of, or −1.
    """
    rows = _drawn(vectors)[:_SAMPLE]
    points = _unit(vectors[rows])
    if earlier is None:
        origin = points.sum(axis=0) / max(len(points), 1) * (len(points) >= LEAST_MEMBERS)
        earlier = Landmarks(origin.astype(np.float32), np.zeros((0, vectors.shape[1]), np.int16), tokens, 0)
    points = _rounded(points - earlier.origin)
    cell = _cells(points)
    if len(earlier.centres):
        cell = _kept(cell, _gains(points, cell, earlier.centres) > _NEW)
    # Each source counts alike in a centre, however many passages or near copies it has there.
    _, pair, repeats = np.unique(np.stack([cell, sources[rows]]), axis=1, return_inverse=True, return_counts=True)
    centres = _rounded(_sums(points / repeats[pair.ravel(), np.newaxis], cell)).astype(np.int16)
    landmark = np.full(len(vectors), -1, np.int32)
    landmark[rows] = np.where(cell < 0, -1, len(earlier.centres) + cell)
    centres = np.concatenate([earlier.centres, centres])
    # A neighbourhood grows with the corpus, but must not span many of the wanted number of `topics`.
    reach = max(round(min(len(centres) ** 0.5, _REACH_IN_TOPICS * len(centres) / (topics or 1))), _LEAST_REACH)
    return earlier._replace(centres=centres, reach=reach), landmark


def _drawn(vectors: np.ndarray) -> np.ndarray:
    """The rows of the distinct vectors, by lots that are their hashes. So a few more rows change few landmarks."""
    factors = np.random.default_rng(0).integers(1 << 32, size=vectors.shape[1])
    lots = pd.util.hash_array(np.einsum("ij,j->i", vectors, factors, dtype=np.int64))
    rows = np.unique(lots, return_index=True)[1]
    return rows[np.any(vectors, axis=1)[rows]]


def _cells(points: np.ndarray) -> np.ndarray:
    """Spherical k-means, from many small cells of which the smallest are given up. A point that is in none has −1."""
    centres = points[: min(len(points) // LEAST_MEMBERS, MOST_LANDMARKS)]
    cell = np.full(len(points), -1)
    for least in _ROUNDS:
        if len(centres):
            cell = _nearest(points, centres)[0]
            cell = _kept(cell, np.bincount(cell) >= least)
            centres = _rounded(_sums(points, cell))
    return cell


def _gains(points: np.ndarray, cell: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """By cell, how much nearer its points are to the centre of the others than to any earlier landmark."""
    points, cell = points[cell >= 0], cell[cell >= 0]
    own = (points * _rounded(_sums(points, cell)[cell] - points)).sum(axis=1)
    return np.bincount(cell, own - _nearest(points, earlier)[1]) / np.bincount(cell) / _LENGTH**2


def _kept(cell: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    return np.append(np.where(is_kept, is_kept.cumsum() - 1, -1), -1)[cell]


def _sums(points: np.ndarray, cell: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(cell >= 0)
    return sparse.csr_array((np.ones(len(rows)), (cell[rows], rows)), (cell.max(initial=-1) + 1, len(cell))) @ points


def _nearest(points: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    nearest, product = np.zeros(len(points), np.int64), np.zeros(len(points))
    for some in _batches(np.arange(len(points)), len(centres)):
        products = points[some] @ centres.T.astype(np.float32)
        nearest[some], product[some] = products.argmax(axis=1), products.max(axis=1)
    return nearest, product


def _batches(rows: np.ndarray, width: int) -> Iterator[np.ndarray]:
    step = max(_BATCH_VALUES // max(width, 1024), 1)
    return (rows[start : start + step] for start in range(0, len(rows), step))


def _unit(vectors: np.ndarray) -> np.ndarray:
    vectors = vectors.astype(float)
    return vectors / np.maximum(np.sqrt(np.square(vectors).sum(axis=1, keepdims=True)), 1e-300)


def _rounded(vectors: np.ndarray) -> np.ndarray:
    return np.rint(_LENGTH * _unit(vectors)).astype(np.float32)
