"""A workflow's log and its summary file."""

import json
import logging
import sys
import time
from pathlib import Path
from typing import Any

from dnrm.engine.progress import Callback, Progress
from dnrm.output.files import Output, replacing
from dnrm.topics.results.prediction import Score

logger = logging.getLogger("dnrm.workflow")

_LOG_SECONDS = 60.0


def progress() -> Callback | None:
    """None, which draws a bar, on a terminal. Elsewhere a line a minute."""
    if sys.stderr is not None and sys.stderr.isatty():
        return None
    due = time.monotonic() + _LOG_SECONDS

    def log(now: Progress) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _LOG_SECONDS
            logger.info("Sweep %d of %d (%s).", now.sweep, now.sweeps, now.phase)

    return log


def score_fields(score: Score | float) -> dict[str, Any]:
    """A topic model's `Score`, or a mixture's number, as JSON values."""
    return {"mean_log_density": score} if isinstance(score, float) else score.to_dict()


def write_summary(path: Path, summary: dict[str, Any]) -> None:
    with replacing(path, Output.SUMMARY, overwrite=True) as draft:
        draft.write_text(json.dumps(summary, indent=2, ensure_ascii=False) + "\n", "utf-8", "replace")
