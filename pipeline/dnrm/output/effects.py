"""Tables of effects as people are shown them."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from dnrm.errors import InputError

DISCOVERY = 0.05  # an effect with a lower q-value is shown as clear


def _is_of_effects(table: object) -> bool:
    axes = list(table.index.names) if isinstance(table, pd.DataFrame) and "method" in table.attrs else []
    return len(axes) > 1 and axes[0] in ("topic", "cluster") and axes[1] in ("level", "term")


def described(table: pd.DataFrame) -> dict[Hashable, Any]:
    """What `effects` or `regress` noted of its question."""
    if not _is_of_effects(table):
        raise InputError(
            "This needs a table from run.effects or run.regress, with its index as it was. table.query(...) keeps that."
        )
    if table.empty:
        raise InputError("This table of effects has no rows.")
    return table.attrs


def remarks(table: Any) -> list[str]:
    """The sentences that belong under a table of effects. Any other has none."""
    if not _is_of_effects(table):
        return []
    return [f"Estimates are {_method(table)}, with {table.attrs['interval']:.0%} intervals.", *table.attrs["cautions"]]


def annotated(table: pd.DataFrame, in_rows: bool) -> pd.DataFrame:
    """A table of effects with names beside its ids. For want of a foot, its method and gaps may be told `in_rows`."""
    if not _is_of_effects(table):
        return table
    about, index, told = table.attrs, table.index.to_frame(index=False), {}
    if in_rows and about["missing"] and "lower" in table:
        reasons = table.index.get_level_values(1).map(str).map(about["missing"])
        told["missing"] = reasons.where(table["lower"].isna(), "")
    if in_rows:
        told["method"] = _method(table)
    if "name" not in table:
        index.insert(1, "name", [about["names"].get(str(own), "") for own in index.iloc[:, 0]])
    return table.assign(**{name: told[name] for name in told if name not in table}).set_axis(
        pd.MultiIndex.from_frame(index)
    )


def _method(table: pd.DataFrame) -> str:
    about = table.attrs
    if about["formula"]:
        subject = f"coefficients of {about['formula']}"
    elif about["reference"] is None:
        subject = f"slopes for each unit of {about['column']!r}"
    else:
        subject = f"differences from {about['reference']!r}"
    return f"{subject} in the mean share of {about['method']}"
