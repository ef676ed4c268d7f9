"""Which epochs an update samples again, and for how long.

It fits the latest epochs alone. The last of those get new draws, and the ones before them, its context, tell it what
the topics are. So neither its time nor what it stores grows with the length of the history.
"""

from dataclasses import replace

import numpy as np

from dnrm.data.corpus import Corpus
from dnrm.errors import InputError
from dnrm.store.manifest import Generation, Plan
from dnrm.store.store import Store
from dnrm.topics.results.posterior import TopicPosterior
from dnrm.topics.stored import StoredCorpus
from dnrm.topics.writing import Arrivals

RECENT_EPOCHS = 1
_WARMUP = 10
_GROWTH = 1.5
_PEERS = 1.5  # an update takes over the layers of those before it that added less than this many times as much
_READ_PART, _READ_TOKENS = 0.3, (150_000, 1_000_000)  # of all tokens, and within these limits
_KNOWN_PART = 1 / 3  # of those must be stored ones, since only they tell the chains what the topics are


def update_plan(first: Plan) -> Plan:
    """With as many draws, so that the older epochs keep all of theirs."""
    return replace(first, warmup=max(first.warmup // 16, _WARMUP), thin=max(first.thin // 4, 1))


def scheduled(store: Store, new: Generation, data: Corpus, recent: int | None, refresh: bool) -> Generation:
    """The next generation, with the epochs that it is to sample."""
    generations, stored = store.manifest.generations, StoredCorpus(store, store.generation)
    stays = ~np.isin(stored.stored_rows, data.withdrawal.rows if isinstance(data, Arrivals) else [])
    known = np.bincount(stored.document_epochs, stored.lengths * stays, new.n_epochs)
    tokens = known + np.bincount(data.epoch, np.diff(data.offsets), new.n_epochs)
    if not tokens.any():
        raise InputError("These corrections would leave no document with any word. Check text= (--text).")
    first = min(new.first_epoch, store.generation.n_epochs - (RECENT_EPOCHS if recent is None else recent))
    is_whole = refresh or (recent is None and _has_grown(generations, new))
    if recent is None:
        first = min(first, _first_of_peers(generations, new))
    is_open = new.may_add and store.manifest.model["topics"] == "auto"
    first = 0 if is_whole else int(np.clip(first, 0, np.flatnonzero(tokens)[-1]))
    first_read = min(_first_of_context(tokens, known), first)
    new = replace(new, is_whole=is_whole, may_divide=is_whole and is_open)
    return replace(new, first_epoch=first, first_stored=first, first_read=first_read)


def _has_grown(generations: tuple[Generation, ...], new: Generation) -> bool:
    """Whether the corpus has grown by half since the first fit, or since that last was so."""
    due, seen = 0.0, 0
    for generation in generations:
        seen += generation.added
        due = _GROWTH * seen if seen >= due else due
    return seen + new.added >= due


def _first_of_peers(generations: tuple[Generation, ...], new: Generation) -> int:
    """The first epoch of the updates that it takes over. Like the digits of a counter, layers thus stay few."""
    stack: list[tuple[int, int]] = []  # what each layer added, and its first epoch
    for generation in *generations[1:], replace(new, first_epoch=new.n_epochs):
        added, first = generation.added, generation.first_epoch
        while stack and stack[-1][0] < _PEERS * added:
            peer = stack.pop()
            added, first = added + peer[0], min(first, peer[1])
        stack = [*stack, (added, first)] if generation.first_epoch else []
    return stack[-1][1]


def _first_of_context(tokens: np.ndarray, known: np.ndarray) -> int:
    """Given each epoch's `tokens`, and those of them that are `known` from earlier generations."""
    left, known_left = (each[::-1].cumsum()[::-1] for each in (tokens, known))
    wanted = np.clip(_READ_PART * left[0], *_READ_TOKENS)
    has_enough = known_left >= min(_KNOWN_PART * wanted, known_left[0])
    return int(min(np.abs(left - wanted).argmin(), np.flatnonzero(has_enough)[-1]))


def reaching_back(store: Store) -> Generation | None:
    """The finished update, to be made again from an earlier epoch, if a newborn topic was there by then."""
    generation = store.generation
    if not generation.first_stored > generation.first_read:
        return None
    now, before = (TopicPosterior(store, each).unedited for each in (generation, store.manifest.generations[-2]))
    leads, position = now.draws.read("topic", "lead"), now.components.row_position
    born = np.flatnonzero(~np.isin(now.ids, before.ids))
    lead = max((int(np.median(leads[position == each])) for each in born), default=0)
    first = generation.first_stored - lead
    return replace(generation.unsampled(), first_epoch=first, first_stored=first) if lead else None
