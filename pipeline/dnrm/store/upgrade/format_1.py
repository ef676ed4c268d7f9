"""From format 1 to format 2. A store of format 2 may still hold generations whose draws began in format 1.

Those have plain columns of word atoms, no counts of the topics by epoch, and no consensus. The sums over their draws
lay in the checkpoint.
"""

from itertools import count, pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from dnrm.store.arrays import write_cover
from dnrm.store.draws import Draws, append_column
from dnrm.store.layout import CHECKPOINTS
from dnrm.store.manifest import Generation
from dnrm.store.parts import StoredData
from dnrm.store.store import Store, read_arrays, write_arrays

_PROCESS = "discount concentration survival latent_mass pinned_share"
_COMPONENT = "id size jump birth death share"
_COLUMNS = {
    "topics": {
        "draw": f"{_PROCESS} n_topics n_sizeable_topics word_discount word_concentration word_survival n_tables "
        "epoch_concentration document_concentration document_discount word_log_likelihood topic_rows atom_rows",
        "topic": f"{_COMPONENT} word_total n_atoms",
        "atom": "word tokens jump birth death",
    },
    "mixture": {
        "draw": f"{_PROCESS} n_clusters persistence kappa base_scale log_likelihood cluster_rows",
        "cluster": f"{_COMPONENT} epoch_size mean root",
    },
}
_PLAIN = ("atom/word", "atom/birth", "atom/death", "atom/jump")
_PACKED = ("atom/word_step", "atom/birth_step", "atom/death_step", "atom/level")
_BY_EPOCH = ("topic/epoch_size", "topic/epoch_documents")
_BATCH_ATOMS = 1 << 22
_FITTING_ROUNDS = 30
# The rules by which chains were matched and topics named.
_LASTING, _LEAST_SIMILARITY = 0.5, {"topics": 0.7, "mixture": 0.5}
_PROFILE_DRAWS, _PROFILE_ATOMS, _NAME_WORDS, _RELEVANCE = 10, 1 << 22, 3, 0.6


def as_format_2(manifest: dict[str, Any]) -> dict[str, Any]:
    """Fill in what the manifest left unsaid, and name the folders that `copy_sums` fills."""
    family, generations = manifest["family"], []
    model = ({"covariance": "full", "epoch_layer": False} if family == "mixture" else {}) | manifest["model"]
    for generation in manifest["generations"]:
        frames = _COLUMNS.get(family, {}) if generation["rows"] else {}
        columns = {f"{frame}/{name}": 0 for frame, names in frames.items() for name in names.split()}
        if not model.get("epoch_layer"):
            columns.pop("draw/epoch_concentration", None)
        has_sums = family == "topics" and generation["checkpoint"] and not generation["forgotten"]
        sums = "draws/" + generation["checkpoint"].replace("/", "/sums/") if has_sums else ""
        generations.append(generation | {"first_format": 1, "schema": 1, "columns": columns, "sums": sums})
    return manifest | {"model": model, "generations": generations}


def with_derived_columns(manifest: dict[str, Any]) -> dict[str, Any]:
    """A manifest of format 2, with the columns that the steps below leave."""

    def derived(columns: dict[str, int]) -> dict[str, int]:
        kept = {name: first for name, first in columns.items() if name not in _PLAIN}
        return kept | dict.fromkeys(_PACKED + _BY_EPOCH, 0) if "atom/word" in columns else columns

    return manifest | {
        "generations": [each | {"columns": derived(each["columns"])} for each in manifest["generations"]]
    }


def copy_sums(old: Store, new: Store, generation: Generation) -> None:
    write_cover(new.files, f"draws/{generation.number}/sums")
    for chain in range(generation.plan.chains):
        for name in _sums_in(old, f"{CHECKPOINTS}/{generation.checkpoint}/{chain}"):
            source = f"{CHECKPOINTS}/{generation.checkpoint}/{chain}/{name}.npz"
            new.files.put(f"{generation.sums}/{chain}/{name}.npz", old.files.require(source))
            new.files.remove([source])


def _sums_in(store: Store, folder: str) -> list[str]:
    """Found without a listing, which a web server may not offer."""
    n_blocks = next(block for block in count() if store.files.get(f"{folder}/sums-{block}.npz") is None)
    return [f"sums-{block}" for block in range(n_blocks)]


