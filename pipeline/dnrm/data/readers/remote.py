"""Reading on a Dask cluster. The workers keep the tokens, and the driver sees only summaries."""

import copy
import functools
import operator
import warnings
import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dnrm.core.notes import collected_notes, note
from dnrm.core.workers import ask_for_worker
from dnrm.data.files.input_file import InputFile
from dnrm.data.pieces import Summary, gather, offsets_of, used_words
from dnrm.data.readers.parts import PartReader
from dnrm.data.reading import Reading
from dnrm.errors import InputError

_MOST_GROUPS = 256  # more parts than this, such as a file per document, share tasks
_FAN_IN = 8


class _Outcome(NamedTuple):
    n_pieces: int
    reading: Reading | None
    notes: list[str]
    error: InputError | None


def suits_workers(client: Any, parts: list[Any]) -> bool:
    """Frames that are already here are read here, and so are files that the workers do not see."""
    if isinstance(parts[0], pd.DataFrame):
        return False
    if not isinstance(parts[0], InputFile):
        return True
    request = ask_for_worker(client)
    request.result()
    if set(client.run(_size, parts[0]).values()) == {_size(parts[0])}:
        return True
    note(f"Not all workers see {parts[0]}, so the input is read here. Put it where they can read it in parallel.")
    return False


def _size(file: InputFile) -> int | None:
    try:
        return file.details()["size"]
    except (OSError, InputError):
        return -1


