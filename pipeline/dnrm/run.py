"""A fitted run: what topic models and mixtures have in common.

A method here documents a result and hands the stored posterior to the function that computes it.
"""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias, Unpack, cast

import pandas as pd
import xarray as xr

from dnrm.core.checks import switch, whole_number
from dnrm.core.options import takes
from dnrm.data.readers.sources import Source
from dnrm.errors import InputError
from dnrm.output.display import run_html
from dnrm.output.earlier import inherit
from dnrm.output.files import Output, check_no_input, check_output
from dnrm.output.options import ExportOptions, ReportOptions, ThemeCount
from dnrm.output.report import write_report
from dnrm.output.tables import Table, export_tables
from dnrm.output.view import ReportContent, View
from dnrm.posterior.changes import Changes, changes, without_examples
from dnrm.posterior.diagnostics import Diagnostics, diagnose
from dnrm.posterior.events import alive_probability, lifetime_table
from dnrm.posterior.forecast import forecast
from dnrm.posterior.options import EffectOptions, RegressionOptions, SampleOptions
from dnrm.posterior.outcomes import Outcomes
from dnrm.posterior.shares import shares_by_column, source_table
from dnrm.posterior.stored import WEIGHT, Posterior, earlier_posterior, history
from dnrm.posterior.tree import data_tree, for_arviz
from dnrm.process.options import Model
from dnrm.store.manifest import Generation
from dnrm.store.store import Store

Measure: TypeAlias = Literal["words", "documents", "rows", "weight"]
Regression: TypeAlias = str | pd.DataFrame  # a formula, or a table of effects
Tables: TypeAlias = dict[str, Callable[[Any], Table]]  # by name, how each is made from a run