def remove_leftovers(new: Store) -> None:
    for generation in new.manifest.generations:
        for column in _PLAIN:
            new.delete(f"draws/{generation.number}/{column}")


def pack_atoms(old: Store, new: Store, generation: Generation) -> None:
    """Round the jumps as new draws are rounded: by at most 1 / (4√n) in the logarithm, for an atom with n tokens."""
    draws, folder = Draws(old, generation), f"draws/{generation.number}"
    topics = {name: draws.read("topic", name) for name in ("n_atoms", "birth", "death", "size", "word_total")}
    stored = {name: old.array(f"{folder}/atom/{name}") for name in ("word", "birth", "death", "jump", "tokens")}
    edges, errors = np.append(0, topics["n_atoms"].cumsum()), np.zeros((len(topics["size"]), generation.n_epochs + 1))
    for samples in draws.batches("atom", _BATCH_ATOMS):
        first, stop = draws.offsets("topic")[[samples.start, samples.stop]].tolist()
        with old.reading(f"{folder}/atom"):
            word, birth, death, jump, tokens = (each[int(edges[first]) : int(edges[stop])] for each in stored.values())
            row, starts = np.repeat(np.arange(first, stop), topics["n_atoms"][first:stop]), edges[first:stop]
            steps = np.diff(word, prepend=np.int32(0))
            steps[starts - starts[0]] = word[starts - starts[0]]
            usual, precision = tokens / topics["size"][row], 2 * np.sqrt(tokens)
            level = np.rint(np.log(np.maximum(jump, 1e-38) / usual) * precision).astype(np.int32)
            error = usual * np.exp(level / precision) - jump
            np.add.at(errors, (row, birth), error)
            np.add.at(errors, (row, death + 1), -error)
        packed = steps, birth - topics["birth"][row], topics["death"][row] - death, (level << 1) ^ (level >> 31)
        for column, values in zip(_PACKED, packed, strict=True):
            append_column(new, f"{folder}/{column}", values, int(edges[first]), len(samples))
    total = topics["word_total"]  # it follows the rounding, so that a topic's words still sum to one
    total = np.clip(total + errors.cumsum(axis=1)[:, :-1], total / 2, total * 2).astype(np.float32)
    append_column(new, f"{folder}/topic/word_total", total, 0, draws.n_samples)


def derive_epoch_counts(store: Store, generation: Generation) -> None:
    for column, values in zip(_BY_EPOCH, epoch_counts(store, generation), strict=True):
        append_column(store, f"draws/{generation.number}/{column}", values, 0, generation.rows["draw"])


