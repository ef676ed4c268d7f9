"""The rows and their chances of each cluster, as effects need them."""

import numpy as np
import pandas as pd

from dnrm.mixture.results.posterior import MixturePosterior
from dnrm.posterior.consensus.rows import positions_in
from dnrm.posterior.effects.outcomes import Outcomes, Units, corrected, correction, relative_variance


def fitted_rows(posterior: MixturePosterior) -> Units:
    data, rows = posterior.data, posterior.data.input_rows()
    metadata = data.input_metadata.reindex(rows).reset_index(drop=True)
    epochs, terms = (posterior.epochs.locate(data.times()), posterior.epochs.labels), posterior.model.prevalence or ()
    ids = None if data.input_ids is None else data.input_ids[rows]
    return Units("row", metadata, lambda: ids, *epochs, np.ones(len(rows), bool), terms)


def outcomes(posterior: MixturePosterior) -> Outcomes:
    data, partition, ids = posterior.data, posterior.partition, posterior.listed_ids
    chances, prior = np.zeros((2, int(data.epoch_rows.sum()), len(ids)))
    for rows in map(data.read_block, range(len(data.blocks))):
        place = slice(rows.start, rows.start + len(rows.epoch)), positions_in(ids, partition.ids)
        chances[place] = np.nan_to_num(partition.probabilities(rows, len(chances)))
        prior[place] = np.nan_to_num(partition.probabilities(rows, len(chances), is_prior=True))
    leaning = np.diag(chances.mean(axis=0)) - chances.T @ chances / len(chances)
    shares = corrected(chances, prior, correction(chances, prior, leaning))
    # The chances mix all chains' draws, so those are taken as one.
    sizes = posterior.components.dense("size", 0).reshape(1, -1, len(posterior.ids)).astype(float)
    variance = np.pad(relative_variance(sizes), (0, len(ids) - len(posterior.ids)))
    return Outcomes(pd.Index(ids, name="cluster"), lambda: [(slice(0, len(shares)), shares)], [], variance)
