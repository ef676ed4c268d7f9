"""The sentences of a paper's methods that both models have. Every figure in them comes from the store."""

from collections.abc import Collection, Iterable

import pandas as pd

from dnrm.core.notes import counted, listed
from dnrm.output.effects import described
from dnrm.posterior.examples import plain_time
from dnrm.posterior.stored import Posterior

MEASURES = "normalized generalized gamma measures (Chen, Ding and Buntine, 2012)"
ONE_CHAIN = "Intervals come from one chain. They describe one mode, and leave out what another seed would find."
_REFERENCES = {
    "Bell and McCaffrey, 2002": "Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in standard errors for linear "
    "regression with multi-stage samples. Survey Methodology 28(2), 169–181.",
    "Benjamini and Hochberg, 1995": "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate. "
    "Journal of the Royal Statistical Society B 57(1), 289–300.",
    "Chen, Ding and Buntine, 2012": "Chen, C., Ding, N. and Buntine, W. (2012). Dependent hierarchical normalized "
    "random measures for dynamic topic modeling. Proceedings of the 29th International Conference on Machine Learning.",
    "Green, 1995": "Green, P. J. (1995). Reversible jump Markov chain Monte Carlo computation and Bayesian model "
    "determination. Biometrika 82(4), 711–732.",
    "Griffin and Walker, 2011": "Griffin, J. E. and Walker, S. G. (2011). Posterior simulation of normalized random "
    "measure mixtures. Journal of Computational and Graphical Statistics 20.",
    "Jain and Neal, 2004": "Jain, S. and Neal, R. M. (2004). A split-merge Markov chain Monte Carlo procedure for the "
    "Dirichlet process mixture model. Journal of Computational and Graphical Statistics 13.",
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


def with_references(posterior: Posterior, paragraphs: Iterable[str]) -> str:
    versions = dict(posterior.store.manifest.versions)
    own, libraries = versions.pop("dnrm"), ", ".join(f"{name} {number}" for name, number in versions.items())
    text = "\n\n".join([*filter(None, paragraphs), f"The model was fitted with dnrm {own} ({libraries})."])
    return "\n\n".join([text, "References", *(entry for key, entry in _REFERENCES.items() if key in text)])


def division(posterior: Posterior) -> str:
    """How the data were divided into epochs, and what was held out."""
    epochs, held_out, text = posterior.epochs, posterior.store.manifest.held_out, ""
    if len(epochs) > 1:
        first, last = (plain_time(label) for label in epochs.labels[[0, -1]])
        text += f" They were grouped into {len(epochs):,} epochs of {epochs.step}. The first starts at {first}, and "
        text += f"the last at {last}."
    return text + f" We held out {counted(held_out, f'further {posterior.item_noun}')} at random." * bool(held_out)


def settings(posterior: Posterior, in_words: Collection[str] = ()) -> str:
    """Those that differ from the defaults, unless they are told `in_words`."""
    given, defaults = posterior.model.to_dict(), type(posterior.model)().to_dict()
    changed = [f"{name}={value!r}" for name, value in given.items() if name not in in_words and value != defaults[name]]
    return "Settings and priors were the defaults" + f", except for {', '.join(changed)}" * bool(changed) + "."


def sampling_plan(posterior: Posterior, steps: str) -> str:
    plan, generation, first = posterior.plan, posterior.generation, posterior.store.manifest.generations[0].plan
    text = (
        f"We ran {counted(plan.chains, 'independent Markov chain')} of {steps}, with seed {first.seed}, and "
        f"discarded {counted(first.warmup, 'sweep')} of each as warm-up."
    )
    if generation.number:
        held = f". The results of the first {counted(generation.first_epoch, 'epoch')} are from earlier fits"
        text += (
            f" The fit was then updated {counted(generation.number, 'time')}. The last update had seed {plan.seed} and "
            f"discarded {counted(plan.warmup, 'further sweep')}{held * bool(generation.first_epoch)}."
        )
    return f"{text} We kept {counted(generation.draws, 'draw')} from each chain, {counted(plan.thin, 'sweep')} apart."


def sampling_of(witnesses: str) -> str:
    return (
        f"The intervals of shares also allow for the sampling of {witnesses} through an effective sample size "
        "(Korn and Graubard, 1998)."
    )


def regression(posterior: Posterior, table: pd.DataFrame | None, shares: str) -> str:
    """How a table of effects, if there is one, was estimated. `shares` says what the outcomes were."""
    if table is None:
        return ""
    about, noun, item = described(table), posterior.noun, posterior.item_noun
    has_words = item == "document"
    reference = "" if about["reference"] is None else f", with {about['reference']} as the reference"
    controls = f", adjusting for {listed(about['controls'])}" if about["controls"] else ""
    cluster = "source text" if has_words and about["cluster"] == "id" else about["cluster"]
    errors = f"clustered by {cluster} (CR2, {about['clusters']:,} clusters)" if cluster else "(HC2)"
    chains = " and the variation between chains (Rubin, 1987)" * (has_words and posterior.plan.chains > 1)
    unused = len(posterior.items.id) - about["observations"]
    causes = [f"lay outside the subset {about['subset']}"] * bool(about["subset"])
    causes += ["had no words of their own"] * has_words + ["lacked a value" + " or a weight" * bool(about["weights"])]
    sentences = [
        f"We regressed each {noun}'s share in {counted(about['observations'], item)} on "
        f"{about['formula'] or about['column']}{' within each epoch' * ('epoch' in table.index.names)}{reference}"
        f"{controls}.",
        f"We left out {counted(unused, item)} that {listed(causes, 'or')}." * (unused > 0),
        f"{item.capitalize()}s counted by the survey weights in {about['weights']}." * bool(about["weights"]),
        f"The shares were {shares}.",
        f"The {about['interval']:.0%} intervals use robust standard errors {errors} with Satterthwaite's degrees of "
        f"freedom (Bell and McCaffrey, 2002), and add the posterior variance of each {noun}'s size{chains}.",
        f"The q-values control the false discovery rate over all {noun}s and "
        f"{'the levels of each term' if about['formula'] else 'comparisons'} (Benjamini and Hochberg, 1995).",
        *about["cautions"],
    ]
    return " ".join(filter(None, sentences))
