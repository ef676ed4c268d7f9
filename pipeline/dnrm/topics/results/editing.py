"""Renaming, merging and hiding topics. Each function checks a request, and gives the edits that follow from it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from dnrm.core.notes import note
from dnrm.errors import InputError
from dnrm.posterior.indexing import Ids, select
from dnrm.posterior.tree import sampled_groups
from dnrm.store.access import writing
from dnrm.store.manifest import Edits
from dnrm.store.store import Store
from dnrm.store.view import publish
from dnrm.topics.results.posterior import TopicPosterior

_LONGEST_NAME = 200


def edit(posterior: TopicPosterior, *changes: Callable[[TopicPosterior], Edits]) -> TopicPosterior:
    """Make all of these changes or none. They start from what the store holds now, which others may have edited."""
    if posterior.chain is not None:
        raise InputError("One chain's own topics cannot be edited. Edit the run that it came from.")
    opened = posterior.store

    def changed(edits: Edits) -> TopicPosterior:
        edited = posterior.with_edits(edits)
        for change in changes:
            edited = edited.with_edits(change(edited))
        return edited

    if posterior.divided:  # themes are not in the store, so neither are their edits
        themes = changed(posterior.edits)
        themes.divided, themes.joining = posterior.divided, posterior.joining
        return themes
    with writing(opened, check=lambda: changed(opened.as_it_is_now().manifest.edits)):
        store = opened.as_it_is_now()
        posterior = changed(store.manifest.edits)
        _commit(store, posterior.edits)
    opened.manifest = replace(opened.manifest, edits=posterior.edits)
    return posterior


def saved(posterior: TopicPosterior) -> TopicPosterior:
    """Make themes, and their edits, the store's own."""
    if (divided := posterior.divided) is None:
        return posterior

    def unless_edited(now: TopicPosterior) -> Edits:
        if now.edits != divided.edits:
            raise InputError("The topics were edited after these themes were made. Open the run, and make them again.")
        return posterior.edits

    return edit(divided, unless_edited)


def _commit(store: Store, edits: Edits) -> None:
    """Commit the edits together with the groups for xarray, which are of the store's newest draws."""
    if store.location is None:
        return store.write_manifest(replace(store.manifest, edits=edits))
    if edits != store.manifest.edits:
        # Of the groups, only the generation's data still hold. The first manifest that `publish` writes has the edits.
        store.manifest = replace(store.manifest, edits=edits, published=store.manifest.published[:1])
    newest = TopicPosterior(store, store.manifest.current)
    try:
        publish(store, partial(sampled_groups, newest), newest.constant_data, store.generation.finished)
    except OSError as error:
        if store.read_manifest().edits != edits:
            raise
        note(f"The edits are saved, but the groups for xarray are not ({error}). `dnrm resume` writes them.")


def renamed(posterior: TopicPosterior, names: Mapping[int, str]) -> Edits:
    if not isinstance(names, Mapping):
        raise InputError(f"names must give a name for each id, such as {{3: 'Iraq'}}, not {names!r:.80}.")
    given = dict(zip(_shown(posterior, list(names)), map(_checked_name, names.values()), strict=True))
    return replace(posterior.edits, names={**posterior.edits.names, **given})


def merged(posterior: TopicPosterior, topics: Ids, name: str | None) -> Edits:
    edits, parts = posterior.edits, _shown(posterior, topics)
    if len(parts) < 2:
        raise InputError(f"Merging needs at least two different topics, not {topics!r}.")
    into = {part: whole for part, whole in edits.merged.items() if whole not in parts}
    into |= dict.fromkeys([*parts, *(edits.merged.keys() - into)], parts[0])
    known = dict(zip(posterior.ids.tolist(), posterior.names(), strict=True))
    whole = " + ".join(known[part] for part in parts) if name is None else _checked_name(name)
    names = {own: text for own, text in edits.names.items() if own not in parts}
    return Edits(names | {parts[0]: whole}, into, edits.hidden)


def hidden(posterior: TopicPosterior, topics: Ids) -> Edits:
    chosen = _shown(posterior, topics, posterior.edits.hidden)
    if set(chosen) >= set(posterior.ids.tolist()):
        raise InputError("That would hide every topic. Leave at least one.")
    return replace(posterior.edits, hidden=posterior.edits.hidden.union(chosen))


def _shown(posterior: TopicPosterior, topics: Ids, also: frozenset[int] = frozenset()) -> list[int]:
    """These ids, each once. An error says what became of one that an edit has taken away."""
    edits = posterior.edits
    if topics is None:
        raise InputError("Name at least one topic.")
    every = np.array(sorted({*posterior.ids.tolist(), *edits.merged, *edits.hidden}))
    chosen: list[int] = every[select("topic", every, topics)].tolist()
    for topic in set(chosen) - set(posterior.ids.tolist()) - also:
        fate = "is hidden" if topic in edits.hidden else f"was merged into topic {edits.merged[topic]}"
        raise InputError(f"Topic {topic} {fate}. reset_edits() (dnrm edit --reset) brings it back.")
    return chosen


def _checked_name(name: object) -> str:
    if not isinstance(name, str) or not 0 < len(name.strip()) <= _LONGEST_NAME or len(name.strip().splitlines()) > 1:
        raise InputError(f"A topic's name must be one line of 1 to {_LONGEST_NAME} characters, not {name!r:.80}.")
    if any("\ud800" <= letter <= "\udfff" or letter == "\0" for letter in name):
        raise InputError(f"The name {name!a} is not valid text.")
    return name.strip()
