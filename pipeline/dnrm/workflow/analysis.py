"""A workflow's [edits] to the topics, and its [effects]."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import dnrm
from dnrm.errors import InputError
from dnrm.output.files import Output
from dnrm.output.tables import table_format, write_table
from dnrm.posterior.bands import tails
from dnrm.process.options import column_name
from dnrm.run import Run
from dnrm.store.manifest import Edits
from dnrm.store.store import Store
from dnrm.topics.results import editing
from dnrm.topics.results.posterior import TopicPosterior

Sections = dict[str, dict[str, Any]]
Change = Callable[[TopicPosterior], Edits]

_FILES = ("table", "plot")


def changes(edits: dict[str, Any]) -> list[Change]:
    """What [edits] asks for, in the order of `dnrm edit`."""
    merge, rename, hide = edits.get("merge", {}), edits.get("rename", {}), edits.get("hide", [])
    if not isinstance(merge, dict) or not all(map(_are_ids, merge.values())):
        raise InputError(f"[edits] merge must give the ids for each name, such as {{War = [3, 7]}}, not {merge!r}.")
    if not isinstance(rename, dict) or not all(map(str.isdecimal, rename)):
        raise InputError(f'[edits] rename must give a name for each id, such as {{3 = "Iraq"}}, not {rename!r}.')
    if not _are_ids(hide):
        raise InputError(f"[edits] hide must be a list of ids, such as [12], not {hide!r}.")
    steps: list[Change] = [partial(editing.merged, topics=ids, name=name) for name, ids in merge.items()]
    steps += [partial(editing.renamed, names={int(topic): name}) for topic, name in rename.items()]
    return steps + [partial(editing.hidden, topics=hide)] * bool(hide)


def _are_ids(value: object) -> bool:
    return isinstance(value, list) and all(type(item) is int for item in value)


def edit(store: Store, edits: dict[str, Any]) -> None:
    """Put these edits in the place of the store's."""
    current = Store.open(store)
    editing.edit(TopicPosterior(current, current.manifest.current), lambda _: Edits(), *changes(edits))


def effect_columns(effects: Sections) -> list[str]:
    """The metadata that the questions need."""
    terms = [term for own in effects.values() for term in (own["column"], own.get("cluster"), *own.get("controls", ()))]
    return [column_name(term) for term in terms if term not in (None, "epoch", "id")]


def effect_files(effects: Sections, folder: Path) -> dict[str, Path]:
    """Check each question as far as it can be without a run, and give its files."""
    files = {}
    for name, own in effects.items():
        if "column" not in own or not own.keys() & _FILES:
            raise InputError(f'[effects.{name}] needs a column, and a table or a plot, such as table = "{name}.csv".')
        tails(own.get("interval", 0.9))
        for key in own.keys() & _FILES:
            if "://" in own[key]:
                raise InputError(f"[effects.{name}] {key} must be a local path. Only the store can be a URL.")
            path = files[f"effects.{name}.{key}"] = folder / Path(own[key]).expanduser()
            (table_format if key == "table" else _figure_format)(path)
    return files


def _figure_format(path: Path) -> str:
    from dnrm.plots.axes import figure_format

    return figure_format(path)


def write_effects(run: Run, effects: Sections, files: dict[str, Path]) -> None:
    """These name their levels whatever [output] text says, since each was asked for by its column."""
    for name, own in effects.items():
        table = run.effects(**{key: value for key, value in own.items() if key not in _FILES})
        if "table" in own:
            write_table(table, files[f"effects.{name}.table"], Output.EFFECTS, overwrite=True)
        if "plot" in own:
            from dnrm.plots.axes import save

            save(partial(dnrm.plots.effects, table), files[f"effects.{name}.plot"], overwrite=True)
