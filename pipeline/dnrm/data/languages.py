"""Telling each text's language among several, and finding words' lemmas."""

import copy
import functools
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import regex

from dnrm.core.notes import note, some
from dnrm.data.cells import MISSING_MARKS, distinct_texts, fold
from dnrm.data.stop_words import language_code
from dnrm.errors import InputError

LANGUAGE = "language"  # the column of the metadata that has each document's, if there are several
TELLING_CHARACTERS = 1000
_LETTER = regex.compile(r"\p{L}")
_ONE_WORD = regex.compile(r"\w+")
_LEMMA_CODES = {"no": "nb", "bs": "hbs", "hr": "hbs", "sr": "hbs"}


def language_codes(language: str | Sequence[str] | None) -> tuple[str, ...]:
    """Read the ``language`` option: none, one, or several in a list or parted by commas."""
    names = language if pd.api.types.is_list_like(language) else str(language).split(",")
    codes = list(dict.fromkeys(map(language_code, sorted(names) if isinstance(names, set) else names or ())))
    if len(codes) > 1:
        if None in codes:
            raise InputError("language= (--language) cannot list 'none' beside a language.")
        _identifier(tuple(codes))
    return tuple(filter(None, codes))


def languages_of(texts: Sequence[str], codes: tuple[str, ...], stated: pd.Series | None) -> np.ndarray:
    """Each text's code: as the user's own column has `stated` it, or else as it reads. None if it has no letters."""
    found = np.full(len(texts), None)
    if stated is not None:
        positions, names = distinct_texts(stated)
        found = np.array([_stated_code(name, codes) for name in names], object)[positions]
    for at, text in enumerate(texts):
        if found[at] is None and _LETTER.search(text):
            found[at] = _identifier(codes).classify(text)[0]
    return found


def _stated_code(name: str, codes: tuple[str, ...]) -> str | None:
    if name.lower() in MISSING_MARKS:
        return None
    with suppress(InputError):
        if (code := language_code(name)) in codes:
            return code
    raise InputError(
        f"The column {LANGUAGE!r} has {name[:40]!r}, which is none of language= (--language): {some(codes, 10)}. "
        "Add it there, or leave the column out of metadata= (--metadata), and each text's language will be detected."
    )


@functools.cache
def _identifier(codes: tuple[str, ...]) -> Any:
    identifier = copy.copy(_whole_identifier())
    if unknown := [code for code in codes if code not in identifier.labels]:
        raise InputError(f"Text in {some(unknown)} cannot be told from other languages. Check language= (--language).")
    identifier.set_languages(codes)
    return identifier


@functools.cache
def _whole_identifier() -> Any:
    from py3langid.langid import MODEL_FILE, LanguageIdentifier

    return LanguageIdentifier.from_model_file(MODEL_FILE)


def check_lemmas(codes: tuple[str, ...]) -> None:
    lacking = [code for code in codes if not _has_lemmas(code)]
    if len(lacking) == len(codes):
        raise InputError(
            f"There are no lemmas for language={', '.join(codes) or 'none'!r}. Name the text's language= (--language), "
            "or leave out lemmas= (--lemmas) and give a tokenizer= (--tokenizer) that finds them."
        )
    if lacking:
        note(f"There are no lemmas for {some(lacking)}, whose words stay as they are written.")


def lemma(word: str, language: str | None) -> str:
    """The form under which a dictionary lists a word, or else the word itself, folded."""
    import simplemma

    if language and word[:1].isalpha() and _has_lemmas(language):
        found = simplemma.lemmatize(word, _LEMMA_CODES.get(language, language))
        word = found if _ONE_WORD.fullmatch(found) else word
    return fold(word, language)


@functools.cache
def _has_lemmas(language: str) -> bool:
    import simplemma

    with suppress(ValueError):
        return bool(simplemma.lemmatize("a", _LEMMA_CODES.get(language, language)))
    return False
