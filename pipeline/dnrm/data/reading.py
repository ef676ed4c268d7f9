"""How data were read. A store remembers these records, so that new data are treated alike."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any, Self

from dnrm.data.epochs import parse_step
from dnrm.errors import InputError


@dataclass(frozen=True, kw_only=True)
class TableReading:
    """The settings that documents and observations share. See `read_corpus` for their meaning."""

    time: str | None = None
    epoch: str | float = "auto"
    date_format: str | None = None
    day_first: bool | None = None
    allow_gaps: bool = False
    input_format: str | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    dated: bool = True

    def __post_init__(self) -> None:
        step = parse_step(self.epoch)
        if step and step[0] == "number":  # NumPy's numbers are not JSON
            object.__setattr__(self, "epoch", step[1])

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


@dataclass(frozen=True, kw_only=True)
class Reading(TableReading):
    """How a corpus was read: the options of `read_corpus`, with what was detected or learned filled in.

    Attributes
    ----------
    pretokenized
        The documents came as tokens or counts, not as text.
    stop_words
        The list itself, so that a change in its source cannot change the reading.
    common_words
        The words that ``max_share`` removed.
    learned_phrases
        The word pairs that count as one word, each joined by a space.
    tokenizer
        A custom tokenizer's name. It is never imported or run on the strength of this record.
    """

    text: tuple[str, ...] = ()
    id: str | None = None
    metadata: tuple[str, ...] = ()
    keep_text: bool = True
    paragraphs: bool = False
    pretokenized: bool = False
    language: str | None = None
    tokenizer: str | None = None
    stop_words: tuple[str, ...] = field(default=(), repr=False)
    min_length: int = 2
    keep_numbers: bool = False
    min_documents: int | None = None
    max_share: float = 1.0
    max_words: int | None = None
    common_words: tuple[str, ...] = field(default=(), repr=False)
    phrases: bool = False
    learned_phrases: tuple[str, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("min_length", "min_documents", "max_words"):
            value = getattr(self, name)
            if value is None:
                continue
            if not hasattr(value, "__index__") or value < 1:
                raise InputError(f"{name}={value!r} (--{name.replace('_', '-')}) must be a whole number, 1 or more.")
            object.__setattr__(self, name, int(value))
        if not isinstance(self.max_share, int | float) or not 0 < self.max_share <= 1:
            raise InputError(f"max_share={self.max_share!r} (--max-share) must be above 0 and at most 1.")
