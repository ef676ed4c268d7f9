"""Averaging stored draws of the topics' words and the documents' shares, and dividing them among consensus topics."""

import numpy as np

from nrm_kernels.core.jit import kernel

SparseRows = tuple[np.ndarray, np.ndarray, np.ndarray]  # offsets, columns, values
_TRACE = 1e-9  # a part that is alive only in draws that the mean skips still gets words, though they count for little


@kernel
def add_topic_words(
    sums: np.ndarray,
    alive: np.ndarray,
    first_epoch: int,
    position: np.ndarray,
    offsets: np.ndarray,
    word_total: np.ndarray,
    word: np.ndarray,
    birth: np.ndarray,
    death: np.ndarray,
    jump: np.ndarray,
) -> None:
    """Add J/Z of each stored topic's living atoms to `sums` (epoch, topic, word), from `first_epoch` on.

    Stored topic i owns the atoms `offsets[i]:offsets[i + 1]` and counts as topic `position[i]`, or not
    at all if that is negative. `alive` (epoch, topic) counts the draws.
    """
    for row in range(len(position)):
        for step in range(len(sums) if position[row] >= 0 else 0):
            epoch = first_epoch + step
            if word_total[row, epoch] > 0.0:
                alive[step, position[row]] += 1.0
                words, inverse = sums[step, position[row]], 1.0 / np.float64(word_total[row, epoch])
                for atom in range(offsets[row], offsets[row + 1]):
                    words[word[atom]] += ((birth[atom] <= epoch) & (epoch <= death[atom])) * jump[atom] * inverse


@kernel
def add_parts(
    sums: np.ndarray,
    own: np.ndarray,
    alive: np.ndarray,
    background: np.ndarray,
    member: np.ndarray,
    target: np.ndarray,
    parts: np.ndarray,
    unoccupied: np.ndarray,
    masses: np.ndarray,
) -> None:
    """Add parts of the members' words to `sums` (epoch, topic, word), each scaled to its `masses` (part, epoch).

    A member's words are the sums of its `own` atoms (epoch, member, word), and the `background` for the rest of the
    draws in which it is `alive`. Part i gives `parts[i]` of each word of `member[i]` to topic `target[i]`, and so
    `unoccupied[i]` of the background. A member's parts follow each other.
    """
    used = np.empty(len(background) + 1, np.uint32)
    for step in range(len(sums)):
        listed, n_used, rest = -1, 0, 0.0
        for i in range(len(member)):
            if masses[i, step] == 0.0:
                continue
            words, part, into = own[step, member[i]], parts[i], sums[step, target[i]]
            if member[i] != listed:
                listed, n_used, rest = member[i], 0, alive[step, member[i]]
                for word in range(len(words)):
                    used[n_used] = word
                    n_used += words[word] != 0.0
                for at in range(n_used):
                    rest -= words[used[at]]
                rest = max(rest, 0.0) + _TRACE
            total = rest * unoccupied[i]
            for at in range(n_used):
                total += words[used[at]] * part[used[at]]
            scale = masses[i, step] * (1.0 if alive[step, listed] > 0.0 else _TRACE) / max(total, 1e-300)
            for word in range(len(into)):
                into[word] += (words[word] + rest * background[word]) * part[word] * scale


@kernel
def add_rows(first: SparseRows, second: SparseRows, is_kept: np.ndarray) -> SparseRows:
    """The sum of two sparse matrices, without zeros and with only the kept columns. Columns may be in any order."""
    most = len(first[1]) + len(second[1]) + 1
    offsets, columns, values = np.zeros(len(first[0]), np.int32), np.empty(most, np.int32), np.empty(most, np.float32)
    place, size = np.full(len(is_kept), -1), 0  # where each column was last written
    for row in range(len(offsets) - 1):
        for at in range(first[0][row], first[0][row + 1]):
            column = first[1][at]
            columns[size], values[size], place[column] = column, first[2][at], size
            size += is_kept[column]
        for at in range(second[0][row], second[0][row + 1]):
            column = second[1][at]
            if second[2][at] > 0 and is_kept[column]:
                if place[column] < offsets[row]:
                    columns[size], values[size], place[column] = column, 0.0, size
                    size += 1
                values[place[column]] += second[2][at]
        offsets[row + 1] = size
    return offsets, columns[:size], values[:size]


@kernel
def divide_counts(
    counts: SparseRows, target: np.ndarray, weight: np.ndarray, centres: np.ndarray, sums: np.ndarray
) -> np.ndarray:
    """Divide each count of a row among the row's `target`s, in proportion to `weight` times `centres` (word, topic).

    Adds the parts to `sums` (word, topic), and returns their totals by row and target.
    """
    offsets, words, tokens = counts
    totals, chances = np.zeros(weight.shape), np.empty(weight.shape[1])
    for row in range(len(weight)):
        for entry in range(offsets[row], offsets[row + 1]):
            word, whole = words[entry], 0.0
            for slot in range(len(chances)):
                chances[slot] = weight[row, slot] * centres[word, target[row, slot]]
                whole += chances[slot]
            scale = tokens[entry] / whole if whole > 0.0 else 0.0
            for slot in range(len(chances)):
                totals[row, slot] += scale * chances[slot]
                sums[word, target[row, slot]] += scale * chances[slot]
    return totals
