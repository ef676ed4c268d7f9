"""Formulas such as "treatment * age", which formulaic turns into a design.

A formula is the user's own code. Names and values from the data are only ever looked up, and never become part of one.
"""

import builtins
import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS, C
from formulaic.utils.variables import get_required_variables
from scipy import sparse

from dnrm.errors import InputError

MOST_TERMS = 2000
_FUNCTIONS = {"factor": C}
_EXAMPLE = 'such as "treatment * age + C(region) + `home town`"'


class Design(NamedTuple):
    matrix: sparse.csr_array  # (unit, column)
    names: list[str]
    term: np.ndarray  # of each column, as its position in the formula


class _Level(str):
    """formulaic takes a level that starts with "__" for a private one of its own, and drops it."""

    def startswith(self, *_: object) -> bool:
        return False


def parse(formula: object) -> SimpleFormula:
    if not isinstance(formula, str) or not formula.strip():
        raise InputError(f"formula must be text, {_EXAMPLE}, not {formula!r}.")
    try:
        parsed = Formula(formula)
        if isinstance(parsed, SimpleFormula):
            variables(parsed)
    except Exception as error:  # formulaic's own, or Python's for the code inside
        raise InputError(f"Cannot read the formula {formula!r}: {_first_line(error)} Write one {_EXAMPLE}.") from error
    if not isinstance(parsed, SimpleFormula) or not len(parsed):
        raise InputError(f"The shares are the outcome, so give only the terms, {_EXAMPLE}, not {formula!r}.")
    return parsed


def variables(formula: SimpleFormula, known: list[str] | None = None) -> list[str]:
    """The columns that it reads. One that has the name of a function must be among the `known`."""
    names = [name for term in formula for factor in term.factors for name in _read_by(factor, known or [])]
    return list(dict.fromkeys(names))


def names_in(code: str, known: list[str] | None = None) -> list[str]:
    """The same for a Python expression, in which odd names stand between backticks."""
    names = []
    for each in sorted(get_required_variables(code)):
        name = str(each if f"`{each}`" in code else each.root)
        is_called = each == name and each.Role.VALUE not in each.roles
        names += [name] * (not is_called and (name in (known or []) or name not in {*TRANSFORMS, *vars(builtins)}))
    return names


def _read_by(factor: Factor, known: list[str]) -> list[str]:
    if factor.eval_method != Factor.EvalMethod.PYTHON:
        return [factor.expr] * (factor.eval_method == Factor.EvalMethod.LOOKUP)
    quoted = sorted(map(str, factor.required_variables)) if "Q(" in factor.expr else []
    return names_in(factor.expr, known) + quoted


def design(formula: SimpleFormula, columns: dict[str, pd.Series], n_units: int) -> Design:
    """Labels must be categorical."""
    frame = pd.DataFrame({name: _protected(values) for name, values in columns.items()}, pd.RangeIndex(n_units))
    for term in formula:
        labels = [
            columns[name]
            for factor in term.factors
            for name in _read_by(factor, list(columns))
            if columns[name].dtype == "category" or factor.expr.startswith(("C(", "factor("))
        ]
        if (levels := math.prod(own.nunique() for own in labels)) > MOST_TERMS:
            raise too_large(" by ".join(repr(own.name) for own in labels), levels)
    try:
        with np.errstate(all="ignore"):
            made = formula.get_model_matrix(frame, context=_FUNCTIONS, output="sparse", na_action="raise")
        matrix = sparse.csr_array(made.__wrapped__, dtype=float)
    except Exception as error:  # the user's own code can raise anything
        hint = " For a curve, write bs(x, df=5)." * ("name 's' is not defined" in str(error))
        raise InputError(f"The formula fails: {_first_line(error)}{hint}") from error
    names, widths = list(made.model_spec.column_names), [len(each.columns) for each in made.model_spec.structure]
    if len(infinite := matrix.indices[~np.isfinite(matrix.data)]):
        raise InputError(f"The term {names[infinite[0]]!r} is infinite in places. Leave those out with subset.")
    return Design(matrix, names, np.repeat(np.arange(len(widths)), widths))


def too_large(subject: str, levels: int) -> InputError:
    return InputError(
        f"{subject} has {levels:,} levels, which make too large a regression. Join some of them, or name the column "
        "as cluster."
    )


def _protected(values: pd.Series) -> pd.Series:
    if values.dtype != "category" or not any(str(level).startswith("__") for level in values.cat.categories):
        return values
    levels = pd.Index([_Level(level) for level in values.cat.categories], dtype=object)
    return pd.Series(pd.Categorical.from_codes(values.cat.codes, levels))


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].removesuffix(".") + "."
