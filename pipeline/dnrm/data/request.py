"""From the keywords of a call to the settings that a corpus is made under."""

import os
import pkgutil
import re
import runpy
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dnrm.core.notes import note
from dnrm.data.languages import check_lemmas, language_codes
from dnrm.data.options import Embeddings, Tokenizer
from dnrm.data.reading import Embedding, Reading, column_names, time_settings
from dnrm.data.stop_words import choose_stop_words
from dnrm.data.vectors import read_npy
from dnrm.errors import InputError

ENGLISH_MODEL = "sentence-transformers/all-MiniLM-L6-v2"
MULTILINGUAL_MODEL = "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"


class Request(NamedTuple):
    """What the user asked for. `own_stop_words` are those that they listed themselves."""

    reading: Reading
    tokenizer: Tokenizer | None
    own_stop_words: tuple[str, ...]
    embeddings: Any  # their own array or encoder

    def for_tokens(self, reading: Reading) -> Reading:
        """The settings for input that turned out to be tokens or counts, to which only explicit filters apply."""
        if reading.phrases or reading.splits_texts or reading.lemmas or self.tokenizer:
            raise InputError(
                "lemmas, passages, phrases, paragraphs and tokenizer need text, but the input holds tokens or counts."
            )
        for name in "min_length", "keep_numbers", "keep_handles":
            if getattr(reading, name) != getattr(Reading, name):
                note(f"Tokens and counts are taken as they are, so {name}= applies only to text that is added later.")
        minimum = reading.min_documents or 1
        return replace(reading, pretokenized=True, stop_words=self.own_stop_words, acronyms=(), min_documents=minimum)


def request(arguments: Mapping[str, Any]) -> Request:
    """The settings that these checked options ask for. The other settings keep their defaults."""
    settings = {setting.name: arguments[setting.name] for setting in fields(Reading) if setting.name in arguments}
    settings |= {name: column_names(settings.get(name)) for name in ("text", "metadata")}
    settings |= time_settings(settings.get("time"))
    if settings.get("id") is not None:
        settings["id"] = str(settings["id"])
    tokenizer, settings["tokenizer"] = load_tokenizer(settings.get("tokenizer"))
    codes = language_codes(settings.get("language"))
    if settings.get("lemmas"):
        check_lemmas(codes)
    chosen = choose_stop_words(codes or (None,), settings.get("stop_words"), arguments.get("extra_stop_words"))
    if len(codes) > 1:
        settings |= {"language": None, "languages": chosen.by_language, "stop_words": chosen.own}
    else:
        ((language, words),) = chosen.by_language.items()
        settings |= {"language": language, "stop_words": tuple(words)}
    settings["embedding"], given = load_embeddings(arguments["embeddings"], codes)
    return Request(Reading(**settings, acronyms=chosen.acronyms), tokenizer, chosen.own, given)


def load_tokenizer(tokenizer: Tokenizer | str | None) -> tuple[Tokenizer | None, str | None]:
    """The function that the user gave, or named as ``module:function`` or ``file.py:function``, and its name."""
    if tokenizer is None:
        return None, None
    function = tokenizer if callable(tokenizer) else _function_named(str(tokenizer), "tokenizer")
    return function, _name_of(function)


def load_embeddings(embeddings: Embeddings, languages: tuple[str, ...]) -> tuple[Embedding | None, Any]:
    """Read the ``embeddings`` option: what it is, and the user's own array or encoder if it is one.

    Any other text is taken for a model's name, until a table turns out to have such a column.
    """
    if (given := plain_embeddings(embeddings)) is None:
        return None, None
    if given is True:
        return Embedding("model", ENGLISH_MODEL if languages == ("en",) else MULTILINGUAL_MODEL), None
    if isinstance(given, str):
        if given.lower().endswith(".npy"):
            return Embedding("array"), read_npy(given)
        if not re.search(r"\.py:\w+$", given):
            name = given if isinstance(embeddings, str) else str(Path(given).expanduser().absolute())
            return Embedding("model", name), None
        given = _function_named(given, "embeddings")
    if hasattr(given, "max_seq_length"):
        return Embedding("model"), given
    if callable(getattr(given, "encode", given)) and not isinstance(given, bytes):
        return Embedding("function", _name_of(given)), given
    return Embedding("array"), given


def plain_embeddings(embeddings: Embeddings) -> Any:
    """The option with a path as text, None for every way to say no, and True for every way to say yes."""
    given = os.fspath(embeddings) if isinstance(embeddings, os.PathLike) else embeddings
    if isinstance(given, str):
        return {"true": True, "false": None, "none": None, "": None}.get(given.strip().lower(), given)
    return (bool(given) or None) if isinstance(given, bool | np.bool_) else given


def _function_named(name: str, option: str) -> Callable[..., Any]:
    place, _, own = name.rpartition(":")
    try:
        function = runpy.run_path(place)[own] if place.endswith(".py") else pkgutil.resolve_name(name)
    except (ImportError, OSError, KeyError, AttributeError, ValueError, TypeError) as error:
        raise InputError(f"Cannot load {option}={name!r} (--{option}): {error!r}.") from error
    if not callable(function):
        raise InputError(f"{option}={name!r} (--{option}) must be a function, named as in 'words.py:split'.")
    return function


def _name_of(function: object) -> str:
    return getattr(function, "__qualname__", type(function).__qualname__)
