"""Passes over a block's tokens that warm-up's split and merge moves are judged by.

Sums come back as integers in units of 1/UNIT, so that they do not depend on how blocks are grouped.
"""

import math
from typing import NamedTuple

import numpy as np

from nrm_kernels.core.jit import helper, kernel
from nrm_kernels.topics.records import Block

UNIT = 1024
_FEW = 6


class Halves(NamedTuple):
    """Soft counts of every topic split in two."""

    words: np.ndarray  # int64 (entry, half), where an entry is a (word, topic) that has tokens
    tables: np.ndarray  # int64 (topic, half)
    gain: np.ndarray  # int64 (topic): leave-one-out log-likelihood of the halves over that of the whole


@kernel
def count_halves(
    token_table: np.ndarray, token_entry: np.ndarray, table_topic: np.ndarray, second: np.ndarray, halves: Halves
) -> None:
    """Add a block to `halves`, given how far each table belongs to the second half; −1 marks an unused table."""
    for token in range(len(token_table)):
        weight = second[np.uint32(token_table[token])]
        halves.words[np.uint32(token_entry[token]), 0] += UNIT - weight
        halves.words[np.uint32(token_entry[token]), 1] += weight
    for table in range(len(second)):
        if second[table] >= 0:
            halves.tables[table_topic[table], 0] += UNIT - second[table]
            halves.tables[table_topic[table], 1] += second[table]


@kernel
def refine_halves(
    token_table: np.ndarray,
    token_entry: np.ndarray,
    table_topic: np.ndarray,
    second: np.ndarray,
    entries: np.ndarray,
    topics: np.ndarray,
    gain: np.ndarray,
) -> np.ndarray:
    """One E step of a two-part mixture of each topic's tables, leaving each token out of its own counts.

    `entries` holds the smoothed counts of (first half, second half, whole), and `topics` the inverses of
    their sums followed by the second half's share of the tables. Adds to `gain`, and returns the new `second`.
    """
    odds = np.ones((len(second), 2))
    for token in range(len(token_table)):
        table, entry = np.uint32(token_table[token]), np.uint32(token_entry[token])
        own, topic = second[table] * (1.0 / UNIT), np.uint32(table_topic[table])
        whole = 1.0 / ((entries[entry, 2] - 1.0) * topics[topic, 2])
        odds[table, 0] = min(
            max(odds[table, 0] * (entries[entry, 0] - 1.0 + own) * topics[topic, 0] * whole, 1e-150), 1e150
        )
        odds[table, 1] = min(max(odds[table, 1] * (entries[entry, 1] - own) * topics[topic, 1] * whole, 1e-150), 1e150)
    fresh = second.copy()
    for row in range(len(second)):
        if second[row] >= 0:
            share = topics[table_topic[row], 3]
            both = (1.0 - share) * odds[row, 0] + share * odds[row, 1]
            fresh[row] = int(UNIT * share * odds[row, 1] / both + 0.5)
            gain[table_topic[row]] += math.floor(UNIT * math.log(both) + 0.5)
    return fresh


@kernel
def log_rising_sums(offsets: np.ndarray, word: np.ndarray, tokens: np.ndarray, smoothing: np.ndarray) -> np.ndarray:
    """For each sparse row, Σ log Γ(β_w + n_w) / Γ(β_w). Most n are small, and their factors are simply multiplied."""
    sums = np.zeros(len(offsets) - 1)
    for row in range(len(sums)):
        product = 1.0
        for entry in range(offsets[row], offsets[row + 1]):
            base, count = smoothing[word[entry]], int(tokens[entry])
            if count > _FEW:
                sums[row] += math.lgamma(base + count) - math.lgamma(base)
                continue
            for earlier in range(_FEW):
                product *= base + earlier if earlier < count else 1.0
            if not 1e-200 < product < 1e200:
                sums[row], product = sums[row] + math.log(product), 1.0
        sums[row] += math.log(product)
    return sums


@helper
def _log_rising(base: float, count: int) -> float:
    if count > 2 * _FEW:
        return math.lgamma(base + count) - math.lgamma(base)
    product = 1.0
    for earlier in range(count):
        product *= base + earlier
    return math.log(product)


@kernel
def fit_mixture(chances: np.ndarray, tokens: np.ndarray, iterations: int) -> tuple[float, np.ndarray]:
    """By EM, from `chances` (word, part): the log-likelihood of the words' `tokens`, and the parts' weights."""
    weights, likelihood = np.full(chances.shape[1], 1.0 / chances.shape[1]), 0.0
    for iteration in range(iterations + 1):
        given = np.zeros(len(weights))
        for word in range(len(tokens)):
            chance = 0.0
            for part in range(len(weights)):
                chance += weights[part] * chances[word, part]
            for part in range(len(weights)):
                given[part] += chances[word, part] * (tokens[word] / chance)
            if iteration == iterations:
                likelihood += tokens[word] * math.log(chance)
        if iteration < iterations:
            weights *= given / tokens.sum()
    return likelihood, weights


