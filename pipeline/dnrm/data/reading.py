"""How data were read. A store remembers these records, so that new data are treated alike."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import PurePath
from typing import Any, Literal, Self, TypeAlias

from pandas.api.types import is_list_like

from dnrm.data.epochs import EpochSetting, epoch_setting
from dnrm.data.formats.registry import FORMATS
from dnrm.errors import InputError
from nrm_kernels.mixture.likelihoods.kinds import KINDS

NUMERIC_TIME_FORMATS = ("number", "year", "excel", "unix", "unix-ms", "unix-us", "unix-ns")

KeepText: TypeAlias = bool | Literal["whole"]  # whole texts are read for a report, and never stored


@dataclass(frozen=True, kw_only=True)
class TableReading:
    """The settings that documents and observations share. See `read_corpus` for their meaning."""

    time: str | None = None
    epoch: EpochSetting = "auto"
    date_format: str | None = None
    day_first: bool | None = None
    allow_gaps: bool = False
    input_format: str | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    dated: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "epoch", epoch_setting(self.epoch))
        if self.input_format not in (None, *FORMATS):
            known = ", ".join(FORMATS)
            raise InputError(f"input_format={self.input_format!r} (--input-format) must be one of {known}.")
        if self.date_format not in (None, *NUMERIC_TIME_FORMATS) and "%" not in str(self.date_format):
            raise InputError(
                f"date_format={self.date_format!r} (--date-format) must be a pattern such as '%d.%m.%Y', "
                f"or one of {', '.join(NUMERIC_TIME_FORMATS)}."
            )

    def to_dict(self) -> dict[str, Any]:
        """Describe the settings in plain JSON values."""
        return {name: list(value) if isinstance(value, tuple) else value for name, value in asdict(self).items()}

    @classmethod
    def from_dict(cls, settings: dict[str, Any]) -> Self:
        """Undo `to_dict`."""
        if unknown := settings.keys() - {setting.name for setting in fields(cls)}:
            raise InputError(f"Unknown reading settings {sorted(unknown)}. A newer dnrm may know them.")
        known: dict[str, Any] = {key: tuple(val) if isinstance(val, list) else val for key, val in settings.items()}
        return cls(**known)


@dataclass(frozen=True, kw_only=True)
class ObservationReading(TableReading):
    """How numeric observations were read. See `read_observations`."""

    columns: tuple[str, ...] = ()
    decimal: str | None = None
    id: str | None = None
    metadata: tuple[str, ...] = ()
    missing: str = "drop"
    kinds: dict[str, str] = field(default_factory=dict)  # a column that is not named here is real
    levels: dict[str, list[str]] = field(default_factory=dict)  # of each category, as the first fit found them
    censored: dict[str, list[str]] = field(default_factory=dict)  # the columns of each one's lower and upper bounds

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal={self.decimal!r} (--decimal) must be '.' or ','.")

    @property
    def bound_columns(self) -> tuple[str, ...]:
        return tuple(column for pair in self.censored.values() for column in pair)

    @property
    def has_text(self) -> bool:
        """Whether some column must be read as it is written, so that 007 is not 7."""
        has_labels = any(self.has_levels(name) and kind != "binary" for name, kind in self.kinds.items())
        return bool(self.id or self.metadata or has_labels)

    def kind(self, column: str) -> str:
        return self.kinds.get(column, "real")

    def has_levels(self, column: str) -> bool:
        return self.kind(column) in KINDS and KINDS[self.kind(column)].has_levels

    def renamed(self, columns: tuple[str, ...]) -> Self:
        """The same reading of a table whose columns go by other names."""
        names = dict(zip(self.columns, columns, strict=True))
        return replace(
            self,
            columns=columns,
            kinds={names[name]: kind for name, kind in self.kinds.items()},
            levels={names[name]: levels for name, levels in self.levels.items()},
            censored={names[name]: bounds for name, bounds in self.censored.items()},
        )


@dataclass(frozen=True)
class Embedding:
    """Where documents' vectors come from.

    Attributes
    ----------
    name
        That of the model or its folder, of the function, or of the column. A function is never run by this name.
    probe
        The start of the vector that a model gives one fixed sentence.
    """

    kind: Literal["model", "function", "column", "array"]
    name: str | None = None
    dimension: int | None = None
    probe: tuple[float, ...] = field(default=(), repr=False)

    @property
    def folder(self) -> PurePath | None:
        """Where the model lay on the user's machine, if it was not loaded by name."""
        path = PurePath(self.name or "")
        return path if self.kind == "model" and path.is_absolute() else None

    def __str__(self) -> str:
        return f"the {self.kind} {self.name!r}" if self.name else "an array" if self.kind == "array" else "a model"


