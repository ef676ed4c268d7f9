"""Putting the measures of convergence into plain words, with advice."""

import shlex
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from dnrm.core.notes import counted
from dnrm.posterior.consensus import STABLE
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


class Measurements(NamedTuple):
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


def support(measured: Measurements) -> Iterator[Finding]:
    if lacks_topics(measured.model, measured.components["share"]):
        yield Finding("problem", NO_TOPICS)


def lacks_topics(model: Model, shares: pd.Series) -> bool:
    """Whether the search was free, and left nearly everything in one topic."""
    return getattr(model, "topics", None) == "auto" and shares.max() > _ONE_TOPIC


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
        text = f"Not converged (R-hat over {r_hat}, or under {ess} effective draws): {listed(bad.index)}."
        advice = measured.mix_better
        if advice == measured.draw_more and measured.plan.chains > 1 and (bad["r_hat"] > r_hat).any():
            advice = f"If R-hat stays high with more draws, the chains are in different modes. {advice}"
        yield Finding("problem", text, advice)
    if len(rough):
        text = f"Good enough for a mean, not for an interval: {listed(rough.index)}."
        yield Finding("caution", text, "" if len(bad) else measured.mix_better)
    if len(good):
        standard = f"R-hat up to {fine_r_hat}, and {fine_ess} effective draws or more"
        claim = "Converged" if measured.plan.chains > 1 else "Steady within the chain"
        yield Finding("good", f"{claim} ({standard}): {listed(good.index)}.")
    if len(stuck := table[table["status"] == CONSTANT]):
        yield Finding("note", f"The same in every draw, so either certain or stuck: {listed(stuck.index)}.")


def shares(measured: Measurements) -> Iterator[Finding]:
    status, noun = measured.components["status"], measured.noun
    bad, good = status == UNSETTLED, status.isin(["converged", CONSTANT])
    of_all = f"of {counted(len(status), noun)}"
    if measured.part(bad) > 1 - MOST:
        text = (
            f"The shares of {bad.sum()} {of_all}, with {measured.weight(bad):.0%} of the data, have not converged, "
            "so their bands may be too narrow."
        )
        yield Finding("problem", text, f"Trust large rises and falls, not small differences. {measured.mix_better}")
    elif measured.part(~good) > 1 - MOST:
        text = f"The shares of {(~good).sum()} {of_all} rest on few effective draws."
        yield Finding("caution", text, measured.mix_better)
    else:
        text = f"The shares of {good.sum()} {of_all}, with {measured.weight(good):.0%} of the data, are steady."
        yield Finding("good", text)


def agreement(measured: Measurements) -> Iterator[Finding]:
    noun, table = measured.noun, measured.components
    if measured.plan.chains == 1:
        text = (
            f"There is one chain, so R-hat only compares its parts. The posterior has many modes, and another "
            f"seed may find other {noun}s; the intervals leave that out."
        )
        yield Finding("caution", text, measured.pool_chains)
        return
    stable = (table["stability"] >= _SAME) & (table["chains"] == measured.plan.chains)
    text = (
        f"{stable.sum()} of {counted(len(table), noun)}, with {measured.weight(stable):.0%} of the data, came back in "
        f"every chain with a stability of {_SAME} or more."
    )
    if measured.part(stable) >= MOST:
        yield Finding("good", text)
        return
    largest = table[~stable].sort_values("share", ascending=False).index
    text += f" The chains divide the rest differently; the largest are {listed(largest, _NAMED)}."
    yield Finding("problem", text, f"Base conclusions on the stable {noun}s. More draws rarely join separate modes.")


def persistence(measured: Measurements) -> Iterator[Finding]:
    if "persistence" in measured.components:
        changed = measured.components["persistence"] < _SAME
        if measured.part(changed) > 1 - MOST:
            largest = measured.components[changed].sort_values("share", ascending=False).index
            text = (
                f"{counted(len(largest), 'topic')} changed words between early and late draws, so their means blend "
                f"different topics: {listed(largest, _NAMED)}."
            )
            yield Finding("caution", text, "Fit again with a longer warm-up.")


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
    if rest > 1 - MOST:
        text = f"{rest:.0%} of the data are in passing or unmatched {measured.noun}s, which no table lists."
        yield Finding("note", text)


def wording(measured: Measurements) -> Iterator[Finding]:
    table = measured.components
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


# What may be quoted from pooled chains. Each chain's settling and the chains' agreement are judged apart.
#
# A topic model's chains settle in different modes, so R-hat between them stays high however long they run.
# The bands allow for that.

EVERYTHING, WORDS_ONLY, NOTHING = "words, shares and dates", "words only", "nothing on its own"
MOST_MOVEMENT = 0.5  # of a band's half-width
_MOST_CHANGE = 0.03  # of a parameter
_LEAST_STABLE = 1 / 3  # of the data
HALF_WIDTH = 1.645  # of a 90% band, in standard deviations
_LEAST_SAMPLES = 200


