"""From plain text to words."""

import functools
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress, pairwise, starmap
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import regex
from numpy.typing import NDArray

from dnrm.data.cells import fold
from dnrm.data.languages import lemma
from dnrm.data.options import Tokenizer
from dnrm.data.pieces import Piece, Written, gather, offsets_after, offsets_of
from dnrm.data.reading import Reading
from dnrm.data.stop_words import written_entries
from dnrm.errors import InputError

_BLOCK_CHARACTERS = 1_000_000  # small enough for Arrow's scratch arrays to be reused
_GAP = ""  # stands for punctuation or an address, which no phrase may span
_PUNCTUATION = ".,;:!?()[]\"'"
_ADDRESS = regex.compile(r"(https?://|www\.)[!-~]*|(?<![\w.+-])[a-z0-9_.+-]+@[a-z0-9-]+\.[a-z0-9.-]+")
# Links that lack their start, or that an ellipsis cuts short.
_BARE_LINK = regex.compile(
    r"(?<![\w-])(?:[a-z0-9-]{1,63}\.){1,8}(?:com|org|net|gov|edu|info|int|news|link|[a-z]{2})/[!-~]+"
    r"|(?<!\w)h?t?t?ps?:/[!-~]*|(?<!\w)(?:ht|htt|https?:?)\.\.\."
)
_HANDLE = regex.compile(r"(?<![\w@])(@[^\W\d]\w*(?:[.@]\w+)*)")
_INVISIBLE = regex.compile(r"[\u00ad\u2060\ufeff\u055b\u055c\u055e\p{Variation_Selector}]")  # and Armenian's intonation
_SYMBOL = regex.compile(r"\p{So}")  # parted from words before normalisation spells ™ as TM
_CJK = r"\p{Han}\p{Hiragana}\p{Katakana}ー"
_LETTERS = rf"[[\p{{L}}\p{{N}}]--[{_CJK}]][[\p{{L}}\p{{N}}\p{{M}}]--[{_CJK}]]*"
_INSIDE_WORD = r"['\u200c\u200d׳״]|(?<=l)·(?=l)"  # with the marks of Hebrew's abbreviations, and Catalan's l·l
_WORD_OR_GAP = regex.compile(
    rf"(?V1)((?:[a-z]\.){{2,}}|[{_CJK}]+|{_LETTERS}(?:(?:{_INSIDE_WORD}){_LETTERS})*)|[^-\u2010\u2011\s]"
)
# A quotation mark that is typed for a gershayim, unless it opens a quotation after a prefix of one letter.
_GERSHAYIM = regex.compile(r"(?<=[א-ת])(?!(?<=\b[בהוכלמש])[\"”][א-ת]{2})[\"”](?=[א-ת])")
_FINAL_SIGMA = regex.compile(r"(?<=\p{L}\p{M}*)σ(?![\p{L}'])")
_LETTER_OR_DIGIT = re.compile(r"[^\W_]")
_RUN_OF_LETTERS = regex.compile(r"\w+")
_IS_CJK = regex.compile(f"[{_CJK}]")
_IS_SYLLABIC = regex.compile(r"[\p{Han}\p{Hangul}]")  # one character can be a whole word
_SOUTHEAST_ASIAN_RUN = r"[\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}]{14}"
_ELISION = regex.compile(r"^(?:[cdjlmnst]|\w*qu|\w*ll|un|quest)'")
_ELIDING_LANGUAGES = ("fr", "it", "ca")
_RETWEET_MARKS = ("RT", "MT")
_SHOUTED_RUN = 4  # so many words in capitals are no list of acronyms


class _Chunks(NamedTuple):
    """Some texts, each as the positions of its chunks among all the distinct ones. A chunk is a run between spaces."""

    codes: NDArray[np.int32]
    offsets: NDArray[np.int64]


