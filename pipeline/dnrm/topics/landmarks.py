"""Landmarks: points among the documents' vectors, of which each document takes the nearest as further tokens.

A landmark is the centre of a few similar documents, so no document's own vector need be kept. Vectors are rounded to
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
_REACH = 2.0  # times the root of their number: how many landmarks share a document's tokens
_POWER = 2
_TOKENS = 30
_NEW = 0.05  # how much nearer, in cosine, an update's centre must be to its members than the earlier landmarks are
_LENGTH = 2048  # of a rounded vector. Sums of products stay under 2²⁴
_BATCH_VALUES = 1 << 22


class Landmarks(NamedTuple):
    origin: np.ndarray  # the mean direction of the first fit's vectors, which says nothing about any subject
    centres: np.ndarray  # int16 (landmark, dimension), as seen from there
    tokens: int  # that each document with a vector gets

    def tokens_for(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The documents' landmark tokens end to end, and how many each has.

        Its nearest landmarks share them by how much nearer they are than the next one. So a document in a small group
        that lies apart gets hardly any from outside.
        """
        rows = np.flatnonzero(vectors.any(axis=1) & (len(self.centres) > 1))
        n_near, lengths = (
            min(round(_REACH * len(self.centres) ** 0.5), len(self.centres) - 1),
            np.zeros(len(vectors), np.int64),
        )
        quantiles, found = (np.arange(self.tokens) + 0.5) / self.tokens, [np.zeros(0, np.int32)]
        for some in _batches(rows, len(self.centres)):
            cosines = _rounded(_unit(vectors[some]) - self.origin) @ self.centres.T.astype(np.float32)
            beyond = np.partition(cosines, -n_near - 1, axis=1)[:, -n_near - 1, np.newaxis]
            document, landmark = np.nonzero(cosines > beyond)
            weight = np.ceil((cosines[document, landmark] - beyond[document, 0]) / 256).astype(np.int64) ** _POWER
            totals = np.bincount(document, weight, len(some))
            lengths[some] = self.tokens * (totals > 0)
            places = (totals.cumsum() - totals)[:, np.newaxis] + np.floor(np.outer(totals, quantiles))
            found.append(landmark[weight.cumsum().searchsorted(places[totals > 0].ravel(), "right")].astype(np.int32))
        return np.concatenate(found), lengths


def tokens_per_document(corpus: Corpus) -> int:
    """How many landmark tokens a first fit gives each document."""
    return 0 if corpus.vectors is None else _TOKENS


def find_landmarks(
    vectors: np.ndarray, sources: np.ndarray, tokens: int, earlier: Landmarks | None = None
) -> tuple[Landmarks, np.ndarray]:
    """The `earlier` landmarks, followed by new ones for whatever lies far from those.

    Also gives the landmark that each document's vector is part of, or −1.
    """
    rng, rows = np.random.default_rng(0), np.flatnonzero(vectors.any(axis=1))
    rows = rng.permutation(rows)[:_SAMPLE]
    points = _unit(vectors[rows])
    is_first = ~pd.Series([point.tobytes() for point in points], dtype=object).duplicated().to_numpy()
    rows, points = rows[is_first], points[is_first]
    if earlier is None:
        origin = points.sum(axis=0) / max(len(points), 1) * (len(points) >= LEAST_MEMBERS)
        earlier = Landmarks(origin.astype(np.float32), np.zeros((0, vectors.shape[1]), np.int16), tokens)
    points = _rounded(points - earlier.origin)
    cell = _cells(points)
    if len(earlier.centres):
        cell = _kept(cell, _gains(points, cell, earlier.centres) > _NEW)
    # Each source counts alike in a centre, however many passages or near copies it has there.
    _, pair, repeats = np.unique(np.stack([cell, sources[rows]]), axis=1, return_inverse=True, return_counts=True)
    centres = _rounded(_sums(points / repeats[pair.ravel(), np.newaxis], cell)).astype(np.int16)
    landmark = np.full(len(vectors), -1, np.int32)
    landmark[rows] = np.where(cell < 0, -1, len(earlier.centres) + cell)
    return earlier._replace(centres=np.concatenate([earlier.centres, centres])), landmark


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
