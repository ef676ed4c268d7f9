"""The topic model's options."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, TypeAlias

from dnrm.core.options import Option, documented
from dnrm.errors import InputError
from dnrm.process.options import (
    ColumnName,
    Concentration,
    Discount,
    Model,
    NetworkOrFile,
    Pair,
    Probability,
    Terms,
    column_name,
)

MAX_TOPICS = 10_000
KEYWORD_WEIGHT = 2.0
KeywordLists: TypeAlias = Mapping[str, Sequence[str]]

DEFAULT_PRIORS: dict[str, Pair] = {
    "discount": (1.0, 4.0),
    "concentration": (1.0, 0.1),
    "survival": (2.0, 1.0),
    "epoch_concentration": (1.0, 0.02),
    "document_concentration": (1.0, 0.5),
    "document_discount": (1.0, 4.0),
    "word_discount": (1.0, 2.0),
    "word_concentration": (1.0, 0.02),
    "word_survival": (2.0, 1.0),
    "prevalence_concentration": (1.0, 0.1),
    "content_concentration": (1.0, 0.05),
}


def _parsed_keywords(text: str) -> tuple[str, list[str]]:
    name, equals, words = text.partition("=")
    if not equals:
        raise InputError(f"must be a name, = and words with commas, such as economy=tax,jobs; not {text!r}")
    return name.strip(), [word.strip() for word in words.split(",") if word.strip()]


def _checked_keywords(option: str, value: object) -> KeywordLists:
    if not isinstance(value, Mapping):
        raise InputError(f"{option} must map names to words, as in {{'economy': ['tax', 'jobs']}}, not {value!r:.80}.")
    lists: dict[str, tuple[str, ...]] = {}
    for name, words in value.items():
        if not (isinstance(name, str) and name.strip()):
            raise InputError(f"Each topic in {option} needs a name of its own, which {name!r} is not.")
        listed = [words] if isinstance(words, str) else list(words) if isinstance(words, Iterable) else []
        if not listed or not all(isinstance(word, str) and word for word in listed):
            raise InputError(f"{option}[{name!r}] must be a list of one or more words, not {words!r:.80}.")
        lists[name] = tuple(dict.fromkeys(map(str, sorted(listed) if isinstance(words, set | frozenset) else listed)))
    return lists


@documented
@dataclass(frozen=True, kw_only=True)
class TopicModel(Model):
    """Topics that are born, drift and die. A number fixes a parameter, and None learns it.

    Examples
    --------
    >>> import dnrm
    >>> about_fifty = dnrm.TopicModel(topics=50)
    >>> fixed_words = dnrm.TopicModel(drift=False, priors={"survival": (9, 1)})
    """

    family: ClassVar[str] = "topics"
    _default_priors: ClassVar[Mapping[str, Pair]] = DEFAULT_PRIORS

    topics: Annotated[int | Literal["auto"], Option(within=f"[1, {MAX_TOPICS}]")] = "auto"
    """How many topics to find and list. What the chains find beyond them is left over; an update may add some."""
    initial_topics: Annotated[int | None, Option(within=f"[1, {MAX_TOPICS}]")] = None
    """How many topics the search starts from."""
    drift: bool = True
    """Let words enter and leave a topic over time."""
    epoch_layer: bool = True
    """Let a living topic's share rise and fall, as a Dirichlet process around its weight."""
    document_prior: Literal["dirichlet", "pitman-yor", "ngg"] = "dirichlet"
    """The law of a document's shares around its epoch's."""
    epoch_concentration: Concentration = None
    """With the layer, how closely each epoch's shares follow the topics' weights."""
    document_concentration: Concentration = None
    """How closely a document's shares follow its epoch's."""
    document_discount: Discount = None
    """The discount of a "pitman-yor" or "ngg" prior for documents."""
    word_discount: Discount = None
    """The discount of each topic's process of words."""
    word_concentration: Concentration = None
    """The concentration of each topic's process of words."""
    word_survival: Probability = None
    """The chance that a topic's word lives on into the next epoch."""
    background: Annotated[float, Option(within="(0, inf)")] = 1.0
    """The Dirichlet prior's weight for each word in the base measure that all topics share."""
    prevalence: Terms = None
    """Metadata columns that the topics' shares depend on; "factor(name)" takes numbers as labels. Text gives levels,
    and numbers a slope."""
    content: ColumnName = None
    """A metadata column whose levels each get their own wording of every topic."""
    prevalence_concentration: Concentration = None
    """How closely the levels' weights are pooled."""
    content_concentration: Concentration = None
    """The concentration of a level's own words."""
    network: NetworkOrFile = None
    """A network whose sources give the topics, as JSON. It may be a `dnrm.theory.Network`, its JSON form or a file of
    that. The model keeps the JSON form."""
    node: ColumnName = None
    """The metadata column that names each document's node in the network."""
    learn_rates: bool = False
    """Learn the network's subsampling rates, starting from those given."""
    keywords: Annotated[
        KeywordLists | None, Option(metavar="NAME=WORD,WORD", parse=_parsed_keywords, check=_checked_keywords)
    ] = None
    """Topics to anchor, each with a name and its words. They get the ids from 0, and count towards `topics`."""
    keyword_weight: Annotated[float, Option(within="[1, 1000]")] = KEYWORD_WEIGHT
    """How many times likelier a keyword is taken to belong to its topic than the rest of the model says."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("survival", "word_survival"):
            if getattr(self, name) == 0:
                raise InputError(f"{name} must be above 0, or nothing links the epochs: fit them one by one instead.")
        self._refuse_unused("word_survival", 1.0, self.drift, "drift=False")
        self._refuse_unused("epoch_concentration", None, self.epoch_layer, "epoch_layer=False")
        self._refuse_unused("document_discount", 0.0, self.document_prior != "dirichlet", 'document_prior="dirichlet"')
        self._check_groups()

    @property
    def columns(self) -> list[str]:
        """The metadata columns that the model reads."""
        terms = (*(self.prevalence or ()), self.content, self.node)
        return list(dict.fromkeys(column_name(term) for term in terms if term))

    def _check_groups(self) -> None:
        for option in "prevalence", "content":
            self._refuse_unused(f"{option}_concentration", None, bool(getattr(self, option)), f"no {option}")
        self._refuse_unused("keyword_weight", KEYWORD_WEIGHT, bool(self.keywords), "no keywords")
        if bool(self.network) != bool(self.node):
            raise InputError("Give network and node together: node is the column that places documents in the network.")
        parts = self.network["parts"].values() if self.network else ()
        if self.learn_rates and not any(0 < part.get("rate", 0) < 1 for part in parts):
            raise InputError("learn_rates needs a network with a subsampling rate between 0 and 1.")
        for name in "discount", "mass", "concentration":
            self._refuse_unused(name, None, not self.network, "a network, whose sources have their own")
        for name in "topics", "initial_topics":
            if isinstance(count := getattr(self, name), int) and count < len(self.keywords or ()):
                raise InputError(f"{name}={count} is fewer than the {len(self.keywords or ())} topics in keywords.")
