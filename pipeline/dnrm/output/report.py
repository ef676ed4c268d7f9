"""The HTML report: Python gathers plain values into one file, whose scripts, from `assets`, draw them as SVG."""

import base64
import hashlib
import json
from collections.abc import Callable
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
from dnrm.posterior.events import EVENT_DATES, is_thin
from dnrm.posterior.sample import modelled_terms
from dnrm.posterior.stored import Posterior
from dnrm.process.options import column_name

_SCRIPTS = (
    "common address files plot charts river passages groups findings themes overview compare explorer {model} main"
)

_TRACE_POINTS = 200

MOST_LEVELS = 8  # a column that the model does not use counts as groups if it has no more labels
_COLUMNS = 3
_MOST_MODELLED_LEVELS = 60
_EFFECT_COLUMNS = ["estimate", "lower", "upper", "q_value", "mean", "reference_mean"]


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
        has_themes=bool(data["themes"]),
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


def component_data(posterior: Posterior) -> list[dict[str, Any]]:
    """What the page knows of every topic, theme or cluster."""
    overview = posterior.overview()
    measure, events, trust = posterior.measure, posterior.events(0.9), posterior.components.trust()
    outer, inner = (posterior.share_band(measure, interval).fillna(0.0) for interval in (0.9, 0.5))
    bursts: dict[int, list[dict[str, Any]]] = {}
    for (number, _), own in events.groupby([posterior.noun, "burst"]):
        dates = np.searchsorted(posterior.epochs.labels, own[list(EVENT_DATES)].to_numpy()).tolist()
        bursts.setdefault(number, []).append(dict(zip(own["event"], dates, strict=True)))
    paths = {"mean": outer["mean"], "lower": outer["lower"], "upper": outer["upper"]}
    paths |= {"innerLower": inner["lower"], "innerUpper": inner["upper"]}
    return [
        {
            "id": own,
            "share": rounded(overview["share"].iloc[position], 5),
            "stability": rounded(trust["stability"].iloc[position], 2),
            "stable": bool(trust["stable"].iloc[position]),
            "filler": bool(posterior.is_filler[position]),
            "bursts": bursts.get(own, []),
            "sources": rounded(posterior.support["sources"].iloc[position], 2),
            "dominated": bool(posterior.support["dominated"].iloc[position]),
            "path": {name: rounded(path.values[:, position].round(5), 5) for name, path in paths.items()},
        }
        for position, own in enumerate(posterior.ids.tolist())
    ]


def page_data(posterior: Posterior, content: ReportContent, diagnostics: Diagnostics) -> dict[str, Any]:
    """Everything that the scripts read."""
    parts = zip(component_data(posterior), diagnostics.components.to_dict("records"), content.components, strict=True)
    return {
        "noun": posterior.noun,
        "unit": content.unit,
        "measure": measure_name(posterior.measure),
        "item": content.item,
        "chains": posterior.draws.n_chains,
        "rule": posterior.rule._asdict(),
        "epochs": epoch_names(posterior.epochs),
        "epochSizes": content.epoch_sizes.tolist(),
        "isThin": is_thin(posterior.epoch_items).astype(int).tolist(),
        # Under this key a browser keeps the names that a reader gives.
        "key": f"dnrm {posterior.generation.created} {posterior.chain} {posterior.plan.seed}",
        "parameters": diagnostics.to_dict()["parameters"],
        "components": [shared | {"quote": quality.get("quote")} | own for shared, quality, own in parts],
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
            groups.append({"column": column} | _first_answer(effects, term, [asked, *commonest]))
    return groups


def _first_answer(effects: Callable[..., pd.DataFrame], term: str, choices: list[dict[str, str]]) -> dict[str, Any]:
    """That of the first call, unless nothing can be compared with its reference."""
    answer: dict[str, Any] = {}
    for options in choices:
        try:
            with collected_notes():
                table = effects(term, means=True, **options)
        except InputError as error:  # the data cannot answer that question
            answer = answer or {"cautions": [str(error)]}
            continue
        answer = {name: table.attrs[name] or None for name in ("cluster", "controls")}
        answer |= {"reference": table.attrs["reference"], "cautions": table.attrs["cautions"]}
        if len(known := table.dropna(subset="lower").reindex(columns=_EFFECT_COLUMNS)):
            rows = zip(known.index, rounded(known), strict=True)
            call = f"run.effects({', '.join([repr(term), *(f'{name}={own!r}' for name, own in options.items())])})"
            return answer | {"effects": [[int(own), str(level), *row] for (own, level), row in rows], "call": call}
    return answer
