"""The topic model's options."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, get_args

from dnrm.core.checks import whole_number
from dnrm.core.flag_options import Option
from dnrm.errors import InputError
from dnrm.process.options import (
    CONCENTRATION,
    DISCOUNT,
    NETWORK,
    PREVALENCE,
    PROBABILITY,
    Model,
    Pair,
    column,
    column_name,
    declared,
)

# The option `keywords`.

KeywordLists = Mapping[str, Sequence[str]]


def _parsed(text: str) -> tuple[str, list[str]]:
    name, equals, words = text.partition("=")
    if not equals:
        raise InputError(f"must be a name, = and words with commas, such as economy=tax,jobs; not {text!r}")
    return name.strip(), [word.strip() for word in words.split(",") if word.strip()]


def _checked(option: str, value: object) -> KeywordLists:
    """A mapping, or the pairs that the flag gives."""
    pairs = list(value.items()) if isinstance(value, Mapping) else value
    if not (isinstance(pairs, list) and all(isinstance(pair, tuple) and len(pair) == 2 for pair in pairs)):
        raise InputError(f"{option} must map names to words, as in {{'economy': ['tax', 'jobs']}}, not {value!r:.80}.")
    lists: dict[str, tuple[str, ...]] = {}
    for name, words in pairs:
        if not (isinstance(name, str) and name.strip()) or name in lists:
            raise InputError(f"Each topic in {option} needs a name of its own, which {name!r} is not.")
        listed = [words] if isinstance(words, str) else list(words) if isinstance(words, Iterable) else []
        if not listed or not all(isinstance(word, str) and word for word in listed):
            raise InputError(f"{option}[{name!r}] must be a list of one or more words, not {words!r:.80}.")
        lists[name] = tuple(dict.fromkeys(map(str, sorted(listed) if isinstance(words, set | frozenset) else listed)))
    return lists


KEYWORDS = Option(
    "a topic to anchor; give it again for each", "NAME=WORD,...", several="repeated", parse=_parsed, check=_checked
)


MAX_TOPICS = 10_000
KEYWORD_WEIGHT = 2.0
DocumentPrior = Literal["dirichlet", "pitman-yor", "ngg"]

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


def _checked_topics(name: str, value: object) -> object:
    return value if value == "auto" else whole_number(f'{name}, unless it is "auto",', value, 1, MAX_TOPICS)


def _parsed_topics(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise InputError(f"must be a whole number or auto, not {text!r}") from None


_TOPICS = Option("about how many topics to find (default: auto)", "N", parse=_parsed_topics, check=_checked_topics)


@dataclass(frozen=True, kw_only=True)
class TopicModel(Model):
    """Topics that are born, drift and die. A number fixes a parameter, and None learns it.

    Parameters
    ----------
    topics
        "auto", or about how many sizeable topics (0.1% of the tokens or more) warm-up should end with.
        Kept draws are not constrained.
    initial_topics
        How many topics warm-up starts from.
    discount, mass, concentration, survival
        The a, M, M·a and q of the process of topics. Give at most one of `mass` and `concentration`.
    drift
        Whether words enter and leave a topic over time.
    epoch_layer
        Whether a living topic's share can rise and fall, as a Dirichlet process around its weight.
    document_prior
        The law of a document's shares around its epoch's: "dirichlet", "pitman-yor" or "ngg".
    epoch_concentration, document_concentration, document_discount
        The parameters of those two levels.
    word_discount, word_concentration, word_survival
        The parameters of the topics' processes of words.
    background
        The Dirichlet prior's weight for each word in the base measure that all topics share.
    prevalence
        Metadata columns that the topics' shares depend on. Text is categorical and numbers have a slope;
        "factor(name)" takes numbers as labels.
    content
        A metadata column whose levels each get their own wording of every topic.
    prevalence_concentration, content_concentration
        How closely the levels' weights are pooled, and the concentration of a level's own words.
    network, node
        A `dnrm.theory.Network` whose sources give the topics, or its JSON form or a file of that; and the metadata
        column that names each document's node. The model keeps the JSON form.
    learn_rates
        Whether the network's subsampling rates are learned, starting from those given.
    keywords
        Topics to anchor, as a mapping from names to words. They get the ids from 0, and count towards `topics`.
    keyword_weight
        How many times likelier a keyword is taken to belong to its topic than the rest of the model says.
    priors
        Priors to change, by parameter name: Beta (α, β) for a discount or survival, and Gamma
        (shape, rate) for a concentration.

    Examples
    --------
    >>> import dnrm
    >>> about_fifty = dnrm.TopicModel(topics=50)
    >>> fixed_words = dnrm.TopicModel(drift=False, priors={"survival": (9, 1)})
    """

    family: ClassVar[str] = "topics"
    _default_priors: ClassVar[Mapping[str, Pair]] = DEFAULT_PRIORS

    topics: int | Literal["auto"] = declared("auto", _TOPICS)
    initial_topics: int | None = declared(None, Option.whole(1, "how many topics warm-up starts from", MAX_TOPICS))
    drift: bool = declared(True, Option.switch("let words enter and leave topics (default: yes)"))
    epoch_layer: bool = declared(True, Option.switch("let living topics rise and fall (default: yes)"))
    document_prior: DocumentPrior = declared("dirichlet", Option.choice(get_args(DocumentPrior), "default: dirichlet"))
    epoch_concentration: float | None = declared(None, CONCENTRATION)
    document_concentration: float | None = declared(None, CONCENTRATION)
    document_discount: float | None = declared(None, DISCOUNT)
    word_discount: float | None = declared(None, DISCOUNT)
    word_concentration: float | None = declared(None, CONCENTRATION)
    word_survival: float | None = declared(None, PROBABILITY)
    background: float = declared(1.0, Option.number("(0, inf)", "each word's weight in the base's prior (default: 1)"))
    prevalence: Sequence[str] | None = declared(None, PREVALENCE)
    content: str | None = declared(None, column("a metadata column whose levels each get their own wording"))
    prevalence_concentration: float | None = declared(None, CONCENTRATION)
    content_concentration: float | None = declared(None, CONCENTRATION)
    network: Any = declared(None, NETWORK)
    node: str | None = declared(None, column("the metadata column that names each document's node"))
    learn_rates: bool = declared(False, Option.switch("learn the network's subsampling rates (default: no)"))
    keywords: Mapping[str, Sequence[str]] | None = declared(None, KEYWORDS)
    keyword_weight: float = declared(
        KEYWORD_WEIGHT, Option.number("[1, 1000]", "how firmly keywords are held (default: 2)")
    )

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
