"""What the reports of all models show."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from dnrm.output.labels import epoch_names, measure_name
from dnrm.output.view import Content
from dnrm.posterior.diagnostics import Diagnostics, monitored
from dnrm.posterior.events import is_thin
from dnrm.posterior.stored import Posterior

_TRACE_POINTS = 200


def rounded(values: Any, digits: int = 4) -> Any:
    """Nested lists of numbers with few significant digits, and None for NaN."""
    values = np.asarray(values, float)
    short = [float(f"{value:.{digits}g}") if np.isfinite(value) else None for value in values.ravel().tolist()]
    return np.array(short, object).reshape(values.shape).tolist()


def page_data(posterior: Posterior, content: Content, diagnostics: Diagnostics) -> dict[str, Any]:
    """Everything that the scripts read."""
    overview = posterior.overview()
    measure, events, trust = posterior.recorded_measures[0], posterior.events(0.9), posterior.components.trust()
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