@dataclass(frozen=True, kw_only=True)
class Reading(TableReading):
    """How a corpus was read: the options of `read_corpus`, with what was detected or learned filled in.

    Attributes
    ----------
    dated
        The documents had times.
    numeric_ids
        Ids that are all whole numbers are held as numbers. False once any was not.
    pretokenized
        The documents came as tokens or counts, not as text.
    stop_words
        The list itself, so that a change in its source cannot change the reading.
    languages
        Where there are several, each one's stop words. Then `language` is None, and `stop_words` are the user's own.
    acronyms
        The words, such as WHO, that are kept in capitals although they spell a stop word.
    minimum_grows
        `min_documents` was not given, so updates raise it with the size of the corpus.
    common_words
        The words that ``max_share`` removed.
    learned_phrases
        The word pairs that count as one word, each joined by a space.
    tokenizer
        A custom tokenizer's name. It is never imported or run on the strength of this record.
    embedding
        None for documents without vectors.
    """

    text: tuple[str, ...] = ()
    id: str | None = None
    numeric_ids: bool = True
    metadata: tuple[str, ...] = ()
    keep_text: KeepText = True
    paragraphs: bool = False
    passages: int | None = None
    duplicates: str = "once"
    pretokenized: bool = False
    language: str | None = None
    languages: dict[str, list[str]] = field(default_factory=dict, repr=False)
    lemmas: bool = False
    tokenizer: str | None = None
    stop_words: tuple[str, ...] = field(default=(), repr=False)
    acronyms: tuple[str, ...] = ()
    min_length: int = 2
    keep_numbers: bool = False
    keep_handles: bool = False
    min_documents: int | None = None
    minimum_grows: bool = field(default=False, repr=False)
    max_share: float = 1.0
    max_words: int | None = None
    common_words: tuple[str, ...] = field(default=(), repr=False)
    phrases: bool = False
    learned_phrases: tuple[str, ...] = field(default=(), repr=False)
    embedding: Embedding | None = None

    @classmethod
    def from_dict(cls, settings: dict[str, Any]) -> Self:
        if own := settings.get("embedding"):
            settings = settings | {"embedding": Embedding(**own | {"probe": tuple(own["probe"])})}
        return super().from_dict(settings)

    @property
    def all_languages(self) -> tuple[str, ...]:
        return (self.language,) if self.language else tuple(self.languages)

    def in_language(self, code: str) -> Self:
        """The settings for the documents in one of several languages."""
        return replace(self, language=code, languages={}, stop_words=tuple(self.languages[code]))

    @property
    def splits_texts(self) -> bool:
        """Whether documents are paragraphs or passages, with ids such as "7#2"."""
        return self.paragraphs or self.passages is not None

    @property
    def encodes_texts(self) -> bool:
        return self.embedding is not None and self.embedding.kind in ("model", "function")


def column_names(names: object) -> tuple[str, ...]:
    """Read an option that names no column, one or several."""
    if names is None:
        return ()
    return (
        tuple(dict.fromkeys(map(str, names))) if isinstance(names, Iterable) and is_list_like(names) else (str(names),)
    )


def time_settings(time: object) -> dict[str, Any]:
    """Read the ``time`` option: a column's name, None to detect it, or False or "none" for no times."""
    if is_list_like(time):
        raise InputError("time= (--time) takes the name of one column, not a list.")
    undated = time is False or (isinstance(time, str) and time.lower() == "none")
    return {"time": None if undated or time is None else str(time), "dated": not undated}
