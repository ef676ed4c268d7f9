"""Stories: groups of words that have suddenly become frequent, and that occur in the same documents.

This looks only at which documents hold which words, so it does not wait for the sampler to make a topic.
Documents come in batches, each of which is an update or an epoch. Here a document is a whole source text, with its
passages and copies. Evidence is in nats.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from dnrm.posterior.examples import (
    Items,
    examples,
    first_and_best,
    onset,
    plain_time,
    rise_evidence,
    sampled_share,
    share_fields,
)
from dnrm.posterior.stored import Posterior
from dnrm.store.manifest import Generation
from dnrm.topics.stored import StoredCorpus

_MOST_TOKENS = 1 << 23  # of earlier batches: more would say little more about what is usual
_LEAST_BATCHES = 4

_SPANS = (1, 2)  # how many batches are taken together: a story too small for one may show in two
_REFERENCE = 26  # the batches before, which say what is usual
_CALIBRATION = 8  # the batches whose own stories say how eventful the stream is
_HISTORY = 2 + _CALIBRATION + max(_SPANS) + _REFERENCE  # no earlier batch matters
_LATELY = 2  # a main word that first appeared within so many batches before dates the story
_LEAST_DOCUMENTS = 3
_LEAST_VOICES = 1.5  # effective ones, where the witnesses are speakers or outlets
_LEAST_SHARE = 0.01  # of the documents
_LEAST_RISE = 4.0  # themes come and go by smaller factors without being news
_LEAST_EVIDENCE = 4.0  # for a word to be considered
_MARGIN = 5.0  # beyond what the most surprising of all the words would reach by chance
_TOGETHER = 1 / 3  # the part of a word's documents that must hold a story's leading word
_ALWAYS_TOGETHER = 0.8  # no more is asked, however much is together by chance
_SAME_STORY = 0.2  # the part of the smaller group's documents that two groups must share
_LEAST_LEAD = 2.5  # the evidence for a word whose documents are searched for further words in common
_IN_COMMON = 0.25  # the part of those documents that must hold such a word
_USUAL_THEME = 0.25  # without any news, a theme with this part of the text may have two words to itself
_TYPICAL = 0.7  # of the median document's weight of a story's words
_MAIN_WORD = 0.8  # the part of a story's documents that hold it
_DECISIVE = (8.0, 12), (4.0, 40)  # a word that rose so much, to so many documents, is in few by coincidence
_MOST_WORDS = 1000
_TOP_WORDS = 10


class Burst(NamedTuple):
    evidence: float
    words: np.ndarray  # columns, the most surprising first
    rows: np.ndarray  # its documents from its start on, the most telling first
    first: int  # the row of its first document
    share: float
    share_before: float
    members: np.ndarray  # the rows that look like it, at any time
    before: range  # the rows of which those are the shares
    now: range

    def shifted(self, by: int) -> "Burst":
        before, now = (range(each.start + by, each.stop + by) for each in (self.before, self.now))
        return self._replace(
            rows=self.rows + by, first=self.first + by, members=self.members + by, before=before, now=now
        )


def emerging(posterior: Posterior, corpus: StoredCorpus, since: int | None) -> list[dict[str, Any]]:
    """The stories that the generations after `since` brought, as each would have said itself, the latest first.

    A first fit has those of its last epoch.
    """
    generations = posterior.store.manifest.generations[: posterior.generation.number + 1]
    batch, newest = _batches(posterior.items, generations, corpus.part_edges[1:]), len(generations) - 1
    wanted = range(newest if since is None else since + 1, newest + 1)
    lasts = [generations[0].epochs["count"] - 1 + each for each in wanted] if newest else [batch.max()]
    found: list[dict[str, Any]] = []
    for last in reversed(lasts[-_HISTORY:]):
        told = {word for story in found for word in story["top_words"]}
        found += [story for story in _ending_at(last, posterior, corpus, batch) if story["top_words"][0] not in told]
    return found


def _batches(items: Items, generations: tuple[Generation, ...], ends: np.ndarray) -> np.ndarray:
    """The first fit's epochs, and then the updates. A document that arrives epochs late is no news, and gets −1."""
    batch = items.epoch.astype(np.int64)
    for before, start, stop in zip(generations, ends, ends[1:], strict=False):
        is_late = items.epoch[start:stop] < before.epochs["count"] - 2
        batch[start:stop] = np.where(is_late, -1, generations[0].epochs["count"] + before.number)
    return batch


