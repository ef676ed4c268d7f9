"""Finding the documents and passages that repeat earlier ones, so that they count once.

The evidence is runs of ten words as they were written, as in shingling (Broder 1997), but of all runs and no sample.
A run belongs to the earliest document that has it. Steps that touch words take one piece's, and can run where it is.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dnrm.core.notes import counted, note, some
from dnrm.data.pieces import LocalPieces, Piece, PieceList, Written, offsets_of
from dnrm.data.reading import Reading

RUN = 10  # words. A shorter text can come from many people
REMEMBERED_WORDS = 5_000_000  # of the latest documents, with which an update compares its own
_MANY = 5  # documents, which make a passage boilerplate rather than a quotation
_SHORT_RUN = 3  # words, which suffice to follow a copy between its edits
_OWN_WORDS, _OWN_SHARE = 2, 0.05  # their sum is the longest stretch of its own that a copy may have, such as a byline
_LEAST_LENGTH = 0.25  # of its original's, or a document is a quotation and no copy
_RUNS_AT_ONCE, _MOST_PASSES = 1 << 23, 64
_BLOCK = 1 << 14  # runs, which are hashed within the processor's cache
_SIEVE_BITS = 5
_MIXER = np.uint64(0x9E3779B97F4A7C15)

Mask = NDArray[np.bool_]
Hashes = NDArray[np.uint64]


class Earlier(NamedTuple):
    """Documents that count already: their `hash` and `copy_of`, and the words of the latest."""

    hash: Hashes
    copy_of: Hashes
    written: Written


NO_EARLIER = Earlier(np.zeros(0, np.uint64), np.zeros(0, np.uint64), Written.blank(0))


class Cut(NamedTuple):
    """What a piece repeats: whole documents, and among the words of the `touched` ones those with a bit in `words`."""

    is_copy: Mask
    touched: Mask
    words: NDArray[np.uint8]


class Found(NamedTuple):
    copy_of: Hashes  # the hash of each document's original, or 0
    cuts: list[Cut]
    remembered: Written


def count_once(
    held: PieceList, documents: pd.DataFrame, metadata: pd.DataFrame, reading: Reading, earlier: Earlier
) -> tuple[Hashes, PieceList | None, Written]:
    """Take the repeated tokens out of the pieces. Returns `copy_of`, pieces of those tokens, and the latest words."""
    texts = held.fork()
    texts.change(attrgetter("written"))
    found = find_copies(texts, documents, metadata, text_numbers(documents["id"], reading.splits_texts), earlier)
    bits = held.collect(_repeated_tokens, each=found.cuts)
    if repeats := held.fork() if any(own.any() for own in bits) else None:
        repeats.change(_tokens_marked, 1, each=bits)
    held.change(_tokens_marked, 0, each=bits)
    return found.copy_of, repeats, found.remembered


def find_copies(
    texts: PieceList,
    documents: pd.DataFrame,
    metadata: pd.DataFrame,
    text: np.ndarray,
    earlier: Earlier,
    least: Any = 0,
) -> Found:
    """Compare the `Written` `texts` with one another and with the `earlier`. The list is used up.

    `text` numbers the text that each document is a part of. `least` is its length, where its words are not known.
    """
    n_old = len(earlier.hash)
    if n_old:
        texts = LocalPieces([earlier.written, *texts.collect(Written.only)])
    lengths = texts.collect(attrgetter("lengths"))
    by_piece = partial(np.split, indices_or_sections=np.cumsum(list(map(len, lengths)))[:-1])
    size, hashes = np.concatenate(lengths), np.append(earlier.hash, documents["hash"].to_numpy())
    size[n_old:] = np.maximum(size[n_old:], least)
    order = np.append(np.arange(n_old), n_old + _seniority(documents, metadata, text, size[n_old:]))
    row, rank = np.arange(len(order)), np.argsort(order)
    twin = order[_first_alike(hashes[order])][rank]
    parent = np.where((size >= RUN) & (row >= n_old), twin, row)

    is_compared = (size >= RUN) & (parent == row)
    texts.change(Written.only, each=by_piece(is_compared))
    is_late = np.cumsum((size * is_compared)[order][::-1])[::-1][rank] <= REMEMBERED_WORDS
    remembered = Written.joined(texts.collect(Written.only, each=by_piece(is_late))[bool(n_old) :])
    holders = _shared_runs(texts, by_piece(rank), int(size[is_compared].sum()))

    repeated, nearest = np.concatenate(texts.collect(_repeated_and_nearest, holders), axis=1)
    is_derived = (row >= n_old) & (2 * repeated >= np.maximum(size, 1)) & (size >= _LEAST_LENGTH * size[order[nearest]])
    steps = (-1, 0, 1) if text.max() + 1 < len(text) else (0,)  # a copy may be cut at other places than its original
    wanted = {step: by_piece(np.isin(rank + step, nearest[is_derived])) for step in steps}
    known = _Set(np.concatenate(_chained([texts.collect(_short_runs, step, each=wanted[step]) for step in steps])))
    own = np.concatenate(texts.collect(_longest_own, holders, known, each=by_piece(np.where(is_derived, nearest, -1))))
    is_near = is_derived & (own <= _OWN_WORDS + _OWN_SHARE * size)
    # If most that take so much from one document add words of their own, it is a footer or a form that they take.
    adding, matching = (np.bincount(nearest[mask], minlength=len(row)) for mask in (is_derived & ~is_near, is_near))
    is_near &= (own == 0) | (adding < np.maximum(matching, _MANY))[nearest]
    parent[is_near] = order[nearest[is_near]]
    # Headings and other short paragraphs go with the rest of a copied text.
    is_copied = (2 * np.bincount(text, (size * (parent != row))[n_old:]) > np.bincount(text, size[n_old:]))[text]
    parent[n_old:] = np.where(is_copied & (size[n_old:] < RUN) & (size[n_old:] > 0), twin[n_old:], parent[n_old:])

    while ((further := parent[parent]) != parent).any():
        parent = further
    origin = np.append(np.where(earlier.copy_of, earlier.copy_of, earlier.hash), hashes[n_old:])
    passages = texts.collect(_passages, holders, each=by_piece(is_derived))
    cuts = [Cut(is_copy, *found) for is_copy, found in zip(by_piece(parent != row), passages, strict=True)]
    return Found((origin[parent] * (parent != row))[n_old:], cuts[bool(n_old) :], remembered)


def _seniority(documents: pd.DataFrame, metadata: pd.DataFrame, text: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The rows, from the earliest and then the longest text on.

    A hash settles ties, so that in a file that is sorted by outlet the first outlet does not get every shared story.
    """
    lots = np.zeros(text.max() + 1, np.uint64)
    np.add.at(
        lots, text, pd.util.hash_pandas_object(metadata.assign(**{"": documents["hash"]}), index=False).to_numpy()
    )
    return np.lexsort((lots[text], -np.bincount(text, size)[text], documents["time"].to_numpy()))


