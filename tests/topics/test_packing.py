import numpy as np

from dnrm.topics.sweep.packing import pack, unpack
from dnrm.topics.sweep.shards import AtomTable


def test_packed_atoms_come_back_with_their_jumps_within_a_quarter_of_a_standard_deviation():
    rng, n_atoms = np.random.default_rng(0), np.array([300, 1, 50])
    topic = np.repeat(np.arange(3), n_atoms)
    word = np.concatenate([np.sort(rng.integers(200_000, size=size)) for size in n_atoms]).astype(np.int32)
    birth, death = np.sort(rng.integers(2, 30, (2, len(topic))), axis=0).astype(np.int16)
    tokens, jump = rng.geometric(0.01, len(topic)).astype(np.int32), np.exp(rng.uniform(-20, 0, len(topic)))
    life = {"birth": np.array([0, 2, 1], np.int16), "death": np.array([29, 40, 31], np.int16)}
    topics = life | {"n_atoms": n_atoms, "size": np.bincount(topic, tokens).astype(int)}
    found = unpack(pack(AtomTable(word, topic, birth, death, jump), tokens, topics), topics)
    np.testing.assert_array_equal(found[:4], [word, topic, birth, death])
    assert 0.2 < (np.abs(np.log(found.jump / jump)) * np.sqrt(tokens)).max() < 0.251