def _ending_at(last: int, posterior: Posterior, corpus: StoredCorpus, batch: np.ndarray) -> Iterator[dict[str, Any]]:
    items, sources = posterior.items, posterior.sources
    rows = np.flatnonzero((batch >= 0) & (batch <= last))
    rows = rows[np.lexsort((items.time[rows], batch[rows]))]
    is_repeat = pd.DataFrame({"batch": batch[rows], "content": items.content[rows]}).duplicated().to_numpy()
    # A source speaks in the batch that first has it.
    rows = rows[~is_repeat & (pd.Series(batch[rows]).groupby(sources[rows]).transform("first") == batch[rows])]
    if not len(rows) or batch[rows[-1]] != last:
        return
    starts = np.flatnonzero(np.diff(batch[rows], prepend=-1))[-_HISTORY:]
    tokens_from = np.cumsum(items.length[rows][::-1])[::-1]
    starts = starts[-max(int((tokens_from[starts] <= _MOST_TOKENS).sum()), _LEAST_BATCHES) :]
    rows, starts = rows[starts[0] :], starts - starts[0]
    (passages, words), text = _holdings(corpus, rows), pd.factorize(sources[rows])[0]
    holds = sparse.csr_array((np.ones(len(rows), np.int32), (text, np.arange(len(rows))))) @ passages
    holds.data[:] = 1
    edges, labels = np.append(text[starts], holds.shape[0]), posterior.epochs.labels
    for story in new_stories(holds, edges):
        score = passages[:, story.words].sum(axis=1)
        best = rows[pd.Series(score).groupby(text).idxmax().to_numpy()]  # the passage that stands for each text
        own, shown = best[story.rows], first_and_best(items, sources, best[story.first], best[story.rows])
        weight = np.zeros(len(batch))
        weight[own] = 1 / np.maximum(items.length[own], 1)
        if (support := posterior.voices.behind(weight, own)).sources < _LEAST_VOICES:
            continue
        entry = {"change": "emerging", "name": ", ".join(words[story.words[:3]]), "topic": _home(posterior, own)}
        entry |= {"top_words": words[story.words[:_TOP_WORDS]].tolist(), "documents": len(own)}
        for suffix, share, span in ("_before", story.share_before, story.before), ("", story.share, story.now):
            epochs = items.epoch[best[span.start : span.stop]]
            period = [plain_time(label) for label in labels[[epochs.min(), epochs.max()]]]
            entry |= share_fields(suffix, sampled_share(share, len(span)), period)
        yield entry | {
            "since": plain_time(items.time[shown[0]]),
            "sources": round(float(support.sources), 1),
            "dominated": support.dominated,
            "repeated": False,
            "examples": examples(items, shown, posterior.excerpts(shown)),
        }


def _home(posterior: Posterior, rows: np.ndarray) -> int | None:
    """The topic that holds most of these documents, filler aside. None if it is hidden."""
    found = posterior.unedited
    held = found.item_shares(rows, found.ids.tolist()).sum(axis=0) * (~found.is_filler | found.is_filler.all())
    topic, own = posterior.ids[(held @ posterior.editing).argmax()].item(), found.ids[held.argmax()].item()
    return None if posterior.edits.merged.get(own, own) in posterior.edits.hidden else topic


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


def new_stories(holds: sparse.csr_array, edges: np.ndarray) -> list[Burst]:
    """The stories of the last batch that the batch before did not show, the best supported first.

    `holds` (document, word) is 1 where a document has a word. Batch i is the rows `edges[i]:edges[i + 1]`.
    """
    found = [_stories(holds, edges[: max(len(edges) - back, 0)]) for back in range(_CALIBRATION + 3)]
    fresh = [_untold(stories, before) for stories, before in pairwise(found)]
    told = [story for story in found[1] if story.evidence > _bar(fresh[2:])]
    news = (_trimmed(story, holds, edges) for story in _untold(found[0], told) if story.evidence > _bar(fresh[1:-1]))
    return [story for story in news if story is not None]


