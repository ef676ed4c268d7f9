"""From the measures of convergence to findings in plain words, with advice, and to one of four verdicts.

Whether each chain has settled and whether the chains agree are judged apart. A mixture's chains meet, so R-hat says
whether they have settled. A topic model's stay in different modes however long they run, and its log-likelihood follows
the number of atoms more than the fit. There, what people quote is judged itself: the shares and the words.
"""

import shlex
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from dnrm.core.notes import counted
from dnrm.posterior.consensus import STABLE
from dnrm.posterior.convergence import CONSTANT, LEAST_DRAWS, MOST_MOVEMENT, THRESHOLDS, UNSETTLED
from dnrm.process.options import Model
from dnrm.store.manifest import Plan

_SAME = 0.8  # the least similarity at which a component counts as the same one, and not just a relative
_ENOUGH_CHAINS = 6
_MOST = 0.9  # of the data; small components come and go in any healthy chain
_CLIMB = 2.0  # in standard deviations
_ONE_TOPIC = 0.95
_NAMED = 8

NO_TOPICS = (
    "These texts do not support topics: no division of their words does better than chance, so nearly all are in one. "
    "They may be too few, too short or too much alike. A count given with topics= would divide them arbitrarily."
)


_EVERYTHING, WORDS_ONLY = "words, shares and dates", "words only"
_LEAST_STABLE = 1 / 3  # of the data
_LEAST_SAMPLES = 200

_LEVELS = ("problem", "caution", "note", "good")
_SUMMARIES = {
    "converged": "Converged: the chains agree on everything that was checked. A mode that none found cannot be seen.",
    "rough": "Roughly converged: the chains agree well enough for means, but the intervals are imprecise.",
    "unconfirmed": "Unconfirmed: no serious problem shows within this chain, but one chain cannot show convergence.",
    "not converged": (
        "Not converged: read the {noun}s as one plausible account of the data, and do not rely on the intervals."
    ),
}
_QUOTE = (
    "Quote the words, shares and dates of {quotable}, with their bands. They hold {weight:.0%} of the data, and "
    "another seed should tell the same story about them."
)
_QUOTING_SUMMARIES = {
    "converged": f"Converged: the chains have settled and agree. {_QUOTE}",
    "rough": f"Roughly converged: the chains have settled, but there are cautions. {_QUOTE}",
}


class Finding(NamedTuple):
    level: str
    text: str
    advice: str = ""


class Measurements(NamedTuple):
    """What is judged. `noun` is "topic" or "cluster"."""

    noun: str
    store: str | None
    plan: Plan
    model: Model
    traces: xr.Dataset
    parameters: pd.DataFrame
    components: pd.DataFrame
    mixes_slowly: bool  # then `components` has `movement` and `quote`, and `parameters` has `settled`
    hidden: float = 0.0  # the part of the data that is in components which the user has hidden
    lacks_embeddings: bool = False  # whether the data are short texts without vectors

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
        return f"Fit with --chains {_ENOUGH_CHAINS}, and quote the {self.noun}s that are stable."

    def weight(self, chosen: pd.Series) -> float:
        """The chosen components' part of the data."""
        return float(self.components["share"][chosen].sum())

    def part(self, chosen: pd.Series) -> float:
        """Their part of the data that are not hidden, by which a run is judged."""
        return self.weight(chosen) / (1 - self.hidden)


def judge(measured: Measurements) -> tuple[str, str, tuple[Finding, ...]]:
    """The verdict, its sentence, and the findings from worst to best."""
    mixing = [settling, persistence] if measured.mixes_slowly else [climb, parameters, shares]
    checks = [support, length, *(mixing if measured.n_draws >= LEAST_DRAWS else ()), agreement]
    checks += [short_texts, steering, coverage, filler, wording]
    found = sorted((each for check in checks for each in check(measured)), key=lambda each: _LEVELS.index(each.level))
    levels = {finding.level for finding in found}
    if "problem" in levels:
        verdict = "not converged"
    elif measured.plan.chains == 1:
        verdict = "unconfirmed"
    else:
        verdict = "rough" if "caution" in levels else "converged"
    return verdict, _summary(measured, verdict), tuple(found)


def _summary(measured: Measurements, verdict: str) -> str:
    if not measured.mixes_slowly or verdict not in _QUOTING_SUMMARIES:
        return _SUMMARIES[verdict].format(noun=measured.noun)
    chosen = measured.components["quote"] == _EVERYTHING
    quotable = f"{'all' if chosen.all() else f'{chosen.sum()} of the'} {len(chosen)} {measured.noun}s"
    return _QUOTING_SUMMARIES[verdict].format(quotable=quotable, weight=measured.weight(chosen))


def quotable(components: pd.DataFrame) -> np.ndarray:
    """What may be quoted of each component."""
    is_settled = components["movement"] <= MOST_MOVEMENT
    cases = [components["stability"].isna(), ~components["stable"], is_settled]
    return np.select(cases, ["unknown with one chain", "nothing on its own", _EVERYTHING], WORDS_ONLY)


