"""The HTML report: Python gathers plain values into one file, whose scripts, from `assets`, draw them as SVG."""

import base64
import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from dnrm.core.notes import collected_notes, counted
from dnrm.errors import InputError
from dnrm.output.display import epoch_names, measure_name
from dnrm.output.files import Output, replacing
from dnrm.output.view import ReportContent, View
from dnrm.posterior.changes import without_examples
from dnrm.posterior.diagnostics import Diagnostics, diagnose, monitored
from dnrm.posterior.effects import AnalysisUnits, Outcomes, Specification, effect_table
from dnrm.posterior.events import is_thin
from dnrm.posterior.stored import Posterior
from dnrm.process.options import column_name

_SCRIPTS = "common address files plot charts river passages groups findings overview compare explorer {model} main"

_TRACE_POINTS = 200

MOST_LEVELS = 8  # a column that the model does not use counts as groups if it has no more labels
_COLUMNS = 3
_MOST_MODELLED_LEVELS = 60
_PERIODS, _UNEVEN = 10, 0.2  # the part of the units that must move for all groups to be spread alike over the periods
_MOST_CONTROLS = 500


def write_report(view: View, path: Path, title: str | None, overwrite: bool) -> Path:
    if not isinstance(title, str | None):
        raise InputError(f"title must be text, not {title!r}.")
    view.posterior.require_draws()
    with replacing(path, Output.REPORT, overwrite) as draft:
        draft.write_bytes(_render(view, title).encode(errors="replace"))
    return path


