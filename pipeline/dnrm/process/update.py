"""A process's settings as users give them, and one whole update of a single process."""

from typing import NamedTuple

import numpy as np

from dnrm.engine.streams import Streams
from dnrm.process.options import Pair
from nrm_kernels.process.empty import draw_empty
from nrm_kernels.process.occupied import draw_occupied
from nrm_kernels.process.parameters import draw_parameters
from nrm_kernels.process.records import Atoms, Parameters, Prior, Usage

FIXED: Pair = (0.0, 0.0)
ONE_PROCESS = np.zeros(1, np.int64)


class ProcessSettings(NamedTuple):
    """Where a process's parameters start, and which of them are learned."""

    start: Parameters
    prior: Prior


def process_settings(
    fixed: tuple[float | None, float | None, float | None],
    mass: float | None,
    priors: tuple[Pair, Pair, Pair],
    guess: Parameters,
) -> ProcessSettings:
    """`fixed` and `priors` are for the discount, concentration and survival; None means learned."""
    start = Parameters(
        *(float(default if value is None else value) for value, default in zip(fixed, guess, strict=True))
    )
    discount, concentration, survival = (p if value is None else FIXED for value, p in zip(fixed, priors, strict=True))
    if mass is None:
        return ProcessSettings(start, Prior(discount, concentration, survival, 0.0))
    return ProcessSettings(start._replace(concentration=mass * start.discount), Prior(discount, FIXED, survival, mass))


def usage_by_epoch(counts: np.ndarray) -> Usage:
    """The usage of atoms that have `counts` (epoch, atom) data, each at least one."""
    used = counts > 0
    first, last = used.argmax(axis=0), len(counts) - 1 - used[::-1].argmax(axis=0)
    return Usage(counts.sum(axis=0).astype(np.int32), first.astype(np.int16), last.astype(np.int16))


def update_occupied(
    streams: Streams,
    lifetimes: tuple[np.ndarray, np.ndarray],
    usage: Usage,
    latent: np.ndarray,
    parameters: Parameters,
    prior: Prior,
    repeats: int,
) -> tuple[Atoms, np.ndarray, Parameters]:
    """Update one process's occupied atoms, the scale of its U (epoch) and its parameters, `repeats` times."""
    atoms = Atoms(np.array([0, len(usage.draws)]), *lifetimes, np.empty(0))
    latent = latent[np.newaxis]
    for repeat in range(repeats):
        atoms, sums = draw_occupied(streams.key("occupied", repeat), ONE_PROCESS, atoms, usage, latent, parameters)
        parameters, scale = draw_parameters(streams.key("parameters", repeat), latent, sums[0], parameters, prior)
        atoms, latent = atoms._replace(jump=atoms.jump / scale), latent * scale
    return atoms, latent[0], parameters


def add_empty(
    streams: Streams, occupied: Atoms, latent: np.ndarray, parameters: Parameters, floor: float, tolerance: float
) -> tuple[Atoms, np.ndarray]:
    """One process's occupied atoms followed by its empty ones above `floor`, and its totals (epoch)."""
    window = np.array([[0, len(latent) - 1]])
    empty, totals = draw_empty(
        streams.key("empty"),
        ONE_PROCESS,
        occupied,
        latent[np.newaxis],
        parameters,
        np.array([floor]),
        window,
        tolerance,
    )
    columns = (np.concatenate(pair) for pair in zip(occupied[1:], empty[1:], strict=True))
    return Atoms(occupied.offsets + empty.offsets, *columns), totals[0]


def alive(birth: np.ndarray, death: np.ndarray, n_epochs: int) -> np.ndarray:
    """Which atoms live in which epoch: (epoch, atom)."""
    epochs = np.arange(n_epochs)[:, np.newaxis]
    return (birth <= epochs) & (epochs <= death)
