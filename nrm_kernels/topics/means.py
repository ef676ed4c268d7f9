"""Averaging stored draws of the topics' words and the documents' shares, and dividing them among consensus topics."""

import numpy as np

from nrm_kernels.core.jit import kernel

SparseRows = tuple[np.ndarray, np.ndarray, np.ndarray]  # offsets, columns, values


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
def add_part(
    sums: np.ndarray, words: np.ndarray, rest: float, background: np.ndarray, part: np.ndarray, mass: float
) -> None:
    """Add to `sums` (word) the `part` of `words` + `rest` × `background`, scaled to the total `mass`."""
    total = 0.0
    for word in range(len(sums)):
        total += (words[word] + rest * background[word]) * part[word]
    scale = mass / max(total, 1e-300)
    for word in range(len(sums)):
        sums[word] += (words[word] + rest * background[word]) * part[word] * scale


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
