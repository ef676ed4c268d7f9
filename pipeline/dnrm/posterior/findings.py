"""Putting the measures of convergence into plain words, with advice."""

import shlex
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from dnrm.core.notes import counted
from dnrm.posterior.convergence import CONSTANT, LEAST_DRAWS, THRESHOLDS, UNSETTLED
from dnrm.process.options import Model
from dnrm.store.manifest import Plan

_SAME = 0.8  # the least similarity at which a component counts as the same one, and not just a relative
ENOUGH_CHAINS = 6
MOST = 0.9  # of the data; small components come and go in any healthy chain
_CLIMB = 2.0  # in standard deviations
_ONE_TOPIC = 0.95
_NAMED = 8

NO_TOPICS = (
    "These texts do not support topics: no division of their words does better than chance, so nearly all are in one. "
    "They may be too few, too short or too much alike. A count given with topics= would divide them arbitrarily."
)


class Finding(NamedTuple):
    level: str
    text: str
    advice: str = ""


class Evidence(NamedTuple):
    """What is judged. `noun` is "topic" or "cluster"."""

    noun: str
    store: str | None
    plan: Plan
    model: Model
    traces: xr.Dataset
    parameters: pd.DataFrame
    components: pd.DataFrame
    is_pooled: bool
    hidden: float = 0.0  # the part of the data that is in components which the user has hidden

    @property
    def is_between_modes(self) -> bool:
        """Whether pooled chains stay apart however long they run. Those of a mixture meet, so R-hat judges them."""
        return self.is_pooled and self.noun == "topic"

    @property
    def n_draws(self) -> int:
        return self.traces.sizes["draw"]

    def resume(self, draws: int | None = None) -> str:
        """The command that continues the run."""
        if self.store is None:
            return f"dnrm.resume(run{f', draws={draws}' if draws else ''})"
        return f"dnrm resume {shlex.quote(self.store)}{f' --draws {draws}' if draws else ''}"

    @property
    def draw_more(self) -> str:
        return f"Draw more: {self.resume(max(4 * self.n_draws, self.plan.draws, 100))}"

    @property
    def sample_longer(self) -> str:
        return f"Fit again with a longer warm-up, such as --warmup {2 * self.plan.sweeps}."

    @property
    def pool_chains(self) -> str:
        return f"Fit with --chains {ENOUGH_CHAINS}, and quote the {self.noun}s that are stable."

    @property
    def mix_better(self) -> str:
        """A topic model's chain goes on finding slightly better modes, so more draws only raise its R-hat."""
        return self.pool_chains if self.noun == "topic" else self.draw_more

    def weight(self, chosen: pd.Series) -> float:
        """The chosen components' part of the data. An unpooled one that other chains lack keeps its full weight."""
        if self.is_pooled:
            return float(self.components["share"][chosen].sum())
        shares = self.components["share"] / self.components["chains"]
        return float(shares[chosen].sum() / shares.sum()) * (1 - self.hidden)

    def part(self, chosen: pd.Series) -> float:
        """Their part of the data that are not hidden, by which a run is judged."""
        return self.weight(chosen) / (1 - self.hidden)


def support(evidence: Evidence) -> Iterator[Finding]:
    if lacks_topics(evidence.model, evidence.components["share"]):
        yield Finding("problem", NO_TOPICS)


def lacks_topics(model: Model, shares: pd.Series) -> bool:
    """Whether the search was free, and left nearly everything in one topic."""
    return getattr(model, "topics", None) == "auto" and shares.max() > _ONE_TOPIC


def length(evidence: Evidence) -> Iterator[Finding]:
    if evidence.n_draws < LEAST_DRAWS:
        text = f"With {counted(evidence.n_draws, 'draw')} per chain, there are too few to measure convergence."
        yield Finding("problem", text, evidence.draw_more)
    if evidence.n_draws < evidence.plan.draws:
        text = f"The run is unfinished: it has {evidence.n_draws} of {evidence.plan.draws} draws."
        yield Finding("caution", text, f"Finish it: {evidence.resume()}")


def climb(evidence: Evidence) -> Iterator[Finding]:
    third = evidence.n_draws // 3
    for name in (name for name in evidence.traces if "likelihood" in str(name)):
        values = evidence.traces[name].values
        early, late = values[:, :third], values[:, -third:]
        noise = np.sqrt((early.var(axis=1, ddof=1) + late.var(axis=1, ddof=1)).mean() / 2)
        if late.mean() - early.mean() > noise * max(_CLIMB, 3 * np.sqrt(2 / late.size)):
            yield Finding("problem", "The fit was still improving while draws were kept.", evidence.sample_longer)


