"""The HTML report: Python gathers plain values into one file, whose scripts, from `assets`, draw them as SVG."""

import base64
import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from dnrm.core.notes import counted
from dnrm.errors import InputError
from dnrm.output.components import component_data, river_data
from dnrm.output.display import epoch_names, measure_name, rounded
from dnrm.output.earlier import page_key
from dnrm.output.files import Output, replacing
from dnrm.output.groups import asked_content
from dnrm.output.view import ReportContent, View
from dnrm.posterior.changes import headlines
from dnrm.posterior.diagnostics import Diagnostics, diagnose, monitored
from dnrm.posterior.events import EVENT_DATES, is_thin
from dnrm.posterior.examples import plain_time
from dnrm.posterior.findings import WORDS_ONLY
from dnrm.posterior.stored import Posterior

_SCRIPTS = (
    "common address files plot charts river search passages groups findings news themes overview compare names "
    "explorer {model} main"
)

_TRACE_POINTS = 200


def write_report(
    view: View, path: Path, title: str | None, overwrite: bool, tables: Sequence[pd.DataFrame] = ()
) -> Path:
    """The `tables` are from `regress` or `effects`."""
    if not isinstance(title, str | None):
        raise InputError(f"title must be text, not {title!r}.")
    view.posterior.require_draws()
    asked = asked_content(view.posterior, list(tables))
    with replacing(path, Output.REPORT, overwrite) as draft:
        draft.write_bytes(_render(view, title, asked).encode(errors="replace"))
    return path


def _render(view: View, title: str | None, asked: list[dict[str, Any]]) -> str:
    posterior, content, noun = view.posterior, view.content(), view.posterior.noun
    diagnostics = diagnose(posterior, "STORE")  # reports get passed on, and a path or URL may be private
    data = page_data(posterior, content, diagnostics)
    generation, data["groups"] = posterior.generation, asked + data["groups"]
    data["changes"] = _news(view) if generation.number else None
    data |= {"title": title, "isBare": bool(view.withheld)}
    script = "".join(_asset(f"{name.format(model=noun + 's')}.js") for name in _SCRIPTS.split())
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    has_time, grid = len(data["epochs"]) > 1, posterior.epochs
    return environment.from_string(_asset("page.html")).render(
        title=title or f"{noun.capitalize()}s" + " through time" * has_time,
        noun=noun,
        measure=data["measure"],
        has_settled="settled" in diagnostics.parameters,
        epochs=data["epochs"],
        has_time=has_time,
        has_themes=bool(data["themes"]),
        has_chains=data["chains"] > 1,
        has_effects=bool(asked) or any(group["effects"] for group in data["groups"]),
        has_moves="moves" in data,
        update=generation.number
        and {"number": generation.number, "added": counted(generation.added, content.item[:-1])},
        facts=[counted(*fact).split(" ", 1) for fact in [(len(content.components), noun), *content.facts]],
        step=grid.step + ", named by their first day" * (grid.unit == "D" and grid.width > 1),
        diagnostics=diagnostics,
        parameters=data["parameters"],
        settings=settings(posterior, view.model),
        style=_asset("style.css"),
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        # Without "<", nothing in the data can end the element that holds it.
        data=json.dumps(data, ensure_ascii=False, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
    )


def _news(view: View) -> list[dict[str, Any]]:
    """What is announced, stable subjects first, with epochs by their names. Only stories have their examples."""
    epochs = view.posterior.epochs
    entries: list[dict[str, Any]] = []
    names = dict(zip(map(plain_time, epochs.labels), epoch_names(epochs), strict=True))
    for entry in headlines(view.changes()):
        named: dict[str, Any] = {key: names[entry[key]] for key in EVENT_DATES if "event" in entry}
        named |= {key: [names[label] for label in entry[key]] for key in ("period_before", "period")}
        entries.append(entry | named | ({} if entry["change"] == "emerging" else {"examples": []}))
    return sorted(entries, key=lambda entry: ("other" in entry, entry.get("stable") is False))


def _asset(name: str) -> str:
    return (resources.files("dnrm.output") / "assets" / name).read_text(encoding="utf-8")


def page_data(posterior: Posterior, content: ReportContent, diagnostics: Diagnostics) -> dict[str, Any]:
    """Everything that the scripts read."""
    parts = zip(component_data(posterior), diagnostics.components.to_dict("records"), content.components, strict=True)
    components = [shared | {"quote": quality.get("quote")} | own for shared, quality, own in parts]
    # Findings rest on stable components whose shares have settled, wherever there are any, and never on filler.
    subjects = [own for own in components if own["notable"] and not own["filler"]]
    quotable = [own for own in subjects if own["stable"] and own["quote"] != WORDS_ONLY] or subjects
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
        "key": page_key(posterior),
        "isChain": posterior.chain is not None,
        "merged": dict(posterior.edits.merged),
        "hidden": sorted(posterior.edits.hidden),
        "parameters": diagnostics.to_dict()["parameters"],
        "components": components,
        "quotable": [own["id"] for own in sorted(quotable, key=lambda own: -own["share"])],
        "river": river_data(content.epoch_sizes),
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
