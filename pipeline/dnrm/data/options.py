"""Every option of reading. One that new data must follow is also remembered, as a field in `dnrm.data.reading`."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, Protocol, TypeAlias, TypedDict

from dnrm.core.options import Option, declared
from dnrm.data.formats.registry import FORMATS
from nrm_kernels.mixture.likelihoods.kinds import KINDS

Names: TypeAlias = str | Sequence[str]
WordList: TypeAlias = str | os.PathLike[str] | Iterable[str]
FileOrList: TypeAlias = str | os.PathLike[str] | Iterable[object] | None
Epoch: TypeAlias = str | float | Iterable[object]
Tokenizer: TypeAlias = Callable[[str], Iterable[str]]
if TYPE_CHECKING:
    Kind: TypeAlias = str
else:
    Kind = Literal[("real", *KINDS)]


class Encodes(Protocol):
    def encode(self, texts: list[str], /) -> Any: ...


Embeddings: TypeAlias = str | bool | os.PathLike[str] | Callable[[list[str]], Any] | Encodes | Iterable[Any] | None


class _Dates(TypedDict, total=False):
    date_format: Annotated[str | None, Option(metavar="FORMAT")]
    """A pattern such as "%d.%m.%y", or "number", "year", "excel", "unix", "unix-ms", "unix-us" or "unix-ns".
    Needed only where the times do not show it."""
    day_first: Annotated[bool | None, Option(opposite=("--month-first", "Read 01/02/2024 as January 2."))]
    """Read 01/02/2024 as 1 February. Needed only where the times do not show it."""
    allow_gaps: Annotated[bool, Option(False)]
    """Accept a few times that lie far from all the others."""


def _checked_epoch(name: str, value: object) -> object:
    from dnrm.data.epochs import epoch_setting

    return epoch_setting(value)


class _Epoch(TypedDict, total=False):
    epoch: Annotated[Epoch, Option("auto", metavar="WIDTH|DATE,DATE", check=_checked_epoch, joined=True)]
    """An "hour", "day", "week", "month", "quarter" or "year", a multiple such as "10y", a width of numeric times, or a
    list of the times at which epochs begin."""


class _Table(TypedDict, total=False):
    time: Annotated[str | Literal[False] | None, Option(metavar="COLUMN")]
    """The column of dates or numbers, by default the one plain candidate, or "none" for a single epoch."""
    id: Annotated[str | None, Option(metavar="COLUMN")]
    """The column that names each document, or says what each row is about. By default rows are numbered from 0. In a
    mixture an id, such as a country, may repeat."""
    metadata: Annotated[Names, Option((), metavar="COLUMN")]
    """Columns to keep beside the documents or rows, to compare groups."""
    input_format: Annotated[str | None, Option(metavar="|".join(FORMATS))]
    """The format, in place of what is detected. With "text" each file is a document, and with "lines" each line. RIS,
    BibTeX and their like are "references", and an export of Nexis, Factiva or ProQuest is "news"."""
    encoding: Annotated[str | None, Option(metavar="NAME")]
    """The text encoding, such as "cp1251", in place of what is detected."""
    separator: Annotated[str | None, Option(metavar="CHARACTER")]
    """What parts the columns, such as ";" or "tab", in place of what is detected."""
    sheet: Annotated[str | None, Option(metavar="NAME")]
    """The worksheet to read."""


class _Tokenizer(TypedDict, total=False):
    tokenizer: Annotated[Tokenizer | str | None, Option(metavar="FILE.py:NAME")]
    """Your own function from a text to its words. It may be named as "module:function" or "file.py:function". Stop
    words, phrases and frequency limits still apply."""


class _Embeddings(TypedDict, total=False):
    embeddings: Annotated[Embeddings, Option(metavar="MODEL|COLUMN|FILE.npy")]
    """Find topics by the documents' meaning too, from a sentence-transformers model (alone, the default for the
    language), a column of vectors, or a file of them. In Python: a model's name or folder, True, a column's name, an
    array with a row for each document, or a function or object with `encode` that takes a list of texts."""


class _Documents(TypedDict, total=False):
    text: Annotated[Names | None, Option(metavar="COLUMN", parse=str)]  # a question's name may hold a comma
    """The column of text, by default the one plain candidate, or several to join."""
    vocabulary: FileOrList
    """For word counts: the words, one per line. A list serves as well as a file."""
    dates: FileOrList
    """For word counts: a time per document or per slice, or a -seq.dat file. A list serves as well as a file."""


class _Kept(_Dates, _Embeddings, total=False):
    max_share: Annotated[float, Option(1.0, within="(0, 1]", metavar="SHARE")]
    """Leave out the words in more than this share of the documents."""
    max_words: Annotated[int | None, Option(within="[1, inf)")]
    """Keep only this many of the most widespread words."""
    keep_text: Annotated[bool, Option(True)]
    """Keep each document's first 300 characters, for reports; without them a store still has each document's id, time,
    metadata, fingerprint and counts of vocabulary words. With False it also lacks the order of words and all rare
    words."""


class TokenOptions(_Kept, total=False):
    """The keywords of `Corpus.from_tokens`, whose defaults take the tokens as they are."""

    epoch: Annotated[Epoch, Option(1)]
    """As in `read_corpus`."""
    stop_words: Annotated[WordList, Option(())]
    """A list or a file of words to leave out."""
    min_documents: Annotated[int | None, Option(1, within="[1, inf)")]
    """Leave out the words in fewer documents."""


class CountOptions(_Epoch, _Kept, total=False):
    """The keywords of `Corpus.from_counts`."""

    language: Annotated[Names | None, Option("en", metavar="CODE", joined=True)]
    """The language of the text, such as "de", several as in de,es, or "none". It chooses the stop words and, for "zh"
    and "ja", a segmenter. With a list, each document is read in its own, which the metadata keep as "language"."""
    stop_words: WordList | None
    """Words to leave out in place of the language's, or "none". Give a list or a file."""
    extra_stop_words: WordList | None
    """Words to leave out besides those. Give a list or a file."""
    min_length: Annotated[int, Option(2, within="[1, inf)")]
    """Leave out shorter words."""
    keep_numbers: Annotated[bool, Option(False)]
    """Keep words that start with a digit."""
    min_documents: Annotated[int | None, Option(within="[1, inf)")]
    """Leave out the words in fewer documents, by default from 1 to 5 with the size of the corpus."""