def tokenized_apart(texts: Sequence[str], languages: pd.Series, reading: Reading, tokenizer: Tokenizer | None) -> Piece:
    """`tokenized`, with each text in its own language. One that has none is read in the first."""
    codes = reading.all_languages
    number = pd.Index(codes, dtype=object).get_indexer(pd.Index(languages, dtype=object)).clip(0)
    parts = [
        tokenized(list(compress(texts, number == own)), reading.in_language(codes[own]), tokenizer)
        for own in np.unique(number)
    ]
    merged, words = pd.factorize(np.concatenate([part.words for part in parts]))
    starts = offsets_of(np.array([len(part.words) for part in parts])).tolist()
    tokens = merged[np.concatenate([part.tokens + start for part, start in zip(parts, starts, strict=False)])]
    offsets = offsets_of(np.concatenate([np.diff(part.offsets) for part in parts]))
    rows = pd.concat([part.rows for part in parts], ignore_index=True)
    piece = Piece(tokens.astype(np.int32), offsets, words, rows, rows[[]])
    if reading.phrases:
        piece = replace(piece, follows=np.concatenate([part.follows for part in parts if part.follows is not None]))
    if written := [part.written for part in parts if part.written]:
        piece = replace(piece, written=Written.joined(written))
    return piece.select(np.argsort(np.argsort(number, kind="stable")))


def tokenized(texts: Sequence[str], reading: Reading, tokenizer: Tokenizer | None) -> Piece:
    """The texts' words, without stop words. ``rows`` marks the texts that would have needed a segmenter."""
    splitter = _Splitter(reading) if tokenizer is None else _CustomSplitter(reading, tokenizer)
    needs_gaps = reading.phrases or bool(splitter.stop_phrases)
    if tokenizer is None:
        chunks, blocks = _distinct_chunks(
            texts, simplify=not (needs_gaps or reading.lemmas or reading.language == "tr")
        )
        chunks = _settle_capitals(chunks, blocks, reading)
    else:
        chunks, blocks = list(texts), [_Chunks(np.arange(len(texts), dtype=np.int32), np.arange(len(texts) + 1))]
    parts, ends = [], [0]
    for chunk in chunks:
        parts += splitter.split(chunk)
        ends.append(len(parts))
    codes, found = pd.factorize(np.array(parts, object))
    # The words that stay are numbered from 0, and the others below it.
    is_kept = np.array([splitter.keeps(word) for word in found], bool)
    numbers = np.where(is_kept, np.cumsum(is_kept) - 1, -np.cumsum(~is_kept)).astype(np.int32)
    codes, chunk_offsets = numbers[codes], np.array(ends)
    by_number = [*found[is_kept], *found[~is_kept][::-1]]
    hashes = _word_hashes(by_number) if reading.duplicates == "once" else None
    if not needs_gaps:
        stays = codes >= 0 if hashes is None else (codes >= 0) | (hashes[codes] > 0)
        codes, chunk_offsets = codes[stays], offsets_after(stays, chunk_offsets)

    runs, lengths = [], []
    for block in blocks:
        run, starts = gather(codes, chunk_offsets, block.codes)
        runs.append(run)
        lengths.append(np.diff(starts[block.offsets]))
    tokens, offsets, follows = np.concatenate(runs), offsets_of(np.concatenate(lengths)), None
    is_word = tokens >= 0
    if splitter.stop_phrases:
        folded = [fold(word, reading.language) for word in by_number]
        is_word &= ~_within_phrases(tokens, offsets, folded, splitter.stop_phrases)
    written = None if hashes is None else _written(hashes.take(tokens), offsets, is_word)
    if reading.phrases:
        follows = np.concatenate([[False], is_word])
        follows[offsets] = False
        follows = follows[:-1][is_word]
    if not is_word.all():
        places = np.flatnonzero(is_word)
        tokens, offsets = tokens[places], places.searchsorted(offsets)
    is_folded = reading.lemmas or not tokenizer
    words = np.array(list(map(with_final_sigma, found[is_kept])), object) if is_folded else found[is_kept]
    unsegmented = np.zeros(len(texts), bool) if tokenizer else _unsegmented(tokens, offsets, words, reading.language)
    rows = pd.DataFrame({"unsegmented": unsegmented})
    return Piece(tokens, offsets, words, rows, rows[[]], follows, written)


def _word_hashes(words: list[str]) -> NDArray[np.uint16]:
    """Stores hold these, so they must never change. Punctuation has 0."""
    is_word = np.fromiter(map(bool, map(_LETTER_OR_DIGIT.search, words)), bool)
    sums = np.fromiter(map(zlib.crc32, map(str.encode, map(str.lower, words))), np.int64)
    return ((1 + sums % 0xFFFF) * is_word).astype(np.uint16)


def _written(hashes: NDArray[np.uint16], offsets: NDArray[np.int64], is_token: NDArray[np.bool_]) -> Written:
    if not (stays := is_token | (hashes > 0)).all():
        hashes, offsets, is_token = hashes[stays], offsets_after(stays, offsets), is_token[stays]
    return Written(hashes, offsets, np.packbits(is_token))


