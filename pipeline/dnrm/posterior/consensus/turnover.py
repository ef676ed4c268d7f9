"""Keeping the consensus ids where the chains' own ids come and go, as those of a mixture do."""

import numpy as np
import pandas as pd
from scipy import sparse

from dnrm.posterior.consensus.grouping import similarities, summed
from dnrm.posterior.consensus.records import Homes
from dnrm.posterior.consensus.rows import Rows
from dnrm.process.options import MATCH


def with_absent(members: list[np.ndarray], earlier: Homes) -> list[np.ndarray]:
    """Add each chain's members that had a home, since one draw may lack even a lasting one."""
    return [
        np.union1d(ids, earlier.member[(earlier.chain == chain) & (earlier.home >= 0)])
        for chain, ids in enumerate(members)
    ]


def adopt(homes: Homes, counts: sparse.csr_array) -> Homes:
    """Give a member without a home the one that it is like, whose id then outlasts its first members."""
    near = similarities(counts, summed(counts, homes.home, len(homes.ids)))
    is_adopted = (homes.home < 0) & (near.max(axis=1) >= MATCH)
    return homes._replace(home=np.where(is_adopted, near.argmax(axis=1), homes.home))


def number_latecomers(homes: Homes, first: Homes, rows: Rows) -> Homes:
    """Number each component that the first draw lacked by when its first member appeared, which is for good."""
    member = rows.members(homes)
    home = np.append(homes.home, -1)[member]
    order = pd.factorize((rows.chain << 32) + rows.id)[0]
    ids = homes.ids.copy()
    for position in np.flatnonzero(ids >= first.next_id):
        ids[position] = first.next_id + order[home == position].min()
    rising = np.argsort(ids)
    moved = np.append(np.argsort(rising), -1)[homes.home]
    next_id = max(first.next_id, int(ids.max()) + 1)
    return homes._replace(ids=ids[rising], names=homes.names[rising], next_id=next_id, home=moved)
