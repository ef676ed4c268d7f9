"""From cells to pieces: which cells hold text or tokens, and what in a text is no part of its prose."""

import html
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, compress, pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import regex
from selectolax.lexbor import LexborHTMLParser

from dnrm.data.cells import as_texts, cell_text, holds_lists, name_key
from dnrm.data.formats.columns import get_column, has_column
from dnrm.data.languages import LANGUAGE, TELLING_CHARACTERS, languages_of
from dnrm.data.limits import check_open_tags, check_text_length
from dnrm.data.options import Tokenizer
from dnrm.data.pieces import Piece, describe, packed, piece_from_tokens
from dnrm.data.reading import Reading
from dnrm.data.vectors import PENDING
from dnrm.data.words import batches, tokenized, tokenized_apart, without_addresses
from dnrm.errors import InputError

# These bound the memory that tokenizing takes.
PIECE_ROWS = 50_000
PIECE_CHARACTERS = 48_000_000

_LISTS = (list, tuple, np.ndarray)
_SAMPLE_CELLS, _SAMPLE_ENTRIES = 200, 30
_PROSE = re.compile(r"(\S\s+\S*){4}\S|\s\S{3,}[.!?]$|.[。！？]")  # five words, or the end of a sentence

# The bytes of one character in UTF-8, as Latin-1 or Windows-1252 shows them.
_LATER_BYTE = r"[\x{80}-\x{bf}€‚ƒ„…†‡ˆ‰Š‹ŒŽ‘’“”•–—˜™š›œžŸ]"
_GARBLED = rf"[Â-Û]{_LATER_BYTE}|[à-ð]{_LATER_BYTE}{{2}}|[a-z ]Ã "

_ENTITY = re.compile(r"&(?:amp;)*(#?\w{1,32};)")  # however often it was escaped
_TAG = r'/?[a-z][\w:-]*(?:\s+[\w:-]+=(?:[^<>"]|"[^<"]*")*|\s*/?)>|!--|!doctype|!\[cdata\[|\?xml'
_MARKUP = re.compile(f"<(?:{_TAG})", re.IGNORECASE)
# A browser would hide what follows "a<b", or a <script> or comment that never ends. In prose, that is text.
_PLAIN_BRACKET = re.compile(rf"(?is)<(?:(?!{_TAG})|(?=(script|style)\b(?!.*</\1))|(?=!--(?!.*-->)))")
_XML_ONLY = re.compile(r"<!\[CDATA\[|<[\w:-]+\s*/>")
_WORD = re.compile(r"\S+\s*", re.ASCII)  # other spaces may be the bytes of garbled letters
_HAN = "\u3040-\u30ff\u3400-\u9fff"  # with kana. Two of them make about a word
_UNSPACED, _WORD_OR_SYLLABLES = re.compile(f"[{_HAN}]"), re.compile(rf"(?a)(?:[{_HAN}]{{1,2}}|[^\s{_HAN}]+)\s*")
_TERMINAL_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_BROKEN_WORD = re.compile(r"\xad\s+|¬ *\n\s*")  # the second is how OCR marks it


def holds_tokens(column: pd.Series) -> bool:
    """Whether the cells are lists of words, rather than texts or lists of sentences or paragraphs."""
    if not holds_lists(column):
        return False
    cells = [cell for cell in column.dropna().iloc[:_SAMPLE_CELLS] if isinstance(cell, _LISTS)]
    entries = [entry for cell in cells for entry in cell[:_SAMPLE_ENTRIES]]
    if any(isinstance(entry, Mapping) for entry in entries):
        return False
    texts = [entry for entry in entries if isinstance(entry, str)]
    return 2 * sum(len(text) for text in texts if _PROSE.search(text[-200:])) <= sum(map(len, texts))


