"""Collapsed Gibbs sampling of static topics (Griffiths and Steyvers, 2004), by which each chain searches for its start.

A token of word w in document d takes topic k with weight (n_dk + α_dk)(n_wk + β_w) / (n_k + Σβ). A few documents are
swept abreast, so that no token waits for the one before, and n_k is read once for them all. So the sweep is not exact.
"""

from typing import NamedTuple

import numpy as np

from nrm_kernels.core.jit import inline, kernel
from nrm_kernels.core.lanes import (
    LANES,
    aligned_zeros,
    last_lane,
    load,
    masked,
    prefetch,
    repeated,
    running_sums,
    store,
)
from nrm_kernels.core.random import Key, open_stream
from nrm_kernels.core.raw import Pointer, lowest_bit, raw, stay_rolled, wide
from nrm_kernels.core.single import fill_uniform

ABREAST = 16
_UNIFORMS = 1024


class Abreast(NamedTuple):
    """Tokens in the order of their draws. A step holds one token of each document of a batch that still has one."""

    word: np.ndarray  # int32 (token), and then 2 × ABREAST zeros
    step_size: np.ndarray  # int32 (step); a batch's documents are in order of falling length
    batch_stop: np.ndarray  # int32 (batch): one past its last step
    prior_row: np.ndarray  # int32 (batch × ABREAST): each document's row of `StaticCounts.document_prior`


class StaticCounts(NamedTuple):
    """All are float32, in rows of `width` topics, which is a multiple of LANES."""

    by_word: np.ndarray  # n_wk + β_w
    total: np.ndarray  # n_k + Σβ
    document_prior: np.ndarray  # α; zero for a topic that is not in use


class Scratch(NamedTuple):
    inverse: np.ndarray  # (width)
    by_document: np.ndarray  # (ABREAST × width): (n_dk + α_dk) / (n_k + Σβ)
    sums: np.ndarray  # (ABREAST × width): running sums of the weights down each lane
    rows: np.ndarray  # (ABREAST × LANES): the row that each lane would choose, and one for no lane
    uniforms: np.ndarray  # two for each token


def new_scratch(width: int) -> Scratch:
    sizes = width, ABREAST * width, ABREAST * width, ABREAST * LANES + 1, _UNIFORMS + 2 * ABREAST
    return Scratch(*map(aligned_zeros, sizes))


@kernel
def sweep_static(key: Key, abreast: Abreast, token_topic: np.ndarray, static: StaticCounts, space: Scratch) -> None:
    """Draw every token's topic, and keep `static` in step."""
    tokens, topics, counts, scratch = raw(abreast), raw(token_topic), raw(static), raw(space)
    width, stream, one, zero = len(static.total), open_stream(key), np.float32(1.0), np.float32(0.0)
    by_word, by_document, inverse, sums = counts.by_word, scratch.by_document, scratch.inverse, scratch.sums
    first, stop, unused = 0, 0, 0
    for batch in range(len(abreast.batch_stop)):
        start, stop = stop, wide(tokens.batch_stop[batch])
        for topic in range(width):
            inverse[topic] = one / counts.total[topic]
        for slot in range(tokens.step_size[start]):
            row = wide(tokens.prior_row[batch * ABREAST + slot]) * width
            for at in range(0, width, LANES):
                stay_rolled()
                store(by_document, slot * width + at, load(counts.document_prior, row + at) * load(inverse, at))
        token = first
        for step in range(start, stop):
            for slot in range(tokens.step_size[step]):
                stay_rolled()
                by_document[slot * width + topics[token]] += inverse[topics[token]]
                token += 1

        for step in range(start, stop):
            size = wide(tokens.step_size[step])
            if unused < 2 * size:
                fill_uniform(stream, space.uniforms)
                unused = _UNIFORMS
            unused -= 2 * size
            for slot in range(size):
                stay_rolled()
                old = wide(topics[first + slot])
                by_document[slot * width + old] -= inverse[old]
                by_word[wide(tokens.word[first + slot]) * width + old] -= one
                counts.total[old] -= one
            for slot in range(0, size, 4):
                _weigh_four(tokens.word, first + slot, size, by_word, scratch, slot, width, unused + 2 * slot)
            for slot in range(size):
                stay_rolled()
                column = load(sums, (slot + 1) * width - LANES)
                across = running_sums(column)
                target = (one - scratch.uniforms[unused + 2 * slot]) * last_lane(across)
                lane = lowest_bit((column > zero) & (across > target) | (1 << LANES))
                new = lane + LANES * wide(scratch.rows[slot * LANES + lane])
                topics[first + slot] = new if lane < LANES else wide(topics[first + slot])
            for slot in range(size):
                stay_rolled()
                new = wide(topics[first + slot])
                by_document[slot * width + new] += inverse[new]
                by_word[wide(tokens.word[first + slot]) * width + new] += one
                counts.total[new] += one
            first += size


