"""A run as a notebook shows it."""

import pandas as pd

from dnrm.core.display import box, sparkline, table
from dnrm.core.notes import counted
from dnrm.output.labels import epoch_names, measure_name
from dnrm.posterior.stored import Posterior

_LISTED = 12


def run_html(posterior: Posterior, heading: str, shares: pd.Series) -> str:
    """The largest components, by their `shares` of all the data."""
    measure, noun, trust = posterior.recorded_measures[0], posterior.noun, posterior.components.trust()
    largest, epochs = shares[posterior.ids].nlargest(_LISTED), epoch_names(posterior.epochs)
    columns = {
        noun: largest.index,
        "name": pd.Series(posterior.names(), posterior.ids)[largest.index],
        f"share of the {next(iter(posterior.measures))}": largest.map("{:.1%}".format),
    }
    if posterior.draws.n_chains > 1:
        own = trust.loc[largest.index]
        columns["stability"] = own["stability"].map("{:.2f}".format) + own["stable"].map({True: "", False: " unstable"})
    if len(epochs) > 1:
        paths = posterior.shares_of(measure).sel({noun: largest.index.to_numpy()}).mean(("chain", "draw"), skipna=False)
        columns[f"{measure_name(measure).lower()}, {epochs[0]} to {epochs[-1]}"] = list(map(sparkline, paths.values.T))
    count = f"The {len(largest)} largest of " * (len(largest) < len(trust)) + counted(len(trust), noun)
    advice = "diagnostics() says what may be quoted, and report(path) writes a page to explore."
    return box(heading, table(list(columns), zip(*columns.values(), strict=True)), f"{count}. {advice}")