def movement(shares: xr.DataArray, sizes: np.ndarray) -> np.ndarray:
    """How far each component's share moves from a chain's first third to its last, in half-widths of a 90% band."""
    third, weights = max(1, shares.sizes["draw"] // 3), xr.DataArray(sizes, dims="epoch")
    step = abs(shares[:, -third:].mean("draw") - shares[:, :third].mean("draw")).mean("chain")
    spread = (shares - shares.mean(("chain", "draw"))) ** 2
    moved, width = ((part * weights).sum("epoch") for part in (step, spread.mean(("chain", "draw")) ** 0.5))
    return (moved / (HALF_WIDTH * width + 1e-12)).compute(scheduler="threads").values


def quotable(components: pd.DataFrame) -> np.ndarray:
    """What may be quoted of each component."""
    is_settled = components["movement"] <= MOST_MOVEMENT
    return np.select([~components["stable"], is_settled], [NOTHING, EVERYTHING], WORDS_ONLY)


def is_settled(traces: xr.Dataset) -> np.ndarray:
    """Whether each parameter's mean over the chains is about the same in their first and last third."""
    third, settled = max(1, traces.sizes["draw"] // 3), []
    for name, trace in traces.items():
        values = 1 - trace.values if str(name).endswith("survival") else trace.values  # what matters is the turnover
        step = abs(values[:, -third:].mean() - values[:, :third].mean())
        settled.append(step <= max(_MOST_CHANGE * abs(values.mean()), values.std()))
    return np.array(settled, bool)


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
        yield Finding("caution" if measured.part(wanted) > 1 - MOST else "note", text)
    if measured.part(moving) <= 0.5:
        text = (
            f"Each chain has settled: the shares of {(~moving).sum()} of {counted(len(table), noun)}, with "
            f"{measured.weight(~moving):.0%} of the data, move little between early and late draws."
        )
        yield Finding("good", text)
    if (n_samples := measured.n_draws * measured.plan.chains) < _LEAST_SAMPLES:
        yield Finding("caution", f"The ends of the bands rest on only {n_samples} draws in all.", measured.draw_more)
    parameters = measured.parameters.drop(index=measured.parameters.filter(regex="^n_|likelihood", axis=0).index)
    if len(unsettled := parameters.index[~parameters["settled"]]):
        yield Finding("caution", f"Do not quote these parameters, which were still changing: {listed(unsettled)}.")


def pooled_agreement(measured: Measurements) -> Iterator[Finding]:
    table, noun, chains = measured.components, measured.noun, measured.plan.chains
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
        level = "note" if part >= MOST else "caution" if part >= _LEAST_STABLE else "problem"
        longer = "Longer chains do not make the others stable."
        if not measured.is_between_modes:
            longer = f"Longer chains may agree on more, unless they are in different modes. {measured.draw_more}"
        advice = f"Base conclusions on the stable {noun}s. {longer}"
        yield Finding(level, text, "" if level == "note" else advice)
    if chains < ENOUGH_CHAINS and (measured.is_between_modes or part < MOST):
        text = f"With only {chains} chains, stability is roughly measured and the bands are wide."
        yield Finding("note", text, measured.pool_chains)


def _named(measured: Measurements, chosen: pd.Series) -> str:
    """The largest first."""
    rows = measured.components[chosen].sort_values("share", ascending=False)
    return listed((f"{number} ({name})" for number, name in rows["name"].items()), _NAMED)


# From the findings to one of four verdicts.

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
_POOLED_SUMMARIES = {
    "converged": f"Converged: the chains have settled and agree. {_QUOTE}",
    "rough": f"Roughly converged: the chains have settled, but there are cautions. {_QUOTE}",
}


def judge(measured: Measurements) -> tuple[str, str, tuple[Finding, ...]]:
    """The verdict, its sentence, and the findings from worst to best."""
    if measured.is_between_modes:
        # The log-likelihood is of the tokens' atoms, and follows their number more than the fit. So what people
        # quote is judged itself: the shares and the words.
        measured, agreement = [settling, persistence], pooled_agreement
    else:
        measured = [climb, parameters, shares, persistence]
        agreement = pooled_agreement if measured.is_pooled else agreement
    checks = [support, length, *(measured if measured.n_draws >= LEAST_DRAWS else ()), agreement]
    checks += [steering, coverage, wording]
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
    if not measured.is_between_modes or verdict not in _POOLED_SUMMARIES:
        return _SUMMARIES[verdict].format(noun=measured.noun)
    chosen = measured.components["quote"] == EVERYTHING
    quotable = f"{'all' if chosen.all() else f'{chosen.sum()} of the'} {len(chosen)} {measured.noun}s"
    return _POOLED_SUMMARIES[verdict].format(quotable=quotable, weight=measured.weight(chosen))