class RemotePieces:
    """Pieces on the workers, and the steps that made them, so that they can be dropped and made again."""

    def __init__(self, client: Any, reader: PartReader, parts: list[Any]) -> None:
        self.client, self.reading = client, reader.reading
        self._sources: list[tuple[PartReader, list[Any], int]] = []
        self._steps: list[tuple[Callable[..., Any], tuple[Any, ...], Sequence[Any] | None]] = []
        self._pieces: list[Any] = []
        edges = np.linspace(0, len(parts), min(len(parts), _MOST_GROUPS) + 1).astype(int)
        groups = [parts[start:stop] for start, stop in pairwise(edges)]
        # The first table settles the columns. Every group guesses them, and one that guessed otherwise is read again.
        first, attempts = reader, [self._read(reader, group) for group in groups]
        told: set[str] = set()
        for group in groups:
            used, (pieces, summary) = first, attempts.pop(0)
            outcome = summary.result()
            if reader is not first and outcome.reading != reader.reading:
                used, (pieces, summary) = reader, self._read(reader, group)
                outcome = summary.result()
            for message in [message for message in outcome.notes if message not in told]:
                told.add(message)
                note(message)
            if outcome.error is not None:
                raise outcome.error
            if outcome.n_pieces:
                reader = replace(reader, reading=outcome.reading, remembered=frozenset())
            self._sources.append((used, group, outcome.n_pieces))
            self._pieces += self._split(pieces, outcome.n_pieces)
        self.reading = reader.reading

    def __len__(self) -> int:
        return sum(n_pieces for _, _, n_pieces in self._sources)

    def change(self, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None) -> None:
        self._pieces = self._apply(self.pieces(), function, shared, each)
        self._steps.append((function, shared, each))

    def fork(self) -> "RemotePieces":
        other = copy.copy(self)
        other._steps = list(self._steps)
        return other

    def collect(
        self, function: Callable[..., Summary], *shared: Any, each: Sequence[Any] | None = None
    ) -> list[Summary]:
        return self.client.gather(self._apply(self.pieces(), function, shared, each))

    def total(self, function: Callable[[Any], Any], add: Callable[[list[Any]], Any], finish: Callable[..., Any]) -> Any:
        sums = [self.submit(function, piece) for piece in self.pieces()]
        while len(sums) > 1:
            sums = [self.submit(add, sums[at : at + _FAN_IN]) for at in range(0, len(sums), _FAN_IN)]
        return self.submit(finish, sums[0]).result()

    def tokens(self) -> "RemoteTokens":
        self.change(operator.attrgetter("tokens"))
        return RemoteTokens(self)

    def pieces(self) -> list[Any]:
        """Futures of the pieces, which are read again if they were released."""
        if not self._pieces:
            pieces = [p for reader, group, n in self._sources for p in self._split(self._read(reader, group)[0], n)]
            for step in self._steps:
                pieces = self._apply(pieces, *step)
            self._pieces = pieces
        return self._pieces

    def release(self) -> None:
        self._pieces = []

    def submit(self, function: Callable[..., Any], *args: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # a vocabulary, sent once
            return self.client.submit(function, *args, pure=False)

    def _read(self, reader: PartReader, group: list[Any]) -> tuple[Any, Any]:
        parts = group if isinstance(group[0], InputFile) else self.client.compute(group)
        both = self.submit(_read_group, reader, parts)
        return both, self.submit(operator.getitem, both, -1)

    def _split(self, pieces: Any, n_pieces: int) -> list[Any]:
        return [self.submit(operator.getitem, pieces, number) for number in range(n_pieces)]

    def _apply(
        self, pieces: list[Any], function: Any, shared: tuple[Any, ...], each: Sequence[Any] | None
    ) -> list[Any]:
        sent = [self.submit(_Constant(value)) for value in shared]
        own = [()] * len(pieces) if each is None else [(value,) for value in each]
        return [self.submit(function, piece, *sent, *last) for piece, last in zip(pieces, own, strict=True)]


class _Constant:
    """A value as a task, which unlike scattered data survives the loss of a worker."""

    def __init__(self, value: Any) -> None:
        self.value, self.__name__ = value, "constant"

    def __call__(self) -> Any:
        return self.value


def _read_group(reader: PartReader, parts: list[Any]) -> list[Any]:
    with collected_notes() as notes:
        try:
            pieces, reading = reader.read(parts)
        except InputError as error:
            return [_Outcome(0, None, notes, error)]
    return [*pieces, _Outcome(len(pieces), reading, notes, None)]


class RemoteTokens:
    """A corpus's tokens on a cluster. `numpy.asarray` fetches them, which a fit never does."""

    dtype, ndim = np.dtype(np.int32), 1

    def __init__(self, held: RemotePieces, runs: list[tuple[np.ndarray, np.ndarray]] | None = None) -> None:
        self._held, self._runs = held, runs  # each piece's offsets, and which of its documents are kept
        self._numbers: np.ndarray | None = None  # other numbers for the words
        self._prints = held.collect(_fingerprint)
        sizes = [size for size, _ in self._prints] if runs is None else [np.diff(o)[kept].sum() for o, kept in runs]
        self._edges = offsets_of(np.array(sizes))

    @property
    def client(self) -> Any:
        return self._held.client

    def __len__(self) -> int:
        return int(self._edges[-1])

    def __repr__(self) -> str:
        return f"<{len(self):,} tokens on the workers>"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.concatenate(self.client.gather(self._pieces()), dtype=dtype)

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]

    def select(self, offsets: np.ndarray, chosen: np.ndarray) -> Any:
        """The tokens of the chosen documents. They stay on the workers if they keep their order."""
        if self._runs is not None or self._numbers is not None or (np.diff(chosen) <= 0).any():
            return gather(np.asarray(self), offsets, chosen)[0]
        cuts = np.searchsorted(offsets, self._edges)
        runs = [
            (offsets[first : last + 1] - offsets[first], chosen[(first <= chosen) & (chosen < last)] - first)
            for first, last in pairwise(cuts)
        ]
        self._pieces()
        return RemoteTokens(self._held, runs)

    def used_words(self, n_words: int) -> np.ndarray:
        found = [self._held.submit(used_words, piece, n_words) for piece in self._pieces()]
        return functools.reduce(operator.or_, (future.result() for future in found))

    def renumbered(self, numbers: np.ndarray) -> "RemoteTokens":
        """The tokens with word ``w`` as ``numbers[w]``."""
        tokens = copy.copy(self)
        tokens._numbers = numbers if self._numbers is None else numbers[self._numbers]
        return tokens

    def chunks(self, length: int) -> list[Any]:
        """Futures of consecutive chunks. The pieces are released: a fit loads its own copy from the store."""
        pieces, submit, chunks = self._pieces(), self._held.submit, []
        for start in range(0, len(self), length):
            touched = np.flatnonzero((self._edges[:-1] < start + length) & (self._edges[1:] > start))
            spans = [slice(max(start - self._edges[at], 0), start + length - self._edges[at]) for at in touched]
            chunks.append(
                submit(np.concatenate, [submit(_cut, pieces[at], s) for at, s in zip(touched, spans, strict=True)])
            )
        self._held.release()
        return chunks

    def _pieces(self) -> list[Any]:
        if self.client.status != "running":
            raise InputError("This corpus's tokens were on a cluster whose client is closed. Read the corpus again.")
        if self._held.collect(_fingerprint) != self._prints:
            raise InputError("The input has changed since this corpus was read on the cluster. Read it again.")
        pieces = self._held.pieces()
        if self._runs is not None:
            pieces = [self._held.submit(_keep, piece, *runs) for piece, runs in zip(pieces, self._runs, strict=True)]
        if self._numbers is None:
            return pieces
        numbers = self._held.submit(_Constant(self._numbers))
        return [self._held.submit(np.take, numbers, piece) for piece in pieces]


def _fingerprint(tokens: np.ndarray) -> tuple[int, int]:
    return len(tokens), zlib.crc32(tokens.data)


def _cut(tokens: np.ndarray, span: slice) -> np.ndarray:
    return tokens[span]


def _keep(tokens: np.ndarray, offsets: np.ndarray, documents: np.ndarray) -> np.ndarray:
    return gather(tokens, offsets, documents)[0]
