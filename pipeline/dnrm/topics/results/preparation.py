"""How a corpus was made of its texts, in a paper's words.

It follows the fields of `Reading`. One that is neither described here nor `UNSAID` is still told, as name=value.
"""

from collections.abc import Callable, Iterator
from dataclasses import fields, replace

import numpy as np

from dnrm.core.notes import counted, listed
from dnrm.data.reading import Reading, TableReading
from dnrm.data.stop_words import usual_stop_words
from dnrm.data.vocabulary import LARGEST_DEFAULT_MINIMUM
from dnrm.topics.stored import StoredCorpus

# These change no token, or are told together with another field or from what was found.
UNSAID = {field.name for field in fields(TableReading)} | {"text", "id", "numeric_ids", "metadata", "keep_text"}
UNSAID |= {"acronyms", "common_words", "learned_phrases", "languages", "duplicates", "embedding", "minimum_grows"}


def _splitting(reading: Reading) -> str:
    if reading.pretokenized:
        return "took the documents' tokens as they were given"
    if reading.tokenizer:
        return f"split the texts into words with the function {reading.tokenizer}"
    return "split the texts into words in lower case"


def _language(reading: Reading) -> str:
    return f"detected each document's language among {listed(reading.languages)}" if reading.languages else ""


def _stop_words(reading: Reading) -> str:
    lists = [*reading.languages.items()] or [(reading.language or "", list(reading.stop_words))]
    parts = []
    for code, given in lists:
        words, usual = set(given), usual_stop_words(code or None)
        usual, own = (usual, words - usual) if usual <= words else (set(), words)
        parts += [f"the {len(usual):,} usual stop words of the language {code!r}"] * bool(usual)
        parts += [f"{counted(len(own), 'stop word')} of our own"] * bool(own)
    return listed(dict.fromkeys(parts))


def _splits(reading: Reading) -> bool:
    """Whether dnrm did, so that its rules for words applied."""
    return not reading.pretokenized and not reading.tokenizer


Phrases = dict[str, Callable[[Reading], object]]  # by field; what is false is left unsaid
STEPS: Phrases = {
    "paragraphs": lambda r: r.paragraphs and "made each paragraph a document",
    "passages": lambda r: r.passages and f"cut the texts into passages of about {r.passages:,} words",
    "language": _language,
    "pretokenized": _splitting,
    "lemmas": lambda r: r.lemmas and "replaced words by their lemmas from simplemma's dictionaries",
    "phrases": lambda r: r.phrases and f"joined {counted(len(r.learned_phrases), 'frequent pair')} of words",
}
OMISSIONS: Phrases = {
    "tokenizer": lambda r: _splits(r) and "markup, addresses",
    "stop_words": _stop_words,
    "keep_numbers": lambda r: _splits(r) and not r.keep_numbers and "numbers",
    "keep_handles": lambda r: _splits(r) and not r.keep_handles and "handles",
    "min_length": lambda r: _splits(r) and r.min_length > 1 and f"words of under {r.min_length} letters",
    "min_documents": lambda r: (r.min_documents or 1) > 1 and f"words in fewer than {r.min_documents:,} documents",
    "max_share": lambda r: r.max_share < 1 and f"words in over {100 * r.max_share:g}% of the documents",
    "max_words": lambda r: r.max_words and f"all but the {r.max_words:,} most widespread words",
}


def preparation(corpus: StoredCorpus) -> Iterator[str]:
    reading, told = corpus.reading, UNSAID | STEPS.keys() | OMISSIONS.keys()
    steps, omitted = ([str(text) for own in each.values() if (text := own(reading))] for each in (STEPS, OMISSIONS))
    yield f"We {listed(steps)}."
    if omitted:
        yield f"We left out {listed(omitted)}."
    if reading.minimum_grows and corpus.generation.number and (reading.min_documents or 1) < LARGEST_DEFAULT_MINIMUM:
        yield f"As the corpus grew, a new word had to be in more documents, up to {LARGEST_DEFAULT_MINIMUM}."
    usual = Reading().to_dict()
    if others := [
        f"{name}={own!r}" for name, own in reading.to_dict().items() if name not in told and own != usual[name]
    ]:
        yield f"The texts were read with {listed(others)}."
    yield from _copies(corpus)
    if reading.embedding and corpus.n_landmarks > 1 and corpus.landmarks:
        folder = reading.embedding.folder  # whose path is the user's own affair
        source = replace(reading.embedding, name=folder.name) if folder else reading.embedding
        yield (
            f"Each document had a vector of {source.dimension} dimensions from {source}. We "
            f"found {corpus.n_landmarks:,} landmarks among the vectors by k-means, and gave each document "
            f"{corpus.landmarks.tokens} further tokens that named its nearest ones. Those do not count as words."
        )


def _copies(corpus: StoredCorpus) -> Iterator[str]:
    is_copy = corpus.originals != np.arange(len(corpus.originals))
    n_copies, n_cut = int(is_copy.sum()), int(((corpus.repeated > 0) & ~is_copy).sum())
    found = [f"{counted(n_copies, 'document')} that copied an earlier one"] * bool(n_copies)
    found += [f"the passages of {counted(n_cut, 'document')} that repeated earlier text"] * bool(n_cut)
    if found:
        yield f"So that copies counted once, the fit left out the words of {' and of '.join(found)}."
    elif corpus.reading.duplicates == "keep" and not corpus.reading.pretokenized:
        yield "Copies of a text were kept as documents of their own."
