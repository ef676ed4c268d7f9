"""The paragraphs that a paper needs about a mixture."""

import numpy as np
import pandas as pd

from dnrm.core.notes import counted, listed
from dnrm.mixture.results.posterior import MixturePosterior
from dnrm.output.methods import (
    MEASURES,
    ONE_CHAIN,
    division,
    regression,
    sampling_of,
    sampling_plan,
    settings,
    with_references,
)
from dnrm.posterior.consensus import STABLE
from dnrm.posterior.diagnostics import diagnose

_STEPS = "Gibbs steps, slice sampling (Griffin and Walker, 2011), and splits and merges (Jain and Neal, 2004)"
_SHARES = (
    "the rows' posterior probabilities, corrected for their shrinkage towards the prior wherever that left no group "
    "with a negative share"
)


def methods(posterior: MixturePosterior, effects: pd.DataFrame | None = None) -> str:
    parts = [_data(posterior), _model(posterior), sampling_plan(posterior, _STEPS), _clusters(posterior)]
    return with_references(posterior, [*parts, _checks(posterior), regression(posterior, effects, _SHARES)])


def _data(posterior: MixturePosterior) -> str:
    data = posterior.data
    columns = listed([f"{name} ({data.encoding.reading.kind(name)})" for name in data.columns])
    gaps = " Missing and censored cells were treated as unknowns of the model." * data.has_gaps
    return f"We analysed {counted(len(posterior.items.id), 'row')} of {columns}.{division(posterior)}{gaps}"


def _model(posterior: MixturePosterior) -> str:
    model, is_dated = posterior.model, len(posterior.epochs) > 1
    sentences = [
        f"We fitted a dynamic nonparametric mixture on dependent {MEASURES}, in which clusters are born and die."
        if is_dated
        else f"We fitted a nonparametric mixture on {MEASURES}, with no change over time.",
        f"Within a cluster, real columns are Gaussian with a {model.covariance} covariance."
        * bool(posterior.data.encoding.real_names),
        "A cluster's centre moves from epoch to epoch." * (is_dated and model.drift),
        "Each epoch's shares follow a Dirichlet process around the living clusters' weights."
        * (is_dated and posterior.settings.has_layer),
        f"A row's weights depend on {listed(model.columns)}." if model.columns else "",
        settings(posterior, ["prevalence"]),
    ]
    return " ".join(filter(None, sentences))


def _clusters(posterior: MixturePosterior) -> str:
    n_ids = len(np.unique(posterior.sources))
    sampled = f"the {n_ids:,} ids, each of which counts once with all its rows,"
    return (
        "The clusters that we report come from the partition with the least mean variation of information from all "
        f"draws, and each row is a member of its likeliest cluster. {f'{ONE_CHAIN} ' * (posterior.plan.chains == 1)}"
        + sampling_of(sampled if n_ids < len(posterior.sources) else "rows")
    )


def _checks(posterior: MixturePosterior) -> str:
    diagnostics, is_pooled = diagnose(posterior, None), posterior.plan.chains > 1
    table = diagnostics.components
    stable, measured = table[table["stable"]], pd.concat([table, diagnostics.parameters])
    sentences = [
        f"The fit has {counted(len(table), 'cluster')}.",
        f"Of these, {len(stable)} ({stable['share'].sum():.0%} of the rows) are stable: the rows' chances of being in "
        f"them have a mean cosine of at least {STABLE} between one chain and the others." * is_pooled,
        f"Over their shares and the parameters, the largest R-hat is {measured['r_hat'].max():.2f}, and the least "
        f"effective sample size {measured[['ess_bulk', 'ess_tail']].min(axis=None):.0f}."
        * bool(measured["r_hat"].notna().any()),
        f'The verdict of the diagnostics is "{diagnostics.verdict}".',
    ]
    return " ".join(filter(None, sentences))
