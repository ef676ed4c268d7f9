"""What a mixture predicts: its density at given points or along one column, and the fitted rows' hidden cells."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from dnrm.data.kinds import stand_ins, wild_cells
from dnrm.data.observations import as_table, by_name
from dnrm.errors import InputError
from dnrm.mixture.encoding import Units, real_rows
from dnrm.mixture.results.posterior import MixturePosterior
from dnrm.mixture.results.predictive import Predictive, by_epoch, covariance_from
from dnrm.mixture.results.rows import identities
from dnrm.mixture.state import NO_COLUMNS
from dnrm.posterior.bands import band, bounds, tails
from nrm_kernels.mixture.predictions import draw_rows
from nrm_kernels.mixture.records import Rows, diagonal_entries

_GRID_POINTS = 80
_MARGIN = 0.08
_LOG_ZERO = -1e300  # quantiles cannot be interpolated from −inf

_SIMULATIONS = 1000  # of each cell, spread over the draws
_BATCH_VALUES = 1 << 22


def density(posterior: MixturePosterior, points: ArrayLike | pd.DataFrame) -> xr.DataArray:
    """The posterior mean density (epoch, point)."""
    standard = _standard_points(posterior, points)
    logs = [posterior.predictive.log_mean_density(standard, epoch) for epoch in range(len(posterior.epochs))]
    return _over_points(posterior, np.array(logs)).rename("density")


def density_bands(posterior: MixturePosterior, points: ArrayLike | pd.DataFrame, interval: float) -> xr.Dataset:
    """The density's `mean`, `lower` and `upper` (epoch, point)."""
    standard = _standard_points(posterior, points)

    def summarise(logs: np.ndarray) -> list[np.ndarray]:
        logs = np.maximum(logs, _LOG_ZERO)
        return [logsumexp(logs, axis=0) - np.log(len(logs)), *bounds(logs, interval)]

    bands = [
        np.hstack([summarise(logs) for logs in posterior.predictive.log_densities(standard, epoch)])
        for epoch in range(len(posterior.epochs))
    ]
    named = zip(("mean", "lower", "upper"), np.stack(bands, 1), strict=True)
    return xr.Dataset({name: _over_points(posterior, logs) for name, logs in named})


def _standard_points(posterior: MixturePosterior, given: ArrayLike | pd.DataFrame) -> Rows:
    encoding, columns = posterior.data.encoding, list(posterior.data.columns)
    reading = replace(encoding.reading, censored={})
    given = by_name(given, reading)
    if encoding.others:
        given = as_table(given, reading)[0]
    try:
        points = np.asarray(given, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"points must be an array of numbers: {error}") from error
    if points.ndim < 2:
        points = points.reshape((-1, 1) if len(columns) == 1 else (1, -1))
    if points.shape[1:] != (len(columns),) or not len(points):
        raise InputError(f"points must have shape (n, {len(columns)}) and not be empty, but has {points.shape}.")
    if not np.isfinite(points).all():
        raise InputError("points holds missing or infinite values.")
    return encoding.rows(points, np.zeros(len(points), np.int16))


def _over_points(posterior: MixturePosterior, logs: np.ndarray) -> xr.DataArray:
    values = np.exp(logs - posterior.data.units.log_volume)
    return xr.DataArray(values, {"epoch": posterior.epochs.labels}, ("epoch", "point"))


def marginal(predictive: Predictive, column: int) -> Predictive:
    """The same draws along one real column, with the others integrated out, which is exact."""
    base, kept = predictive.base, slice(column, column + 1)
    deviation, width = np.sqrt(diagonal_entries(covariance_from(predictive.root))[:, column]), base.scale.shape[1]
    return replace(
        predictive,
        base=base._replace(mean=base.mean[kept], dof=base.dof - width + 1),
        columns=NO_COLUMNS,
        parameters=predictive.parameters._replace(
            scale=diagonal_entries(predictive.parameters.scale)[:, kept, np.newaxis]
        ),
        mean=predictive.mean[..., kept],
        root=1 / deviation[:, np.newaxis, np.newaxis],
    )


def marginal_bands(
    predictive: Predictive, units: Units, column: int, points: np.ndarray, epoch: int, interval: float
) -> xr.Dataset:
    """The density's `mean`, `lower` and `upper` at `points`, in the column's own units, in one epoch."""
    standard = (points - units.location[column]) / units.spread[column]
    logs = np.hstack(list(marginal(predictive, column).log_densities(real_rows(standard[:, np.newaxis]), epoch)))
    draws = xr.DataArray(np.exp(logs[np.newaxis]) / units.spread[column], {"point": points}, ("chain", "draw", "point"))
    return band(draws, interval)


