"""What the stored variables mean, for the groups that xarray and ArviZ read."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr


class Variable(NamedTuple):
    """A stored statistic with one value, or one row, per draw."""

    description: str
    group: str = "posterior"
    dimensions: tuple[str, ...] = ()


class ComponentVariable(NamedTuple):
    """A stored column with one value, or one row, per topic or cluster of each draw."""

    description: str
    absent: float  # its value in a draw that lacks the component
    dimensions: tuple[str, ...] = ()


PROCESS_VARIABLES = {
    "discount": Variable("a, the process's discount"),
    "concentration": Variable("M·a, the process's concentration"),
    "survival": Variable("q, the chance that an atom lives on to the next epoch"),
    "latent_mass": Variable("U_N", dimensions=("epoch",)),
}

COMPONENT_VARIABLES = {
    "jump": ComponentVariable("J; NaN in a draw that lacks it", np.nan),
    "birth": ComponentVariable("position of the first epoch alive; −1 in a draw that lacks it", -1),
    "death": ComponentVariable("position of the last epoch alive; −1 in a draw that lacks it", -1),
    "size": ComponentVariable("how many data it holds", 0),
    "share": ComponentVariable("its weight in the epoch's normalized measure", 0.0, ("epoch",)),
}


def with_metadata(data: xr.Dataset, metadata: pd.DataFrame, dimension: str) -> xr.Dataset:
    """Add the user's columns. One whose name is taken, or cannot be a folder's, is `metadata_<position>`."""
    for position, (name, column) in enumerate(metadata.items()):
        taken = {str(each).casefold() for each in (*data.variables, *data.dims, dimension)}
        is_free = re.fullmatch(r"(?!metadata_)[A-Za-z]\w{0,60}", str(name)) and str(name).casefold() not in taken
        values = column.to_numpy() if column.dtype.kind in "biuf" else column.fillna("").to_numpy(object)
        data = data.assign({name if is_free else f"metadata_{position}": (dimension, values, {"long_name": name})})
    return data
