"""Running a workflow file: fit once, then take in what is new and rewrite the outputs.

Every step is committed by itself and can be repeated, so a run that is killed anywhere is finished by the next.
"""

import hashlib
import json
import os
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import asdict, dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any, cast

import pandas as pd

import dnrm
from dnrm.api.updating import forget
from dnrm.core.notes import counted
from dnrm.core.urls import without_secrets
from dnrm.data.encoders import encoding_on
from dnrm.data.files.input_file import InputFile
from dnrm.data.options import SETTLED
from dnrm.data.readers.sources import find_parts
from dnrm.data.readers.tables import read_table
from dnrm.data.request import plain_embeddings
from dnrm.errors import EmptyInput, InputError, StoreBusy
from dnrm.output.effects import remarks
from dnrm.output.files import Output
from dnrm.output.groups import fits_a_page
from dnrm.output.report import write_report
from dnrm.output.tables import export_tables, write_table
from dnrm.output.view import View
from dnrm.posterior.changes import WorkflowSummary
from dnrm.posterior.examples import plain_time
from dnrm.run import Run, posterior_of, under_rule, view_of
from dnrm.store.access import check_replaceable, refuse_replacement, reserving
from dnrm.store.files import LocalFiles
from dnrm.store.layout import LEDGER
from dnrm.store.lease import Lease
from dnrm.store.manifest import Edits
from dnrm.store.store import Store
from dnrm.topics.results import editing
from dnrm.topics.results.posterior import TopicPosterior
from dnrm.topics.results.themes import as_themes
from dnrm.topics.stored import StoredCorpus
from dnrm.workflow.alerts import is_due, send
from dnrm.workflow.definition import Workflow, has_array, load, logger
from dnrm.workflow.files import (
    Prints,
    changed,
    check_outputs,
    fingerprints,
    input_files,
    own_tables,
    read_all,
    write_summary,
)
from dnrm.workflow.options import VERDICTS
from dnrm.workflow.studies import score_fields, study


def run_workflow(path: str | os.PathLike[str]) -> WorkflowSummary | None:
    """Do what `dnrm run` does: fit or update as a TOML file says, and write its outputs.

    Its steps go to the logger "dnrm.workflow". A level above INFO there, or on "dnrm", also silences a fit's progress.

    Parameters
    ----------
    path
        The workflow file. The paths in it are taken from its own folder.

    Returns
    -------
    dict or None
        The summary that was written; None if nothing was new, or another run is at work.

    Examples
    --------
    >>> import dnrm, pathlib
    >>> _ = pathlib.Path("rows.csv").write_text("x\\n1.0\\n1.2\\n7.0\\n7.3\\n")
    >>> _ = pathlib.Path("rows.toml").write_text('''
    ... input.paths = "rows.csv"
    ... model.kind = "mixture"
    ... fit = {warmup = 10, draws = 5}
    ... output.store = "rows.zarr"
    ... ''')
    >>> dnrm.run_workflow("rows.toml")["added"]
    4
    >>> dnrm.run_workflow("rows.toml") is None
    True
    """
    workflow = load(path)
    try:
        summary = _run_alone(workflow)
    except StoreBusy:
        logger.info("Another run is at work. What it leaves is for the next.")
        return None
    if summary is None:
        logger.info("Nothing is new.")
    return cast(WorkflowSummary | None, summary)


def _run_alone(workflow: Workflow) -> dict[str, Any] | None:
    """Hold the store's lock through all steps. A study has no store, so its lease lies beside the summary."""
    if workflow.store is None:
        summary = workflow.outputs["summary"]
        with Lease(LocalFiles(str(summary.parent)), f".{summary.name}.lease", str(summary)):
            return study(workflow)
    store = Store(workflow.store)
    check_replaceable(store, overwrite=True)  # so that no lease is put into a folder that is not a store
    with reserving(store):
        return _bring_up_to_date(workflow, store)


@dataclass
class Ledger:
    """What the workflow has done, kept inside its store."""

    settled: dict[str, Any]  # the keys of [input] that the first fit fixed
    files: Prints = field(default_factory=dict)
    generation: int | None = None  # the newest when it listed those
    reported: list[int] = field(default_factory=list)  # the generation, draws and any edits that the outputs show
    since: int | None = None  # the generation that the summary compares with
    output: dict[str, Any] = field(default_factory=dict)
    tables: list[str] = field(default_factory=list)  # the names of those that it wrote there
    model_keys: list[str] = field(default_factory=list)  # deleting one of these is an edit too
    unsent: list[dict[str, Any]] = field(default_factory=list)  # summaries that the alert's command has yet to take


