"""What a report says of groups: its user's own tables, the columns that it compares by itself, and single voices."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from dnrm.core.notes import collected_notes
from dnrm.errors import InputError
from dnrm.output.display import rounded
from dnrm.output.effects import DISCOVERY, described, remarks
from dnrm.posterior.sample import modelled_terms
from dnrm.posterior.shares import source_table
from dnrm.posterior.stored import Posterior
from dnrm.process.options import column_name

MOST_LEVELS = 8  # a column that the model does not use counts as groups if it has no more labels
_COLUMNS = 3
_MOST_MODELLED_LEVELS = 60
_MOST_ROWS = 30_000  # of one table
_NUMBERS = ["estimate", "lower", "upper", "q_value", "mean", "reference_mean"]


def group_content(posterior: Posterior, effects: Callable[..., pd.DataFrame]) -> list[dict[str, Any]]:
    """The model's own columns, and then those with few labels. Each has its `effects`, if they can be estimated."""
    metadata, terms = posterior.item_metadata.infer_objects(), modelled_terms(posterior)
    modelled, levels = [column_name(term) for term in terms], metadata.nunique()
    groups: list[dict[str, Any]] = []
    asked = {} if posterior.rule.cluster is None else {"cluster": posterior.rule.cluster}
    for column in dict.fromkeys([*modelled, *sorted(metadata, key=lambda name: levels[name])]):
        is_numeric = metadata[column].dtype.kind in "iuf"
        is_slope = is_numeric and column in modelled and f"factor({column})" not in terms
        most = len(metadata) if is_slope else _MOST_MODELLED_LEVELS if column in modelled else MOST_LEVELS
        if len(groups) < _COLUMNS and 2 <= levels[column] <= most:
            term = f"factor({column})" if is_numeric and not is_slope else column
            commonest = [] if is_slope else [asked | {"reference": str(metadata[column].mode().iloc[0])}]
            groups.append({"column": column, "title": column} | _first_answer(effects, term, [asked, *commonest]))
    return groups


def _first_answer(effects: Callable[..., pd.DataFrame], term: str, choices: list[dict[str, str]]) -> dict[str, Any]:
    """That of the first call, unless nothing can be compared with its reference."""
    answer: dict[str, Any] = {}
    for options in choices:
        try:
            with collected_notes():
                answer = _answer(effects(term, means=True, **options))
        except InputError as error:  # the data cannot answer that question
            answer = answer or {"effects": [], "notes": [], "cautions": [str(error)]}
        if answer["effects"]:
            arguments = [repr(term), *(f"{name}={own!r}" for name, own in options.items())]
            return answer | {"call": f"run.effects({', '.join(arguments)})"}
    return answer


def asked_content(posterior: Posterior, tables: list[pd.DataFrame]) -> list[dict[str, Any]]:
    """The same for the user's own tables, from `regress` or `effects`."""
    names = dict(zip(map(str, posterior.ids), posterior.names(), strict=True))
    for table in tables:
        if described(table)["names"] != names:
            raise InputError("A table in regress= is from another run, or from before an edit. Make it again.")
        if not fits_a_page(table):
            raise InputError(
                f"A report has no room for effects by epoch, or for over {_MOST_ROWS:,} of them. Choose some of the "
                "terms with table.query(...), or write the table to a file."
            )
    return [
        {"column": table.attrs["column"], "title": f"Table {number}: {table.attrs['formula'] or table.attrs['column']}"}
        | _answer(table)
        for number, table in enumerate(tables, 1)
    ]


def voices(posterior: Posterior) -> dict[str, str]:
    """By id, the text, speaker or outlet that supplies most of a component, where one does."""
    rows = source_table(posterior).query("dominated").iterrows()
    return {str(own): f"{row['part']:.0%} of it is from {row['column']} {row['level']}." for own, row in rows}


def fits_a_page(table: pd.DataFrame) -> bool:
    return table.index.nlevels == 2 and len(table) <= _MOST_ROWS


def _answer(table: pd.DataFrame) -> dict[str, Any]:
    """The effects that have an interval: first the clear ones, and among equals the largest, with filler last."""
    about, known = table.attrs, table.dropna(subset="lower").reindex(columns=_NUMBERS)
    rows: list[dict[str, Any]] = [
        {"id": int(own), "level": str(level), "clear": bool(q_value < DISCOVERY)}
        | dict(zip(_NUMBERS, numbers, strict=True))
        for ((own, level), q_value), numbers in zip(known["q_value"].items(), rounded(known), strict=True)
    ]
    answer = {
        name: about[name] for name in ("formula", "reference", "cluster", "controls", "interval", "cautions", "notes")
    }
    return answer | {
        "method": remarks(table)[0],
        "falseDiscoveries": DISCOVERY,
        "levels": [str(level) for level in known.index.unique(1)],
        "effects": sorted(
            rows, key=lambda row: (not row["clear"], row["id"] in about["filler"], -abs(row["estimate"]))
        ),
    }
