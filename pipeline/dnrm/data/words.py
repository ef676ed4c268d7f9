"""From text to words."""

import functools
import html
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise, starmap
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import regex
from numpy.typing import NDArray

from dnrm.data.cells import fold
from dnrm.data.pieces import Piece, describe, gather, offsets_after, offsets_of
from dnrm.data.reading import Reading, Tokenizer
from dnrm.errors import InputError

_BLOCK_CHARACTERS = 1_000_000  # small enough for Arrow's scratch arrays to be reused
_GAP = ""  # stands for punctuation or a dropped word, which no phrase may span
_PUNCTUATION = ".,;:!?()[]\"'"
_MARKUP = r"</?[a-zA-Z][a-zA-Z0-9]*(\s+[a-zA-Z-]+=[^<>]*)?\s*/?>|\x1b\[[0-9;]*m"
_ADDRESS = regex.compile(r"(https?://|www\.)[!-~]*|(?<![\w.+-])[a-z0-9_.+-]+@[a-z0-9-]+\.[a-z0-9.-]+")
# Links that lack their start, or that an ellipsis cuts short.
_BARE_LINK = regex.compile(
    r"(?<![\w-])(?:[a-z0-9-]{1,63}\.){1,8}(?:com|org|net|gov|edu|info|int|news|link|[a-z]{2})/[!-~]+"
    r"|(?<!\w)h?t?t?ps?:/[!-~]*|(?<!\w)(?:ht|htt|https?:?)\.\.\."
)
_HANDLE = regex.compile(r"(?<![\w@])(@[^\W\d]\w*(?:[.@]\w+)*)")
_ENTITY = regex.compile(r"&#?\w{1,32};")
_INVISIBLE = regex.compile(r"[\u00ad\u2060\ufeff\p{Variation_Selector}]")
_SYMBOL = regex.compile(r"\p{So}")  # parted from words before normalisation spells ™ as TM
_CJK = r"\p{Han}\p{Hiragana}\p{Katakana}ー"
_LETTERS = rf"[[\p{{L}}\p{{N}}]--[{_CJK}]][[\p{{L}}\p{{N}}\p{{M}}]--[{_CJK}]]*"
_WORD_OR_GAP = regex.compile(
    rf"(?V1)((?:[a-z]\.){{2,}}|[{_CJK}]+|{_LETTERS}(?:['\u200c\u200d]{_LETTERS})*)|[^-\u2010\u2011\s]"
)
_IS_CJK = regex.compile(f"[{_CJK}]")
_IS_SYLLABIC = regex.compile(r"[\p{Han}\p{Hangul}]")  # one character can be a whole word
_SOUTHEAST_ASIAN_RUN = r"[\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}]{14}"
_ELISION = regex.compile(r"^(?:[cdjlmnst]|\w*qu|\w*ll|un|quest)'")
_ELIDING_LANGUAGES = ("fr", "it", "ca")


def piece_from_texts(texts: Sequence[str], reading: Reading, tokenizer: Tokenizer | None) -> Piece:
    """Tokenize texts, leaving out stop words. Beside the usual columns, ``rows`` marks blank and unsegmented ones."""
    if tokenizer is None:
        chunks, blocks = _distinct_chunks(texts, simplify=not reading.phrases and reading.language != "tr")
        chunks = settle_capitals(chunks, blocks, reading)
        splits: Iterable[list[str]] = map(_Splitter(reading), chunks)
    else:
        stop_words = frozenset(reading.stop_words)
        splits = (_custom_split(tokenizer, text, stop_words, reading.language) for text in texts)
        blocks = [(np.arange(len(texts)), np.arange(len(texts) + 1))]
    parts, ends = [_GAP], [1]
    for split in splits:
        parts += split if reading.phrases else filter(None, split)
        ends.append(len(parts))
    codes, words = pd.factorize(np.array(parts, object))
    codes, words, split_offsets = codes.astype(np.int32) - 1, words[1:], np.array(ends)

    runs, lengths = [], []
    for chunk_codes, chunk_offsets in blocks:
        run, starts = gather(codes, split_offsets, chunk_codes)
        runs.append(run)
        lengths.append(np.diff(starts[chunk_offsets]))
    tokens, offsets, follows = np.concatenate(runs), offsets_of(np.concatenate(lengths)), None
    if reading.phrases:
        is_word = tokens >= 0
        follows = np.concatenate([[False], is_word])
        follows[offsets] = False
        tokens, offsets, follows = tokens[is_word], offsets_after(is_word, offsets), follows[:-1][is_word]
    rows = describe(texts, reading.keep_text)
    rows["blank"] = np.array([not text for text in texts], bool)
    rows["unsegmented"] = False if tokenizer else _unsegmented(tokens, offsets, words, reading.language)
    return Piece(tokens, offsets, words, rows, rows[[]], follows)


def batches(texts: Sequence[str], n_characters: int) -> Iterator[slice]:
    """Cut texts into runs of about so many characters."""
    batch = offsets_of(np.fromiter(map(len, texts), np.int64))[:-1] // n_characters
    return starmap(slice, pairwise([0, *(np.flatnonzero(np.diff(batch)) + 1), len(texts)]))


