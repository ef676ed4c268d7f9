"""Making pieces from cells of text or of tokens."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dnrm.data.cells import as_texts, cell_text
from dnrm.data.limits import check_text_length
from dnrm.data.pieces import Piece, piece_from_tokens
from dnrm.data.reading import Reading, Tokenizer
from dnrm.data.words import batches, piece_from_texts, split_paragraphs

# These bound the memory that tokenizing takes.
PIECE_ROWS = 50_000
PIECE_CHARACTERS = 48_000_000


def holds_tokens(column: pd.Series) -> bool:
    return column.dtype == object and isinstance(next(iter(column.dropna()), ""), list | tuple | np.ndarray)


def pieces_from_columns(
    columns: Sequence[pd.Series], rows: pd.DataFrame, metadata: pd.DataFrame, reading: Reading, split: Tokenizer | None
) -> Iterator[Piece]:
    """Each row's cells are joined into one document. `rows` and `metadata` are what else is known of it."""
    for start in range(0, len(rows), PIECE_ROWS):
        run = slice(start, start + PIECE_ROWS)
        if holds_tokens(columns[0]) or (reading.pretokenized and columns[0].isna().all()):
            tokens: list[Sequence[str]] = [cell if cell_text(cell) else [] for cell in columns[0].iloc[run]]
            yield described(piece_from_tokens(tokens, reading.keep_text), rows.iloc[run], metadata.iloc[run])
        else:
            texts, *more = (as_texts(column.iloc[run]) for column in columns)
            texts = ["\n\n".join(filter(None, cells)) for cells in zip(texts, *more, strict=True)] if more else texts
            yield from pieces_from_texts(texts, rows.iloc[run], metadata.iloc[run], reading, split)


def pieces_from_texts(
    texts: list[str], rows: pd.DataFrame, metadata: pd.DataFrame, reading: Reading, split: Tokenizer | None
) -> Iterator[Piece]:
    if reading.paragraphs and "paragraph" not in rows:
        splits = [split_paragraphs(text) for text in texts]
        parents = np.repeat(np.arange(len(texts)), [len(paragraphs) for paragraphs in splits])
        texts = [paragraph for paragraphs in splits for paragraph in paragraphs]
        numbers = np.concatenate([np.arange(1, len(paragraphs) + 1) for paragraphs in splits])
        rows, metadata = rows.iloc[parents].assign(paragraph=numbers), metadata.iloc[parents]
    check_text_length(max(map(len, texts)))
    for run in batches(texts, PIECE_CHARACTERS):
        yield described(piece_from_texts(texts[run], reading, split), rows.iloc[run], metadata.iloc[run])


def described(piece: Piece, rows: pd.DataFrame, metadata: pd.DataFrame) -> Piece:
    """The piece with its documents' times, ids and metadata."""
    return replace(piece, rows=piece.rows.join(rows.reset_index(drop=True)), metadata=metadata.reset_index(drop=True))
