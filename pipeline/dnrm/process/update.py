"""A process's settings as users give them, and one whole update of a process whose atoms have no marks."""

from typing import NamedTuple

import numpy as np

from dnrm.engine.streams import Streams
from dnrm.errors import InputError
from dnrm.process.options import Pair
from nrm_kernels.process.empty import draw_empty
from nrm_kernels.process.epoch_layer import draw_dirichlet_concentration, draw_shares, draw_tables
from nrm_kernels.process.occupied import draw_latent_mass, draw_occupied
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


class ProcessModel(NamedTuple):
    """What an update holds fixed."""

    noun: str  # what messages call the atoms
    prior: Prior
    layer_prior: Pair | None  # of the epoch concentration; None without an epoch layer
    epoch_sizes: np.ndarray  # how many data each epoch has
    expected_draws: float  # about how often the data draw from the process
    floor_draws: float  # an empty atom is listed if it expects more than this many of those
    tolerance: float  # see `draw_empty`
    most_listed: int

    def floor(self, parameters: Parameters) -> float:
        return float(self.floor_draws / (1.0 + self.expected_draws / parameters.concentration))

    def check_listed(self, count: int) -> None:
        if count > self.most_listed:
            raise InputError(
                f"The prior asks for {count:,} {self.noun} at once, and the limit is {self.most_listed:,}. "
                "Lower concentration or mass, or raise survival."
            )


class ProcessState(NamedTuple):
    """The occupied atoms come first, and then the empty ones above the floor."""

    parameters: Parameters
    epoch_concentration: float
    birth: np.ndarray
    death: np.ndarray
    jump: np.ndarray
    floor: float
    latent: np.ndarray  # U (epoch)
    total: np.ndarray  # Z (epoch)
    share: np.ndarray  # π (epoch, atom)


def update_process(
    streams: Streams, model: ProcessModel, old: ProcessState, occupied: np.ndarray, counts: np.ndarray
) -> ProcessState:
    """Draw the process given the `counts` (epoch, atom) of its `occupied` atoms, with π integrated out until the end.

    π is J/Z, or with the epoch layer Dirichlet(c·J/Z).
    """
    draws = counts = np.ascontiguousarray(counts[:, occupied])
    layer = old.epoch_concentration
    if model.layer_prior is not None:
        draws = draw_tables(streams.key("epoch tables"), counts, layer * old.jump[occupied] / old.total[:, np.newaxis])
        layer = draw_dirichlet_concentration(streams.key("epoch level"), layer, model.layer_prior, counts, draws)

    latent = draw_latent_mass(streams.key("latent"), ONE_PROCESS, draws.sum(axis=1)[np.newaxis], old.total[np.newaxis])
    atoms = Atoms(np.array([0, len(occupied)]), old.birth[occupied], old.death[occupied], np.empty(0))
    usage = usage_by_epoch(draws)
    atoms, sums = draw_occupied(streams.key("occupied", 0), ONE_PROCESS, atoms, usage, latent, old.parameters)
    parameters, scale = draw_parameters(streams.key("parameters", 0), latent, sums[0], old.parameters, model.prior)
    atoms, latent, floor = atoms._replace(jump=atoms.jump / scale), latent[0] * scale, model.floor(parameters)
    atoms, total = add_empty(streams, atoms, latent, parameters, floor, model.tolerance)
    model.check_listed(len(atoms.jump))

    share = alive(atoms.birth, atoms.death, len(total)) * atoms.jump / total[:, np.newaxis]
    if model.layer_prior is not None:
        shapes = layer * np.column_stack([share, np.maximum(1.0 - share.sum(axis=1), 0.0)])
        share = np.ascontiguousarray(draw_shares(streams.key("shares"), counts, shapes)[:, :-1])
    return ProcessState(parameters, layer, atoms.birth, atoms.death, atoms.jump, floor, latent, total, share)


def usage_by_epoch(counts: np.ndarray) -> Usage:
    """The usage of atoms that have `counts` (epoch, atom) data, each at least one."""
    used = counts > 0
    first, last = used.argmax(axis=0), len(counts) - 1 - used[::-1].argmax(axis=0)
    return Usage(counts.sum(axis=0).astype(np.int32), first.astype(np.int16), last.astype(np.int16))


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
