"""Joining topics into one tree, whose levels are themes."""

from dataclasses import replace

import numpy as np

from dnrm.core.checks import whole_number
from dnrm.core.notes import counted
from dnrm.errors import InputError
from dnrm.output.options import THEMES
from dnrm.posterior.matching import root_shares
from dnrm.store.manifest import Edits
from dnrm.topics.results.posterior import TopicPosterior
from dnrm.topics.results.prediction import landmark_topics

_NAMED_PARTS = 3
_SIZE_POWER = 0.5
_WAYS = 1, 1, 4  # the weights of words, documents and landmarks


def themes(posterior: TopicPosterior, n: int | None) -> TopicPosterior:
    """The same draws with the topics merged into `n` themes. The store knows nothing of them."""
    joined = posterior.with_edits(as_themes(posterior, min(THEMES, len(posterior.ids)) if n is None else n))
    joined.divided, joined.joining = posterior.divided or posterior, joined.edits
    return joined


def as_themes(posterior: TopicPosterior, n: int) -> Edits:
    """The posterior's edits, with the merges that leave `n` topics. A theme has the id of its largest topic."""
    if whole_number("The number of themes", n, 1) > len(posterior.ids):
        raise InputError(f"This run has only {counted(len(posterior.ids), 'topic')}, too few for {n:,} themes.")
    edits, ids, sizes = posterior.edits, posterior.ids, posterior.overview()["share"].to_numpy()
    theme, named = _cut(posterior, n), posterior.user_changes()["named"]
    names, merged = dict(edits.names), dict(edits.merged)
    known = dict(zip(ids.tolist(), posterior.names(), strict=True))
    for each in np.flatnonzero(np.bincount(theme) > 1):
        parts = ids[theme == each][np.argsort(-sizes[theme == each], kind="stable")].tolist()
        merged |= dict.fromkeys([*parts, *(part for part, whole in edits.merged.items() if whole in parts)], parts[0])
        names = {own: name for own, name in names.items() if own not in parts}
        if not set(parts).isdisjoint(named):
            names[parts[0]] = _with_users_names(parts, known, named)
    return replace(edits, names=names, merged=merged)


def _with_users_names(parts: list[int], names: dict[int, str], named: list[int]) -> str:
    """The largest of the others stands for them all."""
    shown = [part for part in parts if part in named] + [part for part in parts if part not in named][:1]
    return " + ".join([names[part] for part in shown[:_NAMED_PARTS]] + ["…"] * (len(shown) > _NAMED_PARTS))


def _cut(posterior: TopicPosterior, n: int) -> np.ndarray:
    """Each topic's theme, numbered by one of its topics, once the cheapest pairs have been joined until `n` are left.

    As in Ward's method, small ones are cheap to join. But Ward's own distance shrinks as unlike topics are averaged,
    which sweeps them all into one theme. An angle does not.
    """
    found, parts = posterior.unedited, posterior.editing.T
    is_filler = posterior.is_filler.copy()
    # Filler does not count towards what a theme is about, or it would draw other themes to it.
    weights = parts * found.overview()["share"].to_numpy() * (found.is_filler == is_filler[:, np.newaxis])
    products, sizes = weights @ _likeness(found) @ weights.T, weights.sum(axis=1) + 1e-12
    theme = np.arange(len(parts))
    while len(left := np.unique(theme)) > n:
        kept, added = left[
            list(_next_pair(_cosines(products[:, left[:, np.newaxis], left]), sizes[left], is_filler[left]))
        ]
        theme[theme == added] = kept
        if is_filler[kept] == is_filler[added]:
            products[:, kept] += products[:, added]
            products[..., kept] += products[..., added]
            sizes[kept] += sizes[added]
    return theme


def _next_pair(cosines: np.ndarray, sizes: np.ndarray, is_filler: np.ndarray) -> tuple[np.intp, ...]:
    """Filler is pooled first. Only when no two subjects are alike in any way is it added to one of them."""
    apart = ~np.eye(len(sizes), dtype=bool)
    pairs = np.outer(is_filler, is_filler) & apart
    if not pairs.any():
        pairs = np.outer(~is_filler, ~is_filler) & apart
        if is_filler.any() and not (cosines[:, pairs] > 0).any():
            pairs = np.outer(~is_filler, is_filler)
    costs = (1 - np.average(cosines, 0, _WAYS[: len(cosines)])) / np.add.outer(sizes**-_SIZE_POWER, sizes**-_SIZE_POWER)
    return np.unravel_index(np.where(pairs, costs, np.inf).argmin(), pairs.shape)


def _likeness(found: TopicPosterior) -> np.ndarray:
    """(way, topic, topic): their cosines by words, documents and any landmarks. 0 is no more alike than any two."""
    roots, pairs = root_shares(found.word_counts), found.co_occurrence
    centring = np.eye(len(found.ids)) - ~found.is_filler / np.sum(~found.is_filler)
    # Documents are compared within periods, or themes would be eras.
    products = [centring @ (roots @ roots.T).toarray() @ centring.T, pairs.documents - pairs.periods]
    if near := landmark_topics(found):
        vectors = near.chances @ near.landmarks.centres
        products.append(vectors @ vectors.T)
    return _cosines(np.array(products))


def _cosines(products: np.ndarray) -> np.ndarray:
    lengths = np.sqrt(np.maximum(products.diagonal(axis1=1, axis2=2), 1e-30))
    return np.clip(products / lengths[:, np.newaxis] / lengths[..., np.newaxis], -1.0, 1.0)
