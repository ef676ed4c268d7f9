"""What may be passed on of a topic model: results that each rest on several documents."""

import re
from dataclasses import replace
from functools import cache, partial

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from dnrm.core.notes import note
from dnrm.data.copies import exact_copies, original_rows
from dnrm.data.languages import LANGUAGE
from dnrm.data.reading import Reading
from dnrm.data.stop_words import usual_stop_words
from dnrm.errors import InputError
from dnrm.posterior.bands import tails
from dnrm.posterior.events import EVENT_DATES, alive_probability, lifetime_table
from dnrm.posterior.indexing import row_blocks
from dnrm.posterior.shares import shares_by_column
from dnrm.posterior.stored import WEIGHT
from dnrm.topics.results.atoms import WordFeatures
from dnrm.topics.results.effects import outcomes
from dnrm.topics.results.posterior import TopicPosterior
from dnrm.topics.results.prediction import FixedTopics
from dnrm.topics.results.words import word_summary
from dnrm.topics.stored import StoredCorpus

LEAST_SOURCES = 5
BOUNDS = ["mean", "lower", "upper"]
_LEAST_TOKENS = 0.5  # of a topic, for a document to count among its sources
_BATCH_TOKENS = 1 << 23


def published_dataset(posterior: TopicPosterior, interval: float, by: str | None, cluster: str | None) -> xr.Dataset:
    """The whole content of a published model. docs/privacy.md describes its variables."""
    tails(interval)  # a bad interval fails before the work
    posterior = posterior.under(cluster, False)
    corpus, fixed, source = posterior.corpus, FixedTopics.of(posterior), _sources(posterior)
    epochs = _widespread(corpus.document_epochs, source, len(corpus.epochs), "epoch")
    words = np.flatnonzero(_is_widely_used(corpus, source))
    found = np.flatnonzero(_topic_sources(posterior.unedited, source) >= LEAST_SOURCES)
    topics = np.flatnonzero(fixed.editing[found].any(axis=0))
    if not len(words) or not len(topics):
        raise InputError(f"No word or no topic is in {LEAST_SOURCES} documents, so there is nothing to publish.")

    first = int(epochs[0])
    grid = corpus.epochs.between(first, int(epochs[-1]))
    by_epoch = [_shares(posterior, interval).isel(epoch=epochs), _lifetimes(posterior, epochs, interval)]
    if by is not None:
        by_epoch.append(_group_shares(posterior, by, source, interval).isel(epoch=epochs))
    parts = [*by_epoch, _topics(posterior, words, epochs)]
    whole = xr.merge([part.isel(topic=topics) for part in parts], join="exact", compat="equals", combine_attrs="drop")
    about = {
        "interval": interval,
        "bands": posterior.share_band(WEIGHT, interval).attrs["bands"],
        "by": by,
        "cluster": cluster,
        "user_changes": posterior.user_changes(),
        "epochs": grid.to_dict(),
        "reading": _impersonal(corpus.reading, corpus.vocabulary[words]).to_dict(),
        "word_survival": fixed.word_survival,
        "generation": posterior.generation.number,
    }
    whole = whole.assign(_components(posterior, fixed, epochs, found, words) | _landmarks(corpus, fixed, found, source))
    whole = whole.assign(
        _events(posterior, epochs, posterior.ids[topics], interval) | _languages(posterior, words, source)
    )
    return whole.assign_coords(epoch_number=("epoch", epochs - first)).assign_attrs(about)


def _sources(posterior: TopicPosterior) -> np.ndarray:
    """Numbers (way, document) for the witnesses, where an empty document has −1. The way that counts fewest decides.

    Exact copies count once here even if the fit kept them, and so does a paragraph that another text had first.
    """
    lengths, hashes = posterior.corpus.lengths, posterior.corpus.column("hash").astype(np.uint64)
    text = posterior.witnesses()
    text_hashes = np.zeros(text.max() + 1, np.uint64)
    np.add.at(text_hashes, text, hashes)
    ways = [_originals(text_hashes, np.bincount(text, lengths))[text]]
    ways += [] if text.max() + 1 == len(text) else [ways[0][_originals(hashes, lengths)]]
    ways += [] if posterior.rule.cluster is None else [posterior.witnesses(posterior.rule.cluster)]
    return np.where(lengths > 0, ways, -1)


