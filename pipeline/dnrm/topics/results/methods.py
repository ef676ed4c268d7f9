"""The paragraphs that a paper needs about a fit. Every figure in them comes from the store."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dnrm.core.notes import counted, listed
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
from dnrm.posterior.convergence import HALF_WIDTH, MOST_MOVEMENT
from dnrm.posterior.diagnostics import diagnose
from dnrm.topics.results.posterior import TopicPosterior
from dnrm.topics.results.preparation import preparation

_DOCUMENT_PRIORS = {"dirichlet": "Dirichlet", "pitman-yor": "Pitman–Yor", "ngg": "normalized generalized gamma"}
_IN_WORDS = ("prevalence", "content", "network", "node", "learn_rates", "keywords")


def methods(posterior: TopicPosterior, effects: pd.DataFrame | None = None) -> str:
    found, steps = posterior.unedited, "Gibbs and slice-sampling steps and reversible jumps (Green, 1995)"
    parts = [_data(found), _model(found), sampling_plan(found, steps), _pooling(found), _sampling(found)]
    corrected = ", corrected for their shrinkage towards the prior" * (posterior.corpus.n_landmarks <= 1)
    parts += [_checks(found), _edits(posterior), regression(posterior, effects, f"posterior means{corrected}")]
    return with_references(posterior, parts)


def _data(posterior: TopicPosterior) -> str:
    corpus = posterior.corpus
    n_texts = len(np.unique(corpus.texts))
    sentences = [
        f"We analysed {counted(len(corpus.lengths), 'document')}"
        + f" from {counted(n_texts, 'text')}" * corpus.reading.splits_texts
        + ".",
        *preparation(corpus),
        f"The documents then had {counted(int(corpus.lengths.sum()), 'token')} of "
        f"{counted(corpus.n_words, 'distinct word')}.",
    ]
    return " ".join(sentences) + division(posterior)


def _model(posterior: TopicPosterior) -> str:
    model = posterior.model
    prior = _DOCUMENT_PRIORS[model.document_prior]
    in_time = [
        f"We fitted a dynamic nonparametric topic model on dependent {MEASURES}, in which topics are born and die.",
        "A topic's words drift from epoch to epoch." if model.drift else "A topic's words stay the same.",
        "Each epoch's shares follow a Dirichlet process around the living topics' weights." * model.epoch_layer,
        f"Each document's shares follow a {prior} process around its epoch's (Teh et al., 2006).",
    ]
    at_once = [
        f"We fitted a nonparametric topic model on {MEASURES}, with no change over time.",
        f"Each document's shares follow a {prior} process around those of the corpus (Teh et al., 2006).",
    ]
    sentences = [
        *(in_time if len(posterior.epochs) > 1 else at_once),
        *_groups(posterior),
        "Each chain started from its own search, by annealed Gibbs sampling of static topics.",
        "That search chose the number of topics, by the evidence for each."
        if model.topics == "auto"
        else f"That search was set to find {model.topics} topics.",
        settings(posterior, _IN_WORDS),
    ]
    return " ".join(filter(None, sentences))


def _groups(posterior: TopicPosterior) -> Iterator[str]:
    model, labelling = posterior.model, posterior.labelling
    for column in labelling.prevalence.columns:
        weight = (
            f"log-linear in {column.name}"
            if column.is_numeric
            else f"for each of the {len(column)} levels of {column.name}"
        )
        yield f"Each topic's expected share was multiplied by a weight {weight}, shrunk towards one."
    for column in labelling.content.columns:
        yield f"Each of the {len(column)} levels of {column.name} added words of its own to every topic."
    if model.network:
        sources, nodes, rates = (
            len(names) for names in (labelling.wiring.sources, labelling.wiring.nodes, labelling.wiring.coins)
        )
        yield (
            f"Documents were placed by {model.node} at the {counted(nodes, 'node')} of a network, with "
            f"{counted(sources, 'source')} of topics and {counted(rates, 'subsampling')}"
            f"{', whose rates were learned' * model.learn_rates}."
        )
    if model.keywords:
        lists = "; ".join(f"{name} ({', '.join(words)})" for name, words in model.keywords.items())
        yield f"Keywords anchored {counted(len(model.keywords), 'topic')}: {lists}."


def _edits(posterior: TopicPosterior) -> str:
    edits, found = posterior.edits, posterior.unedited
    names, steps = dict(zip(posterior.ids.tolist(), posterior.names(), strict=True)), []
    unions = {
        name: listed(list(map(str, found.ids[parts])))
        for name, parts in zip(names.items(), posterior.editing.T > 0, strict=True)
        if parts.sum() > 1
    }
    if posterior.divided:
        held = "; ".join(f'"{name}" holds {parts}' for (_, name), parts in unions.items())
        themes = f"{counted(len(names), 'theme')} by agglomerative clustering and added their shares in each draw"
        steps.append(f"grouped the topics into {themes}" + f" ({held})" * bool(held))
    else:
        steps += [f'merged topics {parts} into "{name}", draw by draw' for (_, name), parts in unions.items()]
    if renamed := len((edits.names.keys() & names.keys()) - edits.merged.keys()):
        steps.append(f"named {counted(renamed, 'topic')} ourselves")
    if (is_hidden := ~posterior.editing.any(axis=1)).any():
        share = posterior.hidden_share
        steps.append(f"left {counted(int(is_hidden.sum()), 'topic')} with {share:.1%} of the tokens out of the results")
    return f"After the fit, we {listed(steps)}." if steps else ""


def _pooling(posterior: TopicPosterior) -> str:
    if posterior.plan.chains == 1:
        return ONE_CHAIN
    return (
        "The chains' topics were clustered by their words (Ward, 1963) into consensus topics, and each chain's tokens "
        "were divided among those. Intervals combine the variation within and between chains (Rubin, 1987). For "
        "shares, the latter is moderated towards its median over all shares (Smyth, 2004). Chains count "
        "equally, so an interval describes what another fit would find, and is not weighted by posterior mass."
    )


def _sampling(posterior: TopicPosterior) -> str:
    corpus = posterior.corpus
    n_sources = len(np.unique(corpus.sources[corpus.lengths > 0]))
    is_joined = n_sources < np.count_nonzero(corpus.lengths)
    sampled = f"the {n_sources:,} source texts, each of which counts once with all its parts and copies,"
    return sampling_of(sampled if is_joined else "documents")


def _checks(posterior: TopicPosterior) -> str:
    diagnostics = diagnose(posterior, None)
    table = diagnostics.components
    text = f"The fit has {counted(len(table), 'topic')}, with {table['share'].sum():.0%} of the tokens."
    stable, settled = table[table["stable"]], table[table["movement"] <= MOST_MOVEMENT]
    if posterior.plan.chains == 1:
        text += " With one chain, their stability is unknown."
    else:
        text += (
            f" Of these, {len(stable)} ({stable['share'].sum():.0%} of the tokens) are stable: a chain's nearest "
            f"topic has a mean cosine of at least {STABLE} with the consensus of the other chains."
        )
    text += (
        f" For {len(settled)} ({settled['share'].sum():.0%}), shares moved between the first and last third of a chain "
        f"by less than {MOST_MOVEMENT * HALF_WIDTH:.1f} of their standard deviation over all chains."
    )
    if len(scored := table.dropna(subset="npmi")):
        coherence = np.average(scored["npmi"], weights=scored["share"])
        text += f" The mean coherence (NPMI) of the ten top words is {coherence:.2f}."
    return f'{text} The verdict of the diagnostics is "{diagnostics.verdict}".'
