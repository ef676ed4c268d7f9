"""The records that the mixture's kernels take and return.

A *dimension* is a real column, which the Gaussian describes, and a *column* is one of any other kind.

A matrix over the dimensions is held as its lower triangle or, with diagonal covariances, as one column. Row i of
either holds the matrix's columns `i − last` to `i` in its cells 0 to `last`, where `last` is `diagonal(i, width)`. So
one loop serves both, and is linear in the size for the latter.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nrm_kernels.core.jit import inline
from nrm_kernels.process.records import Parameters, Prior

UNPLACED = -1  # the label of a row that has no atom yet
NO_ANCHOR = -1
LEAST_PIVOT = 1e-15  # relative to the diagonal: anything smaller is rounding error

# Numba compiles a callee again for every literal and every width of integer, unless they are cast.
as_int: Any = np.int64
as_bool: Any = np.bool_


class MoveSchedule(NamedTuple):
    """How much one sweep does. Only `searching` changes the distribution that it leaves invariant."""

    iterations: int
    n_pairs: int  # of anchors for splits and merges
    n_scans: int  # restricted Gibbs scans that lead to a launch state
    stride: int  # the subsample takes one row in this many
    searching: bool  # in the first iteration
    floor_rows: float


class Rows(NamedTuple):
    """A block of rows. It is swept fastest in the order of its epochs."""

    values: np.ndarray  # float64 (row, dimension); a missing or censored cell holds its latest draw
    cells: np.ndarray  # float64 (row, column); NaN where missing
    low: np.ndarray  # the bounds of each value, equal where it is known; (row, 0) if all are
    high: np.ndarray
    covariates: np.ndarray  # float64 (row, covariate): what the weights depend on. No kernel reads it
    epoch: np.ndarray  # int16
    first_epoch: int  # the block's sums cover `n_epochs` epochs from here
    n_epochs: int
    start: int  # the number of its first row among those of all blocks


class Subsample(NamedTuple):
    """Rows chosen without regard to their labels, which supply anchors and launch states."""

    values: np.ndarray
    cells: np.ndarray
    epoch: np.ndarray
    label: np.ndarray  # int32
    number: np.ndarray  # among the rows of all blocks


class Columns(NamedTuple):
    """The columns that are not real. Column c owns `at[c]:at[c + 1]` of a base, a tally and a point."""

    kind: np.ndarray  # int64 (column): its likelihood's position in the registry
    base: np.ndarray
    base_at: np.ndarray
    tally_at: np.ndarray
    point_at: np.ndarray


class Extras(NamedTuple):
    """What a model has beyond Gaussian clusters with constant weights."""

    columns: Columns
    layer_prior: tuple[float, float]  # Gamma (shape, rate) on the epoch concentration; zeros fix it
    # With prevalence, each row's stratum, and how often (cluster, epoch) a cluster was proposed and turned down.
    stratum: np.ndarray = np.zeros(0, np.int64)
    rejections: np.ndarray = np.zeros((0, 0), np.int64)


class BaseMeasure(NamedTuple):
    """The law of an atom's covariance and path."""

    mean: np.ndarray
    kappa: float
    dof: float
    scale: np.ndarray
    persistence: float


class BasePrior(NamedTuple):
    """Gamma priors on κ and on each entry of a diagonal scale, and a Beta prior on the persistence.

    A pair of zeros fixes the parameter.
    """

    kappa: tuple[float, float]
    scale: tuple[float, float]
    persistence: tuple[float, float]
    least_scale: np.ndarray  # the scale's prior is cut off below this


class Points(NamedTuple):
    """The atoms' parameters, which are zero outside their lives."""

    mean: np.ndarray  # (atom, epoch, dimension)
    root: np.ndarray  # (atom, matrix): rootᵀ root is the precision
    columns: np.ndarray  # (atom, epoch, parameter)


class Sums(NamedTuple):
    """Sums over rows. Values count as residuals from their atom's mean, which cannot cancel as raw powers would."""

    size: np.ndarray  # int64 (atom, epoch)
    total: np.ndarray  # (atom, epoch, dimension)
    square: np.ndarray  # (atom, matrix)
    tally: np.ndarray  # (atom, epoch, statistic) of the columns


class RowMoments(NamedTuple):
    """The sufficient statistics of each atom's rows."""

    size: np.ndarray  # int64 (atom, epoch)
    mean: np.ndarray  # (atom, epoch, dimension)
    scatter: np.ndarray  # (atom, matrix): around the epochs' means
    tally: np.ndarray  # (atom, epoch, statistic) of the columns


class MixingMeasure(NamedTuple):
    """All that the rows are assigned by: the occupied atoms, and the empty ones above the floor."""

    parameters: Parameters
    base: BaseMeasure
    latent: np.ndarray  # U (epoch)
    birth: np.ndarray
    death: np.ndarray
    jump: np.ndarray
    floor: float
    points: Points
    epoch_concentration: float  # infinite without an epoch layer


class Moves(NamedTuple):
    """Proposed splits and merges of disjoint sets of atoms. Move m has the sides 2m and 2m + 1."""

    side: np.ndarray  # (atom): the side that its rows are on now, or −1 if it takes no part
    atoms: np.ndarray  # (move, 2): the atoms to merge, or twice the atom to split
    anchors: np.ndarray  # (move, 2): the numbers of the rows that are held on each side
    log_weight: np.ndarray  # (side, epoch): with `points`, the launch state
    points: Points  # by side
    margin: np.ndarray  # (move): the known terms of the log acceptance ratio, less the log of a uniform
    merged: np.ndarray  # float64 (move, 3): the merged atom's birth, death and jump


class Division(NamedTuple):
    """How the rows of the moves took sides."""

    sums: Sums  # by side
    log_chance: np.ndarray  # (move): of sending its rows as they went


class Clusters(NamedTuple):
    """The occupied atoms with their points integrated out, and their jumps too unless there is an epoch layer."""

    moments: RowMoments
    birth: np.ndarray
    death: np.ndarray
    jump: np.ndarray
    moved_to: np.ndarray  # int32 (earlier atom, side): where its rows are now


class MeasureDraw(NamedTuple):
    """A new measure, with what else the rows are assigned by."""

    measure: MixingMeasure
    moved_to: np.ndarray  # int32 (earlier atom, side): the atom on which its rows start
    log_weight: np.ndarray = np.zeros((0, 0))  # (atom, epoch) with an epoch layer; (atom, stratum) with prevalence


Priors = tuple[Prior, BasePrior]
# What an iteration starts from, beside the labels: a measure, and the moments of the rows as they were assigned to it.
Assigned = tuple[MixingMeasure, RowMoments]


def identity(n_dims: int, width: int) -> np.ndarray:
    return np.eye(n_dims) if width == n_dims else np.ones((n_dims, 1))


def diagonal_entries(matrices: np.ndarray) -> np.ndarray:
    """The diagonals of matrices in the last two axes."""
    return matrices[..., 0] if matrices.shape[-1] == 1 else matrices.diagonal(axis1=-2, axis2=-1)


@inline
def diagonal(row: int, width: int) -> int:
    """The cell that holds a row's diagonal entry."""
    return min(row, width - 1)


@inline
def cholesky(matrix: np.ndarray) -> float:
    """Replace a matrix by its Cholesky factor, and return half the log-determinant."""
    half_log_det = 0.0
    for i in range(len(matrix)):
        last = diagonal(i, matrix.shape[1])
        for j in range(last + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = rest / matrix[j, j] if j < last else math.sqrt(max(rest, LEAST_PIVOT * abs(matrix[i, j])))
        half_log_det += math.log(matrix[i, last])
    return half_log_det