def epoch_counts(store: Store, generation: Generation) -> tuple[np.ndarray, np.ndarray]:
    """Estimates of each drawn topic's tokens and documents by epoch.

    A topic's mean over the draws comes from the sums of its documents' shares. Each draw departs from that as its
    weights do, and is then scaled to its known margins by iterative proportional fitting. So a topic has nothing
    outside its life, each epoch's total is exact, and each topic's total nearly so.

    On draws that recorded the truth (20 topics of 5,787 paragraphs of the State of the Union, in 48 epochs), no mean
    share was off by more than 0.002. The spread within a chain is that of the weights, a median 2.4 times the true one.
    Where the sums were deleted with the checkpoint, the weights give the means too.
    """
    draws, data = Draws(store, generation), StoredData(store, generation)
    lengths, epochs = [], []
    for offsets, epoch in zip(data.parts_of("offsets"), data.parts_of("epoch"), strict=True):
        order = np.argsort(epoch, kind="stable")  # that of the blocks, which leave empty documents out
        order = order[np.diff(offsets)[order] > 0]
        lengths.append(np.diff(offsets)[order])
        epochs.append(epoch[order])
    length, epoch = np.concatenate(lengths), np.concatenate(epochs)
    n_tokens, n_documents = (np.bincount(epoch, weight, generation.n_epochs) for weight in (length, None))
    ids, size, share = (draws.read("topic", name) for name in ("id", "size", "share"))
    sample = np.repeat(np.arange(draws.n_samples), np.diff(draws.offsets("topic")))
    tokens, per_token = share * n_tokens, np.ones(share.shape)
    for chain in draws.chains:
        own, n_ids = sample % draws.n_chains == chain, ids.max() + 1
        if (shares := _document_shares(store, f"{generation.sums}/{chain}", n_ids)) is None:
            continue  # the checkpoint was deleted, and the weights must do
        by_epoch = sparse.csr_array((np.ones(len(epoch)), (epoch, np.arange(len(epoch)))), (len(n_tokens), len(epoch)))
        mean_tokens, mean_documents = ((each @ shares).T.toarray()[ids[own]] for each in (by_epoch * length, by_epoch))
        mean_share = _sums(share[own], ids[own], n_ids)[ids[own]] / draws.n_draws
        is_summed = mean_tokens.any(axis=1, keepdims=True)  # passing topics are not
        tokens[own] = np.where(
            is_summed, mean_tokens * _ratio(share[own], mean_share) + 1e-9 * tokens[own], tokens[own]
        )
        per_token[own] = np.where(mean_tokens > 0, _ratio(mean_documents, mean_tokens), _ratio(n_documents, n_tokens))

    def with_epoch_totals(values: np.ndarray, totals: np.ndarray) -> np.ndarray:
        return values * _ratio(totals, _sums(values, sample, draws.n_samples))[sample]

    for _ in range(_FITTING_ROUNDS):
        tokens = with_epoch_totals(tokens * _ratio(size, tokens.sum(axis=1))[:, np.newaxis], n_tokens)
    return tokens, with_epoch_totals(tokens * per_token, n_documents).astype(np.float32)


def _document_shares(store: Store, folder: str, n_ids: int) -> sparse.csr_array | None:
    """(document, id): the mean share of each document's tokens."""
    blocks = []
    for name in _sums_in(store, folder):
        sums = read_arrays(store, f"{folder}/{name}")
        with store.reading(f"{folder}/{name}.npz"):
            shape = len(sums["rest"]), n_ids
            blocks.append(sparse.csr_array((sums["total"], sums["topic"], sums["offsets"]), shape))
            blocks[-1].check_format()
    return _normalised(sparse.vstack(blocks, "csr")) if blocks else None


def keep_ids(store: Store, generation: Generation) -> None:
    """Store the first grouping of the consensus, so that it has the ids and names that were shown.

    Those are the first chain's lasting components, each with at most one partner in every other chain.
    """
    draws, family = Draws(store, generation), store.manifest.family
    frame = "topic" if family == "topics" else "cluster"
    ids, members = draws.read(frame, "id"), []
    chain = np.repeat(np.arange(draws.n_samples), np.diff(draws.offsets(frame))) % draws.n_chains
    for number in draws.chains:
        found, seen = np.unique(ids[chain == number], return_counts=True)
        is_lasting = seen >= _LASTING * draws.n_draws
        members.append(found[is_lasting] if is_lasting.any() else found[[seen.argmax()]])
    if family == "topics":
        vocabulary = StoredData(store, generation).parts_of("vocabulary", [generation.number])[0]
        counts = [_word_counts(draws, number, own, len(vocabulary)) for number, own in enumerate(members)]
        roots, names = [_normalised(own).sqrt() for own in counts], _names(counts[0], vocabulary)
        similarities = [(roots[0] @ theirs.T).toarray() for theirs in roots[1:]]
    else:
        shapes = [_mean_shapes(draws, (ids == own[:, np.newaxis]) & (chain == n)) for n, own in enumerate(members)]
        similarities, names = [_overlaps(shapes[0], theirs) for theirs in shapes[1:]], [""] * len(members[0])
    homes = [np.arange(len(members[0]))]
    for scores in similarities:
        ours, partners = linear_sum_assignment(scores, maximize=True)
        homes.append(np.full(scores.shape[1], -1))
        homes[-1][partners] = np.where(scores[ours, partners] >= _LEAST_SIMILARITY[family], ours, -1)
    grouping = {"ids": members[0], "names": np.array(names, str), "next_id": np.array(ids[chain == 0].max() + 1)}
    grouping["chain"] = np.repeat(draws.chains, list(map(len, members)))
    grouping |= {"member": np.concatenate(members), "home": np.concatenate(homes)}
    write_cover(store.files, folder := f"draws/{generation.number}/consensus")
    write_arrays(store, f"{folder}/first", grouping, compressed=True)


