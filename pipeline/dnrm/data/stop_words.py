"""Stop words by language, or from the user."""

import functools
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import stopwordsiso

from dnrm.core.notes import note
from dnrm.data.cells import fold
from dnrm.data.files.listing import one_file
from dnrm.data.files.text import read_text
from dnrm.data.options import WordList
from dnrm.errors import InputError

# The lists in stop_lists/ hold function words only. Those of stopwords-iso cover more languages, but its
# largest would remove words such as "state", "world" and "research".
_SHIPPED = {
    "en": "english",
    "da": "danish",
    "de": "german",
    "es": "spanish",
    "fr": "french",
    "it": "italian",
    "nl": "dutch",
    "no": "norwegian",
    "pt": "portuguese",
    "ru": "russian",
    "sv": "swedish",
    "tr": "turkish",
}
_CODES = {name: code for code, name in _SHIPPED.items()} | {
    "arabic": "ar",
    "chinese": "zh",
    "hindi": "hi",
    "japanese": "ja",
    "korean": "ko",
    "polish": "pl",
    "tamil": "ta",
    "nb": "no",
    "nn": "no",
    "jp": "ja",
    "cn": "zh",
}
# Function words that the English list lacks, and that otherwise top every topic.
_MORE_ENGLISH = """
    across al almost along already also although always among amongst another anyone anything around away became
    become becomes besides beyond cannot could e.g. eg either else enough especially et etc even ever every everyone
    everything get gets got hence hereby herein heretofore however i.e. ie indeed instead let many may might moreover
    mr mrs much must namely neither never nevertheless none nothing often one onto others otherwise ought per perhaps
    quite rather really several shall since someone something sometimes still therefore thereby therein thereof though
    three throughout thus toward towards two unless unto upon us via vs well whatever whenever whereas whereby whether
    whilst whose within without would yet can't i'd i'll i'm i've we'd we'll we're we've he'd he'll she'd she'll
    they'd they'll they're they've it'll
"""
_ENGLISH_CONTENT_WORDS = {"won", "don", "haven", "ma"}  # listed only as halves of contractions, which we keep whole
# In capitals these name something, although they spell a stop word of some language.
_ACRONYMS = ("AI", "ER", "EU", "IT", "MIT", "UN", "US", "WHO")
_COMMENT = re.compile(r"(?m)(^(?!(?:[ \t,;]*#\w+)+[ \t\r,;]*$)[ \t]*#|\|).*")  # a line of hashtags is none


class StopWords(NamedTuple):
    """The words to leave out of each language, those that the user listed, and the acronyms that stay all the same."""

    by_language: dict[str | None, list[str]]
    own: tuple[str, ...]
    acronyms: tuple[str, ...]


def language_code(language: str | None) -> str | None:
    """Read one ``language``: a code such as "de" or "pt-BR", a common name, or none."""
    name = re.split("[-_]", fold(str(language)).strip(" .\t\n"))[0]
    code = _CODES.get(name, name)
    if code != "none" and not re.fullmatch("[a-z]{2}", code):
        raise InputError(
            f"language={language!r} (--language) is not known. Use a two-letter code, or 'none'. There are stop "
            f"words for {', '.join(sorted(stopwordsiso.langs()))}."
        )
    return None if code == "none" else code


def choose_stop_words(languages: Iterable[str | None], given: WordList | None, extra: WordList | None) -> StopWords:
    """The user's list or else each language's, with the extra words, folded and sorted."""
    listed = [word for words in (given, extra) if words is not None for word in _user_list(words)]
    by_language, acronyms = {}, set[str]()
    for language in languages:
        usual = usual_stop_words(language) if given is None else set()
        if language and given is None and not usual:
            note(f"There are no stop words for language={language!r}. Give your own with stop_words= (--stop-words).")
        own = {fold(word, language) for word in listed}
        acronyms.update(name for name in _ACRONYMS if fold(name, language) in usual - own)
        by_language[language] = sorted(usual | own)
    return StopWords(by_language, tuple(sorted(set(map(fold, listed)))), tuple(sorted(acronyms)))


def usual_stop_words(language: str | None) -> set[str]:
    return {fold(word, language) for word in _language_list(language)}


def written_entries(stop_words: Iterable[str], language: str | None) -> list[str]:
    """The user's own stop words that may not be one word as they stand, such as "#brexit" and "honourable friend"."""
    usual = usual_stop_words(language)
    return [entry for entry in stop_words if entry not in usual and not (entry.isascii() and entry.isalpha())]


def likely_language(frequent_words: Iterable[str]) -> str | None:
    """The language whose stop words are at least half of a corpus's most frequent words, if there is one."""
    words = set(frequent_words)
    hits = {code: len(words & set(_language_list(code))) for code in _SHIPPED}
    best = max(hits, key=hits.__getitem__)
    return best if hits[best] >= max(len(words) / 2, 5) else None


def _language_list(language: str | None) -> tuple[str, ...]:
    if language == "en":
        return (*set(_shipped_list("en")) - _ENGLISH_CONTENT_WORDS, *_MORE_ENGLISH.split())
    if language in _SHIPPED:
        return _shipped_list(language)
    return tuple(stopwordsiso.stopwords(language)) if language else ()


@functools.cache
def _shipped_list(language: str) -> tuple[str, ...]:
    return tuple(Path(__file__).with_name("stop_lists").joinpath(f"{language}.txt").read_text("utf-8").split())


def _user_list(words: WordList) -> tuple[str, ...]:
    if words is False or (isinstance(words, str) and words.lower() == "none"):  # type: ignore[comparison-overlap]
        return ()
    if isinstance(words, str) and words in _SHIPPED.values():  # as scikit-learn spells it
        return _language_list(_CODES[words])
    if isinstance(words, str | os.PathLike):
        return tuple(re.findall(r'[^\s,;"]+', _COMMENT.sub("", read_text(one_file(words)))))
    return tuple(map(str, words))
