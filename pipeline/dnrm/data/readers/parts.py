"""The first stage of reading a corpus: one file or frame becomes pieces, with no regard to the others."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import pandas as pd

from dnrm.core.notes import note
from dnrm.data import texts as cell_pieces
from dnrm.data.assembly import mixed_input
from dnrm.data.cells import as_ids, cell_text, name_key
from dnrm.data.counts import FileOrList
from dnrm.data.dates import date_in_name
from dnrm.data.files.input_file import TEXT_SUFFIXES, Content, InputFile, opened
from dnrm.data.files.text import preview, text_lines, windows
from dnrm.data.formats.columns import Wanted, detect_text, detect_time, get_column, has_column, time_column
from dnrm.data.formats.counts import count_format, piece_from_count_file
from dnrm.data.formats.delimited import has_text_header
from dnrm.data.limits import check_text_length
from dnrm.data.pieces import Piece, packed
from dnrm.data.readers.sources import Part, label_of
from dnrm.data.readers.tables import read_batches, read_tables, table_format
from dnrm.data.reading import COUNT_FORMATS, Reading, Tokenizer
from dnrm.data.texts import holds_tokens, pieces_from_columns, split_paragraphs
from dnrm.errors import InputError


@dataclass(frozen=True, eq=False)
class PartReader:
    """Reads parts of a source under the same settings. It can be sent to workers.

    Attributes
    ----------
    tokenizer, vocabulary, dates
        The options of `read_corpus` that are not plain settings.
    remembered
        The column options that come from an earlier corpus. A table that lacks those columns is still read.
    """

    reading: Reading
    tokenizer: Tokenizer | None = None
    vocabulary: FileOrList = None
    dates: FileOrList = None
    remembered: frozenset[str] = frozenset()

    def read(
        self, parts: list[Part], keep: Callable[[Piece], Piece] = lambda piece: piece
    ) -> tuple[list[Piece], Reading]:
        """Read some of `find_parts`' parts. The reading comes back with the columns that the first table showed.

        Each piece passes through `keep` as soon as it is made.
        """
        reader, pieces = self, list[Piece]()
        documents, text_file, has_others = TextDocuments(self.reading, self.tokenizer), None, False
        for part in parts:
            for found in reader._contents(part):
                if isinstance(found, Content):
                    text_file = text_file or found.label
                    pieces += map(keep, documents.add(found))
                elif isinstance(found, Piece):
                    reader, has_others = replace(reader, reading=replace(reader.reading, pretokenized=True)), True
                    pieces.append(keep(found))
                else:
                    reader = replace(reader, reading=reader._settle(found, label_of(part)), remembered=frozenset())
                    pieces += map(keep, reader._from_table(found, label_of(part)))
                    has_others = True
                if text_file and has_others:
                    raise mixed_input(text_file)
        return [*pieces, *map(keep, documents.flush())], reader.reading

    def _contents(self, part: Part) -> Iterator[Piece | pd.DataFrame | Content]:
        """A part's counts, its batches of rows, or the open file if it is plain text."""
        reading = self.reading
        is_all = bool(reading.text and (reading.time or not reading.dated))
        wanted = Wanted.of((*reading.text, reading.time, reading.id, *reading.metadata), is_all)
        if not isinstance(part, InputFile):
            self._refuse_options_of_counts()
            yield from read_batches(part, reading, wanted)
            return
        with opened(part) as content:
            if (kind := self._kind(content)) in COUNT_FORMATS:
                yield piece_from_count_file(content, kind, reading, self.vocabulary, self.dates)
                return
            self._refuse_options_of_counts()
            if kind not in ("text", "lines"):
                yield from read_tables(content, kind, reading, wanted)
            elif reading.metadata and "metadata" not in self.remembered:
                raise InputError("Plain text files have no columns for metadata= (--metadata).")
            else:
                yield content

    def _refuse_options_of_counts(self) -> None:
        if self.vocabulary is not None or self.dates is not None:
            raise InputError(
                "vocabulary= (--vocabulary) and dates= (--dates) go with word counts, which this input is not. "
                "For a table, name the column of dates with time= (--time)."
            )

    def _kind(self, content: Content) -> str:
        reading = self.reading
        if kind := reading.input_format or table_format(content, reading.encoding) or count_format(content):
            return kind
        names_columns = any(getattr(reading, option) for option in {"text", "time", "id"} - self.remembered)
        if names_columns or reading.separator or content.file.suffix not in (*TEXT_SUFFIXES, ""):
            return "csv"
        return "csv" if has_text_header(preview(content, reading.encoding)) else "text"

    def _settle(self, table: pd.DataFrame, label: str) -> Reading:
        """Decide which columns hold the text and the time."""
        reading = self.reading
        for option, unset in ("text", ()), ("time", None), ("id", None), ("metadata", ()):
            value = getattr(reading, option)
            names = [value] if isinstance(value, str) else value or ()
            if option in self.remembered and (absent := [name for name in names if not has_column(table, name)]):
                kept = tuple(name for name in names if name not in absent) if option == "metadata" else unset
                reading = replace(reading, **{option: kept})  # type: ignore[arg-type]
                if option in ("id", "metadata"):
                    note(f"{label} lacks the column {absent[0]!r}, which the earlier documents had as {option}.")
        taken = {name_key(name) for name in (*reading.text, reading.time, reading.id) if name}
        if not reading.text:
            reading = replace(reading, text=(detect_text(table, taken | set(map(name_key, reading.metadata)), label),))
        if reading.time is None and reading.dated:
            reading = replace(
                reading, time=detect_time(table, taken | set(map(name_key, reading.text)), label, find_years=True)
            )
        if all(holds_tokens(get_column(table, name, "text", label)) for name in reading.text):
            reading = replace(reading, pretokenized=True)
        return reading

    def _from_table(self, table: pd.DataFrame, label: str) -> Iterator[Piece]:
        reading = self.reading
        rows = pd.DataFrame(index=table.index)
        if reading.time:
            rows["time"] = packed(time_column(table, reading.time, reading.epoch, label))
        if reading.id:
            rows["id"] = as_ids(get_column(table, reading.id, "id", label))
        metadata = table[[]].assign(
            **{name: packed(get_column(table, name, "metadata", label)) for name in reading.metadata}
        )
        columns = [get_column(table, name, "text", label) for name in reading.text]
        return pieces_from_columns(columns, rows, metadata, reading, self.tokenizer)


# Plain text files as documents: each file, each of its lines, or each of its paragraphs.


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
