"""An encoder that needs no model, and a stand-in for sentence-transformers that is built on it."""

import sys
import types
import zlib

import numpy as np


def hashed(texts, dimension=8, salt=""):
    """The mean of a fixed random vector for each word."""

    def vector(word):
        return np.random.default_rng(zlib.crc32((salt + word).encode())).normal(size=dimension)

    return np.array([np.mean([vector(word) for word in text.split() or [""]], axis=0) for text in texts], np.float32)


def stand_in(patch):
    """Each name gives other vectors. The class lists what it `loaded` and the `batches` that it was given."""

    class SentenceTransformer:
        max_seq_length = 16
        loaded, batches = [], []

        def __init__(self, name, trust_remote_code):
            if "absent" in name:
                raise OSError(f"{name} is not a valid model identifier\nIf this is a private repository, ...")
            assert trust_remote_code is False
            self.salt = name.rpartition("/")[2]
            self.loaded.append(name)

        def encode(self, texts, **options):
            self.batches.append(texts)
            return hashed(texts, salt=self.salt)

    patch.setitem(sys.modules, "sentence_transformers", types.SimpleNamespace(SentenceTransformer=SentenceTransformer))
    return SentenceTransformer
