"""Giving each document its vector, and keeping those of new documents like the earlier ones.

While a corpus is read, what a document's vector will come from travels with its row, in the column `PENDING`. So it
stays aligned whatever is split or left out. Texts are encoded last of all, when every quicker check has passed.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dnrm.core.notes import counted, note, some
from dnrm.data.encoders import encode, is_model, traits_of
from dnrm.data.options import Embeddings
from dnrm.data.reading import Embedding, Reading
from dnrm.data.request import load_embeddings
from dnrm.data.texts import prose
from dnrm.data.vectors import OPTION, PENDING, Vectors, stacked, vector_cells
from dnrm.data.words import without_addresses
from dnrm.errors import InputError

_PROBE_TOLERANCE = 0.05  # of its length; half precision moves a vector far less, and another model far more
_REFIT = "Vectors of different models cannot be compared, so use the earlier one, or fit again."


def with_given_vectors(rows: pd.DataFrame, opens_row: NDArray[np.bool_], reading: Reading, given: Any) -> pd.DataFrame:
    """Add an array's vectors to the rows as they were read, where `opens_row` marks the first part of each text."""
    kind, n_texts = reading.embedding and reading.embedding.kind, int(opens_row.sum())
    cells = vector_cells(given, OPTION) if kind == "array" else None
    if cells is not None and len(cells) not in (n_texts, len(rows)):
        parts = f", which were split into {len(rows):,}" if len(rows) > n_texts else ""
        raise InputError(
            f"{OPTION} has {counted(len(cells), 'row')}, but the input has {counted(n_texts, 'document')}{parts}. "
            "Give a row for each, in the same order, even for those that lack a text or a time."
        )
    if n_texts < len(rows) and (kind == "column" or (cells is not None and len(cells) == n_texts)):
        note("The parts of a text all get that text's vector. A model or a function would give each its own.")
    if cells is None:
        return rows
    return rows.assign(**{PENDING: cells.to_numpy()[np.cumsum(opens_row) - 1] if len(cells) == n_texts else cells})


def embedded(
    documents: pd.DataFrame, has_words: NDArray[np.bool_], source: Embedding, given: Any, earlier: Embedding | None
) -> tuple[Vectors, Embedding]:
    """The documents' vectors, and their source with what was learned of it. `given` is a user's own encoder."""
    dimension = earlier.dimension if earlier else None
    if PENDING not in documents:
        lack = f"no column {source.name!r}" if source.kind == "column" else "tokens or counts, and no text to encode"
        raise InputError(f"The input has {lack}. Give {OPTION} an array with a row for each document.")
    if source.kind == "column" and any(isinstance(cell, str) for cell in documents[PENDING]):  # texts, for a model
        raise InputError(f"Only the later tables of the input have the column {source.name!r} for {OPTION}.")
    if source.kind in ("array", "column"):
        vectors = stacked(documents[PENDING], OPTION, dimension)
    else:
        vectors, source = _encoded(documents[PENDING].tolist(), source, given, earlier)
    is_faulty = ~np.isfinite(vectors).all(axis=1)
    if len(faulty := documents["id"][is_faulty & has_words]):
        raise InputError(
            f"{OPTION} gives missing, NaN or infinite values for {counted(len(faulty), 'document')} "
            f"(id {some(faulty)}). Give each a whole vector, or leave those documents out."
        )
    vectors[is_faulty] = 0
    source = replace(source, dimension=vectors.shape[1])
    if earlier:
        check_alike(source, earlier)
    return vectors, source


def _encoded(texts: list[Any], source: Embedding, encoder: Any, earlier: Embedding | None) -> tuple[Vectors, Embedding]:
    if encoder is None:
        encoder = str(source.name)
        if encoder.startswith((".", "~/")) or Path(encoder).is_dir():  # an update may start in another folder
            encoder = str(Path(encoder).expanduser().resolve())
            source = replace(source, name=encoder)
    if earlier:
        _check_name(source, earlier)  # before another model is downloaded
    if is_model(encoder):
        texts = [" ".join(without_addresses(prose(text)).split()) for text in texts]
    filled = np.flatnonzero(list(map(bool, texts)))
    if not len(filled):
        return stacked(pd.Series([None] * len(texts)), OPTION, earlier.dimension if earlier else None), source
    traits = traits_of(encoder) if is_model(encoder) or (earlier and earlier.probe) else None
    if traits:
        source = replace(source, dimension=traits.dimension, probe=traits.probe)
    if traits and earlier:
        check_alike(source, earlier)
    found = encode(encoder, [texts[at] for at in filled], traits)
    vectors = np.zeros((len(texts), found.shape[1]), np.float32)
    vectors[filled] = found
    return vectors, source


def embedding_like(earlier: Reading, embeddings: Embeddings) -> tuple[Embedding | None, Any]:
    """Where the vectors of new documents come from, as `load_embeddings` gives it."""
    source, given = load_embeddings(embeddings, earlier.all_languages)
    if earlier.embedding is None and source:
        raise InputError(f"The earlier documents had no vectors, so new ones cannot have {OPTION}. Fit again with it.")
    if earlier.embedding and source and earlier.embedding.kind == "column" and source.name == earlier.embedding.name:
        return earlier.embedding, None  # or a table that lacks it would send us looking for a model of that name
    if earlier.embedding is None or source:
        return source, given
    if earlier.embedding.name is None or earlier.embedding.kind == "function":
        raise missing_vectors(earlier.embedding)
    return earlier.embedding, None


def missing_vectors(earlier: Embedding) -> InputError:
    return InputError(
        f"The earlier documents had vectors from {earlier}, and the new ones have none. Read them with {OPTION} too."
    )


def check_alike(new: Embedding, earlier: Embedding) -> None:
    """Refuse vectors that are known to be of another model."""
    _check_name(new, earlier)
    if new.dimension != earlier.dimension:
        raise InputError(
            f"The new vectors from {OPTION} have dimension {new.dimension}, and the earlier ones had "
            f"{earlier.dimension}. {_REFIT}"
        )
    if new.probe and earlier.probe:
        if np.linalg.norm(np.subtract(new.probe, earlier.probe)) > _PROBE_TOLERANCE * np.linalg.norm(earlier.probe):
            raise InputError(f"The vectors of {new} are not those that {earlier} gave before. {_REFIT}")
    elif {new.kind, earlier.kind} <= {"model", "function"} and new.name != earlier.name:
        note(f"The new vectors come from {new}, and the earlier ones from {earlier}. They must be of the same model.")


def _check_name(new: Embedding, earlier: Embedding) -> None:
    """A folder may hold any model, and a name may lack its publisher."""
    names = [each.name for each in (new, earlier) if each.kind == "model" and each.name and not each.folder]
    if len({name.rpartition("/")[2].lower() for name in names}) > 1:
        raise InputError(f"The earlier documents were encoded by {earlier}, not by {new}. {_REFIT}")
