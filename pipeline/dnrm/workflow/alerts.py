"""Handing a summary to a command of the user's. It goes to the command's input, and no shell is involved."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from dnrm.core.options import defaults
from dnrm.workflow.definition import logger
from dnrm.workflow.options import AlertKeys

_STANDARD_ERROR = 2


def is_due(alert: dict[str, Any], summary: dict[str, Any]) -> bool:
    """What the generation before has said already is no reason."""
    when = (defaults(AlertKeys) | alert)["when"]
    return bool(alert) and ("always" in when or any(not each["repeated"] for kind in when for each in summary[kind]))


def send(alert: dict[str, Any], summary: dict[str, Any], folder: Path) -> None:
    """Run the command in the workflow's folder. What it prints joins the log."""
    command, timeout = alert["command"], (defaults(AlertKeys) | alert)["timeout"]
    try:
        _run(command, json.dumps(summary).encode() + b"\n", folder, timeout)
    except subprocess.CalledProcessError as error:
        fault = f"ended with status {error.returncode}"
    except subprocess.TimeoutExpired:
        fault = f"was stopped after {timeout:g} seconds ([alert] timeout)"
    except OSError as error:
        fault = f"could not be started ({error.strerror})"
    else:
        return logger.info("Handed generation %d to %s.", summary["generation"], command[0])
    raise ChildProcessError(
        f"The [alert] command {command[0]!r} {fault}. The store and the outputs are up to date, and the next run "
        f"hands it generation {summary['generation']} again"
    )


def _run(command: list[str], payload: bytes, folder: Path, timeout: float) -> None:
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=_STANDARD_ERROR, cwd=folder, start_new_session=True
    ) as process:
        try:
            process.communicate(payload, timeout)
        except BaseException:  # it timed out, or dnrm was interrupted
            _stop(process.pid)
            raise
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)


def _stop(pid: int) -> None:
    """End a command with all that it started: its descendants, and those of its group whose parent has gone."""
    with suppress(psutil.Error):
        command = psutil.Process(pid)
        for process in [command, *command.children(recursive=True)]:
            with suppress(psutil.Error):
                process.kill()
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)