def _trimmed(story: Burst, holds: sparse.csr_array, edges: np.ndarray) -> Burst | None:
    """Without the documents and words that only coincide with it. None if what is left has not doubled."""
    span, held = range(story.before.stop, story.now.stop), holds[story.members]
    is_new = story.members >= span.start
    counts = (holds[each.start : each.stop].sum(axis=0) for each in (story.before, span))
    is_core = _core(held, is_new, story.words, *counts)
    members, is_told = story.members[is_core], is_new & is_core
    uses, all_uses = (held[own][:, story.words].sum(axis=0) for own in (is_told, is_new))
    words = story.words[uses >= np.maximum(2, _TOGETHER * np.minimum(all_uses, is_told.sum()))]
    rows = story.rows[np.isin(story.rows, members)]
    if not len(rows) or not len(words):
        return None
    is_unheard = holds[story.before.start : story.first][:, words].sum(axis=0) == 0
    if story.first not in rows and holds[[story.first]][:, words] @ is_unheard:  # it has the first use of a word
        rows = np.append(rows, story.first)

    def share(part: range) -> float:
        return np.count_nonzero((part.start <= members) & (members < part.stop)) / len(part)

    # One that began long ago is compared with its own past. One that began in the batch before is seen in both.
    is_old = rows.min() < edges[max(len(edges) - 2 - _LATELY, 0)]
    before = range(rows.min(), span.start) if is_old else story.before
    now = story.now if share(story.now) > _LEAST_RISE * share(before) else span
    if share(now) <= _LEAST_RISE / 2 * share(before):
        return None
    return Burst(story.evidence, words, rows, rows.min(), share(now), share(before), members, before, now)


def _core(
    holds: sparse.csr_array, is_new: np.ndarray, words: np.ndarray, before: np.ndarray, now: np.ndarray
) -> np.ndarray:
    """Which of these documents tell one story, given how many documents had each word `before` and have it `now`.

    Texts on different things may have a word in common. So the story grows from the commonest pair of risen words
    that has one of its `words`, by the documents that have two of its ties, or its first word if that is decisive.
    If that leaves too few, its first word is all that there is to go by.
    """
    exposure = now.sum() / before.sum()
    has_risen, is_decisive = now >= _LEAST_RISE / 2 * exposure * before, np.zeros(len(now), bool)
    lead = words[0]
    is_decisive[lead] = any(now[lead] >= max(rise * exposure * before[lead], least) for rise, least in _DECISIVE)
    pairs = (holds[is_new][:, words].T @ holds[is_new]).tocoo()
    one, other = words[pairs.coords[0]], pairs.coords[1]
    seed = (pairs.data * np.where(one == other, is_decisive[one], has_risen[other])).argmax()
    is_tie, grown = np.zeros(len(now), bool), np.isin(np.arange(len(now)), [one[seed], other[seed]])
    while (grown != is_tie).any():
        is_tie, is_core = grown, holds @ (grown * (1 + is_decisive)) >= 2
        grown = is_tie | (has_risen & (holds[is_core & is_new].sum(axis=0) >= np.maximum(2, _TOGETHER * now)))
    return is_core if (is_core & is_new).sum() >= _LEAST_DOCUMENTS else holds[:, words[:1]].sum(axis=1) > 0


def _bar(batches: list[list[Burst]]) -> float:
    """In a stream that is always bursting, news must be stronger than what it brings once a batch."""
    evidence = sorted((story.evidence for stories in batches for story in stories), reverse=True)
    return evidence[len(batches)] if len(evidence) > len(batches) else 0.0


def _untold(stories: list[Burst], told: list[Burst]) -> list[Burst]:
    return [story for story in stories if not any(_goes_on(story, old) for old in told)]


def _goes_on(story: Burst, old: Burst) -> bool:
    """It is news again if it has grown as much as a new one must, or has outgrown a story that it has left behind."""
    odds, old_odds = story.share * (1 - old.share), old.share * (1 - story.share)
    has_broken_away = old.words[0] not in story.words and odds > _LEAST_RISE / 2 * old_odds
    return story.words[0] in old.words and odds <= _LEAST_RISE * old_odds and not has_broken_away