def pieces_from_columns(
    columns: Sequence[pd.Series], rows: pd.DataFrame, metadata: pd.DataFrame, reading: Reading, split: Tokenizer | None
) -> Iterator[Piece]:
    """Each row's cells are joined into one document. `rows` and `metadata` are what else is known of it."""
    are_tokens = all(holds_tokens(column) or (reading.pretokenized and column.isna().all()) for column in columns)
    for start in range(0, len(rows), PIECE_ROWS):
        run = slice(start, start + PIECE_ROWS)
        if are_tokens:
            lists = _tokens_of([column.iloc[run] for column in columns])
            yield described(piece_from_tokens(lists, reading.keep_text), rows.iloc[run], metadata.iloc[run])
        else:
            texts, *more = (_texts_of(column.iloc[run]) for column in columns)
            texts = ["\n\n".join(filter(None, cells)) for cells in zip(texts, *more, strict=True)] if more else texts
            yield from pieces_from_texts(texts, rows.iloc[run], metadata.iloc[run], reading, split)


def pieces_from_texts(
    texts: list[str], rows: pd.DataFrame, metadata: pd.DataFrame, reading: Reading, split: Tokenizer | None
) -> Iterator[Piece]:
    if reading.splits_texts and "paragraph" not in rows:
        splits = [split_text(text, reading) for text in texts]
        parents = np.repeat(np.arange(len(texts)), [len(paragraphs) for paragraphs in splits])
        texts = [paragraph for paragraphs in splits for paragraph in paragraphs]
        numbers = np.concatenate([np.arange(1, len(paragraphs) + 1) for paragraphs in splits])
        rows, metadata = rows.iloc[parents].assign(paragraph=numbers), metadata.iloc[parents]
    check_text_length(max(map(len, texts)))
    for run in batches(texts, PIECE_CHARACTERS):
        own = _with_languages(metadata.iloc[run], texts[run], reading)
        yield described(_piece(texts[run], own, reading, split), rows.iloc[run], own)


def described(piece: Piece, rows: pd.DataFrame, metadata: pd.DataFrame) -> Piece:
    """The piece with its documents' times, ids and metadata."""
    return replace(piece, rows=piece.rows.join(rows.reset_index(drop=True)), metadata=metadata.reset_index(drop=True))


def split_text(text: str, reading: Reading) -> list[str]:
    """The documents that a text makes."""
    parts = split_paragraphs(text) if reading.paragraphs else [text]
    return [passage for part in parts for passage in split_passages(part, reading.passages)]


def split_passages(text: str, n_words: int | None) -> list[str]:
    """Even pieces of about so many words. A text that is cut loses its markup first, since a cut could break that."""
    if n_words is None or len(text) < 1.5 * n_words:
        return [text]
    plain = prose(text) if _MARKUP.search(text) else text
    words = (_WORD_OR_SYLLABLES if not plain.isascii() and _UNSPACED.search(plain) else _WORD).findall(plain)
    if (count := int(len(words) / n_words + 0.5)) < 2:
        return [text]
    edges = np.linspace(0, len(words), count + 1).round().astype(int)
    return ["".join(words[start:stop]).strip(" \t\n") for start, stop in pairwise(edges)]


def split_paragraphs(text: str) -> list[str]:
    """Split at blank lines or, in a text that has none, at the line breaks that end a sentence."""
    pattern = r"\n\s*\n|\u2029" if regex.search(r"\n\s*\n", text) else r"\n(?<=[.!?。！？।][\"'”’)]? *\n)|\u2029"
    return [paragraph for part in regex.split(pattern, text) if (paragraph := part.strip())] or [""]


def _tokens_of(columns: list[pd.Series]) -> list[Sequence[str]]:
    lists: list[list[Sequence[str]]] = [[cell if cell_text(cell) else [] for cell in column] for column in columns]
    return lists[0] if len(lists) == 1 else [list(chain(*cells)) for cells in zip(*lists, strict=True)]


def _texts_of(column: pd.Series) -> list[str]:
    return list(map(_text_of, column.tolist())) if column.dtype.kind == "O" else as_texts(column)


