"""Putting a report's data, scripts and styles into one file."""

import base64
import hashlib
import json
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from dnrm.core.notes import counted
from dnrm.errors import InputError
from dnrm.output.files import Output, replacing
from dnrm.output.report.content import page_data, settings
from dnrm.output.view import View
from dnrm.posterior.changes import without_examples
from dnrm.posterior.diagnostics import diagnose

_SCRIPTS = "common address files plot charts river passages groups findings overview compare explorer {model} main"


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
        is_pooled="settled" in diagnostics.parameters,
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
    return (resources.files("dnrm.output.report") / "assets" / name).read_text(encoding="utf-8")
