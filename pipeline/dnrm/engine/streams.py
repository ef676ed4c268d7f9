"""Names for random streams. No name involves a worker, so draws cannot depend on one."""

import hashlib
from typing import NamedTuple

import numpy as np


class Streams(NamedTuple):
    """The random streams of one sweep of one chain."""

    seed: int
    generation: int
    chain: int
    sweep: int

    def key(self, *step: str | int) -> np.uint64:
        """The kernel stream of one step, such as `key("tokens", block)`."""
        name = "/".join(map(str, (*self, *step)))
        return np.uint64(int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest(), "little"))

    def generator(self, *step: str | int) -> np.random.Generator:
        """A NumPy generator for a step that runs outside the kernels."""
        return np.random.default_rng(self.key(*step))