def _render(view: View, title: str | None) -> str:
    posterior, content, noun = view.posterior, view.content(), view.posterior.noun
    diagnostics = diagnose(posterior, "STORE")  # reports get passed on, and a path or URL may be private
    data = page_data(posterior, content, diagnostics)
    generation = posterior.generation
    data["changes"] = _news(view.changes()) if generation.number else None
    script = "".join(_asset(f"{name.format(model=noun + 's')}.js") for name in _SCRIPTS.split())
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    has_time = len(data["epochs"]) > 1
    return environment.from_string(_asset("page.html")).render(
        title=title or f"{noun.capitalize()}s" + " through time" * has_time,
        noun=noun,
        measure=data["measure"],
        has_settled="settled" in diagnostics.parameters,
        epochs=data["epochs"],
        has_time=has_time,
        has_chains=data["chains"] > 1,
        has_effects=any("effects" in group for group in data.get("groups", ())),
        update=generation.number
        and {"number": generation.number, "added": counted(generation.added, content.item[:-1])},
        facts=[counted(*fact).split(" ", 1) for fact in [(len(content.components), noun), *content.facts]],
        step=posterior.epochs.step,
        diagnostics=diagnostics,
        parameters=data["parameters"],
        settings=settings(posterior, view.model),
        style=_asset("style.css"),
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        # Without "<", nothing in the data can end the element that holds it.
        data=json.dumps(data, ensure_ascii=False, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
    )


def _news(found: dict[str, Any]) -> dict[str, Any]:
    """The page shows only the examples of stories."""
    return without_examples(found) | {"emerging": found["emerging"]}


def _asset(name: str) -> str:
    return (resources.files("dnrm.output") / "assets" / name).read_text(encoding="utf-8")


def rounded(values: Any, digits: int = 4) -> Any:
    """Nested lists of numbers with few significant digits, and None for NaN."""
    values = np.asarray(values, float)
    short = [float(f"{value:.{digits}g}") if np.isfinite(value) else None for value in values.ravel().tolist()]
    return np.array(short, object).reshape(values.shape).tolist()


def page_data(posterior: Posterior, content: ReportContent, diagnostics: Diagnostics) -> dict[str, Any]:
    """Everything that the scripts read."""
    overview = posterior.overview()
    measure, events, trust = posterior.measure, posterior.events(0.9), posterior.components.trust()
    outer, inner = (posterior.share_band(measure, interval).fillna(0.0) for interval in (0.9, 0.5))
    positions = {name: np.searchsorted(posterior.epochs.labels, events[name]) for name in ("epoch", "lower", "upper")}
    dates = events.assign(**positions).set_index([posterior.noun, "event"])[list(positions)]
    dated = {
        number: {event: row.tolist() for (_, event), row in own.iterrows()} for number, own in dates.groupby(level=0)
    }
    paths = {"mean": outer["mean"], "lower": outer["lower"], "upper": outer["upper"]}
    paths |= {"innerLower": inner["lower"], "innerUpper": inner["upper"]}
    components = []
    for position, own in enumerate(content.components):
        quality = diagnostics.components.iloc[position]
        shared = {
            "id": int(overview.index[position]),
            "share": rounded(overview["share"].iloc[position], 5),
            "stability": rounded(quality["stability"], 2),
            "stable": bool(trust["stable"].iloc[position]),
            "quote": quality.get("quote"),
            "events": dated.get(overview.index[position], {}),
            "path": {name: rounded(path.values[:, position].round(5), 5) for name, path in paths.items()},
        }
        components.append(shared | own)
    return {
        "noun": posterior.noun,
        "unit": content.unit,
        "measure": measure_name(measure),
        "item": content.item,
        "chains": posterior.draws.n_chains,
        "epochs": epoch_names(posterior.epochs),
        "epochSizes": content.epoch_sizes.tolist(),
        "isThin": is_thin(posterior.epoch_items).astype(int).tolist(),
        # Under this key a browser keeps the names that a reader gives.
        "key": f"dnrm {posterior.generation.created} {posterior.chain} {posterior.plan.seed}",
        "parameters": diagnostics.to_dict()["parameters"],
        "components": components,
        "traces": _traces(posterior),
        **content.data,
    }


def settings(posterior: Posterior, options: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """What it takes to repeat the fit, by heading. The `options` are the model's."""
    model = {name: value for name, value in options.items() if value is not None}
    plan = asdict(posterior.plan) | {"epochs": posterior.epochs, "generation": posterior.generation.number}
    started = {"started": pd.Timestamp(posterior.generation.created).strftime("%Y-%m-%d %H:%M UTC")}
    return {"Model": model, "Sampling": plan | started, "Versions": posterior.store.manifest.versions}


def _traces(posterior: Posterior) -> dict[str, Any]:
    traces = monitored(posterior).isel(draw=slice(None, None, -(-posterior.draws.n_draws // _TRACE_POINTS)))
    return {"draws": traces["draw"].values.tolist(), "values": {name: rounded(traces[name], 6) for name in traces}}


def group_content(units: AnalysisUnits, outcomes: Callable[[], Outcomes]) -> list[dict[str, Any]]:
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


def _effects(units: AnalysisUnits, outcomes: Callable[[], Outcomes], term: str, column: str | None) -> dict[str, Any]:
    """The reference is the commonest label of `column`. A slope has none."""
    labels = None if column is None else units.metadata[column].dropna()
    reference = None if labels is None else str(labels.mode().iloc[0])
    cluster = _cluster(units, labels)
    for controls in [["epoch"], None] if labels is not None and _differ_in_time(units, labels) else [None]:
        with collected_notes(), suppress(InputError):  # the data cannot answer that question
            spec = Specification(units, term, reference, cluster, controls, False)
            table = effect_table(spec, units, outcomes(), False, 0.9)
            rows = zip(table.index, rounded(table[["estimate", "lower", "upper", "q_value"]]), strict=True)
            options = {"reference": reference, "cluster": cluster, "controls": controls}
            given = [f"{name}={value!r}" for name, value in options.items() if value]
            call = f"run.effects({', '.join([repr(term), *given])})"
            return options | {"effects": [[int(own), str(level), *row] for (own, level), row in rows], "call": call}
    return {}


def _differ_in_time(units: AnalysisUnits, labels: pd.Series) -> bool:
    """If groups are from different times, a topic of one era would look like a topic of one group."""
    epochs = pd.Series(units.epoch, units.metadata.index)[labels.index]
    if "epoch" in units.metadata or epochs.nunique() > _MOST_CONTROLS:
        return False
    counts = pd.crosstab(labels, (_PERIODS * epochs.rank(method="min") // (len(epochs) + 1))).to_numpy()
    even = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    return bool(np.abs(counts - even).sum() / 2 > _UNEVEN * counts.sum())


def _cluster(units: AnalysisUnits, labels: pd.Series | None) -> str | None:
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
