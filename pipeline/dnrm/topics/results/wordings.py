"""The topics' words as one level of `content` uses them."""

import numpy as np

from dnrm.posterior.components import Components
from dnrm.topics.results.topic_words import Batch, TopicWords

# Each level takes a pass over the draws, so many levels get fewer each.
_FEW_LEVELS, _DRAWS_OF_ALL_LEVELS, _LEAST_DRAWS = 10, 600, 6


class LevelWords(TopicWords):
    """The shared atoms, and this level's private ones at their full weight."""

    def __init__(
        self, components: Components, n_epochs: int, n_words: int, background_prior: float, level: int, n_levels: int
    ) -> None:
        most_draws = 0 if n_levels <= _FEW_LEVELS else max(_LEAST_DRAWS, _DRAWS_OF_ALL_LEVELS // n_levels)
        super().__init__(components, n_epochs, n_words, background_prior, most_draws)
        self._level = level

    def _read(self, samples: range) -> Batch:
        batch, part = super()._read(samples), self._draws.read("atom", "wording", samples)
        weight, ratio = (
            self._draws.read("topic", name, samples, self._level) for name in ("wording_weight", "wording_total")
        )
        is_own = part == self._level + 1
        kept = np.flatnonzero(is_own | (part == 0))
        topic = batch.offsets.searchsorted(kept, "right") - 1
        atoms = {name: getattr(batch, name)[kept] for name in ("word", "birth", "death", "jump")}
        atoms["jump"][is_own[kept]] /= weight[topic[is_own[kept]]]
        return batch._replace(offsets=kept.searchsorted(batch.offsets), word_total=batch.word_total * ratio, **atoms)