def _bring_up_to_date(workflow: Workflow, store: Store) -> dict[str, Any] | None:
    """Bring the store and the outputs up to date. Returns the summary, or None if they already were.

    The caller has reserved the store.
    """
    refuse_replacement(store)
    settled = without_secrets({key: value for key, value in workflow.section("input").items() if key in SETTLED})
    is_fitted = store.holds_run()
    ledger = _read_ledger(store, settled) if is_fitted else Ledger(settled)
    saved = asdict(ledger)
    if is_fitted:
        _check_unchanged(workflow, store, ledger, settled)
    files = input_files(workflow)
    check_outputs(workflow, files, ledger.output)
    prints = fingerprints(files, ledger.files)  # before reading, so that a file that grows meanwhile counts as changed
    with ExitStack() as stack:

        @cache
        def execution() -> dict[str, Any]:
            """Connecting waits until there is work, so an idle run needs no cluster."""
            return stack.enter_context(workflow.execution())

        if not is_fitted:
            with encoding_on(**execution()) if "embeddings" in workflow.reading else nullcontext():
                data = read_all(workflow, files)
            logger.info("Fitting %s", repr(data).strip("<>"))
            dnrm.fit(workflow.model, data, store=workflow.store, **workflow.section("fit"), **execution())
        else:
            if not store.generation.finished:
                logger.info("Finishing generation %d, which was cut short.", store.generation.number)
                dnrm.resume(store, **execution())
            if new := changed(files, prints, ledger.files):
                logger.info("Reading %s.", counted(len(new), "new or changed file"))
                _take_in(workflow, store, ledger, files if has_array(workflow.reading) else new, execution())
    ledger.model_keys = sorted(workflow.section("model"))
    ledger.files, store.manifest = prints, store.read_manifest()
    ledger.generation = store.generation.number
    reported, alert = ledger.reported[:1], workflow.section("alert")
    summary = _report(workflow, store, ledger, files)
    if summary is not None and ledger.reported[:1] != reported and is_due(alert, summary):
        ledger.unsent.append(summary)
    if asdict(ledger) != saved:
        _write_ledger(store, ledger)
    if "keep" in workflow.section("update"):
        store.manifest = store.read_manifest()
        forget(store, workflow.section("update")["keep"])  # only now, because the summary needs the generation before
    while alert and ledger.unsent:
        send(alert, ledger.unsent.pop(0), workflow.path.parent)
        _write_ledger(store, ledger)
    return summary


def _take_in(workflow: Workflow, store: Store, ledger: Ledger, files: list[InputFile], where: dict[str, Any]) -> None:
    options = {key: value for key, value in workflow.section("update").items() if key != "keep"}
    known = ledger.reported[0] if ledger.generation is None and ledger.reported else ledger.generation
    if known != store.generation.number:  # a killed run may have taken these files in, and must not be done twice
        options |= {"skip_present": True, "refresh": False}
    parts = find_parts(files)  # so that an archive without data is an error, and hides no other file's rows
    with suppress(EmptyInput):
        dnrm.update(store, cast(list[InputFile], parts), **options, **workflow.layout, **where)


def _write_ledger(store: Store, ledger: Ledger) -> None:
    store.files.put(LEDGER, json.dumps(asdict(ledger)).encode())


def _read_ledger(store: Store, settled: dict[str, Any]) -> Ledger:
    """A store that was made by other means, or whose first fit was killed, has none yet."""
    store.manifest = store.read_manifest()
    with store.reading(LEDGER), suppress(FileNotFoundError):
        return Ledger(**json.loads(store.files.require(LEDGER)))
    return Ledger(settled)


def _check_unchanged(workflow: Workflow, store: Store, ledger: Ledger, settled: dict[str, Any]) -> None:
    """Refuse edits that only a new fit could honour."""
    model, stored = json.loads(json.dumps(workflow.model.to_dict())), store.manifest.model
    edits = ["[model] kind"] * (workflow.model.family != store.manifest.family)
    keys = sorted({*workflow.section("model"), *ledger.model_keys})
    edits += [f"[model] {key}" for key in keys if model.get(key) != stored.get(key)]
    edits += [f"[input] {key}" for key in sorted(SETTLED) if settled.get(key) != ledger.settled.get(key)]
    if not edits and "embeddings" in workflow.reading:  # where vectors come from may change, but not whether
        has_none = StoredCorpus(store, store.generation).reading.embedding is None
        edits += ["[input] embeddings"] * (has_none != (plain_embeddings(workflow.reading["embeddings"]) is None))
    if edits:
        raise InputError(
            f"{edits[0]} in {workflow.path.name} is not what {store} was fitted with. "
            "Change it back, or name another [output] store to fit again."
        )


