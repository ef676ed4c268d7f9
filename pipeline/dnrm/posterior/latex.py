"""Tables for LaTeX, with users' text kept as text."""

from collections.abc import Iterable
from typing import TextIO

import pandas as pd

from dnrm.errors import printable_line

_COMMENT = r"% Written by dnrm. It needs \usepackage{booktabs}."
_ESCAPES = {letter: f"\\{letter}" for letter in "&%$#_{}"} | {letter: f"{{{letter}}}" for letter in "[]*"}
_ESCAPES |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
_ESCAPES |= {"<": r"\textless{}", ">": r"\textgreater{}", "≈": r"$\approx$"}
_TRANSLATION = str.maketrans(_ESCAPES)
_HEADINGS = {"p_value": "$p$", "q_value": "$q$"}
_BAND = ("estimate", "mean", "lower", "upper")


def write_latex(frames: Iterable[pd.DataFrame], file: TextIO) -> None:
    """The parts of one table as a `tabular` with the rules of booktabs."""
    for number, frame in enumerate(frames):
        if not number:
            alignment = "".join("r" if kind.kind in "iuf" else "l" for kind in frame.dtypes)
            file.write(f"{_COMMENT}\n\\begin{{tabular}}{{{alignment}}}\n\\toprule\n")
            file.write(" & ".join(_HEADINGS.get(name) or _escaped(name) for name in frame) + " \\\\\n\\midrule\n")
        band = frame.loc[:, frame.columns.isin(_BAND)].select_dtypes(float).melt()["value"]
        columns = [_cells(column, band if name in _BAND else column) for name, column in frame.items()]
        file.writelines(" & ".join(row) + " \\\\\n" for row in zip(*columns, strict=True))
    file.write("\\bottomrule\n\\end{tabular}\n")


def _cells(column: pd.Series, alike: pd.Series) -> list[str]:
    """Numbers that are `alike` have equally many places, enough for three digits of the largest."""
    if column.dtype.kind != "f":
        cells = [_escaped(value) for value in column.astype(str)]
    elif column.name in ("p_value", "q_value"):
        cells = ["$<0.001$" if value < 0.001 else f"${value:.3f}$" for value in column.fillna(0.0)]
    else:
        numbers = alike.fillna(0.0)
        largest = numbers.abs().max()
        places = 0 if (numbers % 1 == 0).all() else next((n for n in range(1, 12) if largest >= 10.0 ** (2 - n)), 12)
        cells = [f"${value:z.{places}f}$" for value in column.fillna(0.0)]
    return ["--" if is_missing else cell for cell, is_missing in zip(cells, column.isna(), strict=True)]


def _escaped(value: object) -> str:
    return printable_line(str(value)).translate(_TRANSLATION)
