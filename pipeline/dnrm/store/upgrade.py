"""Bringing an older store to this release's format. The caller holds the lock."""

import json
from dataclasses import replace

from dnrm.store import format_2
from dnrm.store.layout import LEDGER, OLD_EDITS
from dnrm.store.manifest import FORMAT_VERSION, Generation
from dnrm.store.store import Store


def upgrade_format(store: Store) -> None:
    """Copy, commit, and only then delete, so that a kill loses nothing."""
    if store.manifest.format_version == FORMAT_VERSION:
        return
    upgrade_ledger(store)
    copied, generations = [OLD_EDITS], store.manifest.generations  # reading the manifest took the edits in
    if store.manifest.format_version == 1:
        generations = tuple(_with_sums_moved(store, generation, copied) for generation in generations)
    store.write_manifest(replace(store.manifest, generations=generations, format_version=FORMAT_VERSION))
    store.files.remove(copied)


def upgrade_ledger(store: Store) -> None:
    """Take the secrets out of an older store's ledger."""
    if store.manifest.format_version < FORMAT_VERSION and (payload := store.files.get(LEDGER)) is not None:
        with store.reading(LEDGER):
            cleaned = format_2.cleaned_ledger(ledger := json.loads(payload))
        if cleaned != ledger:
            store.files.put(LEDGER, json.dumps(cleaned).encode())


def _with_sums_moved(store: Store, generation: Generation, copied: list[str]) -> Generation:
    """Format 1 kept the sums over draws inside the checkpoint."""
    if not generation.sums:
        return generation
    sums = store.place_for_sums(generation.checkpoint)
    for chain in range(generation.plan.chains):
        for name in store.files.names(f"{generation.sums}/{chain}"):
            if name.startswith("sums-"):
                copied.append(f"{generation.sums}/{chain}/{name}")
                store.files.copy(copied[-1], f"{sums}/{chain}/{name}")
    store.files.settle(sums)
    return replace(generation, sums=sums)
