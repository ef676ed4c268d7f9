"""What the options of all models share. It loads no kernels, so that a command can list the options quickly."""

import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeAlias

import numpy as np

from dnrm.core.checks import number_in, one_of
from dnrm.core.notes import some
from dnrm.core.options import Option, declared
from dnrm.errors import InputError

MAX_PARTS = 1000  # of a network
MAX_DISCOUNT = 0.99

Pair: TypeAlias = tuple[float, float]
Discount: TypeAlias = Annotated[float | None, Option(within=f"[0, {MAX_DISCOUNT}]")]
Concentration: TypeAlias = Annotated[float | None, Option(within="(0, inf)")]
Probability: TypeAlias = Annotated[float | None, Option(within="[0, 1]")]


@dataclass(frozen=True, kw_only=True)
class Model:
    """A model whose topics or clusters are the atoms of one dependent process over the epochs."""

    family: ClassVar[str]
    # Beta (α, β) for a discount or a probability, and Gamma (shape, rate) for a concentration.
    _default_priors: ClassVar[Mapping[str, Pair]]

    discount: Discount = None
    """The discount a of the process of topics or clusters."""
    mass: Concentration = None
    """The mass M of that process, in place of its concentration."""
    concentration: Concentration = None
    """The concentration M·a of that process."""
    survival: Probability = None
    """The chance q that a topic or cluster lives on into the next epoch."""
    priors: Annotated[Mapping[str, Pair] | None, Option(flag=False)] = None
    """Priors to change, by parameter name: Beta (α, β) for a discount, survival or persistence, and Gamma
    (shape, rate) for a concentration."""

    def __post_init__(self) -> None:
        for name, option in declared(type(self)).items():
            object.__setattr__(self, name, option.checked(name, getattr(self, name)))
        object.__setattr__(self, "priors", self._checked_priors() or None)
        if self.mass is not None and self.concentration is not None:
            raise InputError("Give mass or concentration, not both: concentration is mass × discount.")
        if self.mass is not None and self.discount == 0:
            raise InputError("mass has no meaning at discount=0. Give the Dirichlet process's concentration= instead.")

    def prior(self, name: str) -> Pair:
        """The prior of a parameter, as given or by default.

        Parameters
        ----------
        name
            A parameter that can be learned, such as "discount".

        Examples
        --------
        >>> import dnrm
        >>> dnrm.TopicModel(priors={"survival": (9, 1)}).prior("survival")
        (9.0, 1.0)
        """
        return (self.priors or {}).get(name, self._default_priors[name])

    def to_dict(self) -> dict[str, Any]:
        """The options as plain JSON values, which the constructor accepts.

        Examples
        --------
        >>> import dnrm
        >>> dnrm.MixtureModel(discount=0.2).to_dict()["discount"]
        0.2
        """
        return asdict(self)

    def _checked_priors(self) -> dict[str, Pair]:
        """The user's priors as pairs of floats, refusing unknown names and priors on fixed parameters."""
        if not isinstance(self.priors, Mapping | None):
            raise InputError(f"priors must be a dict such as {{'discount': (1, 3)}}, not {self.priors!r}.")
        priors = {}
        for name, pair in (self.priors or {}).items():
            one_of("Each key of priors", name, self._default_priors)
            if getattr(self, name) is not None or (name == "concentration" and self.mass):
                raise InputError(f"{name} is fixed, so it cannot have a prior as well.")
            if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
                raise InputError(f"priors[{name!r}] must be a pair of positive numbers, not {pair!r}.")
            first, second = (number_in(f"Each entry of priors[{name!r}]", value, "(0, inf)") for value in pair)
            priors[name] = first, second
        return priors

    def _refuse_unused(self, name: str, implied: float | None, is_used: bool, reason: str) -> None:
        if not is_used and (getattr(self, name) not in (None, implied) or name in (self.priors or {})):
            raise InputError(f"{name} has no effect with {reason}. Leave out one of the two.")


# The options that name metadata columns and networks. Nothing heavy is imported until a network is given.

_FACTOR = re.compile(r"factor\((.+)\)")


def column_name(term: str) -> str:
    """The column that a term such as "party" or "factor(district)" reads."""
    return match[1] if (match := _FACTOR.fullmatch(term)) else term


def _checked_terms(option: str, value: object) -> tuple[str, ...]:
    terms: list[Any] = (
        list(value) if isinstance(value, Iterable) and not isinstance(value, str | Mapping | Set) else [value]
    )
    if not all(isinstance(t, str) and t for t in terms):
        raise InputError(f"{option} must be a list of metadata columns' names, not {value!r}.")
    if len({column_name(term) for term in terms}) < len(terms):
        raise InputError(f"{option} names a column twice: {some(terms, 10)}.")
    return tuple(map(str, terms))


Terms: TypeAlias = Annotated[Sequence[str] | None, Option(metavar="COLUMN", check=_checked_terms)]


def _checked_column(option: str, value: object) -> str:
    if not (isinstance(value, str) and value):
        raise InputError(f"{option} must be the name of one metadata column, not {value!r}.")
    return value


ColumnName: TypeAlias = Annotated[str | None, Option(metavar="COLUMN", check=_checked_column)]


def _checked_network(option: str, value: Any) -> dict[str, Any]:
    """The JSON form of a `Network`, of such a form, or of a file that holds one."""
    from dnrm.theory import Network

    if isinstance(value, str | os.PathLike):
        try:
            value = json.loads(Path(value).expanduser().read_text(encoding="utf-8-sig"))
        except (OSError, ValueError, RecursionError) as error:
            raise InputError(f"Cannot read the {option} from {value}: {getattr(error, 'strerror', error)}.") from error
        value = Network.from_dict(value)
    if not isinstance(value, Network | Mapping):
        raise InputError(f"{option} must be a dnrm.theory.Network, its JSON form or a file of that, not {value!r:.80}.")
    form = (value if isinstance(value, Network) else Network.from_dict(value)).to_dict()
    if len(form["parts"]) > MAX_PARTS:
        raise InputError(f"The {option} has {len(form['parts']):,} parts, and the limit is {MAX_PARTS:,}.")
    if steep := [name for name, part in form["parts"].items() if part.get("discount", 0) > MAX_DISCOUNT]:
        raise InputError(f"The discount of the source {some(steep)} must be at most {MAX_DISCOUNT}.")
    reached: dict[str, bool] = {}
    for name, part in form["parts"].items():
        parents = [part["subsample"]] if "rate" in part else part.get("superpose", [])
        reached[name] = not parents or (part.get("rate") != 0 and any(map(reached.get, parents)))
    if empty := [node for node, part in form["nodes"].items() if not reached[part]]:
        raise InputError(f"Rates of 0 leave nothing at the node {some(empty)}.")
    return form


NetworkOrFile: TypeAlias = Annotated[Any | None, Option(metavar="FILE", check=_checked_network)]


# When a topic or cluster counts as lasting, and when two count as one. Samplers and results must agree on both.

LASTING = 0.5  # a lasting component holds data in at least this share of its chain's draws
SIZEABLE = 0.001  # the share of all data from which a component counts as sizeable
MATCH = 0.5  # the least similarity at which two components count as one, unless a model asks for more