def with_final_sigma(word: str) -> str:
    """Folding writes every Greek sigma as σ, which is misspelt at the end of a word."""
    return _FINAL_SIGMA.sub("ς", word) if "σ" in word else word


def without_addresses(text: str) -> str:
    """The text without links and mail addresses, which tell where it is from and not what it is about."""
    text = _ADDRESS.sub(" ", text) if "@" in text or "://" in text or "www." in text else text
    return _BARE_LINK.sub(" ", text) if "/" in text or "..." in text else text


def batches(texts: Sequence[str], n_characters: int) -> Iterator[slice]:
    """Cut texts into runs of about so many characters."""
    batch = offsets_of(np.fromiter(map(len, texts), np.int64))[:-1] // n_characters
    return starmap(slice, pairwise([0, *(np.flatnonzero(np.diff(batch)) + 1), len(texts)]))


def _distinct_chunks(texts: Sequence[str], simplify: bool) -> tuple[list[str], list[_Chunks]]:
    """Split at spaces in Arrow, so that Python need see each distinct chunk only once.

    With ``simplify``, chunks that differ only in a word's first capital or the punctuation around it count as one.
    """
    encoded, offsets = [], []
    for block in batches(texts, _BLOCK_CHARACTERS):
        lists = pc.utf8_split_whitespace(pa.array(texts[block], pa.large_string()))
        encoded.append(lists.flatten().dictionary_encode())
        offsets.append(lists.offsets.to_numpy())
    encoded = pa.chunked_array(encoded).unify_dictionaries().chunks
    chunks = encoded[0].dictionary
    if simplify:
        is_plain = pc.match_substring_regex(
            chunks, f"^[{re.escape(_PUNCTUATION)}]*[a-zA-Z-]+[{re.escape(_PUNCTUATION)}]*$"
        )
        is_plain = pc.and_not(is_plain, pc.match_substring_regex(chunks, "[A-Z]{2}"))
        chunks = pc.if_else(is_plain, pc.ascii_lower(pc.ascii_trim(chunks, _PUNCTUATION)), chunks)
    merged = chunks.dictionary_encode()
    positions = (merged.indices.take(block.indices).to_numpy(zero_copy_only=False, writable=True) for block in encoded)
    return merged.dictionary.to_pylist(), list(map(_Chunks, positions, offsets))


class _Splitter:
    """Splits a chunk into words and gaps, and knows which words stay."""

    def __init__(self, reading: Reading) -> None:
        self._reading, self._stop_words = reading, set(reading.stop_words)
        self._segment = _segmenter(reading.language)
        self._acronym = regex.compile(
            rf"(?<![\w'’])({'|'.join(map(regex.escape, reading.acronyms))})(?:['’][sS])?(?![\w'’])"
        )
        # A user's stop word is split as the text is. If it has several words, they go only where they stand together.
        entries = [self._entry_words(entry) for entry in written_entries(reading.stop_words, reading.language)]
        self._stop_words.update(words[0] for words in entries if len(words) == 1)
        self.stop_phrases = {words for words in entries if len(words) > 1}

    def keeps(self, word: str) -> bool:
        reading = self._reading
        if word in reading.acronyms:
            return True
        if not word or word in self._stop_words:
            return False
        if word[0] == "@":
            return reading.keep_handles
        if word[0].isdigit():
            return reading.keep_numbers
        return len(word) >= reading.min_length or _IS_SYLLABIC.match(word) is not None

    def split(self, chunk: str) -> list[str]:
        if not self._reading.lemmas:
            return self._forms(chunk)
        # A dictionary needs the capitals that tell "United" from "united", and a German noun from a verb.
        language, acronyms = self._reading.language, self._reading.acronyms
        spelt = {fold(word, language): word for word in _RUN_OF_LETTERS.findall(chunk)}
        return [
            lemma(spelt.get(word, word), language) if self.keeps(word) and word not in acronyms else word
            for word in self._forms(chunk)
        ]

    def _forms(self, chunk: str) -> list[str]:
        language, acronyms = self._reading.language, self._reading.acronyms
        if chunk.isascii() and (word := chunk.strip(_PUNCTUATION)).isalpha():  # by far the commonest case
            before, after = chunk[0] in _PUNCTUATION, chunk[-1] in _PUNCTUATION
            return [_GAP] * before + [word if word in acronyms else fold(word, language)] + [_GAP] * after
        if chunk.isascii() and chunk.islower() and chunk.replace("-", "").isalpha():  # and the next commonest
            return [word for word in chunk.split("-") if word]
        if not chunk.isascii():
            chunk = _SYMBOL.sub("|", _INVISIBLE.sub("", chunk))
            chunk = _GERSHAYIM.sub("״", chunk) if '"' in chunk or "”" in chunk else chunk
        folded = fold(chunk, language)
        plain = _ADDRESS.sub("|", folded) if "@" in folded or "://" in folded or "www." in folded else folded
        if "/" in plain or "..." in plain:
            plain = _BARE_LINK.sub("|", plain)
        if "@" in plain and len(parts := _HANDLE.split(plain)) > 1:
            return self._around(parts, lambda handle: [_GAP, handle, _GAP])
        if acronyms and not chunk[1:].islower() and plain == folded and len(parts := self._acronym.split(chunk)) > 1:
            parts = [part if at % 2 else fold(part, language) for at, part in enumerate(parts)]
            return self._around(parts, lambda name: [name])
        return self._words(plain)

    def _entry_words(self, entry: str) -> tuple[str, ...]:
        words = [word for chunk in entry.split() for word in self.split(chunk)]
        filled = np.flatnonzero(list(map(bool, words)))
        return tuple(words[filled[0] : filled[-1] + 1]) if len(filled) else ()

    def _around(self, parts: list[str], special: Callable[[str], list[str]]) -> list[str]:
        """Every second part is special, and the others are folded text."""
        return [word for at, part in enumerate(parts) for word in (special(part) if at % 2 else self._words(part))]

    def _words(self, chunk: str) -> list[str]:
        words = _WORD_OR_GAP.findall(chunk)
        if self._segment:
            words = [part for word in words for part in (self._segment(word) if _IS_CJK.match(word) else [word])]
        return [self._bare(word) if "'" in word and word not in self._stop_words else word for word in words]

    def _bare(self, word: str) -> str:
        return _ELISION.sub("", word) if self._reading.language in _ELIDING_LANGUAGES else word.removesuffix("'s")