class Run(ABC):
    """The committed draws of one generation of a store. Get one from `dnrm.fit` or `dnrm.open`."""

    _posterior: Posterior

    @abstractmethod
    def __init__(self, store: Store, generation: Generation, chain: int | None = None) -> None: ...

    def __repr__(self) -> str:
        posterior, plan = self._posterior, self._posterior.plan
        return (
            f"<{type(self).__name__} in {posterior.store}: {self.n_draws} of {plan.draws} draws, "
            f"chains: {plan.chains}, {posterior.epochs}>"
        )

    def _repr_html_(self) -> str | None:
        return run_html(self._posterior, repr(self)[1:-1]) if self.n_draws else None

    @property
    def store(self) -> str | None:
        """Where the run is stored; None if in memory."""
        return self._posterior.store.location

    @property
    def generation(self) -> int:
        """0 for the first fit, and one more for each update."""
        return self._posterior.generation.number

    @property
    def n_draws(self) -> int:
        """Complete draws per chain."""
        return self._posterior.generation.draws

    @property
    def finished(self) -> bool:
        """Whether all planned draws are there."""
        return self._posterior.generation.finished

    @property
    def tree(self) -> xr.DataTree:
        """The complete draws in ArviZ's layout. Large variables are Dask arrays.

        Examples
        --------
        >>> run.tree["posterior"]["survival"].dims
        ('chain', 'draw')
        """
        return for_arviz(self._tree)

    @cached_property
    def _tree(self) -> xr.DataTree:
        return data_tree(self._posterior)

    def chain(self, number: int) -> Self:
        """One chain alone, with its own topics or clusters under its own ids. Its bands are for one mode.

        Parameters
        ----------
        number
            From 0 to one less than the number of chains.

        Examples
        --------
        >>> run.chain(0).tree["posterior"].sizes["chain"]
        1
        """
        posterior = self._posterior
        chain = posterior.draws.chains[whole_number("chain", number, 0, posterior.draws.n_chains - 1)]
        return self if posterior.draws.n_chains == 1 else type(self)(posterior.store, posterior.generation, chain)

    @takes(SampleOptions)
    def shares(
        self,
        interval: float = 0.9,
        *,
        of: Measure | None = None,
        by: str | None = None,
        **options: Unpack[SampleOptions],
    ) -> xr.Dataset:
        """Each topic's or cluster's share of each epoch, with a band for the seed, the model and the sampling of data.

        Parameters
        ----------
        interval
            The probability between the bounds.
        of
            By default "words", the share of the epoch's tokens, or for a mixture "rows". "documents" is a topic's
            share of a document, averaged over the documents. These are NaN in an empty epoch. "weight" is the share
            that the model expects in new data.
        by
            A kept column, which becomes the first dimension. Shares are NaN where the coordinate `documents`, or
            `rows`, is 0.
        **options
            What counts as a sample: see `SampleOptions`.

        Returns
        -------
        xarray.Dataset
            The `mean`, `lower` and `upper` (epoch, topic or cluster). A draw that lacks the topic or cluster
            counts as 0. The attribute `bands` says whether they are "between chains" or "within one mode".

        Examples
        --------
        >>> list(run.shares(0.5))
        ['mean', 'lower', 'upper']
        >>> run.shares(by="desk", census=True)["mean"].dims[:2]
        ('desk', 'epoch')
        """
        posterior = self._posterior.under(**options)
        if by is not None:
            return shares_by_column(posterior, by, of, interval, lambda: self._outcomes)
        return posterior.share_band(posterior.measure if of is None else of, interval)

    @takes(SampleOptions)
    def events(self, interval: float = 0.9, **options: Unpack[SampleOptions]) -> pd.DataFrame:
        """When each topic or cluster took off, peaked and faded, from its share of the words or rows.

        A take-off is the first epoch after the steep part of a rise, and a fade that of a fall. They are listed only
        where the share at least doubles or halves, by more than sampling and its usual ups and downs explain. A dip of
        one epoch in a steady level is neither.

        Parameters
        ----------
        interval
            The probability between the bounds, which are rounded outwards to whole epochs.
        **options
            What counts as a sample: see `SampleOptions`.

        Returns
        -------
        pandas.DataFrame
            Each `topic`'s (or `cluster`'s) events in order of time: the `event`, which is "take-off", "peak" or
            "fade"; its `epoch` with `lower` and `upper` bounds; the `probability` that there is such an event at all;
            its `burst`, 1 for the highest; the effective number of `sources` behind it; and whether it is `dominated`
            by one of them, or by one speaker or outlet. A path without a burst has only a peak, of probability 0.

        Examples
        --------
        >>> take_offs = run.events().query("event == 'take-off'")
        """
        return self._posterior.under(**options).events(interval)

    def sources(self, *, cluster: str | None = None) -> pd.DataFrame:
        """Whom each topic or cluster rests on.

        Parameters
        ----------
        cluster
            A kept column, to count its values in place of the source texts or the rows' ids.

        Returns
        -------
        pandas.DataFrame
            By id: the effective number of `sources`; the text, speaker or outlet that supplies the largest `part` of
            it, as a `column` and its `level`; and whether it is `dominated`, so that this part is over half. A level
            that has over a third of all the data is not taken for a speaker or outlet.

        Examples
        --------
        >>> list(run.sources())
        ['sources', 'dominated', 'column', 'level', 'part']
        """
        return source_table(self._posterior.under(cluster, False))

    @takes(EffectOptions)
    def effects(self, column: str, **options: Unpack[EffectOptions]) -> pd.DataFrame:
        """How each topic's mean share of a document, or each cluster's share of the rows, differs with a column.

        The column need not be in the model's `prevalence`. Intervals carry the sampling of documents or rows and
        the model's uncertainty. Unless you say otherwise, it clusters by whoever got the label, and adjusts for the
        epoch if the groups are from different periods. Notes say so, and what was left out for a missing value.

        Parameters
        ----------
        column
            A metadata column. Labels are compared with the reference, and numbers get a slope. Write
            "factor(district)" for numbers that are labels.
        **options
            What to compare with and to adjust for: see `EffectOptions`.

        Returns
        -------
        pandas.DataFrame
            By (topic or cluster, level), and epoch if asked: `estimate`, `lower`, `upper`, `p_value`, and `q_value`,
            the false discovery rate over the whole table. A slope's level is its column's name. What the data cannot
            estimate is NaN. `attrs["missing"]` says why, `attrs["method"]` what was done, and `attrs["notes"]`
            keeps every note.

        Examples
        --------
        >>> list(run.effects("desk", reference="coast", controls=["epoch"]))
        ['estimate', 'lower', 'upper', 'p_value', 'q_value']
        """
        from dnrm.posterior.effects import effects  # its libraries are slow to import

        return effects(self._posterior, lambda: self._outcomes, column, options)

    @takes(RegressionOptions)
    def regress(self, formula: str, **options: Unpack[RegressionOptions]) -> pd.DataFrame:
        """Regress each topic's share of a document, or each cluster's share of the rows, on the terms of a formula.

        This is `effects` for any design. It chooses its clusters in the same way, and adjusts for nothing unasked.

        Parameters
        ----------
        formula
            The right side of one of formulaic's, such as "treatment * age + C(region)". Besides the columns, it may
            use `epoch`, as labels, and `time`, in years. "0 + region" gives each region's mean. It is run as code.
        **options
            Further columns, weights, a subset and the clusters: see `RegressionOptions`.

        Returns
        -------
        pandas.DataFrame
            By (topic or cluster, term), with the columns and attributes of `effects`. Terms are named as formulaic
            names them. The false discovery rate is over all topics, for each term of the formula with all its levels.

        Examples
        --------
        >>> run.regress("desk * center(time)").index.unique("term").tolist()
        ['Intercept', 'desk[T.inland]', 'center(time)', 'desk[T.inland]:center(time)']
        """
        from dnrm.posterior.effects import regress

        return regress(self._posterior, lambda: self._outcomes, formula, options)

    @cached_property
    @abstractmethod
    def _outcomes(self) -> Outcomes: ...

    def alive(self) -> xr.DataArray:
        """The probability that a topic or cluster exists and is alive in each epoch.

        Examples
        --------
        >>> at_the_end = run.alive().isel(epoch=-1).to_series()
        """
        return alive_probability(self._posterior.components, self._posterior.epochs.labels)

    def lifetimes(self, interval: float = 0.9) -> pd.DataFrame:
        """When each topic or cluster was born and died, as the labels of its first and last epoch alive.

        Parameters
        ----------
        interval
            The probability between the bounds, which are rounded outwards to whole epochs.

        Returns
        -------
        pandas.DataFrame
            `share` of the data; the medians `birth` and `death`, each with `_lower` and `_upper` bounds,
            over the draws that have it; and `presence`, the share of such draws. A death is missing
            where the topic or cluster is alive in the last epoch.

        Examples
        --------
        >>> newest_first = run.lifetimes().sort_values("birth", ascending=False)
        """
        table = lifetime_table(self._posterior.components, self._posterior.epochs.labels, interval)
        return table.assign(share=self._posterior.overview()["share"])

    def forecast(self, epochs: int = 1, *, interval: float = 0.9) -> xr.Dataset:
        """The shares of epochs to come, which follow how each share has lately moved.

        Parameters
        ----------
        epochs
            How many epochs to look ahead.
        interval
            The probability between the bounds.

        Returns
        -------
        xarray.Dataset
            `mean`, `lower` and `upper` (epoch, topic or cluster). The same three with the prefix `unborn_`
            (epoch) are for all that are not yet born, and with `other_` for passing and unseen ones.
            The means add up to one.

        Examples
        --------
        >>> run.forecast(2)["unborn_mean"].shape
        (2,)
        """
        return forecast(self._posterior, whole_number("epochs", epochs, 1), interval)

    def history(self) -> pd.DataFrame:
        """What each generation up to this one has seen.

        Returns
        -------
        pandas.DataFrame
            When it was `created`; how many documents or rows it `added`, has `withdrawn` for corrected ones, and has
            `seen` in all; its `last_epoch`; the first epoch that it `resampled_from`; and its `draws`
            per chain, 0 once they are deleted.

        Examples
        --------
        >>> run.history()["draws"].tolist()
        [10]
        """
        return history(self._posterior)

    @takes(SampleOptions)
    def changes(self, *, since: int | None = None, **options: Unpack[SampleOptions]) -> Changes:
        """List the stories `emerging`, new `events`, and what is `born`, `dead`, `rising`, `falling` and `drifting`.

        Ids that came or went because the same data are now grouped otherwise are under `divided` and `joined`.
        Each entry has two shares with their intervals and periods, says `since` when, and has `examples`.
        All values are plain JSON. Shares are of the words or rows, as the key `of` says.

        Parameters
        ----------
        since
            The generation to compare with, by default the one before, if its draws are kept. A first fit
            compares its last two epochs.
        **options
            What counts as a sample: see `SampleOptions`.

        Examples
        --------
        >>> rising = [entry["name"] for entry in run.changes()["rising"]]
        """
        return cast(Changes, changes(self._posterior.under(**options), earlier_posterior(self._posterior, since)))

    def diagnostics(self) -> Diagnostics:
        """Measure what has converged and what has not. Printing the result says so in plain words.

        Examples
        --------
        >>> run.diagnostics().converged  # ten draws are far too few
        False
        """
        return diagnose(self._posterior, self.store and str(self._posterior.store))

    def methods(self, *, effects: pd.DataFrame | None = None) -> str:
        """Text for a paper: the data, the model, the sampling plan, the checks, the versions and the references.

        Parameters
        ----------
        effects
            A table from `effects` or `regress`, to say how that was estimated too.

        Examples
        --------
        >>> run.methods().startswith("We analysed")
        True
        """
        return self._methods(effects)

    @abstractmethod
    def _methods(self, effects: pd.DataFrame | None) -> str: ...

    @takes(ReportOptions)
    def report(
        self,
        path: str | os.PathLike[str],
        *,
        texts: Source | None = None,
        regress: Regression | list[Regression] | None = None,
        overwrite: bool = False,
        **options: Unpack[ReportOptions],
    ) -> Path:
        """Write one HTML file that works offline, and return its path.

        Unless you give others, it keeps the title and the whole texts of a report of this run that it replaces, but no
        texts if the run keeps none. `regress` and the other options must be given again.

        Parameters
        ----------
        path
            The file to write.
        **options
            The page's `title`, its `themes`, and whether it may hold `text`: see `ReportOptions`.
        texts
            The files or frame that a topic model was fitted to. Passages can then be read in full, where the run
            itself keeps only their first 300 characters.
        regress
            A formula for `regress`, a table that this run's `regress` or `effects` gave, or a list of them. The page
            shows these before the groups that it compares by itself.
        overwrite
            Whether to replace any file of that name. Otherwise only a report that dnrm wrote is, if it is unchanged.

        Examples
        --------
        >>> run.report("report.html", title="A first look").name
        'report.html'
        """
        path, sources = Path(path).expanduser(), texts if isinstance(texts, list | tuple) else [texts]
        check_no_input(path, [source for source in sources if isinstance(source, str | os.PathLike)])
        check_output(path, Output.REPORT, switch("overwrite", overwrite))
        kept = inherit(self._posterior, path, self.store, switch("text", options["text"]), texts is None)
        view = view_of(under_rule(self, options), options["text"], texts, options["themes"], kept.texts)
        asked = list(regress) if isinstance(regress, list | tuple) else [] if regress is None else [regress]
        if asked and not options["text"]:
            raise InputError("regress= (--regress) names groups in the report, which text=False (--no-text) forbids.")
        tables = [self.regress(own, cluster=options["cluster"]) if isinstance(own, str) else own for own in asked]
        return write_report(view, path, kept.title if options["title"] is None else options["title"], overwrite, tables)

    @takes(ExportOptions)
    def export(
        self, folder: str | os.PathLike[str], *, overwrite: bool = False, **options: Unpack[ExportOptions]
    ) -> list[Path]:
        """Write the main tables into a folder, and return their paths.

        Without `text`, the tables of single documents, rows or groups that an earlier export wrote there are removed.

        Parameters
        ----------
        folder
            Where to write.
        **options
            The files' `format`, and whether they may hold `text`: see `ExportOptions`.
        overwrite
            Whether to replace any file that has the name of a table. Otherwise only the unchanged tables of an earlier
            export are replaced, and if another file is in the way, nothing is written.

        Examples
        --------
        >>> "shares.csv" in [path.name for path in run.export("tables")]
        True
        """
        view, overwrite = view_of(under_rule(self, options), options["text"]), switch("overwrite", overwrite)
        return export_tables(view.tables, view.withheld, Path(folder).expanduser(), options["format"], overwrite)

    @classmethod
    @abstractmethod
    def _general_tables(cls) -> Tables:
        """The tables that are about topics, clusters and epochs alone."""

    @classmethod
    @abstractmethod
    def _particular_tables(cls, model: Any) -> Tables:
        """Those that name documents, rows or groups."""

    def _has_table(self, name: str) -> bool:
        """Whether the data have what this table needs."""
        return True

    @abstractmethod
    def _general_content(self) -> ReportContent:
        """The model's own part of the report, about topics, clusters and epochs alone."""

    def _theme_content(self, count: ThemeCount) -> list[dict[str, Any]]:
        """The themes that the report starts from."""
        if count not in ("auto", "none"):
            raise InputError("themes= (--themes) needs a topic model, and this is a mixture.")
        return []

    @abstractmethod
    def _particular_content(
        self, texts: Source | None, kept: Mapping[int, str]
    ) -> Callable[[ReportContent], ReportContent]:
        """What adds documents, rows and groups to that. Without `texts`, it quotes the whole texts that were `kept`."""


