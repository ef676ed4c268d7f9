"""The topic sampler's fixed settings, and the records that make up a chain's state."""

from typing import NamedTuple, Self

import numpy as np

from dnrm.process.marked import CellTally, Grouping
from dnrm.process.update import FIXED, ProcessSettings, process_settings
from dnrm.topics.model import TopicModel
from nrm_kernels.process.levels import Level
from nrm_kernels.process.records import Atoms, Parameters
from nrm_kernels.topics.records import AtomsByWord, Block, Counts


class ContentSettings(NamedTuple):
    n_levels: int
    process: ProcessSettings  # of the private words


class Keywords(NamedTuple):
    """Pairs of a word and a topic's id."""

    word: np.ndarray
    topic: np.ndarray
    weight: float

    @property
    def n_topics(self) -> int:
        return int(self.topic.max()) + 1

    def holds(self, ids: np.ndarray, words: np.ndarray) -> np.ndarray:
        """Whether each word is a keyword of the topic with that id."""
        return np.isin((ids.astype(np.int64) << 32) + words, (self.topic.astype(np.int64) << 32) + self.word)


class DocumentCells(NamedTuple):
    """The sets of one block's documents that have the same epoch, node and levels."""

    epoch: np.ndarray
    node: np.ndarray
    wording: np.ndarray  # the level of `content`
    levels: np.ndarray  # (cell, column) of `prevalence`, numbered as in `Layout`
    of_document: np.ndarray  # uint16
    first: int  # where they begin among the cells of all blocks

    def document_wordings(self) -> np.ndarray:
        return self.wording[self.of_document]


class GroupedBlock(NamedTuple):
    """What the token step needs to know of a block."""

    cells: DocumentCells
    swept: Block  # the block, with a run for each word and cell. An anchor is a run of its own, in epoch −1
    run_cell: np.ndarray  # uint16
    anchors: np.ndarray  # (anchor, 2): the token, and the id of the topic that holds it


