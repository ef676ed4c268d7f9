"""Workflows that judge a model: a backtest through the epochs, and a comparison on held-out data."""

import hashlib
import json
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import dnrm
from dnrm.core.urls import without_secrets
from dnrm.data.encoders import encoding_on
from dnrm.errors import DataWarning, InputError
from dnrm.posterior.examples import plain_time
from dnrm.run import Run, posterior_of
from dnrm.topics.results.prediction import Score
from dnrm.workflow.definition import Workflow, logger
from dnrm.workflow.files import check_outputs, fingerprints, input_files, read_all, write_summary

_HOLDOUT = 0.1


def study(workflow: Workflow) -> dict[str, Any] | None:
    """Run the backtest or comparison, unless the summary is already that of these settings and inputs."""
    files, path = input_files(workflow), workflow.outputs["summary"]
    check_outputs(workflow, files, {})
    contents = {label: digest for label, (_, digest) in fingerprints(files, {}).items()}
    settings = {name: section for name, section in workflow.document.items() if name != "cluster"}
    fingerprint = hashlib.sha256(json.dumps([without_secrets(settings), contents], sort_keys=True).encode()).hexdigest()
    with suppress(OSError, ValueError, KeyError, TypeError):
        if json.loads(path.read_bytes())["fingerprint"] == fingerprint:
            return None
    with workflow.execution() as execution, encoding_on(**execution):
        data = read_all(workflow, files)
        name, carry_out = ("compare", _compare) if workflow.variants else ("backtest", _backtest)
        summary = {name: carry_out(workflow, data, execution), "fingerprint": fingerprint}
    write_summary(path, summary)
    logger.info("Wrote %s.", path)
    return summary


def _compare(workflow: Workflow, data: Any, execution: dict[str, Any]) -> list[dict[str, Any]]:
    """The same seed holds out the same data from every model."""
    options: dict[str, Any] = {"holdout": _HOLDOUT} | workflow.section("fit") | execution
    rows = []
    for name, model in workflow.variants.items():
        logger.info("Fitting %s.", name)
        run = dnrm.fit(model, data, **options)
        size = {f"{posterior_of(run).noun}s": len(run.lifetimes()), "verdict": run.diagnostics().verdict}
        rows.append({"model": name, **score_fields(run.holdout_score()), **size})
    return rows


def _backtest(workflow: Workflow, data: Any, execution: dict[str, Any]) -> list[dict[str, Any]]:
    """Score each epoch under the run of those before it, then add it and see how the forecast fared."""
    used = np.unique(data.epoch)
    initial = workflow.section("backtest").get("initial_epochs", max(len(used) // 2, 1))
    if initial >= len(used):
        raise InputError(f"A backtest needs more than its {initial} initial_epochs, and {len(used)} epochs have data.")
    logger.info("Fitting the first %d epochs.", initial)
    run = dnrm.fit(workflow.model, _epochs(data, 0, used[initial - 1]), **workflow.section("fit"), **execution)
    options: dict[str, Any] = {"keep": 1, "skip_present": False, "allow_gaps": True}
    options, rows = workflow.section("update") | options | execution, []
    for epoch in used[initial:].tolist():
        label, new = plain_time(data.epochs.labels[epoch]), _epochs(data, epoch, epoch)
        logger.info("Predicting and adding the epoch %s.", label)
        ahead = run.forecast(epoch + 1 - len(posterior_of(run).epochs)).isel(epoch=-1)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # the score counts the unknown words
            can_score = run.model.family != "topics" or run.transform(new)["known_tokens"].any()
            score = score_fields(run.score(new)) if can_score else {}
            run = dnrm.update(run, new, **options)
        rows.append({"epoch": label, **score, **_forecast_errors(ahead, run)})
    return rows


def _epochs(data: Any, first: int, last: int) -> Any:
    """The data of some epochs, with no epoch after them."""
    part, epochs = data.select((first <= data.epoch) & (data.epoch <= last)), data.epochs.resized(last + 1)
    if isinstance(part, dnrm.Corpus):
        return replace(part, epochs=epochs, rare_words=part.rare_words[:0])
    part.epochs = epochs
    return part


def _forecast_errors(ahead: xr.Dataset, run: Run) -> dict[str, float]:
    """Against the shares found after the update: how many lay in their 90% intervals, and what was new."""
    found = pd.Series(posterior_of(run).mean_shares[-1], posterior_of(run).ids)
    expected = ahead[["mean", "lower", "upper"]].to_dataframe().query("mean > 0")
    actual = found.reindex(expected.index, fill_value=0.0)
    return {
        "coverage": float(actual.between(expected["lower"], expected["upper"]).mean()) if len(actual) else 1.0,
        "unborn_forecast": float(ahead["unborn_mean"]),
        "born_share": float(found.drop(ahead[posterior_of(run).noun].values, errors="ignore").sum()),
    }


def score_fields(score: Score | float) -> dict[str, Any]:
    """A topic model's `Score`, or a mixture's number, as JSON values."""
    return {"mean_log_density": score} if isinstance(score, float) else score.to_dict()
