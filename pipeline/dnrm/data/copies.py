"""Finding the documents and passages that repeat earlier ones, so that they count once.

The evidence is the runs of ten words that they share. A form that each fills in with words of its own is no repetition.
"""

from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dnrm.core.notes import counted, note, some
from dnrm.data.forms import filled_in, has_any, parting_runs, wording
from dnrm.data.pieces import LocalPieces, Piece, PieceList, Written
from dnrm.data.reading import Reading
from dnrm.data.shingles import (
    MANY,
    RUN,
    Hashes,
    Holders,
    Mask,
    RunSet,
    Shared,
    covered,
    known_runs,
    own_stretches,
    shared_runs,
    taken,
    words_of_runs,
)

REMEMBERED_WORDS = 5_000_000  # of the latest documents, with which an update compares its own
_OWN_WORDS, _OWN_SHARE = 2, 0.05  # their sum is the longest stretch of its own that a copy may have, such as a byline
_LEAST_LENGTH = 0.25  # of its original's, or a document is a quotation and no copy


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
    holders = shared_runs(texts, by_piece(rank), int(size[is_compared].sum()))

    repeated, nearest = np.concatenate(texts.collect(_repeated_and_nearest, holders), axis=1)
    is_derived = (row >= n_old) & (2 * repeated >= np.maximum(size, 1)) & (size >= _LEAST_LENGTH * size[order[nearest]])
    is_parting = parting_runs(texts, holders)
    may_be_form = (row >= n_old) & (4 * repeated >= size) & np.concatenate(texts.collect(has_any, is_parting))
    steps = (-1, 0, 1) if text.max() + 1 < len(text) else (0,)  # a copy may be cut at other places than its original
    wanted = nearest[is_derived | may_be_form]
    known = known_runs(texts, {step: by_piece(np.isin(rank + step, wanted)) for step in steps})
    own = np.concatenate(texts.collect(_longest_own, holders, known, each=by_piece(np.where(is_derived, nearest, -1))))
    is_near = is_derived & (own <= _OWN_WORDS + _OWN_SHARE * size)
    # If most that take so much from one document add words of their own, it is a footer or a form that they take.
    adding, matching = (np.bincount(nearest[mask], minlength=len(row)) for mask in (is_derived & ~is_near, is_near))
    is_near &= (own == 0) | (adding < np.maximum(matching, MANY))[nearest]
    candidates = list(zip(by_piece(np.where(may_be_form, nearest, -1)), by_piece(is_near), strict=True))
    is_form = np.concatenate(texts.collect(filled_in, holders, known, is_parting, each=candidates))
    is_form[n_old:] &= _is_most_of_text(is_form[n_old:], text, size[n_old:])
    parent = np.where(is_near & ~is_form, order[nearest], parent)
    # Headings and other short paragraphs go with the rest of a copied text.
    is_copied = _is_most_of_text((parent != row)[n_old:], text, size[n_old:])
    parent[n_old:] = np.where(is_copied & (size[n_old:] < RUN) & (size[n_old:] > 0), twin[n_old:], parent[n_old:])

    while ((further := parent[parent]) != parent).any():
        parent = further
    origin = np.append(np.where(earlier.copy_of, earlier.copy_of, earlier.hash), hashes[n_old:])
    kinds = list(zip(by_piece(is_derived), by_piece(is_form), strict=True))
    passages = texts.collect(_passages, holders, is_parting, each=kinds)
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


def _is_most_of_text(is_chosen: Mask, text: np.ndarray, size: np.ndarray) -> Mask:
    """For each document, whether the chosen ones have most words of the text that it is a part of."""
    return (2 * np.bincount(text, size * is_chosen) > np.bincount(text, size))[text]


def _first_alike(values: np.ndarray) -> NDArray[np.intp]:
    """For each value, the position of the first that equals it."""
    codes = pd.factorize(values)[0]
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))[codes]


# What each document takes from earlier ones, and what is its own.


def _repeated_and_nearest(shared: Shared, holders: Holders) -> np.ndarray:
    """How many of each document's words are in earlier runs, and the rank of the one that it owes most.

    A run counts the less the more documents have it, so that a copy is traced by its story and not by its footer.
    """
    is_taken, found = taken(shared, holders), np.zeros((2, len(shared.rank)), np.int64)
    start, run, document = shared.start[is_taken], shared.run[is_taken], shared.document[is_taken]
    found[0] = np.bincount(document, words_of_runs(start), len(shared.rank))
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


def _longest_own(shared: Shared, holders: Holders, known: RunSet, nearest: np.ndarray) -> np.ndarray:
    document, _, length = own_stretches(shared, holders, known, nearest)
    longest = np.zeros(len(nearest), np.int64)
    np.maximum.at(longest, document, length)
    return longest


def _passages(
    shared: Shared, holders: Holders, is_parting: Mask, kinds: tuple[Mask, Mask]
) -> tuple[Mask, NDArray[np.uint8]]:
    """A quotation stays in the text that quotes it, unless many do so or it is most of a text that is no form."""
    is_derived, is_form = kinds
    goes = taken(shared, holders) & (is_derived[shared.document] | (holders.number[shared.run] >= MANY))
    goes[wording(shared, holders, is_parting, is_form)] = False
    return shared.text.lengths > 0, np.packbits(covered(shared.text, shared.start[goes], RUN))


# What becomes of them.


def _repeated_tokens(piece: Piece, cut: Cut) -> NDArray[np.uint8]:
    """A bit for each token."""
    goes = np.repeat(cut.is_copy, np.diff(piece.offsets))
    if piece.written is not None and piece.written.token_bits is not None and cut.words.any():
        words = np.repeat(cut.touched, piece.written.lengths)
        words[words] = np.unpackbits(cut.words, count=np.count_nonzero(words))
        goes |= words.compress(piece.written.is_token())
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