def _distinct_chunks(texts: Sequence[str], simplify: bool) -> tuple[list[str], list[tuple[NDArray[Any], NDArray[Any]]]]:
    """Split at spaces in Arrow, so that Python need see each distinct chunk only once.

    Returns those, and for each block of texts the positions of its chunks among them and each text's offset.
    With ``simplify``, chunks that differ only in a word's first capital or the punctuation around it count as one.
    """
    encoded, offsets = [], []
    for block in batches(texts, _BLOCK_CHARACTERS):
        lists = pc.utf8_split_whitespace(pa.array(_without_markup(list(texts[block])), pa.large_string()))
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
    return merged.dictionary.to_pylist(), list(zip(positions, offsets, strict=True))


def _without_markup(texts: list[str]) -> list[str]:
    marked = [at for at, text in enumerate(texts) if "<" in text or "\x1b" in text]
    plain = pc.replace_substring_regex(pa.array([texts[at] for at in marked], pa.large_string()), _MARKUP, " ")
    for at, text in zip(marked, plain.to_pylist(), strict=True):
        texts[at] = text
    return texts


def split_paragraphs(text: str) -> list[str]:
    """Split at blank lines or, in a text that has none, at the line breaks that end a sentence."""
    pattern = r"\n\s*\n|\u2029" if regex.search(r"\n\s*\n", text) else r"\n(?<=[.!?。！？।][\"'”’)]? *\n)|\u2029"
    return [paragraph for part in regex.split(pattern, text) if (paragraph := part.strip())] or [""]


class _Splitter:
    """Splits a run of characters between spaces into words and gaps."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._stop_words = frozenset(reading.stop_words)
        self._segment = _segmenter(reading.language)
        self._acronym = regex.compile(
            rf"(?<![\w'’])({'|'.join(map(regex.escape, reading.acronyms))})(?:['’][sS])?(?![\w'’])"
        )

    def __call__(self, chunk: str) -> list[str]:
        language = self._reading.language
        if chunk.isascii() and (word := chunk.strip(_PUNCTUATION)).isalpha():  # by far the commonest case
            before, after = chunk[0] in _PUNCTUATION, chunk[-1] in _PUNCTUATION
            word = word if word in self._reading.acronyms else self._kept(fold(word, language))
            return [_GAP] * before + [word] + [_GAP] * after
        if chunk.isascii() and chunk.islower() and chunk.replace("-", "").isalpha():  # and the next commonest
            return [self._kept(word) for word in chunk.split("-") if word]
        if "&" in chunk:
            chunk = _ENTITY.sub(lambda match: html.unescape(match[0]), chunk)
        if not chunk.isascii():
            chunk = _SYMBOL.sub("|", _INVISIBLE.sub("", chunk))
        folded = fold(chunk, language)
        plain = _ADDRESS.sub("|", folded) if "@" in folded or "://" in folded or "www." in folded else folded
        if True:
            if "/" in plain or "..." in plain:
                plain = _BARE_LINK.sub("|", plain)
            if "@" in plain and len(parts := _HANDLE.split(plain)) > 1:
                return self._around(parts, lambda handle: [_GAP, handle * self._reading.keep_handles, _GAP])
        if (
            self._reading.acronyms
            and not chunk[1:].islower()
            and plain == folded
            and len(parts := self._acronym.split(chunk)) > 1
        ):
            return self._around(
                [part if at % 2 else fold(part, language) for at, part in enumerate(parts)], lambda name: [name]
            )
        return self._words(plain)

    def _around(self, parts: list[str], special: Callable[[str], list[str]]) -> list[str]:
        """Every second part is special, and the others are folded text."""
        return [word for at, part in enumerate(parts) for word in (special(part) if at % 2 else self._words(part))]

    def _words(self, chunk: str) -> list[str]:
        words = _WORD_OR_GAP.findall(chunk)
        if self._segment:
            words = [part for word in words for part in (self._segment(word) if _IS_CJK.match(word) else [word])]
        return [word and self._kept(word) for word in words]

    def _kept(self, word: str) -> str:
        reading = self._reading
        if "'" in word and word not in self._stop_words:
            word = _ELISION.sub("", word) if reading.language in _ELIDING_LANGUAGES else word.removesuffix("'s")
        if not word or word in self._stop_words:
            return _GAP
        if word[0].isdigit():
            return word if reading.keep_numbers else _GAP
        return word if len(word) >= reading.min_length or _IS_SYLLABIC.match(word) else _GAP


def _custom_split(tokenizer: Tokenizer, text: str, stop_words: frozenset[str], language: str | None) -> list[str]:
    tokens = tokenizer(text) if text else []
    if isinstance(tokens, str) or not isinstance(tokens, Iterable):
        raise InputError(f"The tokenizer must return a list of words, but returned {tokens!r:.60}.")
    return [_GAP if fold(word, language) in stop_words or word.isspace() else word for word in map(str, tokens)]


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


# Words in capitals, whose meaning depends on their neighbours: "WHO warns", "PEOPLE WHO VOTE" and "RT @name".

_RETWEET_MARKS = ("RT", "MT")
_SHOUTED_RUN = 4  # so many words in capitals are no list of acronyms


def settle_capitals(
    chunks: list[str], blocks: list[tuple[NDArray[np.int32], NDArray[np.int64]]], reading: Reading
) -> list[str]:
    """Put shouted acronyms in lower case, where they are stop words again, and blank the marks of retweets.

    `chunks` are the distinct runs between spaces. Each block has its texts as positions among them, which are changed
    in place, and each text's offset. The chunks come back with the ones that this needs.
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