def _text_of(cell: object) -> str:
    """A list holds a text's paragraphs or, if some are objects with a "text", its runs of differing style."""
    if isinstance(cell, str) or not isinstance(cell, (*_LISTS, Mapping)):
        return cell_text(cell)
    parts = [cell] if isinstance(cell, Mapping) else list(cell)
    if not any(isinstance(part, Mapping) for part in parts):
        return "\n\n".join(filter(None, map(_text_of, parts)))
    runs = [part.get("text") if isinstance(part, Mapping) else part for part in parts]
    if not all(isinstance(run, str) for run in runs):
        raise InputError(
            f"The text holds nested objects, such as {str(cell)[:60]}. Choose a column with text= (--text)."
        )
    return cell_text(" ".join(map(str, runs)))


def _with_languages(metadata: pd.DataFrame, texts: list[str], reading: Reading) -> pd.DataFrame:
    """A long text is told by its middle, since a heading or a footer may be in another language."""
    if not reading.languages:
        return metadata
    stated = get_column(metadata, LANGUAGE, "metadata", "The input") if has_column(metadata, LANGUAGE) else None
    plain = (without_addresses(prose(text)) for text in _mended(texts))
    middles = [text[max(len(text) - TELLING_CHARACTERS, 0) // 2 :][:TELLING_CHARACTERS] for text in plain]
    metadata = metadata.drop(columns=[name for name in metadata if name_key(name) == LANGUAGE])  # in any spelling
    return metadata.assign(**{LANGUAGE: languages_of(middles, reading.all_languages, stated)})


def _piece(texts: list[str], metadata: pd.DataFrame, reading: Reading, split: Tokenizer | None) -> Piece:
    """A user's tokenizer gets the markup too. Hashes are of the texts as they came."""
    mended = _mended(texts)
    plain = mended if split else list(map(prose, mended))
    if reading.languages:
        piece = tokenized_apart(plain, metadata[LANGUAGE], reading, split)
    else:
        piece = tokenized(plain, reading, split)
    rows = describe(texts, reading.keep_text, mended).assign(
        blank=np.array([not text for text in texts], bool),
        garbled=np.array([text is not own for text, own in zip(mended, texts, strict=True)], bool),
    )
    if reading.encodes_texts:
        rows[PENDING] = packed(pd.Series(mended, dtype=object))
    return replace(piece, rows=rows.join(piece.rows))


def _mended(texts: list[str]) -> list[str]:
    """Undo the reading of UTF-8 in another encoding. ftfy is slow, so it sees only the texts that show a sign of it."""
    wide = [at for at, text in enumerate(texts) if not text.isascii()]
    is_suspect = pc.match_substring_regex(pa.array([texts[at] for at in wide], pa.large_string()), _GARBLED)
    mended = list(texts)
    for at in compress(wide, is_suspect.to_pylist()):
        import ftfy

        if (text := ftfy.fix_encoding(texts[at])) != texts[at]:
            mended[at] = cell_text(text)
    return mended


def prose(text: str) -> str:
    """The text without its markup, and with the words that a line's end broke made whole."""
    if "&" in text:
        text = _ENTITY.sub(lambda entity: html.unescape("&" + entity[1]), text)
    if "<" in text and _MARKUP.search(text):
        check_open_tags(text.count("<") - 2 * text.count("</") - text.count("/>"))
        # The space parts the words of cells even where their table is missing.
        page = LexborHTMLParser(_PLAIN_BRACKET.sub("&lt;", _XML_ONLY.sub(" ", text)).replace("<", " <"))
        page.strip_tags(["script", "style"])
        text = page.root.text(separator=" ") if page.root else ""
    if "\x1b" in text:
        text = _TERMINAL_COLOUR.sub(" ", text)
    return _BROKEN_WORD.sub("", text) if "\xad" in text or "¬" in text else text
