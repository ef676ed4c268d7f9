"""Which files in a store's folder are dnrm's. Users keep their own there too, and those are never touched."""

import re

ROOT = "zarr.json"
PUBLISHED = "dnrm_published"  # the root's attribute that marks a published model, as "dnrm" marks a run
# Files that are not Zarr's lie inside the folder of an empty array, where its readers do not look for children.
CHECKPOINTS = "checkpoint/files"  # no result depends on these, so a user may delete them
CONTROL = "control/files"
LEASE = f"{CONTROL}/writer.json"
LEDGER = f"{CONTROL}/workflow.json"  # what `dnrm run` has taken in
NEXT_VIEW = f"{CONTROL}/view"
NEXT_RUN = f"{CONTROL}/next"  # a whole store: the run that will replace this one
STAGED = f"{CONTROL}/staged"  # the files that an upgrade will move into place
VIEW = ("constant_data", "posterior_summary", "posterior", "sample_stats")  # the last says what is complete
FOLDERS = (*VIEW, "data", "draws", "checkpoint", "control")
UNFINISHED = ".partial"

_GROUP = r"zarr\.json"
_ARRAY = rf"\w+/({_GROUP}|c(/\d+)+)"
_RECORDS = r"\d+-[0-9a-f]{8}/\d+/[\w-]+\.npz"  # commit, chain and record
_VIEW = rf"({'|'.join(VIEW)})/({_GROUP}|{_ARRAY})"
_DRAFT = re.compile(rf"(.*/)?[0-9a-f]{{32}}\{UNFINISHED}")
_PATTERNS = (
    _GROUP,
    _VIEW,
    rf"data/({_GROUP}|(\d+(_\d+)?|held_out)/({_GROUP}|{_ARRAY}))",
    rf"draws/((\d+/(\w+/)?)?{_GROUP}|\d+/\w+/{_ARRAY}|\d+/sums/{_RECORDS})",
    r"draws/\d+/consensus/(first|partition|\d+)\.npz",
    rf"(checkpoint|control)/(files/)?{_GROUP}",
    rf"{CHECKPOINTS}/\d+/{_RECORDS}",
    rf"{NEXT_VIEW}/(old_)?{_VIEW}",
    re.escape(LEDGER),
)
_OURS = re.compile(f"({NEXT_RUN}/|{STAGED}/)?({'|'.join(_PATTERNS)})")


def is_draft(key: str) -> bool:
    """Whether this is what a write that was cut short leaves."""
    return key.endswith(UNFINISHED) and _DRAFT.fullmatch(key) is not None


def is_ours(key: str) -> bool:
    """Whether dnrm may delete this file. The lease is left to its holder."""
    return _OURS.fullmatch(key) is not None or is_draft(key)