def parameters(evidence: Evidence) -> Iterator[Finding]:
    table = evidence.parameters
    bad, rough, good = (table[table["status"] == status] for status in (UNSETTLED, "rough", "converged"))
    (fine_r_hat, fine_ess), (r_hat, ess) = THRESHOLDS.values()
    if len(bad):
        text = f"Not converged (R-hat over {r_hat}, or under {ess} effective draws): {listed(bad.index)}."
        advice = evidence.mix_better
        if advice == evidence.draw_more and evidence.plan.chains > 1 and (bad["r_hat"] > r_hat).any():
            advice = f"If R-hat stays high with more draws, the chains are in different modes. {advice}"
        yield Finding("problem", text, advice)
    if len(rough):
        text = f"Good enough for a mean, not for an interval: {listed(rough.index)}."
        yield Finding("caution", text, "" if len(bad) else evidence.mix_better)
    if len(good):
        standard = f"R-hat up to {fine_r_hat}, and {fine_ess} effective draws or more"
        claim = "Converged" if evidence.plan.chains > 1 else "Steady within the chain"
        yield Finding("good", f"{claim} ({standard}): {listed(good.index)}.")
    if len(stuck := table[table["status"] == CONSTANT]):
        yield Finding("note", f"The same in every draw, so either certain or stuck: {listed(stuck.index)}.")


def shares(evidence: Evidence) -> Iterator[Finding]:
    status, noun = evidence.components["status"], evidence.noun
    bad, good = status == UNSETTLED, status.isin(["converged", CONSTANT])
    of_all = f"of {counted(len(status), noun)}"
    if evidence.part(bad) > 1 - MOST:
        text = (
            f"The shares of {bad.sum()} {of_all}, with {evidence.weight(bad):.0%} of the data, have not converged, "
            "so their bands may be too narrow."
        )
        yield Finding("problem", text, f"Trust large rises and falls, not small differences. {evidence.mix_better}")
    elif evidence.part(~good) > 1 - MOST:
        text = f"The shares of {(~good).sum()} {of_all} rest on few effective draws."
        yield Finding("caution", text, evidence.mix_better)
    else:
        text = f"The shares of {good.sum()} {of_all}, with {evidence.weight(good):.0%} of the data, are steady."
        yield Finding("good", text)


def agreement(evidence: Evidence) -> Iterator[Finding]:
    noun, table = evidence.noun, evidence.components
    if evidence.plan.chains == 1:
        text = (
            f"There is one chain, so R-hat only compares its parts. The posterior has many modes, and another "
            f"seed may find other {noun}s; the intervals leave that out."
        )
        yield Finding("caution", text, evidence.pool_chains)
        return
    stable = (table["stability"] >= _SAME) & (table["chains"] == evidence.plan.chains)
    text = (
        f"{stable.sum()} of {counted(len(table), noun)}, with {evidence.weight(stable):.0%} of the data, came back in "
        f"every chain with a stability of {_SAME} or more."
    )
    if evidence.part(stable) >= MOST:
        yield Finding("good", text)
        return
    largest = table[~stable].sort_values("share", ascending=False).index
    text += f" The chains divide the rest differently; the largest are {listed(largest, _NAMED)}."
    yield Finding("problem", text, f"Base conclusions on the stable {noun}s. More draws rarely join separate modes.")


def persistence(evidence: Evidence) -> Iterator[Finding]:
    if "persistence" in evidence.components:
        changed = evidence.components["persistence"] < _SAME
        if evidence.part(changed) > 1 - MOST:
            largest = evidence.components[changed].sort_values("share", ascending=False).index
            text = (
                f"{counted(len(largest), 'topic')} changed words between early and late draws, so their means blend "
                f"different topics: {listed(largest, _NAMED)}."
            )
            yield Finding("caution", text, "Fit again with a longer warm-up.")


def steering(evidence: Evidence) -> Iterator[Finding]:
    target = getattr(evidence.model, "topics", None)
    if target is not None:
        cause = "Warm-up chose the number of topics" if target == "auto" else f"Warm-up steered to {target} topics"
        text = f"{cause}. The spread of the count is local to that mode, and does not say how many topics there are."
        yield Finding("note", text)


def coverage(evidence: Evidence) -> Iterator[Finding]:
    if evidence.hidden:
        yield Finding(
            "note", f"{evidence.hidden:.0%} of the data are in hidden {evidence.noun}s, which are not judged."
        )
    rest = 1 - evidence.components["share"].sum() - evidence.hidden
    if rest > 1 - MOST:
        text = f"{rest:.0%} of the data are in passing or unmatched {evidence.noun}s, which no table lists."
        yield Finding("note", text)


def wording(evidence: Evidence) -> Iterator[Finding]:
    table = evidence.components
    if "npmi" in table and len(scored := table.dropna(subset="npmi")):
        text = (
            f"The top words have a coherence (NPMI) of {np.average(scored['npmi'], weights=scored['share']):.2f}, "
            f"where 0 is chance, and {table['diversity'].mean():.0%} of them are distinct."
        )
        yield Finding("note", text)


def listed(names: Iterable[object], most: int | None = None) -> str:
    names = list(names)
    rest = len(names) - len(names[:most])
    return ", ".join(map(str, names[:most])) + (f" and {rest} more" if rest else "")
