"""Averaging stored draws of the topics' words."""

import numpy as np

from nrm_kernels.jit import kernel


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
