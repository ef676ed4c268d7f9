"""What stores before format 3 kept in other ways: the edits in a file, and whole URLs in a workflow's ledger."""

import json
import re
from typing import Any

from dnrm.core.urls import stable_name, without_secrets
from dnrm.store.files import Files
from dnrm.store.layout import OLD_EDITS
from dnrm.store.manifest import Edits

_FROM_A_URL = re.compile(r"[?#].*=|^(https?://)?[^/]*:[^/]*@")


def read_edits(files: Files, identity: str) -> Edits:
    """Those of a run that this one has replaced were about other topics, and do not count."""
    if (payload := files.get(OLD_EDITS)) is None:
        return Edits()
    entries = json.loads(payload)
    return Edits.from_dict(entries) if entries["identity"] == identity else Edits()


def cleaned_ledger(ledger: dict[str, Any]) -> dict[str, Any]:
    cleaned = {name: without_secrets(ledger[name]) for name in ledger.keys() & {"settled", "output"}}
    cleaned["files"] = {_cleaned_label(label): prints for label, prints in ledger["files"].items()}
    if "unsent" in ledger:
        cleaned["unsent"] = [each | {"diagnostics": without_secrets(each["diagnostics"])} for each in ledger["unsent"]]
    return ledger | cleaned


def _cleaned_label(label: str) -> str:
    """Files of one name were told apart by the ends of their URLs."""
    if not _FROM_A_URL.search(label):
        return label
    return stable_name(f"http://{label}").removeprefix("http://") if "://" not in label[:8] else stable_name(label)