def real_values(posterior: MixturePosterior) -> np.ndarray:
    """The stored rows' real columns, with a value within its bounds for each censored cell."""
    encoding, table = posterior.data.encoding, posterior.data.table()
    return np.column_stack([table[:, :0], *(stand_ins(table, encoding.reading, at) for at in encoding.real)])


def grid_over(values: np.ndarray) -> np.ndarray:
    """Points across all but the wildest `values`, closer together where those are dense."""
    values = values[np.isfinite(values) & ~wild_cells(values)]
    low, high = np.quantile(values, [0.0005, 0.9995], method="nearest")
    margin = _MARGIN * (high - low) or abs(low) or 1.0
    dense = np.quantile(values, np.linspace(0.005, 0.995, _GRID_POINTS)).clip(low, high)
    return np.union1d(np.linspace(low - margin, high + margin, _GRID_POINTS), dense)


def histogram(values: np.ndarray, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The heights, on the scale of a density, and the edges of even bins across a grid."""
    values = values[~np.isnan(values)]
    edges = np.linspace(grid[0], grid[-1], int(np.clip(3 * np.sqrt(len(values)), 15, 60)))
    return np.histogram(values, edges)[0] / (max(len(values), 1) * (edges[1] - edges[0])), edges


def impute(posterior: MixturePosterior, interval: float) -> pd.DataFrame:
    """Summarise each hidden cell's posterior predictive: in each draw a cluster for its row, and then its value."""
    tails(interval)  # a bad interval fails before the work
    encoding, table = posterior.data.encoding, posterior.data.table()
    reading, predictive = encoding.reading, posterior.predictive.thinned(_SIMULATIONS)
    stored_row, column = np.nonzero(np.isnan(table[:, : len(reading.columns)]))
    mean, lower, upper, probability = np.full((4, len(column)), np.nan)
    level, places = np.full(len(column), None), np.argsort(encoding.real + encoding.others)
    incomplete, random = np.unique(stored_row), np.random.default_rng(posterior.generation.plan.seed)
    step = max(_BATCH_VALUES // (_SIMULATIONS * len(reading.columns)), 1)
    for epoch, members in by_epoch(posterior.epochs.locate(posterior.data.times()[incomplete])) if len(column) else ():
        for batch in np.split(incomplete[members], range(step, len(members), step)):
            rows = encoding.rows(table[batch], np.full(len(batch), epoch))
            drawn = _simulate(predictive, rows._replace(covariates=posterior.data.covariates[batch]), epoch, random)
            drawn[..., : len(encoding.real)] = encoding.units.original(drawn[..., : len(encoding.real)])
            in_batch = np.flatnonzero(np.isin(stored_row, batch))
            for at in np.unique(column[in_batch]):
                cells = in_batch[column[in_batch] == at]
                values = drawn[np.searchsorted(batch, stored_row[cells]), :, places[at]]
                if names := reading.levels.get(reading.columns[at]):
                    counts = np.array([np.bincount(row, minlength=len(names)) for row in values.astype(int)])
                    level[cells], probability[cells] = (
                        np.array(names, object)[counts.argmax(axis=1)],
                        counts.max(axis=1) / values.shape[1],
                    )
                else:
                    ends = bounds(values.T, interval)
                    lower[cells], upper[cells] = ends.round() if encoding.is_whole(at) else ends
                    mean[cells] = values.mean(axis=1)
    found = identities(posterior, stored_row).assign(
        column=np.array(reading.columns, object)[column],
        mean=mean,
        lower=lower,
        upper=upper,
        level=level,
        probability=probability,
    )
    return found.sort_index(kind="stable").set_index("column", append=True)


def _simulate(predictive: Predictive, rows: Rows, epoch: int, random: np.random.Generator) -> np.ndarray:
    """(row, simulation, real columns and then others), in standard units."""
    repeats = -(-_SIMULATIONS // predictive.n_samples)
    atoms, _, terms = predictive.clusters(epoch)
    labels = predictive.draw_labels(rows, random, with_rest=False, repeats=repeats)
    return draw_rows(
        random.integers(2**63, dtype=np.uint64), rows, np.searchsorted(atoms, labels), terms, predictive.columns
    )
