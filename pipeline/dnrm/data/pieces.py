"""Pieces: runs of documents, each encoded with its own vocabulary, so that workers can make them apart."""

import hashlib
import mmap
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import scipy.sparse
from numpy.typing import NDArray

from dnrm.data.reading import KeepText
from dnrm.errors import InputError

EXCERPT_LENGTH = 300
EXCERPT_BYTES_IN_MEMORY = 100_000_000  # the rest wait in the temporary folder
_LEAST_MAPPED_TOKENS = 100_000
_MOST_SLICES = 2000
_FAN_IN = 16
Summary = TypeVar("Summary")


@dataclass(frozen=True, eq=False)
class Written:
    """Documents as they were written, with stop words and numbers, for finding copies.

    Attributes
    ----------
    words, offsets
        A hash of 16 bits for each word, and where each document starts.
    token_bits
        A bit for each word, which says whether it became a token.
    """

    words: NDArray[np.uint16]
    offsets: NDArray[np.int64]
    token_bits: NDArray[np.uint8] | None = None

    @classmethod
    def blank(cls, n_documents: int) -> Self:
        return cls(np.zeros(0, np.uint16), np.zeros(n_documents + 1, np.int64))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        words, lengths = (np.concatenate([getattr(part, name) for part in parts]) for name in ("words", "lengths"))
        bits = [part.is_token() for part in parts if part.token_bits is not None]
        return cls(words, offsets_of(lengths), np.packbits(np.concatenate(bits)) if len(bits) == len(parts) else None)

    @cached_property
    def lengths(self) -> NDArray[np.int32]:
        return np.diff(self.offsets).astype(np.int32)

    def is_token(self) -> NDArray[np.bool_]:
        """Where that is not known, every word counts as one."""
        size = len(self.words)
        return np.ones(size, bool) if self.token_bits is None else np.unpackbits(self.token_bits, count=size).view(bool)

    def only(self, is_kept: NDArray[np.bool_] | bool = True) -> "Written":
        """The other documents stay, without words."""
        lengths = self.lengths * is_kept
        if lengths.sum() == len(self.words):
            return self
        stays = np.repeat(is_kept, self.lengths)
        bits = None if self.token_bits is None else np.packbits(self.is_token()[stays])
        return Written(self.words[stays], offsets_of(lengths), bits)

    def select(self, rows: NDArray[np.int64]) -> "Written":
        bits = (
            None
            if self.token_bits is None
            else np.packbits(gather(self.is_token().view(np.uint8), self.offsets, rows)[0])
        )
        return Written(*gather(self.words, self.offsets, rows), bits)


@dataclass(frozen=True, eq=False)
class Piece:
    """Documents as positions in a local list of words.

    Attributes
    ----------
    tokens, offsets, words
        Document ``d`` is ``words[tokens[offsets[d]:offsets[d + 1]]]``.
    rows
        One row per document: ``hash`` and, where known, ``excerpt``, ``id``, ``paragraph`` and the unparsed ``time``.
    metadata
        The user's other columns, for the same rows.
    follows
        Per token, whether only space parts it from the token before. Kept only while looking for phrases.
    written
        Kept only while looking for copies.
    """

    tokens: NDArray[np.int32]
    offsets: NDArray[np.int64]
    words: NDArray[np.object_]
    rows: pd.DataFrame
    metadata: pd.DataFrame
    follows: NDArray[np.bool_] | None = None
    written: Written | None = None

    def select(self, rows: NDArray[np.int64]) -> Self:
        """Keep the documents at these positions."""
        tokens, offsets = gather(self.tokens, self.offsets, rows)
        return replace(
            self,
            tokens=tokens,
            offsets=offsets,
            rows=self.rows.iloc[rows].reset_index(drop=True),
            metadata=self.metadata.iloc[rows].reset_index(drop=True),
            follows=None if self.follows is None else gather(self.follows, self.offsets, rows)[0],
            written=self.written and self.written.select(rows),
        )

    def keeping(self, kept: NDArray[np.bool_]) -> Self:
        """Keep these tokens."""
        follows = None if self.follows is None else (self.follows & np.roll(kept, 1))[kept]
        offsets = offsets_after(kept, self.offsets)
        return replace(self, tokens=self.tokens[kept], offsets=offsets, follows=follows, written=None)

    def document_counts(self) -> pd.Series:
        """Count the documents that hold each word. This is all that choosing a vocabulary needs."""
        shape = len(self.rows), len(self.words)
        by_word = scipy.sparse.csr_matrix((np.ones(len(self.tokens), bool), self.tokens, self.offsets), shape).tocsc()
        by_word.sum_duplicates()
        counts = np.diff(by_word.indptr).astype(np.int64)
        return pd.Series(counts, index=pd.Index(self.words, dtype=object))[counts > 0]

    def recode(self, vocabulary: pd.Index) -> Self:
        """Encode the documents in a shared vocabulary, leaving out the words that it lacks."""
        tokens = vocabulary.get_indexer(pd.Index(self.words, dtype=object)).astype(np.int32)[self.tokens]
        known = tokens >= 0
        offsets = offsets_after(known, self.offsets)
        return replace(self, tokens=tokens[known], offsets=offsets, words=np.asarray(vocabulary, object), follows=None)

    def without_order(self) -> Self:
        """Sort each document's words by their numbers. The sampler draws the same, and nobody can read them."""
        document = np.repeat(np.arange(len(self.offsets) - 1, dtype=np.int64) << 32, np.diff(self.offsets))
        return replace(self, tokens=np.sort(document | self.tokens).astype(np.int32))