def lacks_topics(model: Model, shares: pd.Series) -> bool:
    """Whether the search was free, and left nearly everything in one topic."""
    return getattr(model, "topics", None) == "auto" and shares.max() > _ONE_TOPIC


def support(measured: Measurements) -> Iterator[Finding]:
    if lacks_topics(measured.model, measured.components["share"]):
        yield Finding("problem", NO_TOPICS)


def length(measured: Measurements) -> Iterator[Finding]:
    if measured.n_draws < LEAST_DRAWS:
        text = f"With {counted(measured.n_draws, 'draw')} per chain, there are too few to measure convergence."
        yield Finding("problem", text, measured.draw_more)
    if measured.n_draws < measured.plan.draws:
        text = f"The run is unfinished: it has {measured.n_draws} of {measured.plan.draws} draws."
        yield Finding("caution", text, f"Finish it: {measured.resume()}")


def climb(measured: Measurements) -> Iterator[Finding]:
    third = measured.n_draws // 3
    for name in (name for name in measured.traces if "likelihood" in str(name)):
        values = measured.traces[name].values
        early, late = values[:, :third], values[:, -third:]
        noise = np.sqrt((early.var(axis=1, ddof=1) + late.var(axis=1, ddof=1)).mean() / 2)
        if late.mean() - early.mean() > noise * max(_CLIMB, 3 * np.sqrt(2 / late.size)):
            yield Finding("problem", "The fit was still improving while draws were kept.", measured.sample_longer)


def parameters(measured: Measurements) -> Iterator[Finding]:
    table = measured.parameters
    bad, rough, good = (table[table["status"] == status] for status in (UNSETTLED, "rough", "converged"))
    (fine_r_hat, fine_ess), (r_hat, ess) = THRESHOLDS.values()
    if len(bad):
        text = f"Not converged (R-hat over {r_hat}, or under {ess} effective draws): {_listed(bad.index)}."
        advice = measured.draw_more
        if measured.plan.chains > 1 and (bad["r_hat"] > r_hat).any():
            advice = f"If R-hat stays high with more draws, the chains are in different modes. {advice}"
        yield Finding("problem", text, advice)
    if len(rough):
        text = f"Good enough for a mean, not for an interval: {_listed(rough.index)}."
        yield Finding("caution", text, "" if len(bad) else measured.draw_more)
    if len(good):
        standard = f"R-hat up to {fine_r_hat}, and {fine_ess} effective draws or more"
        claim = "Converged" if measured.plan.chains > 1 else "Steady within the chain"
        yield Finding("good", f"{claim} ({standard}): {_listed(good.index)}.")
    if len(stuck := table[table["status"] == CONSTANT]):
        yield Finding("note", f"The same in every draw, so either certain or stuck: {_listed(stuck.index)}.")


def shares(measured: Measurements) -> Iterator[Finding]:
    status, noun = measured.components["status"], measured.noun
    bad, good = status == UNSETTLED, status.isin(["converged", CONSTANT])
    of_all = f"of {counted(len(status), noun)}"
    if measured.part(bad) > 1 - _MOST:
        text = (
            f"The shares of {bad.sum()} {of_all}, with {measured.weight(bad):.0%} of the data, have not converged, "
            "so their bands may be too narrow."
        )
        yield Finding("problem", text, f"Trust large rises and falls, not small differences. {measured.draw_more}")
    elif measured.part(~good) > 1 - _MOST:
        text = f"The shares of {(~good).sum()} {of_all} rest on few effective draws."
        yield Finding("caution", text, measured.draw_more)
    else:
        text = f"The shares of {good.sum()} {of_all}, with {measured.weight(good):.0%} of the data, are steady."
        yield Finding("good", text)


def settling(measured: Measurements) -> Iterator[Finding]:
    table, noun = measured.components, measured.noun
    moving = table["movement"] > MOST_MOVEMENT
    if measured.part(moving) > 0.5:
        text = (
            f"The shares of {counted(moving.sum(), noun)}, with {measured.weight(moving):.0%} of the data, still moved."
        )
        yield Finding("problem", text, measured.sample_longer)
    elif (wanted := moving & table["stable"]).any():
        text = f"Quote the words, but not the shares, of {noun}s that still moved: {_named(measured, wanted)}."
        yield Finding("caution" if measured.part(wanted) > 1 - _MOST else "note", text)
    if measured.part(moving) <= 0.5:
        subject = "Each chain" if measured.plan.chains > 1 else "The chain"
        text = (
            f"{subject} has settled: the shares of {(~moving).sum()} of {counted(len(table), noun)}, with "
            f"{measured.weight(~moving):.0%} of the data, move little between early and late draws."
        )
        yield Finding("good", text)
    if (n_samples := measured.n_draws * measured.plan.chains) < _LEAST_SAMPLES:
        yield Finding("caution", f"The ends of the bands rest on only {n_samples} draws in all.", measured.draw_more)
    if len(unsettled := measured.parameters.index[~measured.parameters["settled"]]):
        yield Finding("note", f"No estimate is given of what may not have settled: {_listed(unsettled)}.")