class TextOptions(CountOptions, _Tokenizer, total=False):
    """The keywords of `Corpus.from_texts`."""

    keep_handles: Annotated[bool, Option(False)]
    """Keep the names of accounts, such as @nytimes."""
    lemmas: Annotated[bool, Option(False)]
    """Count the forms of a word as one, so that "taxes" is "tax"."""
    phrases: Annotated[bool, Option(False)]
    """Count pairs such as "social security" as one word."""
    paragraphs: Annotated[bool, Option(False)]
    """Make each paragraph a document, with an id such as "7#2"."""
    passages: Annotated[int | None, Option(within="[10, inf)", metavar="WORDS")]
    """Cut each text into even documents of about so many words. Their ids are those of paragraphs. With `paragraphs`,
    only a paragraph that is too long is cut."""
    duplicates: Annotated[Literal["once", "keep"], Option("once")]
    """Whether copies, and passages that many documents repeat, count once or are kept as they are. A copy shares runs
    of ten words or more with an earlier document. It keeps its row in the results, with that document's shares."""


class CorpusOptions(_Documents, _Table, TextOptions, total=False):
    """The keywords of `read_corpus`."""


class _Missing(TypedDict, total=False):
    missing: Annotated[Literal["drop", "keep"], Option("drop")]
    """Whether to drop the rows that lack a value, or to keep them and fit what they have."""


class _Rows(TypedDict, total=False):
    columns: Annotated[Names | None, Option(metavar="COLUMN")]
    """The columns to fit, by default all but the time, the id, the metadata and any that only label the rows."""
    decimal: Annotated[str | None, Option(metavar="CHARACTER")]
    """The decimal mark, "." or ",", in place of what is detected."""


class ValueOptions(_Dates, _Missing, total=False):
    """The keywords of `Observations`."""

    kinds: Annotated[Mapping[str, Kind] | None, Option(metavar="COLUMN=KIND")]
    """A column's kind, in place of what is detected: "real", "count", "category", or "binary" for yes and no."""
    censored: Annotated[Mapping[str, Sequence[str]] | None, Option(metavar="COLUMN=LOW:HIGH")]
    """For each real column that is partly known only to lie between bounds, the columns of its lower and its upper
    bound. A blank bound is no bound, and equal ones are an exact value."""


class ObservationOptions(_Rows, _Table, _Epoch, ValueOptions, total=False):
    """The keywords of `read_observations`."""


class NewDocumentOptions(_Documents, _Table, _Dates, _Tokenizer, _Embeddings, total=False):
    """For documents that are given to a fitted run, as in `transform` and `score`."""


class NewRowOptions(_Rows, _Table, _Dates, _Missing, total=False):
    """For rows that are given to a fitted mixture, as in `clusters` and `score`."""


class NewDataOptions(NewDocumentOptions, NewRowOptions, total=False):
    """For new data of either kind, as in `update`."""


# How words and epochs are treated is settled by the first fit. The other options describe the files.
SETTLED = frozenset({*declared(CorpusOptions), *declared(ObservationOptions)} - {*declared(NewDataOptions)})