def offsets_of(lengths: NDArray[Any]) -> NDArray[np.int64]:
    """Where each of these consecutive runs starts, and where the last one ends."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def offsets_after(kept: NDArray[np.bool_], offsets: NDArray[np.int64]) -> NDArray[np.int64]:
    """The runs' offsets once only the ``kept`` entries remain."""
    if 2 * np.count_nonzero(kept) < len(kept):  # whichever list is shorter
        return np.searchsorted(np.flatnonzero(kept), offsets)
    return offsets - np.searchsorted(np.flatnonzero(~kept), offsets)


def gather(
    values: NDArray[Any], offsets: NDArray[np.int64], runs: NDArray[Any]
) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """The values of the given runs, end to end, and their new offsets."""
    gathered = pa.LargeListArray.from_arrays(offsets, values).take(runs)
    return gathered.values.to_numpy(zero_copy_only=False, writable=True), gathered.offsets.to_numpy().copy()


def used_words(tokens: NDArray[np.int32], n_words: int) -> NDArray[np.bool_]:
    is_used = np.zeros(n_words, bool)
    is_used[tokens] = True
    return is_used


def describe(contents: Iterable[str], keep_text: KeepText, shown: Sequence[str] | None = None) -> pd.DataFrame:
    """Hash each document's content, and keep its opening or that of what is to be `shown` for it."""
    digests, excerpts = bytearray(), []
    for at, content in enumerate(contents):
        digests += hashlib.blake2b(content.encode(errors="replace"), digest_size=8).digest()
        if keep_text:
            text = content if shown is None else shown[at]
            excerpts.append(text if keep_text == "whole" else _excerpt(text))
    rows = pd.DataFrame({"hash": np.frombuffer(digests, "<u8")})
    return rows.assign(excerpt=pd.Series(excerpts, dtype=str)) if keep_text else rows


def _excerpt(content: str) -> str:
    if len(content) > EXCERPT_LENGTH:
        space = content.rfind(" ", EXCERPT_LENGTH - 30, EXCERPT_LENGTH)
        content = content[: space if space > 0 else EXCERPT_LENGTH - 1] + "…"
    return content.replace("\n", " ")


def piece_from_tokens(documents: Sequence[Sequence[Any]], keep_text: KeepText) -> Piece:
    """Encode lists of tokens exactly as given."""
    for row, document in enumerate(documents):
        if isinstance(document, str | bytes) or not hasattr(document, "__len__"):
            raise InputError(
                f"Document {row} is {str(document)[:40]!r}, not a list of tokens. For raw text use Corpus.from_texts."
            )
    offsets = offsets_of(np.fromiter(map(len, documents), np.int64, len(documents)))
    flat = np.fromiter(chain.from_iterable(documents), object, offsets[-1])
    advice = "Tokens must be words, with none missing. For (word, count) pairs use Corpus.from_counts."
    try:
        tokens, words = pd.factorize(flat)
    except TypeError as error:
        raise InputError(advice) from error
    if (tokens < 0).any() or any(isinstance(word, tuple) for word in words):
        raise InputError(advice)
    if not all(type(word) is str for word in words):
        return piece_from_tokens([[str(token) for token in document] for document in documents], keep_text)
    rows = describe(map(" ".join, documents), keep_text)
    return Piece(tokens.astype(np.int32), offsets, words, rows, rows[[]])


# Where pieces lie while they are assembled. Only summaries of them travel.