def _first_alike(values: np.ndarray) -> NDArray[np.intp]:
    """For each value, the position of the first that equals it."""
    codes = pd.factorize(values)[0]
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))[codes]


# Runs of words, and which of them occur twice.


class _Set:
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


class _Shared(NamedTuple):
    """A piece's shared runs, with the words of only those documents that have any."""

    text: Written
    rank: np.ndarray  # of each document, by seniority
    start: np.ndarray  # of each occurrence
    run: np.ndarray
    document: np.ndarray


class _Holders(NamedTuple):
    first: np.ndarray  # the rank of each shared run's earliest document
    number: np.ndarray  # of its documents


def _shared_runs(texts: PieceList, ranks: list[np.ndarray], n_words: int) -> _Holders:
    """Turn the `texts` into their `_Shared` runs, and say who holds each."""
    n_passes = min(1 << (n_words // _RUNS_AT_ONCE).bit_length(), _MOST_PASSES)
    passes = (partial(_runs_of_pass, number=number, n_passes=n_passes) for number in range(n_passes))
    texts.change(_shared, _Set(np.concatenate([texts.total(own, _chained, _twice) for own in passes])), each=ranks)
    table = texts.total(_holders, _add_holders, pd.DataFrame)
    return _Holders(table["first"].to_numpy(), table["count"].to_numpy())


def _shared(text: Written, twice: _Set, rank: np.ndarray) -> _Shared:
    found = []
    for starts in _blocks(_can_start(text, RUN), _BLOCK):
        places, runs = twice.find(_run_hashes(text.words, starts, RUN))
        found.append((starts[places], runs))
    start, run = np.concatenate(found, axis=1)
    counts = np.diff(start.searchsorted(text.offsets))
    document, kept = np.repeat(np.arange(len(rank), dtype=np.int32), counts), text.only(counts > 0)
    start -= (text.offsets - kept.offsets)[document]
    return _Shared(kept, rank, start.astype(np.int32), run.astype(np.int32), document)


def _holders(shared: _Shared) -> pd.DataFrame:
    pairs = np.sort(shared.run.astype(np.int64) << 32 | shared.rank[shared.document])
    pairs = pairs[np.diff(pairs, prepend=-1) > 0]
    firsts = np.flatnonzero(np.diff(pairs >> 32, prepend=-1))
    columns = {"first": pairs[firsts] & 0xFFFFFFFF, "count": np.diff(firsts, append=len(pairs))}
    return pd.DataFrame(columns, pairs[firsts] >> 32, dtype=np.int32)


def _add_holders(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return tables[0] if len(tables) == 1 else pd.concat(tables).groupby(level=0).agg({"first": "min", "count": "sum"})


# What each document takes from earlier ones, and what is its own.


def _is_taken(shared: _Shared, holders: _Holders) -> Mask:
    return holders.first[shared.run] < shared.rank[shared.document]


def _covered(text: Written, starts: np.ndarray, width: int) -> Mask:
    steps = np.zeros(len(text.words) + 1, np.int8)
    steps[starts] = 1
    steps[starts + width] -= 1
    return steps.cumsum(dtype=np.int8)[:-1] > 0


def _repeated_and_nearest(shared: _Shared, holders: _Holders) -> np.ndarray:
    """How many of each document's words are in earlier runs, and the rank of the one that it owes most.

    A run counts the less the more documents have it, so that a copy is traced by its story and not by its footer.
    """
    is_taken, found = _is_taken(shared, holders), np.zeros((2, len(shared.rank)), np.int64)
    start, run, document = shared.start[is_taken], shared.run[is_taken], shared.document[is_taken]
    found[0] = np.bincount(document, np.diff(start, prepend=-RUN).clip(max=RUN), len(shared.rank))
    documents, nearest = _elected(document, holders.first[run], 1 / holders.number[run])
    found[1, documents] = nearest
    return found


def _elected(voter: np.ndarray, choice: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each voter, and its choice with the most weight."""
    pairs = voter.astype(np.int64) << 32 | choice
    firsts = np.flatnonzero(np.diff(pairs, prepend=-1))  # most votes follow one like them
    votes = pd.Series(np.add.reduceat(weight, firsts)).groupby(pairs[firsts]).sum()
    pairs = votes.sort_values(ascending=False, kind="stable").index.to_numpy(np.int64)
    voters, best = np.unique(pairs >> 32, return_index=True)
    return voters, pairs[best] & 0xFFFFFFFF


def _marked_runs(text: Written, is_start: Mask, mark: np.ndarray) -> tuple[np.ndarray, Hashes]:
    """Where short runs start, and hashes that agree only between documents of one `mark`."""
    starts = np.flatnonzero(is_start & _can_start(text, _SHORT_RUN))
    marks = np.repeat(mark.astype(np.uint64), np.diff(starts.searchsorted(text.offsets)))
    return starts, _run_hashes(text.words, starts, _SHORT_RUN) + marks


def _short_runs(shared: _Shared, step: int, is_wanted: Mask) -> Hashes:
    """Marked as those of the document so many ranks on. The parts of one text have neighbouring ranks."""
    return _marked_runs(shared.text, np.repeat(is_wanted, shared.text.lengths), shared.rank + step)[1]


def _longest_own(shared: _Shared, holders: _Holders, known: _Set, nearest: np.ndarray) -> np.ndarray:
    """The most words in a row that are in no earlier run, nor in a short one of the `nearest`, if there is one."""
    text = shared.text
    is_own = np.repeat(nearest >= 0, text.lengths) & ~_covered(text, shared.start[_is_taken(shared, holders)], RUN)
    starts, hashes = _marked_runs(text, is_own | np.roll(is_own, -1) | np.roll(is_own, -2), nearest)
    own = np.flatnonzero(is_own & ~_covered(text, starts[known.find(hashes)[0]], _SHORT_RUN))
    document = text.offsets.searchsorted(own, "right") - 1
    firsts, longest = np.flatnonzero(np.diff(own + document, prepend=-2) > 1), np.zeros(len(nearest), np.int64)
    np.maximum.at(longest, document[firsts], np.diff(firsts, append=len(own)))
    return longest


def _passages(shared: _Shared, holders: _Holders, is_derived: Mask) -> tuple[Mask, NDArray[np.uint8]]:
    """A quotation stays in the text that quotes it, unless many do so or it is most of that text."""
    goes = _is_taken(shared, holders) & (is_derived[shared.document] | (holders.number[shared.run] >= _MANY))
    return shared.text.lengths > 0, np.packbits(_covered(shared.text, shared.start[goes], RUN))


# What becomes of them.


def _repeated_tokens(piece: Piece, cut: Cut) -> NDArray[np.uint8]:
    """A bit for each token."""
    goes = np.repeat(cut.is_copy, np.diff(piece.offsets))
    if piece.written is not None and piece.written.token_bits is not None and cut.words.any():
        words = np.repeat(cut.touched, piece.written.lengths)
        words[words] = np.unpackbits(cut.words, count=np.count_nonzero(words))
        goes |= words.compress(np.unpackbits(piece.written.token_bits, count=len(words)).view(bool))
    return np.packbits(goes)


def _tokens_marked(piece: Piece, bit: int, bits: NDArray[np.uint8]) -> Piece:
    if not bit and not bits.any():
        return replace(piece, written=None)
    return piece.keeping(np.unpackbits(bits, count=len(piece.tokens)) == bit)


def original_rows(hashes: Hashes, copy_of: Hashes) -> NDArray[np.intp]:
    """The row of each document's original, or its own if it is none's copy or the original is not among them."""
    rows, copies = np.arange(len(hashes)), np.flatnonzero(copy_of)
    if len(copies):
        originals = rows[copy_of == 0][~pd.Index(hashes[copy_of == 0]).duplicated()]
        found = pd.Index(hashes[originals]).get_indexer(pd.Index(copy_of[copies]))
        rows[copies[found >= 0]] = originals[found[found >= 0]]
    return rows


def exact_copies(hashes: Hashes, lengths: np.ndarray) -> Hashes:
    """`copy_of` for documents of which only a hash and the number of tokens are known."""
    return hashes * (pd.Index(hashes).duplicated() & (lengths >= RUN))


def text_numbers(ids: Any, is_split: bool) -> NDArray[np.intp]:
    """A number for each document, which the paragraphs or passages of one text share."""
    return pd.factorize(ids_of_texts(ids))[0] if is_split else np.arange(len(ids))


def ids_of_texts(ids: Any) -> pd.Series:
    """For the ids of paragraphs or passages."""
    return pd.Series(ids).astype("string[pyarrow]").str.replace(r"#\d+$", "", regex=True)


def source_numbers(text: np.ndarray, original: np.ndarray, size: np.ndarray) -> NDArray[np.intp]:
    """Join each text to one that it owes more tokens than it has of its own.

    A paragraph counts the less the more often it is copied, so that a shared footer joins nothing.
    """
    is_copy, parent = original != np.arange(len(text)), np.arange(text.max(initial=-1) + 1)
    rows = np.flatnonzero(np.isin(text, text[is_copy]))
    weight = (size + is_copy) / np.where(is_copy, np.bincount(original)[original], 1)
    copied, owed = _elected(text[rows], text[original[rows]], weight[rows])
    parent[copied] = owed
    for _ in range(len(parent).bit_length() * bool(len(rows))):
        parent = parent[parent]
    return pd.factorize(parent[text])[0]


def note_copies(documents: pd.DataFrame, metadata: pd.DataFrame, n_tokens: int) -> None:
    if "copy_of" not in documents:
        return
    ids, copy_of, repeated = documents["id"], documents["copy_of"].to_numpy(), documents["repeated"].to_numpy()
    findings, is_copy = [], copy_of != 0
    if is_copy.any():
        labels = metadata.assign(**{"": documents["epoch"]})
        rows = is_copy, original_rows(documents["hash"].to_numpy(), copy_of)[is_copy]
        own, original = (pd.util.hash_pandas_object(labels.iloc[each], index=False).to_numpy() for each in rows)
        findings.append(f"copies in {counted(len(own), 'document')} (id {some(ids[is_copy])})")
        if moved := np.count_nonzero(own != original):
            findings[0] += f", {moved:,} with another epoch{' or group' * (not metadata.empty)} than the original"
    if (is_cut := ~is_copy & (repeated > 0)).any():
        findings.append(f"repeated passages in {counted(int(is_cut.sum()), 'document')} (id {some(ids[is_cut])})")
    if findings:
        share = repeated.sum() / max(n_tokens + repeated.sum(), 1)
        note(
            f"Found {', and '.join(findings)}. Such text counts once, where it first appears"
            + f", which leaves out {share:.1%} of the tokens" * bool(share >= 0.0005)
            + ". Every document keeps its row. To count all, read with duplicates='keep' (--duplicates keep)."
        )
