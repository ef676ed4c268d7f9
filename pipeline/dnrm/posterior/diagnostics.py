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
from dnrm.posterior.convergence import convergence_table, movement, parameter_table
from dnrm.posterior.findings import Finding, Measurements, judge, quotable
from dnrm.posterior.stored import Posterior
from dnrm.posterior.tree import statistics

_MARKS = {"good": "ok", "note": "note", "caution": "caution", "problem": "PROBLEM"}
_WIDTH = 100
_FORMS = {"mean": "{:.5g}", "sd": "{:.2g}", "r_hat": "{:.2f}", "ess_bulk": "{:.0f}", "ess_tail": "{:.0f}"}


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
        chains with each other. Topic models add whether it has `settled`. If not, its `mean` and `sd` are NaN.
    components
        By topic or cluster: its `share` of the data with the same four measures of convergence; `chains`,
        how many chains found it; its `stability`, from 0 to 1 (NaN with one chain); its `name`; and whether it is
        `stable`. Topics add `persistence`, the similarity between the first and last quarter of a chain; the columns
        of `TopicRun.coherence`; whether it is `filler`; the `movement` of the share within a chain, in half-widths of a
        90% band; and what one may `quote` of it.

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
        heading, rows = self._shown_components()
        # Names come last and unpadded, because a terminal's width for them depends on the script.
        lines += ["", f"{self.components.index.name:>7}  share  stability  {heading:23}  name"]
        for number, name, share, stability, remark in rows:
            lines.append(f"{number:7} {share:>6} {stability:>10}  {remark:23}  {printable_line(name)}")
        formatters = {name: form.format for name, form in _FORMS.items()}
        parameters = self._shown_parameters().rename_axis(None).to_string(formatters=formatters, na_rep="-")
        return "\n".join([*lines, "", parameters])

    def _repr_html_(self) -> str:
        heading, rows = self._shown_components()
        cells = self._shown_parameters().map(lambda value: f"{value:.4g}" if isinstance(value, float) else value)
        cells = cells.replace("nan", "-")
        return display.box(
            self.summary,
            display.table(["level", "finding", "what to do"], self.findings),
            display.table([self.components.index.name, "name", "share", "stability", heading], rows),
            display.table(["parameter", *cells], cells.itertuples()),
        )

    def _shown_parameters(self) -> pd.DataFrame:
        """R-hat between modes says nothing that a reader could act on."""
        return self.parameters[["mean", "sd", "settled"]] if "settled" in self.parameters else self.parameters

    def _shown_components(self) -> tuple[str, list[tuple[int, str, str, str, str]]]:
        """The heading of the remarks, and each one's id, name, share, stability and remark, by size, filler last."""
        table = self.components.sort_values("share", ascending=False)
        if "filler" in table:
            table = table.sort_values("filler", kind="stable")
            table["name"] = table["filler"].map({True: "(filler) ", False: ""}) + table["name"]
        stability, r_hat = (own.map("{:.2f}".format) for own in (shown_stability(table["stability"]), table["r_hat"]))
        if "quote" in table:
            heading, remarks = "what to quote", table["quote"]
        else:
            heading, remarks = "r_hat and status", r_hat.replace("nan", "-") + " " + table["status"]
        columns = table["name"], table["share"].map("{:.1%}".format), stability.replace("nan", "unknown"), remarks
        return heading, list(zip(table.index, *columns, strict=True))


def shown_stability(stability: pd.Series) -> pd.Series:
    """To two places, and rounded down, so that nothing unstable shows 0.90."""
    return (100 * stability + 1e-12) // 1 / 100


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
    parameters = parameter_table(draws, posterior.mixes_slowly).set_index(pd.Index(list(traces), name="parameter"))

    sizes = np.asarray(components.dense("size", 0))
    table, trust = posterior.overview()[["share"]], components.trust()
    table = table.join(
        [convergence_table(sizes).set_index(table.index), trust.drop(columns="stable"), posterior.quality()]
    )
    table = table.assign(name=posterior.names(), stable=trust["stable"])
    if posterior.mixes_slowly:
        table["movement"] = movement(posterior.shares_of(posterior.measure), posterior.epoch_sizes)
        table["quote"] = quotable(table)
    about = posterior.noun, store, posterior.plan, posterior.model
    measured = Measurements(*about, traces, parameters, table, posterior.mixes_slowly, posterior.hidden_share)
    measured = measured._replace(lacks_embeddings=posterior.lacks_embeddings)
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