class TopicSettings(NamedTuple):
    """What every task needs to know of the model and the corpus."""

    topic_process: ProcessSettings
    word_process: ProcessSettings
    epoch_level: Level
    document_level: Level
    epoch_layer: bool
    document_prior: str
    background: float
    n_words: int  # here and in all tokens, the sampler counts landmarks as words
    epoch_tokens: np.ndarray
    length_counts: np.ndarray  # how many documents have each length
    first_stored: int = 0  # earlier epochs inform an update, but its draws leave them out
    block_epochs: np.ndarray = np.zeros((0, 2), np.int64)  # each block's first and last
    # In one sweep of `move_period`, a word with n tokens in a topic gets about `move_rate` · √n reversible jumps.
    move_period: int = 24
    move_rate: float = 1.5
    # An atom is pinned when it expects fewer than this many data. Any floor is exact; lower ones mix
    # better and list more empty atoms.
    topic_floor: float = 0.1
    word_floor: float = 0.25
    # The largest standard deviation, relative to a total Z, of the small jumps that their mean stands in for.
    tolerance: float = 0.005
    groups: Grouping | None = None
    content: ContentSettings | None = None
    keywords: Keywords | None = None
    n_landmarks: int = 0  # the last of the words

    @classmethod
    def of(cls, model: TopicModel, n_words: int, epoch_tokens: np.ndarray, length_counts: np.ndarray) -> Self:
        survival = float(np.exp(-1.0 / len(epoch_tokens)))

        def level(name: str, guess: float, discount: float | None) -> Level:
            fixed = getattr(model, f"{name}_concentration")
            prior = model.prior(f"{name}_concentration") if fixed is None else FIXED
            if discount is None:
                return Level(fixed or guess, 0.1, prior, model.prior(f"{name}_discount"))
            return Level(fixed or guess, discount, prior, FIXED)

        topic_process = process_settings(
            (model.discount, model.concentration, model.survival),
            model.mass,
            (model.prior("discount"), model.prior("concentration"), model.prior("survival")),
            Parameters(0.1, 5.0, survival),
        )
        word_process = process_settings(
            (model.word_discount, model.word_concentration, model.word_survival if model.drift else 1.0),
            None,
            (model.prior("word_discount"), model.prior("word_concentration"), model.prior("word_survival")),
            Parameters(0.3, 50.0, survival),
        )
        document_discount = 0.0 if model.document_prior == "dirichlet" else model.document_discount
        epochs, documents = level("epoch", 50.0, 0.0), level("document", 2.0, document_discount)
        options = model.epoch_layer, model.document_prior, model.background
        return cls(topic_process, word_process, epochs, documents, *options, n_words, epoch_tokens, length_counts)

    @property
    def first_landmark(self) -> int:
        return self.n_words - self.n_landmarks

    @property
    def n_wordings(self) -> int:
        return self.content.n_levels if self.content else 1

    @property
    def n_epochs(self) -> int:
        return len(self.epoch_tokens)

    @property
    def n_tokens(self) -> int:
        return int(self.epoch_tokens.sum())

    @property
    def n_shards(self) -> int:
        """Into how many ranges the words are cut: more for more tokens, and fewer where every topic has many epochs.

        Checkpoints hold one file for each, so a new rule needs a step in `dnrm.store.upgrade`.
        """
        doublings = min(
            (self.n_tokens // 2000).bit_length() // 2 - 2, (self.n_tokens // (200 * self.n_epochs)).bit_length()
        )
        return min(2 ** min(max(doublings, 1), 7), self.n_words)


class Constraints(NamedTuple):
    """How a warm-up sweep departs from an exact one. The default departs in nothing."""

    static: bool = False  # hold words in their topics through all epochs
    loose: bool = False  # hold the words' survival and discount, and move whole atoms in every sweep
    confine: bool = False  # drive tokens out of the epochs where `Topics.allowed` forbids a topic


class DocumentLevel(NamedTuple):
    concentration: float
    discount: float
    log_latent: np.ndarray  # log U of each document under the NGG prior; otherwise empty


class Topics(NamedTuple):
    """The levels above the words. Occupied topics come first, then empty ones above the floor."""

    parameters: Parameters
    epoch_concentration: float
    documents: DocumentLevel
    id: np.ndarray  # −1 for an empty topic
    next_id: int
    birth: np.ndarray
    death: np.ndarray
    jump: np.ndarray
    floor: float
    latent: np.ndarray  # U (epoch)
    total: np.ndarray  # Z (epoch)
    share: np.ndarray  # π (epoch, topic)
    allowed: np.ndarray  # (topic, 2): the first and last epoch that `Constraints.confine` allows


class Words(NamedTuple):
    """The topics' word processes, apart from their atoms."""

    parameters: Parameters
    total: np.ndarray  # Z (topic, epoch), zero outside the topic's life
    floor: np.ndarray  # by topic; infinite where the atoms are all pinned, or were not drawn by a sweep
    background: np.ndarray  # β by word
    cuts: np.ndarray  # where each shard's words begin, and the last one's end

    def of_shard(self, shard: int) -> range:
        return range(self.cuts[shard], self.cuts[shard + 1])


class Wordings(NamedTuple):
    """The private processes, apart from their atoms. Topic k at level g has the number k · levels + g."""

    words: Words
    tokens: np.ndarray  # (occupied topic, level, epoch), in either part


class TokenParts(NamedTuple):
    """Which part of its topic's words each token of a block is from."""

    is_private: np.ndarray  # uint8


class Shard(NamedTuple):
    """All topics' atoms of some consecutive words."""

    listed: AtomsByWord  # what the token step reads
    occupied: Atoms  # those that hold tokens, by topic and then by word
    word: np.ndarray  # int32: of each occupied atom, in the whole vocabulary
    tokens: np.ndarray  # int32: likewise


class Tally(NamedTuple):
    """What the levels above the words learn from the seats."""

    counts: Counts
    documents: np.ndarray  # (document, 2): tokens and tables; empty under the Dirichlet prior
    by_cell: CellTally | None = None  # with `groups`
    by_wording: np.ndarray | None = None  # with `content`: tokens (topic, level, epoch), in either part


class Partition(NamedTuple):
    """Consecutive blocks of the corpus."""

    blocks: dict[int, Block]
    first_document: dict[int, int]  # where each block starts in the order of all blocks' documents
    grouped: dict[int, GroupedBlock] = {}  # noqa: RUF012  # empty without metadata and keywords

    def by_cell(self, number: int) -> GroupedBlock:
        """Where all documents are one group, the cells are the epochs, which is too quick to be worth keeping."""
        if self.grouped:
            return self.grouped[number]
        block = self.blocks[number]
        first, stop = block.epoch.min(), block.epoch.max() + 1
        zeros, none = np.zeros(stop - first, np.uint16), np.zeros((stop - first, 0), np.int64)
        cells = DocumentCells(np.arange(first, stop), zeros, zeros, none, (block.epoch - first).view(np.uint16), 0)
        return GroupedBlock(cells, block, (block.run_epoch - first).view(np.uint16), np.zeros((0, 2), np.int64))


class ShareSums(NamedTuple):
    """A block's running sums over draws of each document's expected shares, as a sparse matrix by topic id."""

    offsets: np.ndarray
    topic: np.ndarray
    total: np.ndarray
    rest: np.ndarray  # by document: the summed weight of the epoch's shares
    n_draws: int = 0
    presence: np.ndarray = np.zeros((2, 0), np.int64)  # the ids that have sums, and how many draws had each
