"""Running a workflow file, one run at a time."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dnrm.errors import InputError, StoreBusy
from dnrm.workflow.definition import Workflow, load
from dnrm.workflow.reporting import logger
from dnrm.workflow.studies import study
from dnrm.workflow.upkeep import keep_up


def run_workflow(path: str | os.PathLike[str]) -> dict[str, Any] | None:
    """Do what `dnrm run` does: fit or update as a TOML file says, and write its outputs.

    Progress goes to the logger "dnrm.workflow".

    Returns
    -------
    dict or None
        The summary that was written; None if nothing was new, or another run is at work.
    """
    workflow = load(path)
    try:
        with _alone(workflow):
            summary = study(workflow) if workflow.store is None else keep_up(workflow)
    except StoreBusy:
        logger.info("Another run is at work. What it leaves is for the next.")
        return None
    if summary is None:
        logger.info("Nothing is new.")
    return summary


@contextmanager
def _alone(workflow: Workflow) -> Iterator[None]:
    """Hold a lock through all steps. The system releases it when the process ends, however it ends."""
    guarded = workflow.store if workflow.store and "://" not in workflow.store else workflow.outputs["summary"]
    path = Path(guarded).with_name(f".{Path(guarded).name}.lock")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("ab")
    except OSError as error:
        raise InputError(f"Cannot write to {path.parent}: {error.strerror}.") from error
    with file:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise StoreBusy(f"Another process holds {path}.") from None
        yield