def common_tables(measures: Iterable[str]) -> Tables:
    def shares(measure: str, run: Run) -> xr.Dataset:
        return run._posterior.share_band(measure, 0.9)

    tables: Tables = {"lifetimes": Run.lifetimes, "events": lambda run: run._posterior.events(0.9)}
    tables |= {f"shares_of_{measure}": partial(shares, measure) for measure in [*measures, WEIGHT]}
    return tables | {"shares": lambda run: shares(run._posterior.measure, run).assign(alive=run.alive())}


def under_rule(run: Run, options: Mapping[str, Any]) -> Run:
    """The run as outputs with these `SampleOptions` see it."""
    seen = copy(run)
    seen._posterior = run._posterior.under(options.get("cluster"), options.get("census", False))
    return seen


def tables_of(kind: type[Run], model: Model, text: bool) -> Tables:
    """The tables that a run of this model may export, which are known before it is fitted."""
    return kind._general_tables() | (kind._particular_tables(model) if text else {})


def view_of(
    run: Run,
    text: bool,
    texts: Source | None = None,
    themes: ThemeCount = "auto",
    kept: Mapping[int, str] | None = None,
) -> View:
    """What every output is made from. Without `text`, the parts that name documents, rows or groups are never made."""
    posterior, text = run._posterior, switch("text", text)
    shown, every = (tables_of(type(run), posterior.model, each) for each in (text, True))
    tables = {name: partial(make, run) for name, make in shown.items() if run._has_table(name)}
    options = posterior.model.to_dict()

    def general() -> ReportContent:
        content = run._general_content()
        return content._replace(data=content.data | {"themes": run._theme_content(themes)})

    if text:
        particular = run._particular_content(texts, kept or {})
        return View(posterior, options, lambda: particular(general()), tables, [], dict)
    if texts is not None:
        raise InputError("texts= (--texts) puts whole texts in the report, which text=False (--no-text) forbids.")
    options.pop("network", None)  # its parts are named after the groups
    withheld = [name for name in every if name not in shown]
    return View(posterior, options, general, tables, withheld, without_examples)


def posterior_of(run: Run) -> Posterior:
    """What stands behind a run, for the rest of dnrm. It is no attribute, because users are not promised it."""
    return run._posterior
