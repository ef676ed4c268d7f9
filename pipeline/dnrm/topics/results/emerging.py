"""The stories in a generation's new documents."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from dnrm.posterior.evidence import Items
from dnrm.store.manifest import Generation
from dnrm.topics.results.stories import HISTORY, Story, new_stories
from dnrm.topics.stored import StoredCorpus

_MOST_TOKENS = 1 << 23  # of earlier batches: more would say little more about what is usual
_LEAST_BATCHES = 4


class Found(NamedTuple):
    story: Story  # with rows of the corpus
    words: list[str]


def emerging(corpus: StoredCorpus, items: Items, generations: tuple[Generation, ...], since: int | None) -> list[Found]:
    """What the generations after `since` brought, each as it would have said itself. A first fit has its last epoch."""
    batch, newest = _batches(items, generations), len(generations) - 1
    wanted = range(newest if since is None else since + 1, newest + 1)
    lasts = [generations[0].epochs["count"] - 1 + each for each in wanted] if newest else [batch.max()]
    found: list[Found] = []
    for last in reversed(lasts[-HISTORY:]):
        told = {word for each in found for word in each.words}
        found += [each for each in _ending_at(last, corpus, items, batch) if each.words[0] not in told]
    return found


def _batches(items: Items, generations: tuple[Generation, ...]) -> np.ndarray:
    """The first fit's epochs, and then the updates. A document that arrives epochs late is no news, and gets −1."""
    batch, ends = items.epoch.astype(np.int64), np.cumsum([each.added for each in generations])
    for before, start, stop in zip(generations, ends, ends[1:], strict=False):
        is_late = items.epoch[start:stop] < before.epochs["count"] - 2
        batch[start:stop] = np.where(is_late, -1, generations[0].epochs["count"] + before.number)
    return batch


def _ending_at(last: int, corpus: StoredCorpus, items: Items, batch: np.ndarray) -> list[Found]:
    rows = np.flatnonzero((batch >= 0) & (batch <= last))
    rows = rows[np.lexsort((items.time[rows], batch[rows]))]
    rows = rows[~pd.DataFrame({"batch": batch[rows], "content": items.content[rows]}).duplicated().to_numpy()]
    if not len(rows) or batch[rows[-1]] != last:
        return []
    starts = np.flatnonzero(np.diff(batch[rows], prepend=-1))[-HISTORY:]
    tokens_from = np.cumsum(items.length[rows][::-1])[::-1]
    starts = starts[-max(int((tokens_from[starts] <= _MOST_TOKENS).sum()), _LEAST_BATCHES) :]
    rows, edges = rows[starts[0] :], np.append(starts, len(rows)) - starts[0]
    holds, words = _holdings(corpus, rows)
    return [
        Found(story._replace(rows=rows[story.rows], first=rows[story.first]), words[story.words].tolist())
        for story in new_stories(holds, edges)
    ]


def _holdings(corpus: StoredCorpus, rows: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """Which of these documents hold which words, counting those that were not in the vocabulary at the time."""
    early = corpus.early_uses(int(rows.min()))
    place = pd.Index(rows).get_indexer(pd.Index(early["document"]))
    used = pd.Index(early["word"][place >= 0], dtype=object)
    words = pd.Index(corpus.vocabulary, dtype=object).append(used).unique()
    tokens = corpus.tokens_of(rows)
    document = np.append(np.repeat(np.arange(len(rows)), corpus.lengths[rows]), place[place >= 0])
    cells = document.astype(np.int32), np.append(tokens, words.get_indexer(used)).astype(np.int32)
    holds = sparse.csr_array((np.ones(len(document), np.int32), cells), (len(rows), len(words)))
    holds.data[:] = 1
    return holds, words.to_numpy()
