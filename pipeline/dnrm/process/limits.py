"""Refusing a concentration that would fill the memory with atoms which hold no data."""

import math

from dnrm.errors import InputError
from dnrm.process.options import Model

MAX_EMPTY_COMPONENTS = 1_000_000
MAX_EMPTY_WORDS = 20_000_000


def least_value(model: Model, name: str) -> float:
    """A concentration as it is fixed, or as far down as its prior lets it go: three standard deviations."""
    shape, rate = model.prior(name)
    return getattr(model, name) or max(shape - 3 * math.sqrt(shape), 0.0) / rate


def setting_of(model: Model, name: str) -> str:
    """What set a concentration, for a message."""
    value, (shape, rate) = getattr(model, name), model.prior(name)
    return f"{name}={value:g}" if value else f"The prior ({shape:g}, {rate:g}) of {name}"


def empty_atoms(concentration: float, survival: float | None, n_epochs: int) -> float:
    """About how many atoms above the floor a process lists, apart from those that the data ask for."""
    turnover = 1.0 - (math.exp(-1.0 / n_epochs) if survival is None else survival)  # a learned one starts there
    return 1.5 * concentration * (1.0 + (n_epochs - 1) * turnover)


def empty_components(model: Model, n_epochs: int) -> float:
    """The same for the process of topics or clusters."""
    discount = 0.1 if model.discount is None else model.discount
    concentration = model.mass * discount if model.mass else least_value(model, "concentration")
    return 2 * empty_atoms(concentration, model.survival, n_epochs)  # whose floor is lower


def check_empty(count: float, most: int, setting: str, noun: str) -> None:
    if count > most:
        raise InputError(f"{setting} asks for about {count:.2g} {noun} at once, and the limit is {most:,}. Lower it.")


def check_components(model: Model, n_epochs: int, noun: str) -> None:
    setting = f"mass={model.mass:g}" if model.mass else setting_of(model, "concentration")
    check_empty(empty_components(model, n_epochs), MAX_EMPTY_COMPONENTS, setting, noun)