@kernel
def root_products(offsets: np.ndarray, topic: np.ndarray, tokens: np.ndarray, n_topics: int) -> np.ndarray:
    """Σ_w √(n_wj n_wk) for j < k, from tokens that are sparse by word."""
    products, roots = np.zeros((n_topics, n_topics)), np.sqrt(tokens)
    for word in range(len(offsets) - 1):
        for first in range(offsets[word], offsets[word + 1]):
            row, root = products[topic[first]], roots[first]
            for second in range(first + 1, offsets[word + 1]):
                row[np.uint32(topic[second])] += root * roots[np.uint32(second)]
    return products


class Partners(NamedTuple):
    """The candidate pairs of topics, listed under both members."""

    offsets: np.ndarray  # int64 (topic + 1)
    other: np.ndarray
    pair: np.ndarray


class WordCounts(NamedTuple):
    """Tokens by (word, topic), sparse by word, with the smoothing that makes them word chances."""

    offsets: np.ndarray
    topic: np.ndarray
    tokens: np.ndarray
    smoothing: np.ndarray  # by word
    inverse_total: np.ndarray  # by topic


@kernel
def shared_word_gains(words: WordCounts, partners: Partners) -> np.ndarray:
    """(score, pair): the words' terms in the log-marginal and log-predictive gains of two topics over one.

    Those of a word that only one of them has cancel.
    """
    gains, of_word = np.zeros((2, len(partners.pair) // 2)), np.zeros(len(words.inverse_total))
    for word in range(len(words.smoothing)):
        base, start, stop = words.smoothing[word], words.offsets[word], words.offsets[word + 1]
        for entry in range(start, stop):
            topic, ours = words.topic[entry], words.tokens[entry]
            for at in range(partners.offsets[topic], partners.offsets[topic + 1]):
                theirs = of_word[partners.other[at]]  # has the word's earlier topics, so that a pair counts once
                if theirs > 0:
                    few, many, both = min(ours, theirs), max(ours, theirs), math.log(base + ours + theirs - 1)
                    gains[0, partners.pair[at]] += _log_rising(base, int(few)) - _log_rising(base + many, int(few))
                    gains[1, partners.pair[at]] += few * (math.log(base + few - 1) - both)
                    gains[1, partners.pair[at]] += many * (math.log(base + many - 1) - both)
            of_word[topic] = ours
        for entry in range(start, stop):
            of_word[words.topic[entry]] = 0.0
    return gains


@kernel
def document_evidence(
    block: Block, token_topic: np.ndarray, words: WordCounts, partners: Partners, weights: np.ndarray
) -> np.ndarray:
    """For each pair, the documents' part of the log-evidence for two topics rather than one.

    It is the log-probability of how the pair's tokens divide within documents, whose Dirichlet `weights`
    are given, plus the entropy of that division under Gibbs sampling restricted to the pair.
    """
    n_topics, evidence = len(weights), np.zeros(len(partners.pair) // 2)
    in_document = np.zeros((len(block.length), n_topics), np.int32)
    for token in range(len(token_topic)):
        in_document[block.document[token], token_topic[token]] += 1
    for sizes in in_document:
        for topic in range(n_topics):
            if sizes[topic]:
                alone = _log_rising(weights[topic], sizes[topic])
                for at in range(partners.offsets[topic], partners.offsets[topic + 1]):
                    other, change = partners.other[at], alone
                    if sizes[other] == 0 or topic < other:
                        change -= _log_rising(weights[topic] + weights[other], sizes[topic] + sizes[other])
                    evidence[partners.pair[at]] += change

    of_word, odds, word, stop = np.zeros(n_topics), np.ones(len(evidence)), -1, 0
    for run in range(len(block.run_word)):
        if block.run_word[run] != word:
            word = block.run_word[run]
            for topic in range(n_topics):
                of_word[topic] = words.smoothing[word]
            for entry in range(words.offsets[word], words.offsets[word + 1]):
                of_word[words.topic[entry]] += words.tokens[entry]
        start, stop = stop, int(block.run_stop[run])
        for token in range(start, stop):
            document, topic = block.document[token], token_topic[token]
            own = (in_document[document, topic] - 1 + weights[topic]) * (of_word[topic] - 1)
            inverse_own = 1.0 / (own * words.inverse_total[topic])
            for at in range(partners.offsets[topic], partners.offsets[topic + 1]):
                other, pair = np.uint32(partners.other[at]), np.uint32(partners.pair[at])
                rival = (in_document[document, other] + weights[other]) * of_word[other] * words.inverse_total[other]
                odds[pair] *= 1.0 + rival * inverse_own
                if odds[pair] > 1e200:
                    evidence[pair] += math.log(odds[pair])
                    odds[pair] = 1.0
    in_units = np.empty(len(evidence), np.int64)
    for each in range(len(evidence)):
        in_units[each] = math.floor(UNIT * (evidence[each] + math.log(odds[each])))
    return in_units
