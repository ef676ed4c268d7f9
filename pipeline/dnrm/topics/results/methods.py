"""The paragraphs that a paper needs about a fit. Every figure in them comes from the store."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dnrm.core.notes import counted, listed
from dnrm.output.effects import described
from dnrm.posterior.consensus import STABLE
from dnrm.posterior.convergence import HALF_WIDTH, MOST_MOVEMENT
from dnrm.posterior.diagnostics import diagnose
from dnrm.posterior.examples import plain_time
from dnrm.topics.model import TopicModel
from dnrm.topics.results.posterior import TopicPosterior
from dnrm.topics.results.preparation import preparation

_DOCUMENT_PRIORS = {"dirichlet": "Dirichlet", "pitman-yor": "Pitman–Yor", "ngg": "normalized generalized gamma"}
_IN_WORDS = ("prevalence", "content", "network", "node", "learn_rates", "keywords")
_REFERENCES = {
    "Bell and McCaffrey, 2002": "Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in standard errors for linear "
    "regression with multi-stage samples. Survey Methodology 28(2), 169–181.",
    "Benjamini and Hochberg, 1995": "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate. "
    "Journal of the Royal Statistical Society B 57(1), 289–300.",
    "Chen, Ding and Buntine, 2012": "Chen, C., Ding, N. and Buntine, W. (2012). Dependent hierarchical normalized "
    "random measures for dynamic topic modeling. Proceedings of the 29th International Conference on Machine Learning.",
    "Green, 1995": "Green, P. J. (1995). Reversible jump Markov chain Monte Carlo computation and Bayesian model "
    "determination. Biometrika 82(4), 711–732.",
    "Korn and Graubard, 1998": "Korn, E. L. and Graubard, B. I. (1998). Confidence intervals for proportions with "
    "small expected number of positive counts estimated from survey data. Survey Methodology 24(2), 193–201.",
    "Rubin, 1987": "Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.",
    "Smyth, 2004": "Smyth, G. K. (2004). Linear models and empirical Bayes methods for assessing differential "
    "expression in microarray experiments. Statistical Applications in Genetics and Molecular Biology 3(1), 3.",
    "Teh et al., 2006": "Teh, Y. W., Jordan, M. I., Beal, M. J. and Blei, D. M. (2006). Hierarchical Dirichlet "
    "processes. Journal of the American Statistical Association 101(476), 1566–1581.",
    "Ward, 1963": "Ward, J. H. (1963). Hierarchical grouping to optimize an objective function. Journal of the "
    "American Statistical Association 58(301), 236–244.",
}


def methods(posterior: TopicPosterior, effects: pd.DataFrame | None = None) -> str:
    parts = [part(posterior.unedited) for part in (_data, _model, _plan, _pooling, _sampling, _checks)]
    parts += [_edits(posterior), "" if effects is None else _effects(posterior, effects), _versions(posterior)]
    text = "\n\n".join(filter(None, parts))
    return "\n\n".join([text, "References", *(entry for key, entry in _REFERENCES.items() if key in text)])


def _data(posterior: TopicPosterior) -> str:
    corpus, epochs, held_out = posterior.corpus, posterior.epochs, posterior.store.manifest.held_out
    n_texts = len(np.unique(corpus.texts))
    sentences = [
        f"We analysed {counted(len(corpus.lengths), 'document')}"
        + f" from {counted(n_texts, 'text')}" * corpus.reading.splits_texts
        + ".",
        *preparation(corpus),
        f"The documents then had {counted(int(corpus.lengths.sum()), 'token')} of "
        f"{counted(corpus.n_words, 'distinct word')}.",
    ]
    text = " ".join(sentences)
    if len(epochs) > 1:
        first, last = (plain_time(label) for label in epochs.labels[[0, -1]])
        text += f" They were grouped into {len(epochs):,} epochs of {epochs.step}. The first starts at {first}, and "
        text += f"the last at {last}."
    return text + f" We held out {counted(held_out, 'further document')} at random." * bool(held_out)


def _model(posterior: TopicPosterior) -> str:
    model, defaults = posterior.model, TopicModel().to_dict()
    given = {name: value for name, value in model.to_dict().items() if name not in _IN_WORDS}
    changed = [f"{name}={value!r}" for name, value in given.items() if value != defaults.get(name)]
    prior = _DOCUMENT_PRIORS[model.document_prior]
    measures = "normalized generalized gamma measures (Chen, Ding and Buntine, 2012)"
    in_time = [
        f"We fitted a dynamic nonparametric topic model on dependent {measures}, in which topics are born and die.",
        "A topic's words drift from epoch to epoch." if model.drift else "A topic's words stay the same.",
        "Each epoch's shares follow a Dirichlet process around the living topics' weights." * model.epoch_layer,
        f"Each document's shares follow a {prior} process around its epoch's (Teh et al., 2006).",
    ]
    at_once = [
        f"We fitted a nonparametric topic model on {measures}, with no change over time.",
        f"Each document's shares follow a {prior} process around those of the corpus (Teh et al., 2006).",
    ]
    sentences = [
        *(in_time if len(posterior.epochs) > 1 else at_once),
        *_groups(posterior),
        "Each chain started from its own search, by annealed Gibbs sampling of static topics.",
        "That search chose the number of topics, by the evidence for each."
        if model.topics == "auto"
        else f"That search was set to find {model.topics} topics.",
        "Settings and priors were the defaults" + f", except for {', '.join(changed)}" * bool(changed) + ".",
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


def _effects(posterior: TopicPosterior, table: pd.DataFrame) -> str:
    about = described(table)
    reference = "" if about["reference"] is None else f", with {about['reference']} as the reference"
    controls = f", adjusting for {listed(about['controls'])}" if about["controls"] else ""
    cluster = "source text" if about["cluster"] == "id" else about["cluster"]
    errors = f"clustered by {cluster} (CR2, {about['clusters']:,} clusters)" if cluster else "(HC2)"
    chains = " and the variation between chains (Rubin, 1987)" * (posterior.plan.chains > 1)
    unused = len(posterior.corpus.lengths) - about["observations"]
    causes = [f"lay outside the subset {about['subset']}"] * bool(about["subset"])
    causes += ["had no words of their own", "lacked a value" + " or a weight" * bool(about["weights"])]
    sentences = [
        f"We regressed each topic's share in {counted(about['observations'], 'document')} on "
        f"{about['formula'] or about['column']}{' within each epoch' * ('epoch' in table.index.names)}{reference}"
        f"{controls}.",
        f"We left out {counted(unused, 'document')} that {listed(causes, 'or')}." * (unused > 0),
        f"Documents counted by the survey weights in {about['weights']}." * bool(about["weights"]),
        "The shares were posterior means"
        + ", corrected for their shrinkage towards the prior" * (posterior.corpus.n_landmarks <= 1)
        + ".",
        f"The {about['interval']:.0%} intervals use robust standard errors {errors} with Satterthwaite's degrees of "
        f"freedom (Bell and McCaffrey, 2002), and add the posterior variance of each topic's size{chains}.",
        "The q-values control the false discovery rate over all topics and "
        f"{'the levels of each term' if about['formula'] else 'comparisons'} (Benjamini and Hochberg, 1995).",
        *about["cautions"],
    ]
    return " ".join(filter(None, sentences))


def _plan(posterior: TopicPosterior) -> str:
    plan, generation, first = posterior.plan, posterior.generation, posterior.store.manifest.generations[0].plan
    text = (
        f"We ran {counted(plan.chains, 'independent Markov chain')} of Gibbs and slice-sampling steps and reversible "
        f"jumps (Green, 1995), with seed {first.seed}, and discarded {counted(first.warmup, 'sweep')} of each as "
        "warm-up."
    )
    if generation.number:
        held = f", and held the topics of the tokens in the first {counted(generation.first_epoch, 'epoch')}"
        text += (
            f" The fit was then updated {counted(generation.number, 'time')}. The last update had seed {plan.seed} and "
            f"discarded {counted(plan.warmup, 'further sweep')}{held * bool(generation.first_epoch)}."
        )
    return f"{text} We kept {counted(generation.draws, 'draw')} from each chain, {counted(plan.thin, 'sweep')} apart."


def _pooling(posterior: TopicPosterior) -> str:
    if posterior.plan.chains == 1:
        return "Intervals come from one chain. They describe one mode, and leave out what another seed would find."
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
    return (
        f"The intervals of shares also allow for the sampling of {sampled if is_joined else 'documents'} through an "
        "effective sample size (Korn and Graubard, 1998)."
    )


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


def _versions(posterior: TopicPosterior) -> str:
    versions = dict(posterior.store.manifest.versions)
    own, libraries = versions.pop("dnrm"), ", ".join(f"{name} {number}" for name, number in versions.items())
    return f"The model was fitted with dnrm {own} ({libraries})."
