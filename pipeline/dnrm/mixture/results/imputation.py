"""What the missing and censored cells of the fitted rows probably hold."""

import numpy as np
import pandas as pd

from dnrm.mixture.results.membership import identities
from dnrm.mixture.results.posterior import MixturePosterior
from dnrm.mixture.results.predictive import Predictive, by_epoch
from dnrm.posterior.bands import bounds, tails
from nrm_kernels.mixture.predictions import draw_rows
from nrm_kernels.mixture.records import Rows

_SIMULATIONS = 1000  # of each cell, spread over the draws
_BATCH_VALUES = 1 << 22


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
                    lower[cells], upper[cells] = ends if at in encoding.real else ends.round()  # as counts are whole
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