def persistence(measured: Measurements) -> Iterator[Finding]:
    changed = measured.components["persistence"] < _SAME
    if measured.part(changed) > 1 - _MOST:
        largest = measured.components[changed].sort_values("share", ascending=False).index
        text = (
            f"{counted(len(largest), 'topic')} changed words between early and late draws, so their means blend "
            f"different topics: {_listed(largest, _NAMED)}."
        )
        yield Finding("caution", text, "Fit again with a longer warm-up.")


def agreement(measured: Measurements) -> Iterator[Finding]:
    table, noun, chains = measured.components, measured.noun, measured.plan.chains
    if chains == 1:
        r_hat = "" if measured.mixes_slowly else ", and R-hat only compares its parts"
        text = (
            f"There is one chain, so stability is unknown{r_hat}. The posterior has many modes, and another seed may "
            f"find other {noun}s; the intervals leave that out."
        )
        yield Finding("caution", text, measured.pool_chains)
        return
    stable = table["stable"]
    weight, part = measured.weight(stable), measured.part(stable)
    if stable.any():
        text = (
            f"{stable.sum()} of {counted(len(table), noun)}, with {weight:.0%} of the data, are stable: the "
            f"{chains} chains find them with a similarity of {STABLE} or more, and another seed is likely to."
        )
        yield Finding("good", text)
    if not stable.all():
        text = (
            f"The chains divide the other {1 - measured.hidden - weight:.0%} of the data differently, so another seed "
            f"may too. Do not quote these {noun}s on their own: {_named(measured, ~stable)}."
        )
        level = "note" if part >= _MOST else "caution" if part >= _LEAST_STABLE else "problem"
        longer = "Longer chains do not make the others stable."
        if not measured.mixes_slowly:
            longer = f"Longer chains may agree on more, unless they are in different modes. {measured.draw_more}"
        advice = f"Base conclusions on the stable {noun}s. {longer}"
        yield Finding(level, text, "" if level == "note" else advice)
    if chains < _ENOUGH_CHAINS and (measured.mixes_slowly or part < _MOST):
        text = f"With only {chains} chains, stability is roughly measured and the bands are wide."
        yield Finding("note", text, measured.pool_chains)


def short_texts(measured: Measurements) -> Iterator[Finding]:
    table = measured.components
    is_unstable = measured.plan.chains > 1 and measured.part(table["stable"]) < 0.5
    if measured.lacks_embeddings and (is_unstable or lacks_topics(measured.model, table["share"])):
        text = "The texts are short, so their words say little about which of them belong together."
        yield Finding("note", text, "Read them with embeddings=True (--embeddings), and fit again.")


def steering(measured: Measurements) -> Iterator[Finding]:
    target = getattr(measured.model, "topics", None)
    if target is not None:
        cause = "Warm-up chose the number of topics" if target == "auto" else f"Warm-up steered to {target} topics"
        text = f"{cause}. The spread of the count is local to that mode, and does not say how many topics there are."
        yield Finding("note", text)


def coverage(measured: Measurements) -> Iterator[Finding]:
    if measured.hidden:
        yield Finding(
            "note", f"{measured.hidden:.0%} of the data are in hidden {measured.noun}s, which are not judged."
        )
    rest = 1 - measured.components["share"].sum() - measured.hidden
    if rest > 1 - _MOST:
        text = f"{rest:.0%} of the data are in passing or unmatched {measured.noun}s, which no table lists."
        yield Finding("note", text)


def filler(measured: Measurements) -> Iterator[Finding]:
    if "filler" in measured.components and (thin := measured.components["filler"]).any():
        text = (
            f"{measured.weight(thin):.0%} of the data are filler, spread thinly over most documents. Headlines and "
            f"lists of changes leave these topics out: {_named(measured, thin)}."
        )
        yield Finding("note", text)


def wording(measured: Measurements) -> Iterator[Finding]:
    table = measured.components
    if "npmi" in table and len(scored := table.dropna(subset="npmi")):
        text = (
            f"The top words have a coherence (NPMI) of {np.average(scored['npmi'], weights=scored['share']):.2f}, "
            f"where 0 is chance, and {table['diversity'].mean():.0%} of them are distinct."
        )
        yield Finding("note", text)


def _named(measured: Measurements, chosen: pd.Series) -> str:
    """The largest first."""
    rows = measured.components[chosen].sort_values("share", ascending=False)
    return _listed((f"{number} ({name})" for number, name in rows["name"].items()), _NAMED)


def _listed(names: Iterable[object], most: int | None = None) -> str:
    names = list(names)
    rest = len(names) - len(names[:most])
    return ", ".join(map(str, names[:most])) + (f" and {rest} more" if rest else "")