def _word_counts(draws: Draws, chain: int, ids: np.ndarray, n_words: int) -> sparse.csr_array:
    """Tokens by (topic, word), summed over a few of the chain's draws."""
    n_read = max(1, min(_PROFILE_ATOMS * draws.n_draws // draws.offsets("atom")[-1], _PROFILE_DRAWS, draws.n_draws))
    total = sparse.csr_array((len(ids), n_words))
    for draw in np.unique(np.linspace(draws.n_draws - 1, 0, n_read).round().astype(int)):
        sample = range(draw * draws.n_chains + chain, draw * draws.n_chains + chain + 1)
        stored, n_atoms = (draws.read("topic", name, sample) for name in ("id", "n_atoms"))
        steps, tokens = (draws.read("atom", name, sample) for name in ("word_step", "tokens"))
        with draws.store.reading("the topics' words"):
            word = np.concatenate([own.cumsum() for own in np.split(steps, n_atoms.cumsum()[:-1])])
            topic = np.repeat(stored, n_atoms)
            listed = np.isin(topic, ids)
            total += sparse.csr_array((tokens[listed], (ids.searchsorted(topic[listed]), word[listed])), total.shape)
    return total


def _names(counts: sparse.csr_array, vocabulary: np.ndarray) -> list[str]:
    counts = counts.sorted_indices()
    relevance = counts.data / counts.sum(axis=0)[counts.indices] ** (1 - _RELEVANCE)
    rows = (slice(*edges) for edges in pairwise(counts.indptr))
    best = (counts.indices[row][np.argsort(-relevance[row], kind="stable")[:_NAME_WORDS]] for row in rows)
    return [", ".join(vocabulary[words]) for words in best]


def _mean_shapes(draws: Draws, is_own: np.ndarray) -> tuple[np.ndarray, ...]:
    """The mean sizes and means by epoch, and the covariances, of the clusters whose rows are marked in `is_own`."""
    size, mean, root = (draws.read("cluster", name) for name in ("epoch_size", "mean", "root"))
    weights = sparse.csr_array(is_own / is_own.sum(axis=1, keepdims=True))

    def averaged(values: np.ndarray) -> np.ndarray:
        return (weights @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])

    means = _ratio(averaged(size[..., np.newaxis] * np.nan_to_num(mean)), averaged(size)[..., np.newaxis])
    return averaged(size), means, averaged(np.linalg.inv(root) @ np.linalg.inv(root).swapaxes(1, 2))


def _overlaps(ours: tuple[np.ndarray, ...], theirs: tuple[np.ndarray, ...]) -> np.ndarray:
    """Bhattacharyya coefficients of the clusters' rows over epochs and space, which are less if their sizes differ."""
    size, mean, covariance = (each[:, np.newaxis] for each in ours)
    pooled, step = (covariance + theirs[2]) / 2, mean - theirs[1]
    volumes = [np.linalg.slogdet(each)[1] for each in (covariance, theirs[2], pooled)]
    distance = np.einsum("ijtd,ijde,ijte->ijt", step, np.linalg.inv(pooled), step) / 8
    in_space = np.exp(((volumes[0] + volumes[1]) / 4 - volumes[2] / 2)[..., np.newaxis] - distance)
    totals = size.sum(axis=2), theirs[0].sum(axis=1)
    geometric, arithmetic = np.sqrt(totals[0] * totals[1]), (totals[0] + totals[1]) / 2
    return (np.sqrt(size * theirs[0]) * in_space).sum(axis=2) / np.sqrt(geometric * arithmetic)


def _sums(values: np.ndarray, group: np.ndarray, n_groups: int) -> np.ndarray:
    return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), (n_groups, len(group))) @ values


def _ratio(values: np.ndarray, totals: np.ndarray) -> np.ndarray:
    return values / np.where(totals > 0, totals, np.inf)


def _normalised(rows: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(rows * _ratio(np.ones(1), rows.sum(axis=1))[:, np.newaxis])
