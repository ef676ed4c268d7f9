"""The mixture model's default plan, the data that it accepts, and the memory that it needs."""

from dataclasses import replace

import numpy as np

from dnrm.data.observations import Observations
from dnrm.errors import InputError
from dnrm.mixture.encoding import check_range, has_gaps, real_positions
from dnrm.mixture.model import MixtureModel, base_arrays
from dnrm.mixture.stored import StoredObservations
from dnrm.process.covariates import Design
from dnrm.process.limits import check_components, empty_components
from dnrm.store.manifest import Plan
from dnrm.store.store import Store

DEFAULT_PLAN = Plan(warmup=500, draws=1000, thin=1, chains=1, seed=0)
_TALLY = 24  # about how many statistics a column has that is not real, beside its levels


def check_data(model: MixtureModel, data: object) -> None:
    if not isinstance(data, Observations):
        raise InputError(
            f"A MixtureModel is fitted to Observations, not to {type(data).__name__}. "
            "Make them with dnrm.Observations(values) or dnrm.read_observations."
        )
    check_components(model, len(data.epochs), "clusters")
    check_range(data.table, (*data.columns, *data.reading.bound_columns))
    n_dims = len(real_positions(data.reading))
    if not n_dims and (model.base is not None or model.covariance != "full"):
        raise InputError("base and covariance describe real columns, and these data have none. Leave them out.")
    if model.base is not None:
        base_arrays(model.base, n_dims, model.covariance == "diagonal")
    if model.prevalence:
        design = Design.of("prevalence", model.prevalence, [data.metadata])
        if both := [column.name for column in design.columns if column.name in data.columns]:
            raise InputError(f"The column {both[0]!r} cannot be both fitted and part of prevalence. Choose one use.")
        design.check_first(data.metadata, "row")


def memory_needed(model: MixtureModel, data: Observations, plan: Plan) -> float:
    n_dims = len(real_positions(data.reading))
    n_atoms = 2 * max(model.initial_clusters or 0, 30) + empty_components(model, len(data.epochs))
    matrix = n_dims * (1 if model.covariance == "diagonal" else n_dims)
    per_epoch = n_dims + _TALLY * (len(data.columns) - n_dims) + sum(map(len, data.reading.levels.values()))
    bounds = 3 * data.table.nbytes * has_gaps(data.table, data.reading)
    per_chain = 10 * len(data) + bounds / 3 + 64 * n_atoms * (matrix + per_epoch * len(data.epochs))
    if model.prevalence and len(data):
        codes = Design.of("prevalence", model.prevalence, [data.metadata]).codes(data.metadata)
        per_chain += 40 * len(data) + 100 * n_atoms * len(np.unique(np.column_stack([data.epoch, codes]), axis=0))
    return 2 * data.table.nbytes + bounds + 40 * len(data) + plan.chains * per_chain


def update_plan(first: Plan) -> Plan:
    return replace(first, warmup=max(first.warmup // 4, 50))


def update_memory(model: MixtureModel, new: Observations, plan: Plan, earlier: Store) -> float:
    n_stored = int(StoredObservations(earlier, earlier.generation).epoch_rows.sum())
    return memory_needed(model, new, plan) + n_stored * (16 * len(new.columns) + 40 + 10 * plan.chains)
