"""What a mixture's checkpoint holds. `dnrm.engine.schema` says how to change it."""

import numpy as np

from dnrm.engine.graph import Graph, Ref
from dnrm.engine.schema import Migration, Record, Schema, adding
from dnrm.engine.state import ChainState
from dnrm.engine.streams import Streams
from dnrm.mixture.state import Allocations, State
from dnrm.store.store import Arrays
from nrm_kernels.mixture.profiles import Register


def _add_other_kinds(
    graph: Graph, _streams: Streams, _settings: object, _data: list[Ref], chain: ChainState
) -> ChainState:
    """Version 1 had only real columns, and no epoch layer."""
    state, register = graph.add(_with_points, chain.shared["state"]), graph.add(_with_tally, chain.shared["register"])
    return chain._replace(shared=chain.shared | {"state": state, "register": register})


def _with_points(state: Arrays) -> Arrays:
    renamed = {name.replace(".gaussians.", ".points."): array for name, array in state.items()}
    none = np.zeros((*state["moments.size"].shape, 0))
    return renamed | {
        "measure.points.columns": none,
        "measure.epoch_concentration": np.array(np.inf),
        "moments.tally": none,
    }


def _with_tally(register: Arrays) -> Arrays:
    return register | {"profiles.tally": np.zeros((len(register["id"]), 0))}


SCHEMA = Schema(
    shared={
        "state": Record(
            State,
            "measure.parameters.discount measure.parameters.concentration measure.parameters.survival "
            "measure.base.mean measure.base.kappa measure.base.dof measure.base.scale measure.base.persistence "
            "measure.latent measure.birth measure.death measure.jump measure.floor "
            "measure.points.mean measure.points.root measure.points.columns measure.epoch_concentration "
            "moments.size moments.mean moments.scatter moments.tally seed "
            "prevalence.effects prevalence.scale prevalence.fraction",
        ),
        "register": Record(
            Register,
            "id profiles.size profiles.mean profiles.covariance profiles.tally present missing latest next_id is_stale",
        ),
    },
    local={"labels": Record(Allocations, "atom hidden")},
    migrations=(
        Migration(_add_other_kinds),
        adding("labels", {"hidden": np.zeros(0)}),
        adding("state", {"prevalence.effects": np.zeros((0, 0)), "prevalence.scale": [], "prevalence.fraction": []}),
    ),
)