class _CustomSplitter:
    """The same by a user's tokenizer, for which a chunk is a whole text."""

    def __init__(self, reading: Reading, tokenizer: Tokenizer) -> None:
        self._tokenizer, self._language, self._stop_words = tokenizer, reading.language, set(reading.stop_words)
        self._lemmas = reading.lemmas
        entries = (tuple(self._forms(entry.split())) for entry in written_entries(reading.stop_words, reading.language))
        self.stop_phrases = {words for words in entries if len(words) > 1}

    def keeps(self, word: str) -> bool:
        return bool(word.strip()) and fold(word, self._language) not in self._stop_words

    def split(self, text: str) -> list[str]:
        result: Any = self._tokenizer(text) if text else []
        if isinstance(result, Iterable) and not isinstance(result, str | Mapping):
            result = list(result)
            if all(map(_is_word_type, set(map(type, result)))):
                return self._forms(list(map(str, result)))
        raise InputError(f"The tokenizer must return a list of words, without tags, but returned {result!r:.60}.")

    def _forms(self, words: list[str]) -> list[str]:
        return [lemma(word, self._language) if self.keeps(word) else word for word in words] if self._lemmas else words


def _is_word_type(kind: type) -> bool:
    """Texts, numbers, and objects such as spaCy's that say how they are written."""
    return issubclass(kind, Integral) or (kind is not bytes and kind.__str__ is not object.__str__)


def _within_phrases(
    tokens: NDArray[np.int32], offsets: NDArray[np.int64], words: list[str], phrases: set[tuple[str, ...]]
) -> NDArray[np.bool_]:
    """Mark the tokens of each of these runs of words, wherever it lies within one text."""
    within, spellings = np.zeros(len(tokens), bool), np.array(words, object)
    for length in {len(phrase) for phrase in phrases}:
        alike = {phrase for phrase in phrases if len(phrase) == length}
        starts = np.arange(len(tokens) - length + 1, dtype=np.int32)
        for place in range(length):  # narrowed down word by word, so that Python sees few
            fits = pd.Index(spellings).isin({phrase[place] for phrase in alike})
            starts = starts[fits[tokens[starts + place]]]
        starts = starts[starts + length <= offsets[offsets.searchsorted(starts, "right")]]
        spans = starts[:, None] + np.arange(length)
        within[spans[np.array([tuple(run) in alike for run in spellings[tokens[spans]]], bool)]] = True
    return within


