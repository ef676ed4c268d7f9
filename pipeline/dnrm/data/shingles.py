"""Runs of words as they were written, and which documents share them.

This is shingling (Broder 1997), but of all runs and no sample. A run belongs to the earliest document that has it.
Steps that touch words take one piece's, and can run where it is.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dnrm.data.pieces import PieceList, Written, offsets_of

RUN = 10  # words. A shorter text can come from many people
SHORT_RUN = 3  # words, which suffice to follow a copy between its edits
MANY = 5  # documents, which make a passage boilerplate rather than a quotation
_RUNS_AT_ONCE, _MOST_PASSES = 1 << 23, 64
_BLOCK = 1 << 14  # runs, which are hashed within the processor's cache
_SIEVE_BITS = 5
_MIXER = np.uint64(0x9E3779B97F4A7C15)

Mask = NDArray[np.bool_]
Hashes = NDArray[np.uint64]


class RunSet:
    """Sorted hashes. By their leading bits, a sieve turns most others away, and a directory says where to look."""

    def __init__(self, hashes: Hashes) -> None:
        hashes = _distinct(np.sort(hashes))
        bits = min(len(hashes).bit_length(), 24) + _SIEVE_BITS
        self._shift, self._sieve = np.uint64(64 - bits), np.zeros(1 << bits, bool)
        leading = (hashes >> self._shift).view(np.int64)
        self._sieve[leading] = True
        self._directory = offsets_of(np.bincount(leading >> _SIEVE_BITS)).astype(np.int32)
        self._hashes = np.append(hashes, ~np.uint64(0))  # where every search ends

    def find(self, hashes: Hashes) -> tuple[np.ndarray, np.ndarray]:
        """The positions of those that are in the set, and their numbers there."""
        leading = (hashes >> self._shift).view(np.int64)
        likely = np.flatnonzero(self._sieve.take(leading))
        hashes, number = hashes[likely], self._directory[leading[likely] >> _SIEVE_BITS].astype(np.intp)
        behind = np.arange(len(likely))
        while len(behind := behind[self._hashes[number[behind]] < hashes[behind]]):
            number[behind] += 1
        is_in = self._hashes[number] == hashes
        return likely[is_in], number[is_in]


def _distinct(ordered: Hashes) -> Hashes:
    return np.append(ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]])


def _can_start(text: Written, width: int) -> Mask:
    """For each word, whether a run of this width that starts there ends within its document."""
    can, ends = np.ones(len(text.words), bool), text.offsets[1:][text.lengths > 0]
    for back in range(1, width):
        can[np.maximum(ends - back, 0)] = False
    return can


def _run_hashes(words: NDArray[np.uint16], starts: np.ndarray, width: int) -> Hashes:
    """Four words make one number, so each run takes a few multiplications."""
    padded = np.append(words[starts[0] : starts[-1] + width], np.zeros(3, np.uint16)) if len(starts) else words[:0]
    fours = np.ndarray(max(len(padded) - 3, 0), "<u8", padded, strides=(2,))
    places, n_all = starts - starts[:1], max(len(padded) - 2 - width, 0)
    is_dense = n_all < 3 * len(starts)  # then it is quicker to hash every run, and to pick afterwards
    fours, chosen = (fours.copy(), slice(n_all)) if is_dense else (fours, places)
    hashes = fours[width // 4 * 4 :][chosen] & np.uint64((1 << 16 * (width % 4)) - 1)
    for skip in range(0, width - 4, 4):
        hashes *= _MIXER
        hashes ^= hashes >> np.uint64(32)
        hashes += fours[skip:][chosen]
    hashes *= _MIXER
    return hashes.take(places) if is_dense else hashes


def _blocks(is_start: Mask, size: int) -> Iterator[np.ndarray]:
    return (first + np.flatnonzero(is_start[first : first + size]) for first in range(0, len(is_start) + 1, size))


def _runs_of_pass(text: Written, number: int, n_passes: int) -> list[Hashes]:
    """Equal runs fall in one pass, so that only a part of all the runs is ever held."""
    is_start = _can_start(text, RUN)
    if n_passes > 1:
        is_start[:-1] &= (text.words[:-1] + text.words[1:]) & np.uint16(n_passes - 1) == number
    return [_run_hashes(text.words, starts, RUN) for starts in _blocks(is_start, _BLOCK * n_passes)]


def _chained(lists: list[list[Hashes]]) -> list[Hashes]:
    return [hashes for own in lists for hashes in own]


def _twice(parts: list[Hashes]) -> Hashes:
    hashes = np.concatenate(parts)
    hashes.sort()
    return _distinct(hashes[1:][hashes[1:] == hashes[:-1]])


class Shared(NamedTuple):
    """A piece's shared runs, with the words of only those documents that have any."""

    text: Written
    rank: np.ndarray  # of each document, by seniority
    start: np.ndarray  # of each occurrence
    run: np.ndarray
    document: np.ndarray


class Holders(NamedTuple):
    first: np.ndarray  # the rank of each shared run's earliest document
    number: np.ndarray  # of its documents


