"""The first stage of reading a corpus: one file or frame becomes pieces, with no regard to the others."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dnrm.core.notes import note
from dnrm.data import texts
from dnrm.data.assembly import mixed_input
from dnrm.data.cells import as_ids, cell_text, name_key
from dnrm.data.counts import FileOrList, piece_from_counts
from dnrm.data.dates import date_in_name
from dnrm.data.files.input_file import Content, InputFile, opened
from dnrm.data.files.origins import origin_of
from dnrm.data.files.text import opening_of, text_lines, windows
from dnrm.data.formats.columns import Wanted, detect_text, detect_time, get_column, has_column
from dnrm.data.formats.delimited import opens_with_header
from dnrm.data.formats.registry import FORMATS, imported
from dnrm.data.languages import LANGUAGE
from dnrm.data.limits import MAX_DOCUMENT_CHARACTERS, check_document_length, check_text_length, check_tokens_of_entries
from dnrm.data.options import Tokenizer
from dnrm.data.pieces import Piece, packed
from dnrm.data.readers.sources import Part, label_of
from dnrm.data.readers.tables import format_of, origins_of, read_batches, read_tables, time_column, wanted_table
from dnrm.data.reading import Embedding, Reading
from dnrm.data.vectors import PENDING, vector_cells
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
                    pieces += map(keep, reader._from_table(found, part))
                    has_others = True
                if text_file and has_others:
                    raise mixed_input(text_file)
        return [*pieces, *map(keep, documents.flush())], reader.reading

    def _contents(self, part: Part) -> Iterator[Piece | pd.DataFrame | Content]:
        """A part's counts, its batches of rows, or the open file if it is plain text."""
        reading = self.reading
        is_all = bool(reading.text and (reading.time or not reading.dated))
        wanted = wanted_table(reading, (*reading.text, reading.time, reading.id, *reading.metadata), is_all)
        if reading.embedding and reading.embedding.name:
            wanted = wanted._replace(optional=wanted.optional | {name_key(reading.embedding.name)})
        if not isinstance(part, InputFile):
            self._refuse_options_of_counts()
            yield from read_batches(part, reading, wanted)
            return
        with opened(part, reading.encoding) as content:
            name = reading.input_format or self._format_of(content, wanted)
            if FORMATS[name].holds == "counts":
                yield self._from_counts(content, name)
                return
            self._refuse_options_of_counts()
            if FORMATS[name].holds == "table":
                yield from read_tables(content, name, wanted)
            elif set(reading.metadata) - _detected(reading) and "metadata" not in self.remembered:
                raise InputError("Plain text files have no columns for metadata= (--metadata).")
            else:
                yield content

    def _refuse_options_of_counts(self) -> None:
        if self.vocabulary is not None or self.dates is not None:
            raise InputError(
                "vocabulary= (--vocabulary) and dates= (--dates) go with word counts, which this input is not. "
                "For a table, name the column of dates with time= (--time)."
            )

    def _format_of(self, content: Content, wanted: Wanted) -> str:
        """A text file is a document, unless the options or its header show it to be a table."""
        if (name := format_of(content, wanted)) != "text":
            return name
        names_columns = any(getattr(self.reading, option) for option in {"text", "time", "id"} - self.remembered)
        return "csv" if names_columns or wanted.separator or opens_with_header(opening_of(content)) else name

    def _from_counts(self, content: Content, name: str) -> Piece:
        """With the vocabulary and the time slices that lie beside the file, unless others are given."""
        file, counts = content.file, imported(FORMATS[name].reader)(content)
        if np.isfinite(counts.counts).all():  # otherwise they are refused as no counts at all
            check_document_length(counts.counts.max(initial=0))
            check_tokens_of_entries(counts.counts.sum(), len(counts.counts), file.label)
        stem = re.sub(r"(-mult)?\.[^.]*$", "", file.name)
        beside = [file.name + ".vocab", stem + ".vocab", stem + ".tokens", file.name.replace("docword", "vocab")]
        beside = [other for other in beside if other != file.name]
        vocabulary = file.sibling(beside) if self.vocabulary is None else self.vocabulary
        if vocabulary is None:
            note(f"Found no vocabulary for {file}, so its words are numbers. Give one with vocabulary= (--vocabulary).")
        slices = file.sibling([stem + "-seq.dat"]) if self.reading.dated else None
        return piece_from_counts(counts, self.reading, vocabulary, self.dates, file.label, slices)

    def _settle(self, table: pd.DataFrame, label: str) -> Reading:
        """Decide which columns hold the text and the time."""
        lacking = {name for name in _detected(self.reading) if not has_column(table, name)}
        reading = replace(self.reading, metadata=tuple(name for name in self.reading.metadata if name not in lacking))
        for option, unset in ("text", ()), ("time", None), ("id", None), ("metadata", ()):
            value = getattr(reading, option)
            names = [value] if isinstance(value, str) else value or ()
            if option in self.remembered and (absent := [name for name in names if not has_column(table, name)]):
                kept = tuple(name for name in names if name not in absent) if option == "metadata" else unset
                reading = replace(reading, **{option: kept})  # type: ignore[arg-type]
                if option in ("id", "metadata"):
                    note(f"{label} lacks the column {absent[0]!r}, which the earlier documents had as {option}.")
        taken = {name_key(name) for name in (*reading.text, reading.time, reading.id) if name}
        source = reading.embedding
        if source and source.name and source.kind != "function" and has_column(table, source.name):
            reading = replace(reading, embedding=Embedding("column", source.name))
            taken.add(name_key(source.name))
        if not reading.text:
            reading = replace(reading, text=(detect_text(table, taken | set(map(name_key, reading.metadata)), label),))
        if reading.time is None and reading.dated:
            reading = replace(
                reading, time=detect_time(table, taken | set(map(name_key, reading.text)), label, find_years=True)
            )
        if all(texts.holds_tokens(get_column(table, name, "text", label)) for name in reading.text):
            reading = replace(reading, pretokenized=True)
        return reading

    def _from_table(self, table: pd.DataFrame, part: Part) -> Iterator[Piece]:
        reading, label = self.reading, label_of(part)
        rows = pd.DataFrame({"origin": origins_of(table, part, reading.id, reading.time)}, table.index)
        if reading.time:
            rows["time"] = packed(time_column(table, reading.time, reading.epoch, label))
        if reading.id:
            rows["id"] = as_ids(get_column(table, reading.id, "id", label))
        if reading.embedding and reading.embedding.kind == "column":
            name = str(reading.embedding.name)
            cells = get_column(table, name, "embeddings", label)
            rows[PENDING] = vector_cells(cells, f"The column {name!r} of {label}").to_numpy()
        metadata = table[[]].assign(
            **{name: packed(get_column(table, name, "metadata", label)) for name in reading.metadata}
        )
        columns = [get_column(table, name, "text", label) for name in reading.text]
        return texts.pieces_from_columns(columns, rows, metadata, reading, self.tokenizer)


