"""Keyword topics, which have the ids from 0 in the order given.

Two things are known of each. One token of a keyword, its anchor, belongs to it, so it is never empty. And every token
of a keyword is evidence for it: the joint density gains a factor `keyword_weight` for each that it holds.
"""

import difflib
from itertools import product

import numpy as np
import pandas as pd

from dnrm.core.notes import counted, note, some
from dnrm.data.cells import fold
from dnrm.data.languages import lemma
from dnrm.data.reading import Reading
from dnrm.errors import InputError
from dnrm.topics.model import KeywordLists
from dnrm.topics.state import Partition, Topics, TopicSettings
from nrm_kernels.topics.records import AtomsByWord, Seats

_LARGEST_JUMP = 1e5  # the token step adds jumps as integers in units of 2^−44


def find_keywords(keywords: KeywordLists, vocabulary: np.ndarray, reading: Reading) -> list[np.ndarray]:
    """Each topic's words as numbers: by their spelling, or else in any case or as lemmas. −1 for one that is absent."""
    exact, folded = pd.Index(vocabulary, dtype=object), dict[str, int]()
    found = [exact.get_indexer(pd.Index(words, dtype=object)) for words in keywords.values()]
    if any((numbers < 0).any() for numbers in found):
        folded = {fold(word): number for number, word in reversed(list(enumerate(vocabulary)))}

    def number_of(word: str) -> int:
        ways = product(reading.all_languages if reading.lemmas else (), (word, word.lower(), word.title()))
        lemmas = (" ".join(lemma(part, language) for part in spelt.split()) for language, spelt in ways)
        return next((folded[form] for form in (fold(word), *lemmas) if form in folded), -1)

    return [
        np.array([n if n >= 0 else number_of(word) for word, n in zip(words, numbers, strict=True)])
        for words, numbers in zip(keywords.values(), found, strict=True)
    ]


def check_keywords(keywords: KeywordLists, vocabulary: np.ndarray, is_used: np.ndarray, reading: Reading) -> None:
    for (name, words), numbers in zip(keywords.items(), find_keywords(keywords, vocabulary, reading), strict=True):
        absent = [word for word, number in zip(words, numbers, strict=True) if number < 0 or not is_used[number]]
        if not absent:
            continue
        near = [near for word in absent[:5] for near in difflib.get_close_matches(fold(word), vocabulary[is_used], 1)]
        hint = f" It has {some(dict.fromkeys(near), 5)}." if near else ""
        if len(absent) == len(words):
            raise InputError(f"The corpus has none of the keywords of {name!r}: {some(absent, 5)}.{hint}")
        note(f"Left out {counted(len(absent), 'keyword')} of {name!r} that the corpus lacks: {some(absent, 5)}.{hint}")


def count_keyword_topics(settings: TopicSettings) -> int:
    return settings.keywords.n_topics if settings.keywords else 0


def favouring(settings: TopicSettings, topics: Topics, atoms: AtomsByWord, n_levels: int) -> AtomsByWord:
    """The atoms as the token step weighs them. Each topic has `n_levels` of the processes that they belong to."""
    if settings.keywords is None:
        return atoms
    (words, ids, weight), jump = settings.keywords, atoms.jump.copy()
    sizes = atoms.offsets[words + 1] - atoms.offsets[words]
    at = np.repeat(atoms.offsets[words + 1] - sizes.cumsum(), sizes) + np.arange(sizes.sum())
    at = at[(topics.id[atoms.topic[at] // n_levels] == np.repeat(ids, sizes)) & (jump[at] > 0)]
    jump[at] = np.minimum(jump[at] * weight, np.maximum(jump[at], _LARGEST_JUMP))
    return atoms._replace(jump=jump)


def seat_anchors(data: Partition, staged: dict[int, Seats]) -> dict[int, Seats]:
    """Give each anchor a table of its own, beside its document's one."""
    seats = dict(staged)
    for number, grouped in data.grouped.items():
        for token, topic in grouped.anchors:
            old, document = seats[number], int(grouped.swept.document[token])
            start, stop, table = *old.offsets[document : document + 2], old.table.copy()
            table[token], offsets = stop - start, old.offsets + (np.arange(len(old.offsets)) > document)
            seats[number] = Seats(table, offsets, np.insert(old.topic, stop, topic), np.insert(old.size, stop, 1))
            seats[number].size[start] -= 1
    return seats