def _stories(holds: sparse.csr_array, edges: np.ndarray) -> list[Burst]:
    """Groups of words that share documents are sides of one story, which the best supported one stands for."""
    groups: list[Burst] = []
    for span in (span for span in _SPANS if span < len(edges) - 1):
        start = edges[max(len(edges) - 1 - span - _REFERENCE, 0)]
        lately = edges[max(len(edges) - 1 - span - _LATELY, 1)]
        for group in _bursts(holds[start : edges[-1]], lately - start, edges[-1 - span] - start, edges[-2] - start):
            groups.append(group.shifted(start))
    found: list[Burst] = []
    for group in sorted(groups, key=lambda group: -group.evidence):
        for at, story in enumerate(found):
            if _overlap(group, story, edges[-1]):
                further = group.words[~np.isin(group.words, story.words)]
                found[at] = story._replace(words=np.append(story.words, further))
                break
        else:
            found.append(group)
    return found


def _overlap(one: Burst, other: Burst, n_documents: int) -> bool:
    """Whether they share many documents, and twice as many as by chance, which a large story shares with any."""
    smaller, larger = sorted((one.rows, other.rows), key=len)
    start = max(one.first, other.first)
    by_chance = np.count_nonzero(larger >= start) / (n_documents - start)
    return bool(np.isin(smaller, larger).mean() >= np.clip(2 * by_chance, _SAME_STORY, _ALWAYS_TOGETHER))


def _bursts(holds: sparse.csr_array, lately: int, first_new: int, first_of_last: int) -> Iterator[Burst]:
    n_new, edge = holds.shape[0] - first_new, holds.indptr[first_new]
    if edge in (0, holds.nnz):
        return
    before, now = (np.bincount(part, minlength=holds.shape[1]) for part in np.split(holds.indices, [edge]))
    exposure = (holds.nnz - edge) / edge  # longer documents hold more words
    columns, new = holds.tocsc(), holds[first_new:].tocsc()
    by_chance = np.log(1 + np.count_nonzero(now >= _LEAST_DOCUMENTS))
    for group in _word_groups(new, before, now, exposure, by_chance):
        # A leading word that is no news by itself may be all that unrelated texts have in common.
        is_news = now[group[0]] >= _LEAST_RISE * exposure * before[group[0]]
        for own in [group] if is_news else _strands(new, group):
            held, weights = columns[:, own], np.log((now[own] + 0.5) / (before[own] + 0.5) / exposure).clip(0.1)
            score = held @ weights
            is_member, evidence = _members(score, first_new, max(exposure, n_new / first_new))
            is_large = is_member[first_new:].sum() >= max(_LEAST_DOCUMENTS, _LEAST_SHARE * n_new)
            if is_large and evidence >= by_chance + _MARGIN / 2 and is_member[first_of_last:].any():
                first, is_first_use = _beginning(held, weights, is_member, first_new, lately)
                is_member |= is_first_use
                rows = first + np.flatnonzero(is_member[first:])
                shares = float(is_member[first_of_last:].mean()), float(is_member[:first_new].mean())
                members, spans = np.flatnonzero(is_member), (range(first_new), range(first_of_last, len(score)))
                yield Burst(
                    evidence, own, rows[np.argsort(-score[rows], kind="stable")], first, *shares, members, *spans
                )


