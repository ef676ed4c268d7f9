"""Collapsed Gibbs sampling of static topics (Griffiths and Steyvers, 2004), by which each chain searches for its start.

A token of word w in document d takes topic k with weight (n_dk + α_dk)(n_wk + β_w) / (n_k + Σβ). A few documents are
swept abreast, so that no token waits for the one before, and n_k is read once for them all. So the sweep is not exact.
"""

from typing import NamedTuple

import numpy as np

from nrm_kernels.core.jit import kernel
from nrm_kernels.core.lanes import LANES, last_lane, load, prefetch, repeated, running_sums, store
from nrm_kernels.core.random import Key, open_stream
from nrm_kernels.core.raw import lowest_bit, raw, wide
from nrm_kernels.core.single import fill_uniform

ABREAST = 16
UNIFORMS = 1024


class Abreast(NamedTuple):
    """Tokens in the order of their draws. A step holds one token of each document of a batch that still has one."""

    word: np.ndarray  # int32 (token)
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
    sums: np.ndarray  # (ABREAST × width)
    uniforms: np.ndarray  # (UNIFORMS)


@kernel
def sweep_static(key: Key, abreast: Abreast, token_topic: np.ndarray, static: StaticCounts, space: Scratch) -> None:
    """Draw every token's topic, and keep `static` in step."""
    tokens, topics, counts, scratch = raw(abreast), raw(token_topic), raw(static), raw(space)
    width, stream, one, zero = len(static.total), open_stream(key), np.float32(1.0), np.float32(0.0)
    by_word, by_document, inverse, sums = counts.by_word, scratch.by_document, scratch.inverse, scratch.sums
    first, stop, unused, last = 0, 0, 0, len(token_topic) - 1
    for batch in range(len(abreast.batch_stop)):
        start, stop = stop, wide(tokens.batch_stop[batch])
        for topic in range(width):
            inverse[topic] = one / counts.total[topic]
        for slot in range(tokens.step_size[start]):
            row = wide(tokens.prior_row[batch * ABREAST + slot]) * width
            for at in range(0, width, LANES):
                store(by_document, slot * width + at, load(counts.document_prior, row + at) * load(inverse, at))
        token = first
        for step in range(start, stop):
            for slot in range(tokens.step_size[step]):
                by_document[slot * width + topics[token]] += inverse[topics[token]]
                token += 1

        for step in range(start, stop):
            size = wide(tokens.step_size[step])
            if unused < 2 * size:
                fill_uniform(stream, space.uniforms)
                unused = UNIFORMS
            unused -= 2 * size
            for slot in range(size):
                old = wide(topics[first + slot])
                by_document[slot * width + old] -= inverse[old]
                by_word[wide(tokens.word[first + slot]) * width + old] -= one
                counts.total[old] -= one
            for slot in range(size):
                own, row = slot * width, wide(tokens.word[first + slot]) * width
                coming, column = wide(tokens.word[min(first + size + slot, last)]) * width, repeated(zero)
                for at in range(0, width, LANES):
                    prefetch(by_word, coming + at)
                    column = column + load(by_document, own + at) * load(by_word, row + at)
                    store(sums, own + at, column)
            for slot in range(size):
                own = slot * width
                column = load(sums, own + width - LANES)
                across = running_sums(column)
                target = (one - scratch.uniforms[unused + 2 * slot]) * last_lane(across)
                lane = lowest_bit((column > zero) & (across > target) | (1 << LANES))
                new = lane & (LANES - 1)
                target = (one - scratch.uniforms[unused + 2 * slot + 1]) * sums[own + width - LANES + new]
                for at in range(own + new, own + width - LANES, LANES):
                    new += LANES * (sums[at] <= target)
                new = new if lane < LANES else wide(topics[first + slot])
                topics[first + slot] = new
            for slot in range(size):
                new = wide(topics[first + slot])
                by_document[slot * width + new] += inverse[new]
                by_word[wide(tokens.word[first + slot]) * width + new] += one
                counts.total[new] += one
            first += size


@kernel
def count_static(
    word: np.ndarray,
    length: np.ndarray,
    epoch: np.ndarray,
    topic: np.ndarray,
    by_word: np.ndarray,
    tokens: np.ndarray,
    tables: np.ndarray,
) -> None:
    """Add consecutive documents to the counts (word or epoch, topic). A document has a table for each of its topics."""
    last_user, stop = np.full(by_word.shape[1], -1), 0
    for document in range(len(length)):
        start, stop = stop, stop + length[document]
        for token in range(start, stop):
            by_word[word[token], topic[token]] += 1
            tokens[epoch[document], topic[token]] += 1
            tables[epoch[document], topic[token]] += last_user[topic[token]] != document
            last_user[topic[token]] = document
