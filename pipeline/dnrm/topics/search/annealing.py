"""The search for a chain's start: annealed static topics, with rounds of merges, deletions and splits.

The words' smoothing and the documents' concentration start high and fall. So the broadest themes form first, and chains
that share no start still find much the same ones. It runs on a sample of the documents, as one task.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dnrm.engine.streams import Streams
from dnrm.topics.search import merges, splits
from dnrm.topics.search.profile import Goal, Profile, describe, similarities
from dnrm.topics.search.static import StaticTopics, Texts
from dnrm.topics.state import Keywords, Partition, TopicSettings
from nrm_kernels.topics.blocks import token_words
from nrm_kernels.topics.records import MAX_BLOCK_DOCUMENTS, Counts
from nrm_kernels.topics.search import UNIT, document_evidence

HELD_TOKENS = 5_000_000  # of a larger corpus, a search sees a sample
ANNEALED_TOKENS = 600_000, 1_200_000  # half of those it sees, within these limits. The rest join at the end
ANNEALED_PER_TOPIC = 6000
STAGES, _LEAST_STAGE_SWEEPS = 20, 8

# The parts of a search after which these end or begin.
_COOLING, _EVEN, _FIRST_ROUND, _SMALL_TOPICS = 0.9, 0.5, 0.2, 0.6
_HOT = 0.6  # the words' first smoothing, as a part of a topic's tokens. Much hotter, and topics starve
# The last smoothing grows with a large corpus, or a small topic would gather the many rare words of all the others.
_COLD, _COLD_TOKENS = 800.0, 2_500_000
_SMALL = 0.25  # of the topics' mean size
_CONCENTRATIONS = 8.0, 3.0  # the documents' first and last
_LONG = 30  # tokens. Shorter documents get a lower concentration, down to one, or it would outweigh their words
_EPOCH_TABLES = 30.0  # that an epoch's shares borrow from the whole corpus
_KEYWORD_MASS = 0.3  # of a keyword topic's words lies on its keywords at first
# Topics that have had time to specialise resist merging, so a count approached from above ends far higher than one
# approached from below. The first rounds therefore ask this much more of a topic, and every start comes from below.
_FIRST_STRICTNESS = 8.0
_SETTLING_ROUNDS = 4  # the last ones try no splits
_MOST_ON_TRIAL = 25
_SEED = 0.003  # the part of the tokens that seed a topic
_AVERAGED = 4  # states, two sweeps apart
_RARE = 10  # tokens of a word in a topic
_LINKED = 0.1  # topics share documents if they do so this often, as a part of what chance would give
_ALIKE = 0.2  # the similarity from which topics share a vocabulary
_LEAST_CORPUS, _LEAST_CORPUS_TOKENS = 0.1, 5000  # of an unconnected part, for it to be searched apart


class Search(NamedTuple):
    goal: Goal
    initial_topics: int
    sweeps: int


class FoundTopics(NamedTuple):
    """The keyword topics come first."""

    by_word: np.ndarray  # mean tokens (word, topic)
    counts: Counts
    shares: np.ndarray  # (epoch, topic)
    turnover: float  # about what part of their words topics replace in an epoch
    ids: np.ndarray  # of the first ones, which are not new
    next_id: int


class Sample(NamedTuple):
    texts: Texts
    position: np.ndarray  # of each, among the documents of all blocks

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        texts, positions = zip(*parts, strict=True)
        return cls(Texts(*map(np.concatenate, zip(*texts, strict=True))), np.concatenate(positions))


def sample_texts(streams: Streams, settings: TopicSettings, data: Partition) -> Sample:
    """All the documents of a partition, or of a large corpus a random part."""
    chances, parts = _chances(settings.epoch_tokens, HELD_TOKENS), []
    for number, block in data.blocks.items():
        is_chosen = streams.generator("sample", number).random(len(block.length)) < chances[block.epoch]
        tokens = np.flatnonzero(is_chosen[block.document])
        word = token_words(block)[tokens[np.argsort(block.document[tokens], kind="stable")]]
        texts = Texts(word.astype(np.int32), block.length[is_chosen], block.epoch[is_chosen].astype(np.int32))
        parts.append(Sample(texts, data.first_document[number] + np.flatnonzero(is_chosen)))
    return Sample.joined(parts)


def _chances(epoch_tokens: np.ndarray, wanted: float) -> np.ndarray:
    """Each epoch's of keeping a document. A thin epoch keeps more, so that its own topics are not lost."""
    least = wanted / (4 * np.count_nonzero(epoch_tokens))
    return np.maximum(wanted / epoch_tokens.sum(), least / np.maximum(epoch_tokens, 1))


