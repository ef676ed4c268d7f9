"""Writing tables, with users' text kept as text."""

import csv
import os
import re
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, TextIO, TypeAlias, get_args

import pandas as pd
import xarray as xr

from dnrm.core.checks import one_of, switch
from dnrm.core.notes import note
from dnrm.errors import InputError, printable, printable_line
from dnrm.output.effects import annotated, remarks
from dnrm.output.files import Output, check_output, is_ours, replacing
from dnrm.output.options import TableFormat

Table: TypeAlias = pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray
FORMATS = get_args(TableFormat)
TABLE_SUFFIXES = tuple(f".{name}" for name in (*FORMATS, "tex"))

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_INNER_FORMULA = re.compile(r"""((?:;|(?<=\S)[\t\r\n])[\t\r\n]*+)(?=[ "]{0,20}[=+\-@＝＋－＠])""")
_BLOCK_ROWS = 1 << 18

_LATEX_COMMENT = r"% Written by dnrm. It needs \usepackage{booktabs}."
_ESCAPES = {letter: f"\\{letter}" for letter in "&%$#_{}"} | {letter: f"{{{letter}}}" for letter in "[]*"}
_ESCAPES |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
_ESCAPES |= {"<": r"\textless{}", ">": r"\textgreater{}", "≈": r"$\approx$"}
_TRANSLATION = str.maketrans(_ESCAPES)
_FOOT_WIDTH = 90
_HEADINGS = {"p_value": "$p$", "q_value": "$q$"}
_BAND = ("estimate", "mean", "lower", "upper", "reference_mean")


