"""What may be quoted from pooled chains. Each chain's settling and the chains' agreement are judged apart.

A topic model's chains settle in different modes, so R-hat between them stays high however long they run.
The bands allow for that.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from dnrm.core.notes import counted
from dnrm.posterior.consensus.records import STABLE
from dnrm.posterior.findings import ENOUGH_CHAINS, MOST, Evidence, Finding, listed

EVERYTHING, WORDS_ONLY, NOTHING = "words, shares and dates", "words only", "nothing on its own"
MOST_MOVEMENT = 0.5  # of a band's half-width
_MOST_CHANGE = 0.03  # of a parameter
_LEAST_STABLE = 1 / 3  # of the data
HALF_WIDTH = 1.645  # of a 90% band, in standard deviations
_LEAST_SAMPLES = 200
_NAMED = 8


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


def settling(evidence: Evidence) -> Iterator[Finding]:
    table, noun = evidence.components, evidence.noun
    moving = table["movement"] > MOST_MOVEMENT
    if evidence.part(moving) > 0.5:
        text = (
            f"The shares of {counted(moving.sum(), noun)}, with {evidence.weight(moving):.0%} of the data, still moved."
        )
        yield Finding("problem", text, evidence.sample_longer)
    elif (wanted := moving & table["stable"]).any():
        text = f"Quote the words, but not the shares, of {noun}s that still moved: {_named(evidence, wanted)}."
        yield Finding("caution" if evidence.part(wanted) > 1 - MOST else "note", text)
    if evidence.part(moving) <= 0.5:
        text = (
            f"Each chain has settled: the shares of {(~moving).sum()} of {counted(len(table), noun)}, with "
            f"{evidence.weight(~moving):.0%} of the data, move little between early and late draws."
        )
        yield Finding("good", text)
    if (n_samples := evidence.n_draws * evidence.plan.chains) < _LEAST_SAMPLES:
        yield Finding("caution", f"The ends of the bands rest on only {n_samples} draws in all.", evidence.draw_more)
    parameters = evidence.parameters.drop(index=evidence.parameters.filter(regex="^n_|likelihood", axis=0).index)
    if len(unsettled := parameters.index[~parameters["settled"]]):
        yield Finding("caution", f"Do not quote these parameters, which were still changing: {listed(unsettled)}.")


def agreement(evidence: Evidence) -> Iterator[Finding]:
    table, noun, chains = evidence.components, evidence.noun, evidence.plan.chains
    stable = table["stable"]
    weight, part = evidence.weight(stable), evidence.part(stable)
    if stable.any():
        text = (
            f"{stable.sum()} of {counted(len(table), noun)}, with {weight:.0%} of the data, are stable: the "
            f"{chains} chains find them with a similarity of {STABLE} or more, and another seed is likely to."
        )
        yield Finding("good", text)
    if not stable.all():
        text = (
            f"The chains divide the other {1 - evidence.hidden - weight:.0%} of the data differently, so another seed "
            f"may too. Do not quote these {noun}s on their own: {_named(evidence, ~stable)}."
        )
        level = "note" if part >= MOST else "caution" if part >= _LEAST_STABLE else "problem"
        longer = "Longer chains do not make the others stable."
        if not evidence.is_between_modes:
            longer = f"Longer chains may agree on more, unless they are in different modes. {evidence.draw_more}"
        advice = f"Base conclusions on the stable {noun}s. {longer}"
        yield Finding(level, text, "" if level == "note" else advice)
    if chains < ENOUGH_CHAINS and (evidence.is_between_modes or part < MOST):
        text = f"With only {chains} chains, stability is roughly measured and the bands are wide."
        yield Finding("note", text, evidence.pool_chains)


def _named(evidence: Evidence, chosen: pd.Series) -> str:
    """The largest first."""
    rows = evidence.components[chosen].sort_values("share", ascending=False)
    return listed((f"{number} ({name})" for number, name in rows["name"].items()), _NAMED)
