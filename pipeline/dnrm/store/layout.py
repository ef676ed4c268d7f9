"""Which files in a store's folder are dnrm's. Users keep their own there too, and those are never touched."""

import re

ROOT = "zarr.json"
PUBLISHED = "dnrm_published"  # the root's attribute that marks a published model, as "dnrm" marks a run
# Files that are not Zarr's lie inside the folder of an empty array, where its readers do not look for children.
CHECKPOINTS = "checkpoint/files"
LEASE = f"{CHECKPOINTS}/writer.json"
LEDGER = f"{CHECKPOINTS}/workflow.json"  # what `dnrm run` has taken in
OLD_EDITS = f"{CHECKPOINTS}/edits.json"  # before format 3
NEXT_VIEW = f"{CHECKPOINTS}/view"
NEXT_RUN = f"{CHECKPOINTS}/next"  # a whole store: the run that will replace this one
VIEW = ("constant_data", "posterior_summary", "posterior", "sample_stats")  # the last says what is complete
FOLDERS = (*VIEW, "data", "draws", "checkpoint")
UNFINISHED = ".partial"

_GROUP = r"zarr\.json"
_ARRAY = rf"\w+/({_GROUP}|c(/\d+)+)"
_RECORDS = r"\d+-[0-9a-f]{8}/\d+/[\w-]+\.npz"  # commit, chain and record
_VIEW = rf"({'|'.join(VIEW)})/({_GROUP}|{_ARRAY})"
_DRAFT = re.compile(rf"(.*/)?((zarr|\d+)\.)?[0-9a-f]{{32}}\{UNFINISHED}")  # with a prefix, Zarr's in format 1
_PATTERNS = (
    _GROUP,
    _VIEW,
    rf"data/({_GROUP}|(\d+(_\d+)?|held_out)/({_GROUP}|{_ARRAY}))",
    rf"draws/((\d+/(\w+/)?)?{_GROUP}|\d+/\w+/{_ARRAY}|\d+/sums/{_RECORDS})",
    r"draws/\d+/consensus/(first|\d+)\.npz",
    rf"checkpoint/(files/)?{_GROUP}",
    rf"{CHECKPOINTS}/\d+/{_RECORDS}",
    rf"{NEXT_VIEW}/(old_)?{_VIEW}",
    re.escape(LEDGER),
    re.escape(OLD_EDITS),
)
_OURS = re.compile(f"({NEXT_RUN}/)?({'|'.join(_PATTERNS)})")


def is_draft(key: str) -> bool:
    """Whether this is what a write that was cut short leaves."""
    return key.endswith(UNFINISHED) and _DRAFT.fullmatch(key) is not None


def is_ours(key: str) -> bool:
    """Whether dnrm may delete this file. The lease is left to its holder."""
    return _OURS.fullmatch(key) is not None or is_draft(key)