def _word_groups(
    new: sparse.csc_array, before: np.ndarray, now: np.ndarray, exposure: float, by_chance: float
) -> Iterator[np.ndarray]:
    """Words that have risen together in the `new` documents, with the most surprising first."""
    candidates = np.flatnonzero((now >= _LEAST_DOCUMENTS) & (now >= _LEAST_RISE / 2 * exposure * before))
    surprise = rise_evidence(now[candidates], before[candidates], exposure)
    order = np.argsort(-surprise, kind="stable")[: min(np.count_nonzero(surprise >= _LEAST_LEAD), _MOST_WORDS)]
    words, surprise = candidates[order], surprise[order]
    # The most surprising of all the words that could have risen would reach the first term by chance.
    needed = np.log(1 + np.count_nonzero(now + before >= _LEAST_DOCUMENTS)) + _MARGIN
    shared = _shared_words(new, words, before + now)
    for lead, *others in _cooccurring(new[:, words]):
        others = [each for each in others if surprise[each] >= _LEAST_EVIDENCE]
        further, beyond = (each[slice(*shared.indptr[lead : lead + 2])] for each in (shared.indices, shared.data))
        # Words of one story repeat each other's evidence, so each further one counts only beyond chance.
        if surprise[lead] + np.maximum(surprise[others] - by_chance, 0.0).sum() >= needed:
            yield words[[lead, *others]]
        elif surprise[lead] + beyond.sum() >= needed:  # too few documents for a sure rise, but much in common
            own = np.append(words[lead], further)
            yield own[np.argsort(-rise_evidence(now[own], before[own], exposure), kind="stable")]


def _strands(new: sparse.csc_array, words: np.ndarray) -> list[np.ndarray]:
    """The first word with each set of the others that documents link without it."""
    others = new[:, words[1:]]
    count, strand = csgraph.connected_components(others.T @ others >= 2, directed=False)
    return [np.append(words[0], words[1:][strand == number]) for number in range(count)]


def _beginning(
    held: sparse.csc_array, weights: np.ndarray, is_member: np.ndarray, first_new: int, lately: int
) -> tuple[int, np.ndarray]:
    """The row of a story's first document, and which rows have a main word of it that was unknown until lately.

    A document may hold one of the words by accident, so only one that is like the new members can date the story.
    """
    members = first_new + np.flatnonzero(is_member[first_new:])
    frequency = held[members].sum(axis=0) / len(members)
    likeness = held @ (weights * frequency)
    is_typical = is_member & (likeness >= _TYPICAL * np.median(likeness[members]))
    is_first_use = held @ ((held[:lately].sum(axis=0) == 0) & (frequency >= _MAIN_WORD)) > 0
    return int(np.flatnonzero(is_first_use).min(initial=onset(is_typical))), is_first_use


def _shared_words(new: sparse.csc_array, words: np.ndarray, counts: np.ndarray) -> sparse.csr_array:
    """The evidence (lead, word), beyond chance, that a lead's documents have a word too often for a usual theme."""
    together = (new[:, words].T @ new).tocoo()
    (lead, word), total = together.coords, counts.sum()
    exposure = (together.sum(axis=1) / total / _USUAL_THEME)[lead]
    evidence = rise_evidence(together.data, counts[word] - together.data, exposure)
    evidence -= np.log(np.bincount(lead))[lead]
    is_common = together.data >= np.maximum(_IN_COMMON * new[:, words].sum(axis=0), 2)[lead]
    keep = is_common & (word != words[lead]) & (evidence > 0)
    return sparse.csr_array((evidence[keep], (lead[keep], word[keep])), together.shape)


def _cooccurring(holds: sparse.csc_array) -> Iterator[np.ndarray]:
    """Each column that no earlier one has taken, followed by those that occur with it more than by chance."""
    together = (holds.T @ holds).toarray()
    sizes, is_free = together.diagonal(), np.ones(len(together), bool)
    for lead in range(len(together)):
        if is_free[lead]:
            part = np.clip(2 * sizes[lead] / holds.shape[0], _TOGETHER, _ALWAYS_TOGETHER)
            joins = is_free & (together[lead] >= np.maximum(part * sizes, 2))
            is_free &= ~joins
            yield np.flatnonzero(joins)


def _members(score: np.ndarray, first_new: int, exposure: float) -> tuple[np.ndarray, float]:
    """The documents above the score that best tells new ones from old, and the evidence that they have risen."""
    old, new = (np.sort(part[part > 0]) for part in np.split(score, [first_new]))
    cuts = np.unique(new)
    now, before = len(new) - new.searchsorted(cuts), len(old) - old.searchsorted(cuts)
    evidence = rise_evidence(now, before, exposure) * (now >= _LEAST_RISE * exposure * before)
    return score >= cuts[evidence.argmax()], float(evidence.max())