@functools.cache
def _segmenter(language: str | None) -> Tokenizer | None:
    try:
        if language == "zh":
            import rjieba

            return rjieba.cut
        if language == "ja":
            from janome.tokenizer import Tokenizer as JapaneseTokenizer

            japanese = JapaneseTokenizer(wakati=True)
            return lambda text: map(str, japanese.tokenize(text))
    except ImportError as error:
        raise InputError(
            f"Text in language={language!r} has to be split into words. Install the segmenters with "
            "pip install rjieba janome, or give your own as tokenizer= (--tokenizer)."
        ) from error
    return None


def _unsegmented(
    tokens: NDArray[np.int32], offsets: NDArray[np.int64], words: NDArray[np.object_], language: str | None
) -> NDArray[np.bool_]:
    """Mark the documents that are mostly whole clauses, in a script that puts no space between words."""
    clause = regex.compile(_SOUTHEAST_ASIAN_RUN + ("" if _segmenter(language) else f"|[{_CJK}]{{4}}"))
    is_clause = np.array([not word.isascii() and bool(clause.search(word)) for word in words], bool)
    balance = np.array([len(word) for word in words], np.int64) * np.where(is_clause, 1, -1)
    suspects = np.unique(np.searchsorted(offsets, np.flatnonzero(is_clause[tokens]), "right") - 1)
    their_tokens, starts = gather(tokens, offsets, suspects)
    return np.isin(np.arange(len(offsets) - 1), suspects[np.diff(offsets_of(balance[their_tokens])[starts]) > 0])


def _settle_capitals(chunks: list[str], blocks: list[_Chunks], reading: Reading) -> list[str]:
    """Settle the words in capitals that depend on their neighbours: "WHO warns", "PEOPLE WHO VOTE" and "RT @name".

    A shouted acronym is put in lower case, where it is a stop word again, and the mark of a retweet is blanked. The
    blocks are changed in place, and the chunks come back with the ones that this needs.
    """
    capitals = {at: chunk.strip(".,;:!?()[]\"'“”‘’#") for at, chunk in enumerate(chunks) if chunk.isupper()}
    stop_words = frozenset(reading.stop_words)

    def marked(positions: list[int]) -> NDArray[np.bool_]:
        flags = np.zeros(len(chunks), bool)
        flags[positions] = True
        return flags

    acronyms = [at for at, word in capitals.items() if word in reading.acronyms]
    is_acronym, is_capital = marked(acronyms), marked(list(capitals))
    is_shout = (
        marked([at for at, word in capitals.items() if len(word) > 1 and word.lower() in stop_words]) & ~is_acronym
    )
    is_retweet = marked([at for at, word in capitals.items() if word in _RETWEET_MARKS])
    is_notable = is_acronym | is_retweet
    for codes, offsets in blocks:
        notable = np.flatnonzero(is_notable.take(codes))
        retweets = notable[is_retweet[codes[notable]]]
        retweets = retweets[~np.isin(retweets + 1, offsets)]
        retweets = retweets[np.array([chunks[code].startswith("@") for code in codes[retweets + 1]], bool)]
        if len(found := notable[is_acronym[codes[notable]]]):
            shouted = found[_are_shouted(found, codes, offsets, is_capital, is_shout)]
            codes[shouted] = len(chunks) + 1 + np.searchsorted(acronyms, codes[shouted])
        codes[retweets] = len(chunks)
    return [*chunks, "|", *(chunks[at].lower() for at in acronyms)]


def _are_shouted(
    found: NDArray[np.intp],
    codes: NDArray[np.int32],
    offsets: NDArray[np.int64],
    is_capital: NDArray[np.bool_],
    is_shout: NDArray[np.bool_],
) -> NDArray[np.bool_]:
    """Whether the run of capitals around each position is long, is its whole text, or holds a stop word."""
    text = np.searchsorted(offsets, found, "right")
    first, last = offsets[text - 1], offsets[text] - 1
    length, has_shout = np.ones(len(found), int), np.zeros(len(found), bool)
    for direction in -1, 1:
        in_run = np.ones(len(found), bool)
        for distance in range(1, _SHOUTED_RUN):
            at = found + direction * distance
            in_run &= (first <= at) & (at <= last)
            neighbours = codes[at.clip(first, last)]
            in_run &= is_capital[neighbours]
            length += in_run
            has_shout |= in_run & is_shout[neighbours]
    return has_shout | (length >= _SHOUTED_RUN) | ((length > 1) & (length > last - first))