def _originals(hashes: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The position of the first with the same content, or its own if it is too short to be surely a copy."""
    return original_rows(hashes, exact_copies(hashes, lengths))


def _count_sources(kind: np.ndarray, source: np.ndarray, n_kinds: int) -> np.ndarray:
    pairs = (np.unique((way.astype(np.int64) * n_kinds + kind)[way >= 0]) for way in source)
    return np.min([np.bincount(each % n_kinds, minlength=n_kinds) for each in pairs], axis=0)


def _widespread(kind: np.ndarray, source: np.ndarray, n_kinds: int, noun: str) -> np.ndarray:
    if not len(kept := np.flatnonzero(_count_sources(kind, source, n_kinds) >= LEAST_SOURCES)):
        raise InputError(
            f"No {noun} has {LEAST_SOURCES} documents, so there is nothing to publish. The paragraphs and the copies "
            "of one text count once. Fit again with a longer epoch= (--epoch)."
        )
    return kept


def _is_widely_used(corpus: StoredCorpus, source: np.ndarray) -> np.ndarray:
    return np.min([_word_sources(corpus, way) for way in source], axis=0) >= LEAST_SOURCES


def _word_sources(corpus: StoredCorpus, source: np.ndarray) -> np.ndarray:
    rows = np.argsort(source, kind="stable")
    batch = (np.bincount(source + 1, corpus.lengths).cumsum() // _BATCH_TOKENS)[source[rows] + 1]
    counts = np.zeros(corpus.n_words, np.int64)
    for own in np.split(rows, np.flatnonzero(np.diff(batch)) + 1):
        of_tokens = np.repeat(source[np.newaxis, own], corpus.lengths[own], axis=1)
        counts += _count_sources(corpus.tokens_of(own), of_tokens, corpus.n_words)
    return counts


def _topic_sources(posterior: TopicPosterior, source: np.ndarray) -> np.ndarray:
    lengths, blocks = posterior.corpus.lengths[:, np.newaxis], row_blocks(posterior.document_shares)
    held = sparse.vstack([sparse.csr_array(shares * lengths[rows] >= _LEAST_TOKENS) for rows, shares in blocks]).tocoo()
    return _count_sources(held.col, source[:, held.row], len(posterior.ids))


def _both_rules(posterior: TopicPosterior) -> dict[bool, TopicPosterior]:
    """By whether it is a census."""
    return {False: posterior, True: posterior.under(None, True)}


def _shares(posterior: TopicPosterior, interval: float) -> xr.Dataset:
    shares = {
        share_name(measure, census): seen.share_band(measure, interval)[BOUNDS].to_dataarray("bound")
        for census, seen in _both_rules(posterior).items()
        for measure in [*posterior.measures, WEIGHT]
    }
    return xr.Dataset(shares).assign(alive=alive_probability(posterior.components, posterior.epochs.labels))


def share_name(measure: str, census: bool) -> str:
    return "census_" * census + {WEIGHT: "share", "group": "group_share"}.get(measure, f"share_of_{measure}")


def _lifetimes(posterior: TopicPosterior, epochs: np.ndarray, interval: float) -> xr.Dataset:
    """As positions among the published `epochs`. −1 stands for no death."""
    nearest = np.abs(np.arange(len(posterior.epochs))[:, np.newaxis] - epochs).argmin(axis=1)
    lives, last = lifetime_table(posterior.components, nearest, interval), len(epochs) - 1
    ends = {
        name: lives[[name, f"{name}_lower", f"{name}_upper"]].to_numpy(int, na_value=last).T
        for name in ("birth", "death")
    }
    variables = {
        "birth": (("bound", "topic"), ends["birth"]),
        "death": (("bound", "topic"), np.where(ends["death"] == last, -1, ends["death"])),
        "presence": ("topic", lives["presence"].to_numpy()),
    }
    return xr.Dataset(variables, {"bound": BOUNDS, "topic": posterior.ids})


def _events(posterior: TopicPosterior, epochs: np.ndarray, ids: np.ndarray, interval: float) -> dict[str, xr.Variable]:
    """The columns of `events` under both rules, with dates as positions among the published `epochs`."""
    tables = [seen.events(interval, epochs).assign(census=census) for census, seen in _both_rules(posterior).items()]
    table, labels = pd.concat(tables), posterior.epochs.labels[epochs]
    table = table.assign(**{name: labels.searchsorted(table[name].to_numpy()) for name in EVENT_DATES})
    return {
        f"event_{name}": xr.Variable("event", column.to_numpy())
        for name, column in table[table["topic"].isin(ids)].items()
    }


def _group_shares(posterior: TopicPosterior, by: str, source: np.ndarray, interval: float) -> xr.Dataset:
    """Subtracting the other groups from an epoch must not give a small one, so the next smallest may go with it."""
    found, rules = cache(partial(outcomes, posterior)), _both_rules(posterior)
    bands = {census: shares_by_column(seen, by, None, interval, found) for census, seen in rules.items()}
    bands = {census: band.rename({band["mean"].dims[0]: "group"}) for census, band in bands.items()}
    shares, corpus = bands[False], posterior.corpus
    group, epoch = pd.factorize(corpus.metadata[by], sort=True)[0], corpus.document_epochs
    n_groups, n_epochs = shares["documents"].shape
    sizes = _count_sources((group + 1) * n_epochs + epoch, source, (n_groups + 1) * n_epochs).reshape(-1, n_epochs)[1:]
    is_shown = sizes >= LEAST_SOURCES
    is_withheld = (group < 0) | ~is_shown[group, epoch]
    rest = _count_sources(epoch[is_withheld], source[:, is_withheld], n_epochs)
    exposed = np.flatnonzero((rest > 0) & (rest < LEAST_SOURCES))
    is_shown[np.where(is_shown, sizes, np.inf).argmin(axis=0)[exposed], exposed] = False
    if not is_shown.any():
        raise InputError(f"No value of {by!r} has {LEAST_SOURCES} documents in any epoch, so none can be published.")
    shown = xr.DataArray(is_shown, dims=("group", "epoch"))
    variables = {
        share_name("group", census): band[BOUNDS].reset_coords(drop=True).to_dataarray("bound").where(shown)
        for census, band in bands.items()
    }
    variables["group_documents"] = shares["documents"].reset_coords(drop=True).where(shown, 0)
    return xr.Dataset(variables).isel(group=is_shown.any(axis=1))


def _topics(posterior: TopicPosterior, words: np.ndarray, epochs: np.ndarray) -> xr.Dataset:
    vocabulary, trust = posterior.corpus.vocabulary, posterior.components.trust()
    withheld = np.delete(vocabulary, words).tolist()
    fresh = WordFeatures(posterior.draws, vocabulary[words]).names(posterior.word_counts[:, words])
    names = [new if _spells_any(old, withheld) else old for old, new in zip(posterior.names(), fresh, strict=True)]
    share, sizes = posterior.overview()["share"].to_numpy(), posterior.epoch_sizes
    if sizes[epochs].sum() < sizes.sum():  # or the difference would be that of the withheld epochs
        by_epoch = posterior.shares_of(posterior.measure).isel(epoch=epochs).mean(("chain", "draw"))
        share = np.average(by_epoch.values, axis=0, weights=sizes[epochs])
    columns = {"name": np.array(names, object), "overall_share": share}
    columns |= {name: trust[name].to_numpy() for name in ("stability", "stable")}
    columns |= {name: posterior.support[name].to_numpy() for name in ("sources", "dominated")}
    columns["filler"] = posterior.is_filler
    probabilities, totals = posterior.word_probabilities()[:, words], posterior.word_totals[words]
    summary = word_summary(probabilities, totals, posterior.ids, vocabulary[words])
    return xr.Dataset(summary).assign({name: ("topic", values) for name, values in columns.items()})


def _languages(posterior: TopicPosterior, words: np.ndarray, source: np.ndarray) -> dict[str, xr.DataArray]:
    """A word is listed in a language only if enough sources use it there. The parts that are left add up to one."""
    corpus, parts = posterior.corpus, {}
    for code, part in posterior.language_parts.items():
        own = np.where(corpus.metadata[LANGUAGE].isin([code]).to_numpy(), source, -1)
        if (kept := (part * _is_widely_used(corpus, own))[words]).any():
            parts[code] = kept
    if not parts:
        return {}
    table = xr.DataArray(list(parts.values()), {LANGUAGE: np.array(list(parts), object)}, (LANGUAGE, "word"))
    return {"word_language": table / table.sum(LANGUAGE).clip(1e-300)}


def _spells_any(name: str, words: list[str]) -> bool:
    name = name.casefold()
    near = (word for word in map(str.casefold, words) if word in name)
    return any(re.search(rf"(?<!\w){re.escape(word)}(?!\w)", name) for word in near)


def _components(
    posterior: TopicPosterior, fixed: FixedTopics, epochs: np.ndarray, found: np.ndarray, words: np.ndarray
) -> dict[str, xr.Variable]:
    """What `transform` needs. A component is a topic before any edits."""
    editing, means = fixed.editing[found], posterior.unedited.topic_words
    probabilities = means.lazy()[epochs][:, found][:, :, words].astype(np.float32).rechunk((1, -1, -1))
    topic = np.where(editing.any(axis=1), posterior.ids[editing.argmax(axis=1)], -1)
    return {
        "component_topic": xr.Variable("component", topic),
        "component_prior": xr.Variable(("epoch", "component"), fixed.priors[epochs][:, found]),
        "component_future_prior": xr.Variable("component", fixed.future_prior[found]),
        "component_word": xr.Variable(("epoch", "component", "word"), da.nan_to_num(probabilities)),
        "word_background": xr.Variable("word", means.background[words]),
        "word_tokens": xr.Variable("word", fixed.word_totals[words]),
    }


def _landmarks(
    corpus: StoredCorpus, fixed: FixedTopics, found: np.ndarray, source: np.ndarray
) -> dict[str, xr.Variable]:
    """Those that are the centre of enough sources. No document is part of two, so no difference gives one away."""
    if (near := fixed.landmarks()) is None:
        return {}
    member, (origin, centres, tokens, reach) = corpus.landmark_members, near.landmarks
    kept = np.flatnonzero(_count_sources(member[member >= 0], source[:, member >= 0], len(centres)) >= LEAST_SOURCES)
    # The origin is the mean of the documents that the first of them came from, of which there must be enough too.
    if len(kept) < len(centres) / 2 or kept[0] >= corpus.attributes[corpus.landmark_parts[0]]["n_landmarks"]:
        note(
            f"Too many landmarks rest on under {LEAST_SOURCES} independent texts, so none is published. The published "
            "model's transform goes by words alone."
        )
        return {}
    return {
        "landmark_origin": xr.Variable("dimension", origin),
        "landmark_centre": xr.Variable(("landmark", "dimension"), centres[kept], {"tokens": tokens, "reach": reach}),
        "component_landmark": xr.Variable(("component", "landmark"), near.chances[found][:, kept].astype(np.float32)),
    }


def _impersonal(reading: Reading, vocabulary: np.ndarray) -> Reading:
    """A user's own stop words are often the very names that must not be seen."""
    usual, known = usual_stop_words(reading.language), set(vocabulary)
    embedding = reading.embedding
    if embedding and embedding.folder:
        embedding = replace(embedding, name=None)
    return replace(
        reading,
        embedding=embedding,
        metadata=(),
        sheet=None,
        common_words=(),
        stop_words=tuple(word for word in reading.stop_words if word in usual),
        languages={code: sorted(usual_stop_words(code) & {*own}) for code, own in reading.languages.items()},
        learned_phrases=tuple(phrase for phrase in reading.learned_phrases if phrase in known),
    )
