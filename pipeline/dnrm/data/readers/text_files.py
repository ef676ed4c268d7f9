"""Plain text files as documents: each file, each of its lines, or each of its paragraphs."""

from collections.abc import Iterator

import pandas as pd

from dnrm.data import texts as cell_pieces
from dnrm.data.cells import as_ids, cell_text
from dnrm.data.dates import date_in_name
from dnrm.data.files.content import Content
from dnrm.data.files.text import text_lines, windows
from dnrm.data.limits import check_text_length
from dnrm.data.pieces import Piece
from dnrm.data.reading import Reading, Tokenizer
from dnrm.data.words import split_paragraphs


class TextDocuments:
    """Gathers documents over files until there are enough for a piece. Their paths give their ids and dates."""

    def __init__(self, reading: Reading, tokenizer: Tokenizer | None) -> None:
        self._reading, self._tokenizer = reading, tokenizer
        self._held: list[tuple[str, str, int, str]] = []
        self._n_characters = 0

    def add(self, content: Content) -> Iterator[Piece]:
        time = date_in_name(content.label)
        for name, paragraph, text in self._documents(content):
            self._held.append((name, time, paragraph, text))
            self._n_characters += len(text)
            if len(self._held) >= cell_pieces.PIECE_ROWS or self._n_characters >= cell_pieces.PIECE_CHARACTERS:
                yield from self.flush()

    def flush(self) -> Iterator[Piece]:
        if not self._held:
            return
        names, times, paragraphs, texts = zip(*self._held, strict=True)
        self._held, self._n_characters = [], 0
        rows = pd.DataFrame({"id": as_ids(pd.Series(names, dtype=object)), "time_in_name": pd.Series(times, dtype=str)})
        rows = rows.assign(paragraph=paragraphs) if self._reading.paragraphs else rows
        yield from cell_pieces.pieces_from_texts(list(texts), rows, rows[[]], self._reading, self._tokenizer)

    def _documents(self, content: Content) -> Iterator[tuple[str, int, str]]:
        """Each one's name, its number as a paragraph, and its text."""
        reading, label = self._reading, content.label
        if reading.input_format == "lines":
            for number, line in enumerate(text_lines(content, reading.encoding), 1):
                parts = split_paragraphs(cell_text(line)) if reading.paragraphs else [cell_text(line)]
                yield from ((f"{label}:{number}", at, part) for at, part in enumerate(parts, 1))
            return
        text, n_before = "", 0
        for window, is_last in windows(content, reading.encoding):
            text += window.decode()
            parts = split_paragraphs(cell_text(text)) if reading.paragraphs else [text]
            check_text_length(max(map(len, parts)))
            if not is_last:  # the last part may go on
                text = parts.pop().rstrip() + text[len(text.rstrip()) :][:100]
            yield from ((label, at, cell_text(part)) for at, part in enumerate(parts, n_before + 1))
            n_before += len(parts)