class PieceList(Protocol):
    """Pieces in input order, in this process or on a cluster."""

    def change(self, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None) -> None:
        """Replace every piece by `function(piece, *shared)`, with its entry of `each` as a last argument."""

    def fork(self) -> "PieceList":
        """Another list of the same pieces, which can be changed apart."""

    def collect(
        self, function: Callable[..., Summary], *shared: Any, each: Sequence[Any] | None = None
    ) -> list[Summary]:
        """A summary of each piece. The arguments are as for `change`."""

    def total(self, function: Callable[[Any], Any], add: Callable[[list[Any]], Any], finish: Callable[..., Any]) -> Any:
        """`finish` of the sum of the pieces' summaries. `add` may be applied to its own results."""

    def tokens(self) -> Any:
        """All tokens, end to end."""


class LocalPieces:
    """Takes the list over and changes it in place, so that a piece's earlier form is freed at once."""

    def __init__(self, pieces: list[Any]) -> None:
        self._pieces = pieces

    def change(self, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None) -> None:
        for number, piece in enumerate(self._pieces):
            piece = function(piece, *shared, *([] if each is None else [each[number]]))
            self._pieces[number] = _in_own_pages(piece) if isinstance(piece, Piece) else piece

    def fork(self) -> "LocalPieces":
        return LocalPieces(list(self._pieces))

    def collect(
        self, function: Callable[..., Summary], *shared: Any, each: Sequence[Any] | None = None
    ) -> list[Summary]:
        return [function(piece, *shared, *([] if each is None else [each[n]])) for n, piece in enumerate(self._pieces)]

    def total(self, function: Callable[[Any], Any], add: Callable[[list[Any]], Any], finish: Callable[..., Any]) -> Any:
        sums: list[Any] = []
        for start in range(0, len(self._pieces), _FAN_IN):
            sums = [add([*sums, *map(function, self._pieces[start : start + _FAN_IN])])]
        return finish(sums[0])

    def tokens(self) -> np.ndarray:
        end = sum(len(piece.tokens) for piece in self._pieces)
        tokens = np.empty(end, np.int32)
        while self._pieces:  # each is freed as it is copied, or the tokens would be held twice
            last = self._pieces.pop().tokens
            tokens[end - len(last) : end] = last
            end -= len(last)
        return tokens


# Holding the pieces of a large corpus in little more memory than their tokens take.


class PieceKeeper:
    """Shrinks pieces as they are made: they share their words, and the excerpts of the later ones go to disk."""

    def __init__(self) -> None:
        self._excerpt_bytes = 0

    def __call__(self, piece: Piece) -> Piece:
        rows = piece.rows
        if "excerpt" in rows:
            self._excerpt_bytes += rows["excerpt"].nbytes
            if self._excerpt_bytes > EXCERPT_BYTES_IN_MEMORY:
                rows = rows.assign(excerpt=_on_disk(rows["excerpt"]))
        return _in_own_pages(replace(piece, words=np.array(list(map(sys.intern, piece.words)), object), rows=rows))


def _in_own_pages(piece: Piece) -> Piece:
    """Give the tokens pages of their own, which go back to the system when they are freed, as the heap's may not."""
    if len(piece.tokens) < _LEAST_MAPPED_TOKENS or isinstance(piece.tokens.base, memoryview | mmap.mmap):
        return piece
    tokens = np.frombuffer(mmap.mmap(-1, piece.tokens.nbytes), piece.tokens.dtype)
    tokens[:] = piece.tokens
    return replace(piece, tokens=tokens)


def packed(column: pd.Series) -> pd.Series:
    """A column of texts in Arrow, where it takes a fraction of the room of Python's strings."""
    if column.dtype == object and pd.api.types.infer_dtype(column) == "string":
        with suppress(UnicodeError):
            return column.astype("string[pyarrow]")
    return column


def joined_excerpts(parts: list[pd.Series], kept: list[NDArray[np.bool_]]) -> pd.Series:
    """The kept excerpts of all pieces. Slices of them are joined where that spares reading them from disk."""
    chunks = []
    for part, mask in zip(parts, kept, strict=True):
        texts = _as_arrow(part)
        runs = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
        for chosen in [texts[start:stop] for start, stop in runs] if len(runs) < _MOST_SLICES else [texts.filter(mask)]:
            chunks += chosen.chunks
    return pa.chunked_array(chunks, pa.large_string()).to_pandas()


def _as_arrow(texts: pd.Series) -> pa.ChunkedArray:
    array = pa.array(texts, pa.large_string())
    return array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])


def _on_disk(texts: pd.Series) -> pd.Series:
    """The same texts in a mapped file without a name, which is gone when they are."""
    table = pa.table({"texts": _as_arrow(texts)})
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = str(Path(folder, "excerpts"))
        with pa.ipc.new_file(path, table.schema) as writer:
            writer.write_table(table)
        with pa.memory_map(path) as mapped:
            stored = pa.ipc.open_file(mapped).read_all()[0]
    return pd.Series(pd.arrays.ArrowExtensionArray(stored), texts.index)
