"""The mixture sampler's fixed settings, and the records that make up a chain's state."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from dnrm.mixture.encoding import Units
from dnrm.mixture.model import MixtureModel, base_arrays
from dnrm.mixture.stored import StoredObservations
from dnrm.mixture.strata import NO_PREVALENCE, Prevalence, Strata
from dnrm.process.update import FIXED, Pair, ProcessSettings, process_settings
from nrm_kernels.mixture.columns import join_columns
from nrm_kernels.mixture.records import (
    Assigned,
    BaseMeasure,
    BasePrior,
    Columns,
    Extras,
    MixingMeasure,
    MoveSchedule,
    Priors,
    RowMoments,
    Rows,
    identity,
)
from nrm_kernels.process.records import Parameters

# The default base, in standard units: Gamma (shape, rate) priors, and the dof beyond the dimensions.
KAPPA_PRIOR, SCALE_PRIOR, SPARE_DOF = (0.5, 2.0), (0.5, 0.5), 1.0
_LEAST_SCALE_RANGE = 1e-14, 0.01
_FIRST_EPOCH_CONCENTRATION = 20.0

_SUBSAMPLE_ROWS = 2048
_SWEEP_ROWS, _MOST_ITERATIONS = 16_384, 32  # few rows get several iterations, since a graph costs more than one
_RENEWAL_ROWS = 8  # as many rows cost as much as a pair of epochs does in a column that is not real
_ROWS_PER_SCAN, _MOST_SCANS = 50, 12
_SWEEPS_PER_MOVE = 4  # with many rows, only one sweep in this many splits and merges
_EAGER_SWEEPS = 30  # but all of the first ones do
_SEARCH_SHARE = 0.8  # of warm-up; the rest lets the exact moves undo its bias


NO_COLUMNS = join_columns([], [])

Partition = dict[int, Rows]


class MixtureSettings(NamedTuple):
    """What every task needs to know of the model and the data."""

    process: ProcessSettings
    base: BaseMeasure  # where it starts, in standard units
    base_prior: BasePrior
    epoch_rows: np.ndarray
    initial_clusters: int
    warmup: int
    columns: Columns = NO_COLUMNS
    has_gaps: bool = False  # whether any real value is missing or censored
    epoch_concentration: float = np.inf  # where it starts; infinite without an epoch layer
    layer_prior: Pair = FIXED
    strata: Strata | None = None  # only with prevalence
    prevalence_concentration: float = 1.0  # where it starts
    prevalence_prior: Pair = FIXED
    # An atom is pinned when it expects fewer than this many rows. Any floor is exact; lower ones mix
    # better and list more empty atoms.
    floor_rows: float = 0.1

    @classmethod
    def of(cls, model: MixtureModel, units: Units, epoch_rows: np.ndarray, warmup: int) -> Self:
        """For complete rows of real numbers."""
        n_dims, n_epochs, is_diagonal = len(units.location), len(epoch_rows), model.covariance == "diagonal"
        width = 1 if is_diagonal else n_dims
        process = process_settings(
            (model.discount, model.concentration, model.survival),
            model.mass,
            (model.prior("discount"), model.prior("concentration"), model.prior("survival")),
            Parameters(0.1, 1.0, float(np.exp(-1.0 / n_epochs))),
        )
        fixed = model.persistence if model.drift else 1.0
        persistence, persistence_prior = (0.99, model.prior("persistence")) if fixed is None else (fixed, FIXED)
        # Tied values would reward a scale of zero without bound, so it stops at the data's resolution.
        least_scale = (units.resolution**2).clip(*_LEAST_SCALE_RANGE)
        if model.base is None:
            base = BaseMeasure(np.zeros(n_dims), 0.1, width + SPARE_DOF, 0.2 * identity(n_dims, width), persistence)
            base_prior = BasePrior(KAPPA_PRIOR, SCALE_PRIOR, persistence_prior, least_scale)
        else:
            mean, scale = base_arrays(model.base, n_dims, is_diagonal)
            scale = scale / (units.spread[:, np.newaxis] ** 2 if is_diagonal else np.outer(units.spread, units.spread))
            base = BaseMeasure(units.standard(mean), model.base.kappa, model.base.dof, scale, persistence)
            base_prior = BasePrior(FIXED, FIXED, persistence_prior, least_scale)
        settings = cls(process, base, base_prior, epoch_rows, model.initial_clusters or 1, warmup)
        if model.prevalence_concentration:
            settings = settings._replace(prevalence_concentration=model.prevalence_concentration)
        elif model.prevalence:
            settings = settings._replace(prevalence_prior=model.prior("prevalence_concentration"))
        if not model.epoch_layer:
            return settings
        prior = FIXED if model.epoch_concentration else model.prior("epoch_concentration")
        return settings._replace(
            epoch_concentration=model.epoch_concentration or _FIRST_EPOCH_CONCENTRATION, layer_prior=prior
        )

    @classmethod
    def for_stored(cls, model: MixtureModel, data: StoredObservations, warmup: int) -> Self:
        if model.epoch_layer is None:  # by `dated` and not by the epochs, since a single one may be followed by more
            model = replace(model, epoch_layer=True) if data.encoding.reading.dated else model
        units = data.encoding.units_for(data.table()) if data.generation.number else data.units
        settings = cls.of(model, units, data.epoch_rows, warmup)
        return settings._replace(columns=data.encoding.columns, has_gaps=data.has_gaps, strata=data.strata)

    @property
    def n_rows(self) -> int:
        return int(self.epoch_rows.sum())

    @property
    def has_layer(self) -> bool:
        return self.epoch_concentration < np.inf

    @property
    def priors(self) -> Priors:
        return self.process.prior, self.base_prior

    @property
    def extras(self) -> Extras | None:
        if self.strata is not None:
            return Extras(self.columns, self.layer_prior, self.strata.of_row)
        is_plain = not (len(self.columns.kind) or self.has_gaps or self.has_layer)
        return None if is_plain else Extras(self.columns, self.layer_prior)

    def schedule(self, sweep: int) -> MoveSchedule:
        """What to do in a sweep. It depends on nothing random, so each kept sweep is exact."""
        n_rows, is_early = self.n_rows, sweep < _SEARCH_SHARE * self.warmup
        renewals = len(self.columns.kind) * (len(self.epoch_rows) ** 2 - 1) * (self.base.persistence < 1)
        iterations = min(max(_SWEEP_ROWS // (n_rows + _RENEWAL_ROWS * renewals), 1), _MOST_ITERATIONS)
        stride = -(-n_rows // _SUBSAMPLE_ROWS)
        if iterations > 1:
            searching = is_early and sweep % _SWEEPS_PER_MOVE != 0
            # Paths of means take many scans to part. Without those, splits and merges fail and a chain keeps its mode.
            effort = min(max(n_rows // _ROWS_PER_SCAN, 2), _MOST_SCANS) if len(self.epoch_rows) > 1 else 2
            n_scans = max(effort, 8) if searching and iterations < _MOST_ITERATIONS else effort
            return MoveSchedule(iterations, 2 * effort - 2, n_scans, stride, searching, self.floor_rows)
        searching = is_early and (sweep < _EAGER_SWEEPS or sweep % _SWEEPS_PER_MOVE == 0)
        n_pairs = 8 if searching or sweep % _SWEEPS_PER_MOVE == 0 else 0
        return MoveSchedule(1, n_pairs, 8, stride if n_pairs else n_rows, searching, self.floor_rows)


class State(NamedTuple):
    """The measure, and the moments of the rows as they were then assigned to its atoms."""

    measure: MixingMeasure
    moments: RowMoments
    seed: int  # of what a draw adds to the state
    prevalence: Prevalence = NO_PREVALENCE

    @property
    def assigned(self) -> Assigned:
        return self.measure, self.moments


class Allocations(NamedTuple):
    """A block's rows' atoms, and the latest draws of its missing and censored values."""

    atom: np.ndarray
    hidden: np.ndarray  # empty until they are first drawn


def count_in_use(state: State) -> int:
    return int(state.moments.size.any(axis=1).sum())
