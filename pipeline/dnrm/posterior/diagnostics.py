"""Whether to trust a run."""

import json
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dnrm.core import display
from dnrm.errors import printable_line
from dnrm.posterior.convergence import convergence_table
from dnrm.posterior.findings import Finding, Measurements, is_settled, judge, movement, quotable
from dnrm.posterior.stored import Posterior
from dnrm.posterior.tree import statistics

_MARKS = {"good": "ok", "note": "note", "caution": "caution", "problem": "PROBLEM"}
_WIDTH = 100


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics:
    """What has converged and what has not. Print it for the account in plain words.

    Attributes
    ----------
    verdict
        "converged" (the chains have settled and agree), "rough" (they have settled and agree in part, so quote
        only what `components` allows), "unconfirmed" (no serious problem was seen, but there is only one chain)
        or "not converged".
    summary
        The verdict as a sentence.
    findings
        Each has a `level` ("problem", "caution", "note" or "good"), a `text` and `advice`, the worst first.
    parameters
        By learned parameter: `mean`, `sd`, `r_hat`, `ess_bulk`, `ess_tail` and `status`, all of which compare the
        chains with each other. Pooled topics add `settled`: whether it stays the same from early to late draws.
    components
        By topic or cluster: its `share` of the data with the same four measures of convergence; `chains`,
        how many chains found it; and `stability`, from 0 to 1 (NaN with one chain). Topics add `persistence`,
        the similarity between the first and last quarter of a chain, and the columns of `TopicRun.coherence`.
        Pooled chains add its `name` and whether it is `stable`, and for a topic the `movement` of its share within a
        chain, in half-widths of a 90% band; and what one may `quote` of it.

    Examples
    --------
    >>> import dnrm
    >>> run = dnrm.fit(dnrm.MixtureModel(), dnrm.Observations([1.0, 1.2, 7.0, 7.3]), warmup=10, draws=5)
    >>> diagnostics = run.diagnostics()
    >>> diagnostics.verdict, diagnostics.findings[0].level
    ('not converged', 'problem')
    """

    verdict: str
    summary: str
    findings: tuple[Finding, ...]
    parameters: pd.DataFrame
    components: pd.DataFrame

    @property
    def converged(self) -> bool:
        """Whether several chains agree, on everything that was checked."""
        return self.verdict == "converged"

    def to_dict(self) -> dict[str, Any]:
        """Everything as plain JSON values.

        Examples
        --------
        >>> diagnostics.to_dict()["verdict"]
        'not converged'
        """
        tables = {
            name: json.loads(table.reset_index().to_json(orient="records"))
            for name, table in (("parameters", self.parameters), ("components", self.components))
        }
        findings = [finding._asdict() for finding in self.findings]
        return {"verdict": self.verdict, "summary": self.summary, "findings": findings, **tables}

    def __repr__(self) -> str:
        lines = [textwrap.fill(self.summary, _WIDTH), ""]
        for level, text, advice in self.findings:
            lines.append(_paragraph(f"{_MARKS[level]:9}", text))
            if advice:
                lines.append(_paragraph(" " * 9, f"What to do: {advice}"))
        forms = {"mean": "{:.5g}", "sd": "{:.2g}", "r_hat": "{:.2f}", "ess_bulk": "{:.0f}", "ess_tail": "{:.0f}"}
        formatters = {name: form.format for name, form in forms.items()}
        parameters = self.parameters.rename_axis(None)
        if "quote" in self.components:  # R-hat between modes says nothing that a reader could act on
            lines += ["", *self._by_component("what to quote", self.components["quote"])]
            parameters = parameters[["mean", "sd", "settled"]]
        elif "stable" in self.components:
            r_hat = self.components["r_hat"].map("{:.2f}".format).replace("nan", "-")
            lines += ["", *self._by_component("r_hat and status", r_hat + " " + self.components["status"])]
        return "\n".join([*lines, "", parameters.to_string(formatters=formatters, na_rep="-")])

    def _repr_html_(self) -> str:
        parts = [display.table(["level", "finding", "what to do"], self.findings)]
        if "quote" in self.components:
            table = self.components.sort_values("share", ascending=False)
            rows = (
                (each.Index, each.name, f"{each.share:.1%}", f"{each.stability:.2f}", each.quote)
                for each in table.itertuples()
            )
            parts.append(display.table([table.index.name, "name", "share", "stability", "what to quote"], rows))
        parameters = self.parameters[["mean", "sd", "settled"]] if "quote" in self.components else self.parameters
        cells = parameters.map(lambda value: f"{value:.4g}" if isinstance(value, float) else value)
        return display.box(self.summary, *parts, display.table(["parameter", *cells], cells.itertuples()))

    def _by_component(self, heading: str, remarks: pd.Series) -> list[str]:
        """Names come last and unpadded, because a terminal's width for them depends on the script."""
        table = self.components.sort_values("share", ascending=False)
        lines = [f"{table.index.name:>7}  share  stability  {heading:23}  name"]
        for number, row in table.iterrows():
            start = f"{number:7} {row['share']:6.1%} {row['stability']:10.2f}  {remarks.to_dict()[number]:23}"
            lines.append(f"{start}  {printable_line(row['name'])}")
        return lines


def monitored(posterior: Posterior) -> xr.Dataset:
    """The draws (chain, draw) of the counts, the learned parameters and the log-likelihood."""
    scalars = statistics(posterior)
    names = [str(name) for name, values in scalars.items() if values.ndim == 2]
    counts = [name for name in names if name.startswith("n_") and posterior.variables[name].group == "posterior"]
    learned = [name for name in names if posterior.variables[name].group == "posterior" or "likelihood" in name]
    if len(posterior.epochs) == 1:  # these then only follow their priors
        learned = [name for name in learned if not name.endswith(("survival", "persistence"))]
    return scalars[[name for name in learned if name in counts or np.ptp(scalars[name].values) > 0]]


def diagnose(posterior: Posterior, store: str | None) -> Diagnostics:
    """Measure a run's convergence, and judge it. Advice names the store as `store`."""
    components, traces = posterior.components, monitored(posterior)
    draws = traces.to_dataarray("parameter").transpose("chain", "draw", "parameter").values
    parameters = convergence_table(draws).set_index(pd.Index(list(traces), name="parameter"))
    parameters.insert(0, "mean", draws.mean(axis=(0, 1)))
    parameters.insert(1, "sd", draws.std(axis=(0, 1)))

    sizes = np.asarray(components.dense("size", 0))
    table, trust = posterior.overview()[["share"]], components.trust()
    table = table.join(
        [convergence_table(sizes).set_index(table.index), trust.drop(columns="stable"), posterior.quality()]
    )
    if is_pooled := components.consensus.is_pooled:
        table = table.assign(name=posterior.names(), stable=trust["stable"])
    measured = traces, parameters, table
    measured = Measurements(
        posterior.noun, store, posterior.plan, posterior.model, *measured, is_pooled, posterior.hidden_share
    )
    if measured.is_between_modes:
        parameters["settled"] = is_settled(traces)
        table["movement"] = movement(posterior.shares_of(posterior.recorded_measures[0]), posterior.epoch_sizes)
        table["quote"] = quotable(table)
    return Diagnostics(*judge(measured), parameters, table)


def _paragraph(mark: str, text: str) -> str:
    return textwrap.fill(
        printable_line(text),
        _WIDTH,
        initial_indent=mark,
        subsequent_indent=" " * len(mark),
        break_long_words=False,
        break_on_hyphens=False,
    )
