"""How the groups in a run's metadata differ, for its report."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from dnrm.core.notes import collected_notes
from dnrm.errors import InputError
from dnrm.output.report.content import rounded
from dnrm.posterior.effects.outcomes import Outcomes, Units
from dnrm.posterior.effects.question import Question
from dnrm.posterior.effects.table import effect_table
from dnrm.process.options import column_name

MOST_LEVELS = 8
_COLUMNS = 3
_MOST_MODELLED_LEVELS = 60
_PERIODS, _UNEVEN = 10, 0.2  # the part of the units that must move for all groups to be spread alike over the periods
_MOST_CONTROLS = 500


def group_content(units: Units, outcomes: Callable[[], Outcomes]) -> list[dict[str, Any]]:
    """The model's own columns, and then those with few labels. Each has its effects, if they can be estimated."""
    metadata = units.metadata.infer_objects()
    modelled = [column_name(term) for term in units.terms if term]
    levels = metadata.nunique()
    groups: list[dict[str, Any]] = []
    for column in dict.fromkeys([*modelled, *sorted(metadata, key=lambda name: levels[name])]):
        is_slope = (
            metadata[column].dtype.kind in "iuf" and column in modelled and f"factor({column})" not in units.terms
        )
        most = len(metadata) if is_slope else _MOST_MODELLED_LEVELS if column in modelled else MOST_LEVELS
        if len(groups) < _COLUMNS and 2 <= levels[column] <= most:
            term = column if is_slope or metadata[column].dtype.kind not in "iuf" else f"factor({column})"
            groups.append({"column": column} | _effects(units, outcomes, term, None if is_slope else column))
    return groups


def _effects(units: Units, outcomes: Callable[[], Outcomes], term: str, column: str | None) -> dict[str, Any]:
    """The reference is the commonest label of `column`. A slope has none."""
    labels = None if column is None else units.metadata[column].dropna()
    reference = None if labels is None else str(labels.mode().iloc[0])
    cluster = _cluster(units, labels)
    for controls in [["epoch"], None] if labels is not None and _differ_in_time(units, labels) else [None]:
        with collected_notes(), suppress(InputError):  # the data cannot answer that question
            question = Question(units, term, reference, cluster, controls, False)
            table = effect_table(question, units, outcomes(), False, 0.9)
            rows = zip(table.index, rounded(table[["estimate", "lower", "upper", "q_value"]]), strict=True)
            options = {"reference": reference, "cluster": cluster, "controls": controls}
            given = [f"{name}={value!r}" for name, value in options.items() if value]
            call = f"run.effects({', '.join([repr(term), *given])})"
            return options | {"effects": [[int(own), str(level), *row] for (own, level), row in rows], "call": call}
    return {}


def _differ_in_time(units: Units, labels: pd.Series) -> bool:
    """If groups are from different times, a topic of one era would look like a topic of one group."""
    epochs = pd.Series(units.epoch, units.metadata.index)[labels.index]
    if "epoch" in units.metadata or epochs.nunique() > _MOST_CONTROLS:
        return False
    counts = pd.crosstab(labels, (_PERIODS * epochs.rank(method="min") // (len(epochs) + 1))).to_numpy()
    even = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    return bool(np.abs(counts - even).sum() / 2 > _UNEVEN * counts.sum())


def _cluster(units: Units, labels: pd.Series | None) -> str | None:
    """What the units come in: the coarsest column that lies within the labels, as authors do in parties, or the id."""
    found = {}
    for name, values in units.metadata.items() if labels is not None else ():
        assert labels is not None
        own = values[labels.index]
        is_repeated = 2 * labels.nunique() <= own.nunique() <= len(own) / 2
        if is_repeated and own.notna().all() and labels.groupby(own).nunique().max() == 1:
            found[str(name)] = own.nunique()
    if found:
        return min(found, key=found.__getitem__)
    ids = units.ids()
    return "id" if ids is not None and len(pd.unique(np.asarray(ids))) < len(ids) else None