@inline
def _weigh_four(
    words: Pointer, token: int, ahead: int, by_word: Pointer, scratch: Scratch, slot: int, width: int, noise: int
) -> None:
    """Fill four slots' `sums` and `rows`, and ask for the words `ahead`. Slots beyond a step's size come to nothing.

    The loops are so short that their own cost would outweigh one token's.
    """
    own, sums, first = scratch.by_document, scratch.sums, slot * width
    w0, w1, w2, w3 = words[token] * width, words[token + 1] * width, words[token + 2] * width, words[token + 3] * width
    d0, d1, d2, d3 = first, first + width, first + 2 * width, first + 3 * width
    c0 = c1 = c2 = c3 = r0 = r1 = r2 = r3 = repeated(np.float32(0.0))
    for at in range(0, width, LANES):
        stay_rolled()
        c0 = c0 + load(own, d0 + at) * load(by_word, w0 + at)
        c1 = c1 + load(own, d1 + at) * load(by_word, w1 + at)
        c2 = c2 + load(own, d2 + at) * load(by_word, w2 + at)
        c3 = c3 + load(own, d3 + at) * load(by_word, w3 + at)
        store(sums, d0 + at, c0)
        store(sums, d1 + at, c1)
        store(sums, d2 + at, c2)
        store(sums, d3 + at, c3)
    u, one = scratch.uniforms, repeated(np.float32(1.0))
    c0, c1, c2, c3 = c0 * u[noise + 1], c1 * u[noise + 3], c2 * u[noise + 5], c3 * u[noise + 7]
    token += ahead
    w0, w1, w2, w3 = words[token] * width, words[token + 1] * width, words[token + 2] * width, words[token + 3] * width
    for at in range(0, width, LANES):
        stay_rolled()
        r0 = r0 + masked(one, c0 > load(sums, d0 + at))
        r1 = r1 + masked(one, c1 > load(sums, d1 + at))
        r2 = r2 + masked(one, c2 > load(sums, d2 + at))
        r3 = r3 + masked(one, c3 > load(sums, d3 + at))
        prefetch(by_word, w0 + at)
        prefetch(by_word, w1 + at)
        prefetch(by_word, w2 + at)
        prefetch(by_word, w3 + at)
    store(scratch.rows, slot * LANES, r0)
    store(scratch.rows, (slot + 1) * LANES, r1)
    store(scratch.rows, (slot + 2) * LANES, r2)
    store(scratch.rows, (slot + 3) * LANES, r3)


@kernel
def count_static(
    words: np.ndarray,
    length: np.ndarray,
    epoch: np.ndarray,
    topics: np.ndarray,
    by_word: np.ndarray,
    tokens: np.ndarray,
    tables: np.ndarray,
) -> None:
    """Add consecutive documents to the counts (word or epoch, topic). A document has a table for each of its topics."""
    word, topic, last_user, stop = raw(words), raw(topics), np.full(by_word.shape[1], -1), 0
    for token in range(len(words)):
        by_word[np.uint32(word[token]), topic[token]] += np.float32(1.0)
    for document in range(len(length)):
        start, stop, row = stop, stop + length[document], np.uint32(epoch[document])
        for token in range(start, stop):
            tokens[row, topic[token]] += 1
            tables[row, topic[token]] += last_user[topic[token]] != document
            last_user[topic[token]] = document
