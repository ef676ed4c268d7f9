"""A consensus as the user has edited it. Every result is made from this one record, and so follows the edits."""

import numpy as np

from dnrm.posterior.consensus.records import Consensus
from dnrm.store.manifest import Edits


class Edited(Consensus):
    """Its slots lead to other targets, but words are divided among them as they were found."""

    found: Consensus

    @property
    def is_weighted(self) -> bool:
        return self.found.is_weighted or len(self.homes.ids) < len(self.found.homes.ids)

    def division(self, members: np.ndarray | np.integer, words: np.ndarray) -> np.ndarray:
        return self.found.division(members, words)

    def is_divided(self, member: np.integer) -> bool:
        return self.found.is_divided(member)


def editing(ids: np.ndarray, edits: Edits) -> tuple[np.ndarray, np.ndarray]:
    """The ids that are shown, and a matrix (found, shown) that adds up values for them."""
    whole = np.array([edits.merged.get(own, own) for own in ids.tolist()])
    shown = [own for own in dict.fromkeys(whole.tolist()) if own not in edits.hidden]
    kept = np.sort(shown) if shown else np.unique(whole)  # another generation may have only the hidden ones
    return (kept, (whole[:, np.newaxis] == kept).astype(float)) if edits else (ids, np.eye(len(ids)))


def edited(found: Consensus, names: list[str], sizes: np.ndarray, edits: Edits) -> Consensus:
    """A merged component's stability is the mean of its parts', by their `sizes`."""
    homes, (ids, matrix) = found.homes, editing(found.homes.ids, edits)
    position = np.append(np.where(matrix.any(axis=1), matrix.argmax(axis=1), -1), -1)
    shown = [
        edits.names.get(own) or " + ".join(names[part] for part in np.flatnonzero(parts))
        for own, parts in zip(ids.tolist(), matrix.T, strict=True)
    ]
    is_shown, mean = position[found.target] >= 0, matrix * sizes[:, np.newaxis] / (sizes @ matrix)
    result = Edited(
        *found._replace(
            homes=homes._replace(ids=ids, names=np.array(shown, str), home=position[homes.home]),
            target=np.maximum(position[found.target], 0),
            weight=found.weight * is_shown,
            epoch_weight=found.epoch_weight * is_shown[..., np.newaxis],
            similarity=found.similarity @ mean,
            stability=found.stability @ mean,
            counts=found.counts @ matrix.astype(np.float32) if found.is_pooled else found.counts,
        )
    )
    result.found = found
    return result
