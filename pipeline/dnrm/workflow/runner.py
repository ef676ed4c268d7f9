"""Running a workflow file, one run at a time."""

import os
from typing import Any, cast

from dnrm.errors import StoreBusy
from dnrm.posterior.changes import WorkflowSummary
from dnrm.store.access import check_replaceable, reserving
from dnrm.store.files import LocalFiles
from dnrm.store.lease import Lease
from dnrm.store.store import Store
from dnrm.workflow.definition import Workflow, load
from dnrm.workflow.reporting import logger
from dnrm.workflow.studies import study
from dnrm.workflow.upkeep import keep_up


def run_workflow(path: str | os.PathLike[str]) -> WorkflowSummary | None:
    """Do what `dnrm run` does: fit or update as a TOML file says, and write its outputs.

    Progress goes to the logger "dnrm.workflow".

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
        return keep_up(workflow, store)
