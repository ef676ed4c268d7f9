"""What a share is worth beyond the draws: its band within groups, whom it rests on, and what xarray is told of both."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from dnrm.core.checks import one_of
from dnrm.errors import InputError
from dnrm.posterior.bands import chain_reach, joint_reach, pooled_part, sampling_reach, widened
from dnrm.posterior.outcomes import Blocks, Outcomes
from dnrm.posterior.stored import WEIGHT, Posterior
from dnrm.posterior.witnesses import ItemShares, Tally
from dnrm.process.options import column_name


def shares_by_column(
    posterior: Posterior, by: str, of: str | None, interval: float, outcomes: Callable[[], Outcomes]
) -> xr.Dataset:
    """The band (group, epoch, component) for the groups of a kept column, under the posterior's rule."""
    metadata, labels, items = posterior.item_metadata, posterior.epochs.labels, posterior.items
    if metadata.columns.empty:
        raise InputError(f"This run has no metadata. Read the data with metadata=[{by!r}] and fit again.")
    group, names = pd.factorize(metadata[one_of("by", by, metadata.columns)], sort=True)
    of = one_of("of", posterior.measure if of is None else of, [*posterior.measures, WEIGHT])
    measure = posterior.item_measure if of == WEIGHT else of
    tally = posterior.tally(measure, np.where(group < 0, -1, group * len(labels) + items.epoch))
    if not len(tally.cells):
        raise InputError(f"{by!r} is missing wherever there are data, so there are no groups.")
    mean, size = tally.shares_and_sizes(posterior.own_columns)
    reach, part = _model_reach(posterior, measure, tally, mean, interval)
    if of == WEIGHT:
        mean = _means(tally, posterior.expected_shares, len(group))
    else:
        corrected = outcomes().comparing(np.arange(len(group)), [metadata[by]]).shares
        mean = _drawn_apart(mean, _means(tally, corrected, len(group)), tally, len(labels))
        # What draws the groups apart also magnifies what chance makes them differ by.
        size = np.minimum(size, tally.shares_and_sizes(ItemShares(corrected, len(group), len(posterior.ids)))[1])
    if not posterior.rule.census:
        reach = joint_reach(reach, part, sampling_reach(mean, size, tally.freedom[:, np.newaxis], interval))
    counted = posterior.item_measure
    dimensions = (group_dimension(by, posterior.noun, "mean", "lower", "upper", counted), "epoch", posterior.noun)

    def spread_out(values: np.ndarray, fill: float) -> tuple[tuple[str, ...], np.ndarray]:
        dense = np.full((len(names) * len(labels), *values.shape[1:]), fill, values.dtype)
        dense[tally.cells] = values
        return dimensions[: values.ndim + 1], dense.reshape(len(names), len(labels), *values.shape[1:])

    variables = {name: spread_out(values, np.nan) for name, values in widened(mean, reach, tally.lengths).items()}
    coordinates = dict(zip(dimensions, (np.asarray(names), labels, posterior.ids), strict=True))
    dataset = xr.Dataset(variables, coordinates, {"interval": interval, "of": of} | posterior.rule.attributes)
    return dataset.assign_coords({counted: spread_out(np.bincount(tally.item_cell), 0)})


def group_dimension(column: str, *taken: str) -> str:
    return f"{column}_group" if column in ("epoch", *taken) else column


def _drawn_apart(own: np.ndarray, corrected: np.ndarray, tally: Tally, n_epochs: int) -> np.ndarray:
    """The groups' `own` shares lean towards each other. These differ as the `corrected` ones do, and so as effects do.

    They keep their epoch's mean, and part only as far as all stay between 0 and 1.
    """
    epoch, shift = np.unique(tally.cells % n_epochs, return_inverse=True)[1], pd.DataFrame(corrected - own)
    weight = tally.totals / np.bincount(epoch, tally.totals)[epoch]
    shift -= shift.mul(weight, axis=0).groupby(epoch).transform("sum")
    room = np.where(shift > 0, 1 - own, own) / shift.abs().clip(lower=1e-12)
    return np.clip(own + (shift * room.groupby(epoch).transform("min").clip(upper=1.0)).to_numpy(), 0.0, 1.0)


def _model_reach(
    posterior: Posterior, measure: str, tally: Tally, mean: np.ndarray, interval: float
) -> tuple[np.ndarray, np.ndarray]:
    """The reach of a census, and its `pooled_part`.

    The draws are of whole epochs. A group has as much of their variance as it has of the component's data.
    """
    epoch, (means, within) = tally.cells % len(posterior.epochs), posterior.chain_moments(measure)
    weight = (tally.totals / posterior.epoch_totals(measure)[epoch])[:, np.newaxis]
    scale = np.minimum(mean * weight / np.maximum(means.mean(axis=0)[epoch], 1e-100), 1.0) / weight**2
    if chains := [_means(tally, blocks, len(posterior.items.epoch)) for blocks in posterior.own_shares_by_chain()]:
        moments = np.array(chains), within[epoch] * scale
        return chain_reach(*moments, interval), pooled_part(*moments)
    whole = posterior.census_band(measure, interval)
    return (whole["upper"] - whole["lower"]).values[epoch] / 2 * np.sqrt(scale), pooled_part(means, within)[epoch]


def _means(tally: Tally, blocks: Blocks, n_items: int) -> np.ndarray:
    average = sparse.csc_array((tally.item_part, (tally.item_cell, tally.items)), (len(tally.cells), n_items))
    return np.asarray(sum(average[:, rows] @ values for rows, values in blocks()))


def source_table(posterior: Posterior) -> pd.DataFrame:
    """By component: how many witnesses it rests on, and which voice supplies the largest part of it."""
    table, metadata = posterior.support, posterior.item_metadata
    columns = [column_name(posterior.rule.cluster or "id") if pd.isna(name) else name for name in table["column"]]
    levels = [
        metadata[name].iloc[item] if name in metadata else posterior.text_ids[item]
        for name, item in zip(columns, table["item"], strict=True)
    ]
    return table.assign(column=columns, item=np.array(levels, object)).rename(columns={"item": "level"})


def share_summary(posterior: Posterior) -> dict[str, xr.DataArray]:
    """The default band and the sources, for readers who have xarray alone."""
    band, what = posterior.share_band(posterior.measure, 0.9), f"its share of the epoch's {posterior.measure}"
    about = {"mean": f"the mean of {what}"}
    about |= {end: f"the {end} end of the 90% band of {what}, with the sampling of data" for end in ("lower", "upper")}
    summary = {f"share_{name}": band[name].assign_attrs(description=text) for name, text in about.items()}
    about = {
        "sources": "the effective number of independent texts or ids that it rests on",
        "dominated": "whether one text, speaker or outlet supplies most of it",
    }
    return summary | {
        name: xr.DataArray(posterior.support[name], attrs={"description": text}) for name, text in about.items()
    }
