"""The ids of a mixture's clusters, and keeping the partition in the store.

After an update, a cluster has the id of the earlier one whose rows it holds. Otherwise the first draw names it, or one
chain's own ids do. So ids depend on the draws alone, and yet last when draws or data are added.
"""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from dnrm.mixture.results.partition import Partition, Roles
from dnrm.posterior.consensus import consensus_folder, read_consensus, read_first_matching, read_kept
from dnrm.posterior.matching import SampledComponents
from dnrm.store.arrays import write_cover
from dnrm.store.manifest import Generation
from dnrm.store.store import Store, write_arrays

_LEAST_SHARED = 0.25  # of the smaller cluster's rows, for one to continue the other
_NAME = "partition"


def with_ids(found: Partition, sampled: SampledComponents, earlier: Partition | None) -> Partition:
    """Those that continue nothing get new ids, the largest first."""
    if earlier is None:
        (known, overlap), next_id = _by_atoms(found, sampled), 0
    else:
        known, next_id = earlier.ids, earlier.next_id
        overlap = _counted(earlier.position, found.position[: len(earlier.position)], len(known), len(found.ids))
        overlap *= overlap >= _LEAST_SHARED * np.minimum.outer(earlier.sizes, found.sizes)
        overlap *= overlap >= _LEAST_SHARED * overlap.max(axis=1, keepdims=True)  # a remnant is no heir
    ids, (theirs, ours) = np.full(len(found.ids), -1), linear_sum_assignment(overlap, maximize=True)
    ids[ours] = np.where(overlap[theirs, ours] > 0, known[theirs], -1)
    next_id, by_size = max(next_id, int(known.max()) + 1), np.argsort(-found.sizes, kind="stable")
    new = by_size[ids[by_size] < 0]
    ids[new] = next_id + np.arange(len(new))
    return found.named(ids, next_id + len(new))


def _by_atoms(found: Partition, sampled: SampledComponents) -> tuple[np.ndarray, np.ndarray]:
    """The ids that atoms bring with them, and how many rows go by each: (id, cluster)."""
    draws, size = sampled.draws, sampled.draws.read("cluster", "size")
    store, generation = draws.store, draws.generation
    if draws.n_chains == 1:
        ids = sampled.id
    elif first := read_first_matching(store, generation):  # a store that has a matching of the chains keeps its ids
        matching = kept.matching if (kept := read_consensus(store, generation)) else first
        ids = np.append(matching.ids, -1)[np.append(matching.match, -1)[sampled.members(matching)]]
    else:
        ids, atoms = np.full(len(size), -1), sampled.of(range(1))
        ids[atoms] = pd.Series(-size[atoms]).rank(method="first") - 1
    known, which = np.unique(ids[ids >= 0], return_inverse=True)
    main, rows = found.roles.main[ids >= 0], size[ids >= 0]
    return known, _counted(which[main >= 0], main[main >= 0], len(known), len(found.ids), rows[main >= 0])


def _counted(ours: np.ndarray, theirs: np.ndarray, height: int, width: int, weight: np.ndarray | int = 1) -> np.ndarray:
    return sparse.coo_array((np.ones(len(ours)) * weight, (ours, theirs)), (height, width)).toarray()


def read_partition(store: Store, generation: Generation) -> Partition | None:
    """As it was last kept, which may be for fewer draws than there are now."""

    def parse(arrays: dict[str, np.ndarray]) -> Partition:
        roles = Roles(arrays["main"], arrays["holder"])
        return Partition(arrays["ids"], int(arrays["next_id"]), arrays["position"], roles, arrays["similarity"])

    return read_kept(store, generation, _NAME, parse)


def keep_partition(store: Store, generation: Generation, partition: Partition) -> None:
    """It follows from the draws, so no commit covers it."""
    fields, folder = partition._asdict() | partition.roles._asdict(), consensus_folder(generation)
    write_cover(store.files, folder)
    write_arrays(
        store, f"{folder}/{_NAME}", {name: np.asarray(fields[name]) for name in fields if name != "roles"}, True
    )
    store.files.settle(folder)