def _detected(reading: Reading) -> set[str]:
    """The metadata that need not be in the input."""
    return {name for name in reading.metadata if reading.languages and name_key(name) == LANGUAGE}


class TextDocuments:
    """Gathers plain text files, or their lines or other parts, into pieces. Their paths give their ids and dates."""

    def __init__(self, reading: Reading, tokenizer: Tokenizer | None) -> None:
        self._reading, self._tokenizer = reading, tokenizer
        self._held: list[tuple[str, str, int, str, int]] = []
        self._n_characters = 0

    def add(self, content: Content) -> Iterator[Piece]:
        time, origin = date_in_name(content.label), origin_of(content.file)
        for name, paragraph, text in self._documents(content):
            self._held.append((name, time, paragraph, text, origin))
            self._n_characters += len(text)
            if len(self._held) >= texts.PIECE_ROWS or self._n_characters >= texts.PIECE_CHARACTERS:
                yield from self.flush()

    def flush(self) -> Iterator[Piece]:
        if not self._held:
            return
        names, times, paragraphs, cells, origins = zip(*self._held, strict=True)
        self._held, self._n_characters = [], 0
        rows = pd.DataFrame({"id": as_ids(pd.Series(names, dtype=object)), "time_in_name": pd.Series(times, dtype=str)})
        rows["origin"] = origins
        rows = rows.assign(paragraph=paragraphs) if self._reading.splits_texts else rows
        yield from texts.pieces_from_texts(list(cells), rows, rows[[]], self._reading, self._tokenizer)

    def _documents(self, content: Content) -> Iterator[tuple[str, int, str]]:
        """Each one's name, its number as a paragraph, and its text."""
        reading, label = self._reading, content.label
        if reading.input_format == "lines":
            for number, line in enumerate(text_lines(content), 1):
                parts = texts.split_text(cell_text(line), reading)
                yield from ((f"{label}:{number}", at, part) for at, part in enumerate(parts, 1))
            return
        text, n_before = "", 0
        for window in windows(content):
            text += window
            *parts, last = texts.split_paragraphs(cell_text(text)) if reading.paragraphs else [text]
            parts = [passage for part in parts for passage in texts.split_passages(part, reading.passages)]
            if len(last) > MAX_DOCUMENT_CHARACTERS:
                *passages, last = texts.split_passages(last, reading.passages)
                parts += passages
            check_text_length(max(map(len, [*parts, last])))
            yield from ((label, at, cell_text(part)) for at, part in enumerate(parts, n_before + 1))
            # The last part may go on in the next window.
            text, n_before = last.rstrip() + text[len(text.rstrip()) :][:100], n_before + len(parts)
        parts = texts.split_passages(cell_text(text), reading.passages)
        yield from ((label, at, part) for at, part in enumerate(parts, n_before + 1))
