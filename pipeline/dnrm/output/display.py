"""What readers are shown: short names for epochs and measures, short numbers, and a run in a notebook."""

from typing import Any

import numpy as np
import pandas as pd

from dnrm.core.display import box, sparkline, table
from dnrm.core.notes import counted
from dnrm.data.epochs import Epochs, show_time
from dnrm.posterior.diagnostics import shown_stability
from dnrm.posterior.stored import Posterior

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")

_LISTED = 12


def epoch_names(epochs: Epochs) -> list[str]:
    """Such as "1790s", "2020 Q3" or "Mar 2014"."""
    if epochs.unit == "s":  # a user's boundaries, as coarsely as all of them allow
        unit = next(unit for unit in "YMDs" if (epochs.labels.astype(f"datetime64[{unit}]") == epochs.labels).all())
        names = [str(label).replace("T", " ") for label in epochs.labels.astype(f"datetime64[{unit}]")]
        return [f"{_MONTHS[int(name[-2:]) - 1]} {name[:-3]}" for name in names] if unit == "M" else names
    if epochs.unit != "M":
        names = [show_time(label) for label in epochs.labels]
        return [f"{str(label)[:10]} {str(label)[11:16]}" for label in epochs.labels] if epochs.unit == "h" else names
    dates = [divmod(int(epochs.start + step * epochs.width) + 1970 * 12, 12) for step in range(len(epochs))]
    if epochs.width % 12 == 0 and dates[0][1] == 0:
        return [f"{year}s" if epochs.width == 120 and year % 10 == 0 else str(year) for year, _ in dates]
    if epochs.width == 3 and dates[0][1] % 3 == 0:
        return [f"{year} Q{month // 3 + 1}" for year, month in dates]
    return [f"{_MONTHS[month]} {year}" for year, month in dates]


def measure_name(measure: str) -> str:
    return "Weight in the model" if measure == "weight" else f"Share of the {measure}"


def rounded(values: Any, digits: int = 4) -> Any:
    """Nested lists of numbers with few significant digits, and None for NaN."""
    values = np.asarray(values, float)
    short = [float(f"{value:.{digits}g}") if np.isfinite(value) else None for value in values.ravel().tolist()]
    return np.array(short, object).reshape(values.shape).tolist()


def run_html(posterior: Posterior, heading: str) -> str:
    """The largest components, by their shares of all the data."""
    measure, noun, trust = posterior.measure, posterior.noun, posterior.components.trust()
    largest, epochs = posterior.headlines(_LISTED), epoch_names(posterior.epochs)
    columns = {
        noun: largest.index,
        "name": pd.Series(posterior.names(), posterior.ids)[largest.index],
        f"share of the {measure}": largest.map("{:.1%}".format),
    }
    if posterior.draws.n_chains > 1:
        own = trust.loc[largest.index]
        marks = own["stable"].map({True: "", False: " unstable"})
        columns["stability"] = shown_stability(own["stability"]).map("{:.2f}".format) + marks
    if len(epochs) > 1:
        paths = posterior.shares_of(measure).sel({noun: largest.index.to_numpy()}).mean(("chain", "draw"), skipna=False)
        columns[f"{measure_name(measure).lower()}, {epochs[0]} to {epochs[-1]}"] = list(map(sparkline, paths.values.T))
    count = f"The {len(largest)} largest of " * (len(largest) < len(trust)) + counted(len(trust), noun)
    count += ", apart from filler" * bool(posterior.is_filler.any() and not posterior.is_filler.all())
    advice = "diagnostics() says what may be quoted, and report(path) writes a page to explore."
    return box(heading, table(list(columns), zip(*columns.values(), strict=True)), f"{count}. {advice}")
