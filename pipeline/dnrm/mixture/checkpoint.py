"""What a mixture's checkpoint holds. `dnrm.engine.schema` says how to change it."""

from dnrm.engine.schema import Record, Schema
from dnrm.mixture.state import Allocations, State
from nrm_kernels.mixture.summaries import Register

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
)