def find_topics(streams: Streams, settings: TopicSettings, search: Search, *parts: Sample) -> FoundTopics:
    model = _from_nothing(settings, search, Sample.joined(parts).texts, streams.generator("search"))
    if search.goal.wanted is None and not settings.keywords:
        _search_corpora_apart(settings, search, model)
    return averaged(Annealing(search.goal, settings.keywords, model), np.arange(search.goal.protected))


def averaged(cold: "Annealing", ids: np.ndarray, next_id: int = 0) -> FoundTopics:
    model = cold.model
    by_word = np.zeros_like(model.by_word)
    for _ in range(_AVERAGED):
        cold.sweep(2, progress=1.0)
        by_word += model.by_word / _AVERAGED
    return FoundTopics(by_word, model.counts, cold.shares(progress=1.0), _turnover(model), ids, max(next_id, len(ids)))


def _turnover(model: StaticTopics) -> float:
    """From how much nearer in time two documents are, if they share a rare word of a topic and not just the topic.

    If words are replaced at the rate λ and any two documents are g apart, these are about g / (1 + 3λg/4) apart.
    """
    n_documents, (word, _, epoch) = len(model.texts.length), model.texts
    is_rare, shuffled = model.by_word[word, model.topic] <= _RARE, model.rng.permutation(n_documents)
    uses = (word[is_rare].astype(np.int64) * model.n_topics + model.topic[is_rare]) * n_documents
    cell, document = np.divmod(np.sort(uses + shuffled[model.document[is_rare]]), n_documents)
    is_pair = (np.diff(cell) == 0) & (np.diff(document) > 0)
    when, topic = epoch[np.argsort(shuffled)[document]], cell[1:][is_pair] % model.n_topics
    # Chance is among these uses alone, since rare words are commoner in thin epochs.
    paired = np.zeros(model.counts.tokens.shape)
    for ends in when[:-1], when[1:]:
        np.add.at(paired, (ends[is_pair], topic), 1.0)
    before = paired.cumsum(axis=0) / np.maximum(paired.sum(axis=0), 1.0)
    by_chance, gaps = (2 * before * (1 - before)).sum(axis=0)[topic], np.abs(np.diff(when))[is_pair]
    if not by_chance.any():
        return 0.0
    at_most = gaps.sum() + 2 * np.sqrt(((gaps - by_chance) ** 2).sum())  # so that noise is no drift
    return float(max(by_chance.sum() / at_most - 1, 0.0) * 4 / 3 / by_chance.mean())


def _from_nothing(settings: TopicSettings, search: Search, texts: Texts, rng: np.random.Generator) -> StaticTopics:
    def run(model: StaticTopics, _: np.ndarray) -> None:
        model.assign(rng.integers(search.initial_topics, size=len(model.texts.word)), search.initial_topics)
        Annealing(search.goal, settings.keywords, model).run(search.sweeps)

    return searched(settings, search, texts, rng, run)