def shared_runs(texts: PieceList, ranks: list[np.ndarray], n_words: int) -> Holders:
    """Turn the `texts` into their `Shared` runs, and say who holds each."""
    n_passes = min(1 << (n_words // _RUNS_AT_ONCE).bit_length(), _MOST_PASSES)
    passes = (partial(_runs_of_pass, number=number, n_passes=n_passes) for number in range(n_passes))
    texts.change(_shared, RunSet(np.concatenate([texts.total(own, _chained, _twice) for own in passes])), each=ranks)
    table = texts.total(_holders, _add_holders, pd.DataFrame)
    return Holders(table["first"].to_numpy(), table["count"].to_numpy())


def _shared(text: Written, twice: RunSet, rank: np.ndarray) -> Shared:
    found = []
    for starts in _blocks(_can_start(text, RUN), _BLOCK):
        places, runs = twice.find(_run_hashes(text.words, starts, RUN))
        found.append((starts[places], runs))
    start, run = np.concatenate(found, axis=1)
    counts = np.diff(start.searchsorted(text.offsets))
    document, kept = np.repeat(np.arange(len(rank), dtype=np.int32), counts), text.only(counts > 0)
    start -= (text.offsets - kept.offsets)[document]
    return Shared(kept, rank, start.astype(np.int32), run.astype(np.int32), document)


def _holders(shared: Shared) -> pd.DataFrame:
    pairs = np.sort(shared.run.astype(np.int64) << 32 | shared.rank[shared.document])
    pairs = pairs[np.diff(pairs, prepend=-1) > 0]
    firsts = np.flatnonzero(np.diff(pairs >> 32, prepend=-1))
    columns = {"first": pairs[firsts] & 0xFFFFFFFF, "count": np.diff(firsts, append=len(pairs))}
    return pd.DataFrame(columns, pairs[firsts] >> 32, dtype=np.int32)


def _add_holders(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return tables[0] if len(tables) == 1 else pd.concat(tables).groupby(level=0).agg({"first": "min", "count": "sum"})


# What each document takes from earlier ones, and what is its own.


def taken(shared: Shared, holders: Holders, among: np.ndarray | slice = slice(None)) -> Mask:
    """For each occurrence, whether an earlier document has that run."""
    return holders.first[shared.run[among]] < shared.rank[shared.document[among]]


def covered(text: Written, starts: np.ndarray, width: int) -> Mask:
    steps = np.zeros(len(text.words) + 1, np.int8)
    steps[starts] = 1
    steps[starts + width] -= 1
    return steps.cumsum(dtype=np.int8)[:-1] > 0


def words_of_runs(starts: np.ndarray) -> np.ndarray:
    """How many words each run adds to those before it."""
    return np.diff(starts, prepend=-RUN).clip(max=RUN)


def _marked_runs(text: Written, is_start: Mask, mark: np.ndarray) -> tuple[np.ndarray, Hashes]:
    """Where short runs start, and hashes that agree only between documents of one `mark`."""
    starts = np.flatnonzero(is_start & _can_start(text, SHORT_RUN))
    marks = np.repeat(mark.astype(np.uint64), np.diff(starts.searchsorted(text.offsets)))
    return starts, _run_hashes(text.words, starts, SHORT_RUN) + marks


def _short_runs(shared: Shared, step: int, is_wanted: Mask) -> Hashes:
    """Marked as those of the document so many ranks on. The parts of one text have neighbouring ranks."""
    return _marked_runs(shared.text, np.repeat(is_wanted, shared.text.lengths), shared.rank + step)[1]


def known_runs(texts: PieceList, is_wanted: dict[int, list[Mask]]) -> RunSet:
    """The short runs of the wanted documents, for each step to the rank that they stand for."""
    found = [texts.collect(_short_runs, step, each=masks) for step, masks in is_wanted.items()]
    return RunSet(np.concatenate(_chained(found)))


def look_up(text: Written, is_start: Mask, known: RunSet, nearest: np.ndarray) -> tuple[np.ndarray, Mask]:
    """Where short runs start, and whether their document's `nearest` has each."""
    starts, hashes = _marked_runs(text, is_start, nearest)
    is_known = np.zeros(len(starts), bool)
    is_known[known.find(hashes)[0]] = True
    return starts, is_known


def own_stretches(shared: Shared, holders: Holders, known: RunSet, nearest: np.ndarray) -> tuple[np.ndarray, ...]:
    """The document, start and length of each stretch that is in no earlier run, nor in a short one of the `nearest`.

    Documents whose `nearest` is -1 are passed over.
    """
    text = shared.text
    is_own = np.repeat(nearest >= 0, text.lengths) & ~covered(text, shared.start[taken(shared, holders)], RUN)
    starts, is_known = look_up(text, is_own | np.roll(is_own, -1) | np.roll(is_own, -2), known, nearest)
    own = np.flatnonzero(is_own & ~covered(text, starts[is_known], SHORT_RUN))
    document = text.offsets.searchsorted(own, "right") - 1
    firsts = np.flatnonzero(np.diff(own + document, prepend=-2) > 1)
    return document[firsts], own[firsts], np.diff(firsts, append=len(own))