def _report(workflow: Workflow, store: Store, ledger: Ledger, files: list[InputFile]) -> dict[str, Any] | None:
    """Write the outputs unless they are current, and note that in the ledger."""
    generation, options = store.manifest.current, workflow.section("output") | workflow.section("diagnostics")
    options |= {name: workflow.section(name) for name in ("edits", "effects", "publish") if workflow.section(name)}
    if joined := [read_table(own["data"], "data") for own in workflow.questions.values() if "data" in own]:
        options["joined"] = [hashlib.sha256(table.to_csv().encode()).hexdigest() for table in joined]
    if without_secrets(options.get("edits")) != ledger.output.get("edits"):  # otherwise those of `dnrm edit` stay
        _edit(store, workflow.section("edits"))
    edits, recorded = store.read_manifest().edits, without_secrets(options)
    shown = [generation.number, generation.draws, *[edits.checksum] * bool(edits)]
    if (ledger.reported, ledger.output) == (shown, recorded) and all(
        path.exists() for path in workflow.outputs.values()
    ):
        return None
    if ledger.reported[:1] != shown[:1]:
        ledger.since = ledger.reported[0] if ledger.reported else 0 if generation.number else None
    run = dnrm.resume(store)  # a killed run may have left the groups for xarray unwritten
    view = _view(workflow, under_rule(run, workflow.section("output")), files)
    summary, ledger.unsent = _summary(workflow, run, view, ledger.since), list(map(view.screened, ledger.unsent))
    if folder := workflow.outputs.get("tables"):
        own_tables(folder, view.tables, ledger.tables if ledger.output.get("tables") == options["tables"] else [])
        export_tables(view.tables, view.withheld, folder, "csv", overwrite=False)
    tables = _write_effects(run, workflow.questions, workflow.outputs)
    if "report" in workflow.outputs:
        shown_tables = [table for table in tables if workflow.text and fits_a_page(table)]
        write_report(view, workflow.outputs["report"], options.get("title"), True, shown_tables)
    if isinstance(run, dnrm.TopicRun) and "publish" in workflow.outputs:
        chosen = {key: value for key, value in workflow.section("publish").items() if key != "path"}
        run.publish(workflow.outputs["publish"], **chosen, overwrite=True)
    write_summary(workflow.outputs["summary"], summary)
    logger.info("Wrote %s.", ", ".join(str(path) for _, path in sorted(workflow.outputs.items())))
    ledger.reported, ledger.output, ledger.tables = shown, recorded, list(view.tables) if folder else []
    return summary


def _view(workflow: Workflow, run: Run, files: list[InputFile]) -> View:
    """Files may be removed once they are in, so whole texts come from those that are left."""
    themes = workflow.section("output").get("themes", "auto")
    if workflow.section("output").get("texts") and "report" in workflow.outputs:
        try:
            return view_of(run, workflow.text, files, themes)
        except InputError as error:
            cause = error if files else "No input file is left."
            logger.warning("The report has only the openings of its passages. %s", cause)
    return view_of(run, workflow.text, themes=themes)


def _summary(workflow: Workflow, run: dnrm.TopicRun | dnrm.MixtureRun, view: View, since: int | None) -> dict[str, Any]:
    posterior, history, diagnostics = posterior_of(run), run.history(), run.diagnostics()
    logger.info("Diagnostics: %s", diagnostics.summary)
    added, withdrawn = history[["added", "withdrawn"]].iloc[0 if since is None else since + 1 :].sum()
    can_compare = since is not None and history["draws"][since] > 0
    return {
        "generation": run.generation,
        "created": history["created"].iloc[-1].isoformat(),
        "added": int(added - withdrawn),
        "replaced": int(withdrawn),
        "seen": int(history["seen"].iloc[-1]),
        "first_epoch": plain_time(posterior.epochs.labels[0]),
        f"{posterior.noun}s": len(diagnostics.components),
        **view.changes(since if can_compare else None),
        "diagnostics": {
            "verdict": diagnostics.verdict,
            "passed": VERDICTS.index(diagnostics.verdict) >= VERDICTS.index(workflow.required_verdict),
            "findings": [finding._asdict() for finding in diagnostics.findings],
        },
        "holdout": score_fields(run.holdout_score()) if posterior.store.manifest.held_out else None,
    }


def _edit(store: Store, edits: dict[str, Any]) -> None:
    """Put the workflow's [edits] in the place of the store's, in the order of `dnrm edit`."""
    steps = [partial(editing.merged, topics=ids, name=name) for name, ids in edits.get("merge", {}).items()]
    steps += [partial(editing.renamed, names={int(topic): name}) for topic, name in edits.get("rename", {}).items()]
    steps += [partial(editing.hidden, topics=edits["hide"])] if edits.get("hide") else []
    if "themes" in edits:  # the file is written before anyone knows how many topics there are
        steps.append(partial(lambda now: as_themes(now, min(edits["themes"], len(now.ids)))))
    current = Store.open(store)
    editing.edit(TopicPosterior(current, current.manifest.current), lambda _: Edits(), *steps)


def _write_effects(run: Run, questions: dict[str, Any], files: dict[str, Path]) -> list[pd.DataFrame]:
    """These name their levels whatever [output] text says, since each was asked for by its column."""
    tables = []
    for name, own in questions.items():
        table = run.regress(**own) if "formula" in own else run.effects(**own)
        tables.append(table)
        logger.info("[effects.%s] %s", name, remarks(table)[0])
        if path := files.get(f"effects.{name}.table"):
            write_table(table, path, Output.EFFECTS, overwrite=True)
        if path := files.get(f"effects.{name}.plot"):
            from dnrm.plots.axes import save

            save(partial(dnrm.plots.effects, table), path, overwrite=True)
    return tables