def searched(
    settings: TopicSettings,
    search: Search,
    texts: Texts,
    rng: np.random.Generator,
    run: Callable[[StaticTopics, np.ndarray], None],
) -> StaticTopics:
    """`run` on as many documents as the topics need, whose rows it is given, and then let the others join."""
    enough = max(np.clip(len(texts.word) / 2, *ANNEALED_TOKENS), ANNEALED_PER_TOPIC * (search.goal.wanted or 0))
    turn = rng.random(len(texts.length)) / _chances(np.bincount(texts.epoch, texts.length), enough)[texts.epoch]
    rows = np.sort(np.argsort(turn)[: np.clip(np.count_nonzero(turn < 1), 1, MAX_BLOCK_DOCUMENTS)])
    model = StaticTopics(texts.take(rows), settings.n_words, settings.n_epochs, rng)
    run(model, rows)
    if len(rows) == len(turn):
        return model
    whole = StaticTopics(texts, settings.n_words, settings.n_epochs, rng)
    topic = np.full(len(texts.word), model.n_topics)
    topic[texts.tokens_of(rows)] = model.topic
    whole.assign(topic, model.n_topics)
    Annealing(search.goal, settings.keywords, whole).sweep(max(search.sweeps // STAGES, 2), progress=1.0)
    return whole


def _search_corpora_apart(settings: TopicSettings, search: Search, model: StaticTopics) -> None:
    """Search again, each alone, those parts of the documents that share no topics or words, as two languages do.

    Together, every further topic would have to pay once more for not using the other part's words.
    """
    texts, n_tokens = model.texts, len(model.topic)
    held = sparse.csr_array((np.ones(n_tokens), (model.document, model.topic)), (len(texts.length), model.n_topics))
    together = (held.T @ held.multiply(1.0 / texts.length[:, np.newaxis])).toarray()
    share_documents = together * n_tokens > _LINKED * np.outer(model.sizes, model.sizes)
    is_linked = share_documents | (similarities(_described(model)) > _ALIKE)
    may_link = model.sizes >= _SMALL * model.sizes.mean()  # a small topic may be no more than stray words of both
    n_corpora, corpus_of = connected_components(is_linked & np.outer(may_link, may_link))
    corpus = (held @ np.eye(n_corpora)[corpus_of]).argmax(axis=1)
    sizes = np.bincount(corpus, texts.length)
    large = np.flatnonzero(sizes >= max(_LEAST_CORPUS * n_tokens, _LEAST_CORPUS_TOKENS))
    if len(large) < 2:
        return
    topic, n_topics = model.topic.copy(), model.n_topics
    for rows in (np.flatnonzero(corpus == each) for each in large):
        own = _from_nothing(settings, search, texts.take(rows), model.rng)
        topic[texts.tokens_of(rows)], n_topics = n_topics + own.topic, n_topics + own.n_topics
    model.assign(topic, n_topics)
    model.keep(model.sizes > 0)


class Annealing:
    """The moves on some static topics. `progress` runs from 0 to 1."""

    def __init__(self, goal: Goal, keywords: Keywords | None, model: StaticTopics) -> None:
        length = len(model.topic) / len(model.texts.length)
        self.goal, self._keywords, self.model = (
            goal._replace(n_tokens=len(model.topic), length=length),
            keywords,
            model,
        )
        self._cold = _COLD * max(goal.n_tokens / _COLD_TOKENS, 1.0)
        background = np.sqrt(np.bincount(model.texts.word, minlength=len(model.by_word))) + 1e-3
        self._background = background / background.sum()

    def run(self, sweeps: int, start: float = 0.0) -> None:
        """Each stage sweeps, merges and deletes, sweeps again, and splits. Those up to `start` are left out."""
        stages = min(STAGES, max(sweeps // _LEAST_STAGE_SWEEPS, 1))
        half = max(sweeps // stages // 2, 1)
        for stage in range(int(start * stages) + 1, stages + 1):
            progress, left = stage / stages, stages - stage
            has_round = progress >= _FIRST_ROUND and stages > 1
            self.sweep(half, progress)
            if has_round:
                self.shrink(self._goal_at(progress, left))
            self.sweep(half, progress)  # a topic that was just merged would split along the same seam
            if has_round:
                self._grow(self._goal_at(progress, left), progress, left)

    def _goal_at(self, progress: float, stages_left: int) -> Goal:
        if self.goal.wanted or stages_left < _SETTLING_ROUNDS:
            return self.goal
        earliness = 1.5 - 4 * (progress - _FIRST_ROUND) / (1 - _FIRST_ROUND)  # over 1 at first, and soon under 0
        return self.goal._replace(strictness=max(_FIRST_STRICTNESS ** min(earliness, 1.0), self.goal.strictness))

    def shrink(self, goal: Goal) -> None:
        if goal.wanted is None:  # splits can double the count, which one round of merges would not undo
            self._merge(goal)
        if goal.wanted is None or self._count(goal) > goal.wanted:
            self._merge(goal)
            self._delete(goal)

    def _grow(self, goal: Goal, progress: float, stages_left: int) -> None:
        """A set count is exceeded on trial in every other round, so that weak topics can give way to better ones."""
        is_settling = stages_left < _SETTLING_ROUNDS
        if goal.wanted and not is_settling and stages_left % 2 == 0:
            goal = goal._replace(wanted=goal.wanted + min(-(-goal.wanted // 2), _MOST_ON_TRIAL))
        if self._count(goal) < goal.wanted if goal.wanted else not is_settling:
            self.split(goal, seeds=progress > _SMALL_TOPICS and not is_settling)

    def sweep(self, sweeps: int, progress: float) -> None:
        model, cooled = self.model, min(progress / _COOLING, 1.0)
        size = len(model.topic) / model.n_topics
        smoothing = self._background * (_HOT * size) ** (1 - cooled) * min(self._cold, _HOT * size / 4) ** cooled
        # Smoothed like the others, a small topic would be mostly background, and fill with everyone's rare words.
        scale = np.clip(model.sizes / (_SMALL * size), 0.01 if progress > _SMALL_TOPICS else 1.0, 1.0)
        own = {int(topic): smoothing * scale[topic] for topic in np.flatnonzero(scale < 1.0)}
        if keywords := self._keywords:
            for topic in range(keywords.n_topics):
                words, own[topic] = keywords.word[keywords.topic == topic], smoothing.copy()
                own[topic][words] += 1.0 + (1 - cooled) * _KEYWORD_MASS * size / len(words)
        model.sweep(sweeps, smoothing, own, self._concentration(cooled) * self.shares(progress))

    def shares(self, progress: float) -> np.ndarray:
        """Even at first, or the larger topics would starve the others before those have a theme."""
        tables = self.model.counts.tables if progress > _EVEN else np.ones_like(self.model.counts.tables)
        tables = tables + _EPOCH_TABLES * (tables.sum(axis=0) + 1) / (tables.sum() + tables.shape[1])
        return tables / tables.sum(axis=1, keepdims=True)

    def _concentration(self, cooled: float) -> float:
        first, last = _CONCENTRATIONS
        return max(min(self.goal.length / _LONG, 1.0) * first ** (1 - cooled) * last**cooled, 1.0)

    def _count(self, goal: Goal) -> int:
        return int(np.count_nonzero(self.model.sizes >= goal.least_size))

    @property
    def _is_protected(self) -> np.ndarray:
        return np.arange(self.model.n_topics) < self.goal.protected

    def _profile(self) -> Profile:
        """Empty topics are dropped first."""
        model = self.model
        model.keep((model.sizes > 0) | self._is_protected)
        return _described(model)

    def _merge(self, goal: Goal) -> None:
        model, profile = self.model, self._profile()
        (block, order), candidates = model.block, merges.propose_merges(self._concentration(1.0), profile)
        evidence = document_evidence(block, model.topic[order], *candidates[1:])
        kept, absorbed = merges.choose_merges(goal, self._is_protected, model.counts, profile, candidates, evidence).T
        heir = np.arange(model.n_topics)
        heir[absorbed] = kept
        model.keep(heir == np.arange(model.n_topics), heir)

    def _delete(self, goal: Goal) -> None:
        profile = self._profile()
        self.model.keep(~merges.choose_deletions(goal, self._is_protected, profile, self.model.by_word))

    def split(self, goal: Goal, seeds: bool, may_leave: np.ndarray | None = None) -> None:
        """A protected topic keeps its larger half, or all but what it has of the documents that `may_leave`."""
        model, profile, keywords = self.model, self._profile(), self._keywords
        word, ids = model.texts.word, np.where(self._is_protected, np.arange(model.n_topics), -1)
        is_table = np.zeros((len(model.texts.length), model.n_topics), bool)
        is_table[model.document, model.topic] = True
        table, entry = _ranks(is_table)[model.document, model.topic], _ranks(model.by_word > 0)[word, model.topic]
        document, topic = np.divmod(np.flatnonzero(is_table), model.n_topics)
        second = (UNIT * splits.first_coins(model.rng, keywords, ids[topic], table, word)).astype(np.int16)
        free: slice | np.ndarray = slice(None)
        if may_leave is not None:
            free, second[~may_leave[document]] = may_leave[model.document], -1
        tables, halves = splits.cluster_tables(
            profile, splits.Tables(table[free], entry[free], topic.astype(np.uint16), second)
        )
        may_split = splits.sheds_no_keywords(keywords, ids, profile, halves) if keywords else None
        chosen, number = splits.choose_splits(goal, profile, halves, may_split), np.arange(model.n_topics)
        number[chosen] = model.n_topics + np.arange(len(chosen))
        leaves = model.rng.integers(UNIT, size=len(topic)) < tables.second
        if may_leave is None:
            is_larger = splits.half_sizes(profile, halves).argmax(axis=1) > 0
            leaves ^= (is_larger & (ids >= (keywords.n_topics if keywords else 0)))[topic]
        divided, n_topics = np.where(leaves, number[topic], topic)[table], model.n_topics + len(chosen)
        if seeds:
            divided[_misfits(model, table)], n_topics = n_topics, n_topics + 1
        model.assign(divided, n_topics)


def _misfits(model: StaticTopics, table: np.ndarray) -> np.ndarray:
    """The tokens of the documents that are worst explained, which seed a further topic.

    A small theme without a topic is scattered over the others, so no split would gather it.
    """
    (word, length, _), topic, document = model.texts, model.topic, model.document
    in_document = np.bincount(table)[table] / length[document]
    logs = np.log(in_document * (model.by_word[word, topic] - 0.5) / model.sizes[topic])
    worst = np.argsort(np.bincount(document, logs - logs.mean()) / np.sqrt(length), kind="stable")
    return np.isin(document, worst[: length[worst].cumsum().searchsorted(_SEED * len(word)) + 1])


def _described(model: StaticTopics) -> Profile:
    profile = describe(model.sparse_by_word().T, model.sizes)
    return profile._replace(sizes=np.maximum(profile.sizes, 1))


def _ranks(is_listed: np.ndarray) -> np.ndarray:
    """Each listed cell's position among them, row by row."""
    return (is_listed.cumsum(dtype=np.int32) - 1).reshape(is_listed.shape)
