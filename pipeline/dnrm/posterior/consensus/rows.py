"""The ragged frame of components as it was sampled: a row for each topic or cluster of each draw of each chain."""

import numpy as np
from scipy import sparse

from dnrm.posterior.consensus.records import Homes
from dnrm.process.options import LASTING
from dnrm.store.draws import Draws

EAGER_VALUES = 1 << 22  # larger variables stay on disk until they are asked for


class Rows:
    def __init__(self, draws: Draws, frame: str) -> None:
        self.draws, self.frame = draws, frame
        self.id = draws.read(frame, "id")
        self.sample = np.repeat(np.arange(draws.n_samples), np.diff(draws.offsets(frame)))
        self.chain = self.sample % draws.n_chains

    def of(self, samples: range) -> slice:
        return slice(*self.draws.offsets(self.frame)[[samples.start, samples.stop]])

    def lasting(self, chain: int) -> np.ndarray:
        """A chain's lasting ids; if all of them come and go, the most frequent."""
        ids, seen = np.unique(self.id[self.chain == chain], return_counts=True)
        lasting = ids[seen >= LASTING * self.draws.n_draws]
        return lasting if len(lasting) else ids[[seen.argmax()]]

    def members(self, homes: Homes) -> np.ndarray:
        """Each row's position among the members, or −1."""
        return member_positions(homes, self.chain, self.id)

    def batches(self, column: str) -> list[range]:
        return self.draws.batches(self.frame, EAGER_VALUES // self.draws.read(self.frame, column, range(1))[0].size)

    def sums_by_member(self, column: str, member: np.ndarray, n_members: int) -> np.ndarray:
        """A column's sums over each member's draws, given each row's `member`."""
        listed = np.flatnonzero(member >= 0)
        adding = sparse.csc_array((np.ones(len(listed)), (member[listed], listed)), (n_members, len(member)))
        parts = (adding[:, self.of(each)] @ self.draws.read(self.frame, column, each) for each in self.batches(column))
        return sum(parts, np.zeros(()))


def member_positions(homes: Homes, chain: np.ndarray | int, ids: np.ndarray) -> np.ndarray:
    return positions_in((homes.chain << 32) + homes.member, (np.asarray(chain, np.int64) << 32) + ids)


def positions_in(axis: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """The position of each id on `axis`, or −1."""
    if not len(axis):
        return np.full(np.shape(ids), -1)
    order = np.argsort(axis)
    found = order[np.minimum(np.searchsorted(axis, ids, sorter=order), len(axis) - 1)]
    return np.where(axis[found] == ids, found, -1)
