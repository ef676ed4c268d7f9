"""The encoded documents that a topic model is fitted to."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from dnrm.data.epochs import Epochs
from dnrm.data.notes import counted
from dnrm.data.pieces import gather, piece_from_tokens
from dnrm.data.reading import Reading
from dnrm.data.timeline import as_column, place
from dnrm.data.vocabulary import add_counts, choose_vocabulary


@dataclass(frozen=True, eq=False, repr=False)
class Corpus:
    """Documents in input order, as word numbers, each placed in an epoch."""

    tokens: NDArray[np.int32]
    offsets: NDArray[np.int64]
    vocabulary: NDArray[np.object_]
    epochs: Epochs
    documents: pd.DataFrame
    metadata: pd.DataFrame
    has_ids: bool
    reading: Reading
    rare_words: pd.Series

    @property
    def n_documents(self) -> int:
        """How many documents there are, empty ones included."""
        return len(self.offsets) - 1

    @property
    def n_tokens(self) -> int:
        """How many tokens there are in all."""
        return len(self.tokens)

    def __repr__(self) -> str:
        sizes = (self.n_documents, "document"), (self.n_tokens, "token"), (len(self.vocabulary), "word")
        return f"<Corpus: {', '.join(counted(*size) for size in sizes)}; {self.epochs}>"

    def select(self, rows: ArrayLike | slice) -> "Corpus":
        """Keep some documents, given as positions, a mask or a slice. The vocabulary and epochs stay."""
        chosen = np.arange(self.n_documents)[rows]  # type: ignore[index]
        positions, offsets = gather(self.offsets, chosen)
        documents, metadata = (frame.iloc[chosen].reset_index(drop=True) for frame in (self.documents, self.metadata))
        return replace(self, tokens=self.tokens[positions], offsets=offsets, documents=documents, metadata=metadata)

    @classmethod
    def from_tokens(cls, documents: Iterable[Sequence[str]], times: Any = None, *, epoch: str | float = 1) -> "Corpus":
        """Take tokens as given."""
        piece = piece_from_tokens(list(documents), keep_text=True)
        n_rows = len(piece.rows)
        reading = Reading(epoch=epoch, pretokenized=True, min_documents=1)
        timeline = place(None if times is None else as_column(times, n_rows, "times"), n_rows, reading)
        rows = np.flatnonzero(timeline.usable)
        piece = piece.select(rows)
        words, rare, reading = choose_vocabulary(add_counts([piece.document_counts()]), len(rows), timeline.reading)
        piece = piece.recode(words)
        table = pd.DataFrame({"id": rows, "time": timeline.times, "epoch": timeline.epoch}).join(piece.rows)
        return cls(
            piece.tokens, piece.offsets, piece.words, timeline.epochs, table, piece.metadata, False, reading, rare
        )