def export_table(table: Table, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a result as CSV, Parquet or LaTeX, and return the path.

    In a CSV, text that a spreadsheet would run as a formula gets a leading apostrophe. Parquet holds it unchanged.
    LaTeX gets a `tabular` for booktabs, with text escaped and numbers rounded. Effects get their topics' names,
    the reason why any is missing, and how they were estimated.

    Parameters
    ----------
    table
        A pandas or xarray object. The latter becomes one row per cell, and a lazy one is written a part at a time.
    path
        A name that ends in .csv, .parquet or .tex.
    overwrite
        Whether to replace any file of that name. Otherwise only a table that dnrm wrote is, if it is unchanged.

    Examples
    --------
    >>> import dnrm, pandas as pd
    >>> path = dnrm.export_table(pd.DataFrame({"word": ["=sum"]}), "words.csv")
    >>> print(pd.read_csv(path)["word"][0])
    '=sum
    """
    return write_table(table, Path(path).expanduser(), Output.TABLE, switch("overwrite", overwrite))


def table_format(path: Path) -> str:
    return one_of("The table's suffix", path.suffix.lower(), TABLE_SUFFIXES)


def write_table(table: Table, path: Path, kind: Output, overwrite: bool) -> Path:
    form = table_format(path)
    if not isinstance(table, Table):
        raise InputError(f"table must be a pandas or xarray object, not {type(table).__name__}.")
    foot = remarks(table)
    table = annotated(table, in_rows=form != ".tex") if isinstance(table, pd.DataFrame) else table
    with replacing(path, kind, overwrite) as draft:
        if form == ".parquet":
            _write_parquet(_frames(table), draft)
        elif form == ".tex":
            draft.write_text(_latex(pd.concat(_frames(table)), foot), encoding="utf-8")
        else:
            with draft.open("w", encoding="utf-8-sig", newline="") as file:  # Excel needs the mark to read UTF-8
                write_csv(table, file)
    return path


def export_tables(
    tables: Mapping[str, Callable[[], Table]], withheld: Iterable[str], folder: Path, form: str, overwrite: bool
) -> list[Path]:
    """Write each table under its name, and remove what an earlier export left of those that are `withheld`."""
    one_of("format", form, FORMATS)
    paths = {folder / f"{name}.{form}": table for name, table in tables.items()}
    for path in paths:
        check_output(path, Output.EXPORTED, overwrite)
    for path in (folder / f"{name}.{each}" for name in withheld for each in FORMATS):
        if is_ours(path, Output.EXPORTED):
            path.unlink(missing_ok=True)
        elif path.exists():
            note(f"{path} is no part of this export, and may hold text. Look at it before you pass the folder on.")
    return [write_table(table(), path, Output.EXPORTED, overwrite) for path, table in paths.items()]


def write_csv(table: Table, file: TextIO) -> None:
    """A spreadsheet that splits at semicolons or tabs overlooks our quotes, so what follows those is guarded too."""
    for number, frame in enumerate(_frames(table)):
        texts = [name for name, column in frame.items() if column.dtype.kind not in "biufmM"]
        frame = frame.assign(**{name: frame[name].astype(object).map(_as_text) for name in texts})
        header = [_as_text(name) for name in frame.columns] if number == 0 else False
        text = frame.to_csv(index=False, header=header, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        file.write(printable(text) if file is sys.stdout else text)


def _as_text(value: Any) -> Any:
    return _guarded(value) if isinstance(value, str) else value


@lru_cache(maxsize=1 << 14)  # a long table repeats its words and labels
def _guarded(text: str) -> str:
    return "'" * bool(_FORMULA.match(text)) + _INNER_FORMULA.sub(r"\1'", text)


def _frames(table: Table) -> Iterator[pd.DataFrame]:
    """The table in parts, with its labels as ordinary columns."""
    if isinstance(table, pd.DataFrame | pd.Series):
        frame = pd.DataFrame(table)
        is_labelled = any(frame.index.names) or not isinstance(frame.index, pd.RangeIndex)
        yield frame.reset_index(drop=not is_labelled).rename(columns=str)
        return
    dataset = table.to_dataset(name=table.name or "value") if isinstance(table, xr.DataArray) else table
    order = list(dict.fromkeys(name for variable in dataset.values() for name in variable.dims))
    if not order:
        raise InputError("A table needs at least one dimension, and this result has none.")
    dataset = dataset.drop_dims(set(dataset.dims) - set(order))
    dataset = dataset.assign_coords({name: dataset[name] for name in order})
    length = dataset.sizes[order[0]]
    row_cells = max(1, int(pd.Series([dataset.sizes[name] for name in order[1:]], dtype=int).prod()))
    step = max(1, _BLOCK_ROWS // row_cells)
    for start in range(0, max(length, 1), step):
        yield dataset.isel({order[0]: slice(start, start + step)}).to_dataframe(order).reset_index()


def _write_parquet(frames: Iterable[pd.DataFrame], path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    parts = (pa.Table.from_pandas(frame, preserve_index=False) for frame in frames)
    first = next(parts)
    with pq.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for part in parts:
            writer.write_table(part.cast(first.schema))


def _latex(frame: pd.DataFrame, foot: list[str]) -> str:
    """A `tabular` with the rules of booktabs. The cells are escaped here, because pandas lets "<" and "[" through."""
    band = frame.loc[:, frame.columns.isin(_BAND)].select_dtypes(float).melt()["value"]
    cells = pd.DataFrame(dict(enumerate(_cells(own, band if name in _BAND else own) for name, own in frame.items())))
    header = [_HEADINGS.get(name) or _escaped(name) for name in frame]
    alignment = "".join("r" if kind.kind in "iuf" else "l" for kind in frame.dtypes)
    text = cells.set_axis(header, axis=1).to_latex(index=False, escape=False, column_format=alignment)
    lines = [line for remark in foot for line in textwrap.wrap(remark, _FOOT_WIDTH)]
    below = "".join(f"\\multicolumn{{{len(header)}}}{{l}}{{\\small {_escaped(line)}}} \\\\\n" for line in lines)
    return f"{_LATEX_COMMENT}\n" + text.replace("\\end{tabular}", below + "\\end{tabular}")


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
