"""How K was chosen, how the models were fitted, and what a claim took, for a paper."""

import math
from collections.abc import Iterator

from jcrep_jax.analysis.judging import association
from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.judging.reports import FEWEST_TELLING
from jcrep_jax.analysis.judging.responses import LEAST_FALL, SURE_OF_A_RISE
from jcrep_jax.analysis.judging.verdict import MARGIN, SURE, loose_margin
from jcrep_jax.labels import counted, listed, percent
from jcrep_jax.results.convergence import ROUGH, has_settled
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.summary import remainder

_METHODS = {
    "hmc": "sampled by Hamiltonian Monte Carlo with randomised path lengths (Neal 2011)",
    "nuts": "sampled by the No-U-Turn sampler (NUTS; Hoffman and Gelman 2014)",
    "svi": "approximated by stochastic variational inference with a Gaussian family (compare "
    "Kucukelbir et al. 2017), whose intervals can be too narrow",
}
_HELD_ETA = (
    "η was held at the ratio of mutual dyads to the number that the asymmetric dyads alone predict."
)
_ENGINES = {
    "sparse": " The sum over null dyads was partly replaced by a bound.",
    "sampled": " Null dyads were subsampled at each step.",
}
_UNCONVERGED = " It did not pass its checks of convergence, so its intervals are unreliable."


def choice_of_k(analysis: Findings) -> Iterator[str]:
    result = analysis.result
    search = (
        "the partition of greatest marginal likelihood that we found under a degree-corrected "
        "stochastic block model (compare Karrer and Newman 2011) in which a mutual dyad counts once"
    )
    if given := remainder(result):
        search += f", {given}"
    if analysis.k_was_given:
        yield f"It was fixed at K = {analysis.k}."
    elif (cv := analysis.cv) is None:
        yield f"K = {analysis.k} came from {search}."
    else:
        yield (
            f"K = {analysis.k} was chosen among {listed([str(k) for k in cv.means.index])} by "
            f"cross-validation on {counted(cv.scores['fold'].nunique(), 'fold')}, each holding out "
            "a fifth of the dyads. It was the smallest whose posterior predictive log loss was "
            f"about as low as any. The candidates lay around the K of {search}."
        )
    if analysis.roster.rests_on_blocks:
        use = "were held at" if isinstance(result, Fit) else "had a prior centred on"
        origin = search if analysis.k_was_given else "that block model"
        yield f"The nodes' memberships {use} their probabilities from {origin}."
    if analysis.roster.coarse:
        yield (
            "Communities were also merged into larger ones, in order of the likelihood lost, up to "
            "the level of highest modularity."
        )
    if analysis.k > 1 and analysis.repeats:
        yield (
            "A community's stability was its mean Jaccard index with its best match "
            "(compare Hennig 2007), in whichever chain or repeated fit agreed least."
        )


def estimation(analysis: Findings) -> Iterator[str]:
    result, settings = analysis.result, analysis.result.settings
    if isinstance(result, Fit):
        yield from _point_estimation(result)
        return
    yield (
        f"The models were written in NumPyro (Phan et al. 2019). The posterior was "
        f"{_METHODS[settings['method']]}, with seed {settings['seed']}."
    )
    if settings["method"] != "svi":
        yield (
            "Warm-up adapted the step size and a diagonal mass matrix. Chains were extended, "
            f"within a budget, until the rank-normalised split R-hat was at most {ROUGH.r_hat} and "
            f"the bulk effective sample size (ESS) at least {ROUGH.effective} for each quantity "
            "reported (Vehtari et al. 2021)."
        )
    if analysis.second is None:
        yield f"The run {_run(result)}"
    else:
        yield f"The first model {_run(result)} The second {_run(analysis.second)}"
    if (circles := analysis.with_circles) is not None:
        r_hat, effective = circles.diagnostics.loc["log_eta", ["r_hat", "ess"]]
        yield (
            "The third was sampled over draws of the first, by Metropolis-within-Gibbs on the "
            f"clusters, the density and η, in {counted(circles.settings['chains'], 'chain')} of "
            f"{circles.settings['draws']:,} sweeps; for log η, R-hat was {r_hat:.2f} and the ESS "
            f"{effective:,.0f}.{'' if has_settled(circles) else _UNCONVERGED}"
        )
    yield (
        f"Estimates are posterior medians, with equal-tailed {percent(result.level)} credible "
        "intervals."
    )


def _point_estimation(fit: Fit) -> Iterator[str]:
    settings = fit.settings
    if "method" not in settings:
        yield "The parameters were supplied, and not estimated here."
        return
    if is_search := settings["method"] == "blocks":
        yield (
            "The other parameters were point estimates by an EM algorithm, under Gamma priors "
            f"fitted to the data (seed {settings['seed']})."
        )
    else:
        kind = "a posteriori, under Gamma priors," if settings["prior"] else "likelihood,"
        yield (
            f"Parameters were estimated by maximum {kind} with "
            f"{'an EM algorithm' if settings['method'] == 'em' else 'gradient ascent'} and "
            f"{counted(settings['restarts'], 'start')} (seed {settings['seed']}). The best run "
            f"{'converged' if fit.converged else 'had not converged'} after "
            f"{counted(fit.n_iter, 'iteration')}.{_ENGINES.get(fit.engine, '')}"
        )
    if is_learned := not is_search and settings["prior"] == "auto":
        yield "The priors of the memberships were centred on a first fit (empirical Bayes)."
    if (is_search or is_learned) and fit.eta is not None:
        yield _HELD_ETA


def _run(post: Posterior) -> str:
    settings = post.settings
    if settings["method"] == "svi":
        start = ", on from an earlier fit," if post.has_closeness else ""
        text = f"took {settings['steps']:,} steps of Adam{start} and {settings['draws']:,} draws."
    else:
        table = post.diagnostics.drop(["log_likelihood", "log_mean_rate"])
        which = "the quantities reported" if len(table) > 1 or post.eta is None else "log η"
        if table.empty:
            table, which = post.diagnostics.loc[["log_likelihood"]], "the log-likelihood"
        most, least = ("at most ", "at least ") if len(table) > 1 else ("", "")
        accept = settings.get("target_accept")
        text = (
            f"had {counted(settings['chains'], 'chain')} of {settings['draws']:,} draws after "
            f"{settings['warmup']:,} of warm-up"
            f"{f', a target acceptance rate of {accept}' if accept else ''}, and "
            f"{counted(post.divergences, 'divergent transition')}; for {which}, R-hat was "
            f"{most}{table['r_hat'].max():.2f} and the ESS {least}{table['ess'].min():,.0f}."
        )
    caveat = "" if has_settled(post) else _UNCONVERGED
    return text + caveat + _ENGINES.get(settings["engine"], "")


def decisions(analysis: Findings) -> Iterator[str]:
    if (second := analysis.second) is not None:
        yield from _thresholds(analysis, second)
    of = " of the first model" if second else ""
    changes = "changes between waves, " if analysis.bonds else ""
    yield (
        f"Goodness of fit{of} was checked by comparing the network's {changes}degrees, clustering "
        f"and triad census with those of {len(analysis.check.draws):,} networks simulated from it."
    )
    if "against_ranking" in analysis.check.table.index:
        yield (
            "So was the share of unreciprocated ties that ran against their SpringRank order (De "
            "Bacco et al. 2018). We took it for a hierarchy, which rules out concluding that η is "
            "below 1, if it lay below the simulations' 5th percentile, and their mean was over "
            f"{MARGIN['hmc']} times it."
        )
    net = analysis.result.network
    if tested := analysis.roster.tests["p_value"].count():
        levels = ", at each level apart," if analysis.roster.coarse else ""
        how = " within groups" if len(net.group_names) > 1 else ""
        if net.n_nodes > association.MOST_NODES:
            how += f", on at most about {association.MOST_NODES:,} nodes drawn at random"
        yield (
            f"The nodes' main communities{levels} were compared with "
            f"{counted(tested, 'attribute')} by {association.SHUFFLES} permutations{how}, using χ² "
            "for categories and the variance of ranks for numbers, at a family-wise error rate of "
            f"{association.LEVEL} (Westfall and Young 1993). We named an attribute only if its "
            "chance-corrected Cramér's V, or correlation ratio, was at least "
            f"{association.WEAKEST}."
        )


def _thresholds(analysis: Findings, second: Posterior) -> Iterator[str]:
    method = second.settings["method"]
    if analysis.bonds is not None:
        yield (
            "We inferred lagged reciprocity only if both models put its odds ratio above 1 with a "
            f"posterior probability of {SURE_OF_A_RISE[method]} and a median over "
            f"{MARGIN[method]}, or below 1/{LEAST_FALL} with a probability of {SURE[method]}."
        )
    elif second.eta is not None:
        which = "both" if second.network.has_reporting else "the second"
        yield (
            "We inferred reciprocity, or its opposite, only if the first two models put η on the "
            f"same side of 1 with a posterior probability of {SURE[method]}, {which} by a factor "
            f"of {MARGIN[method]}. For reciprocity, the third had to do so too."
        )
        margin = loose_margin(analysis.result, analysis.check)
        if not math.isfinite(margin):
            yield (
                "Unmodelled causes of the network's triangles could have given all its mutual "
                "dyads, which ruled out inferring reciprocity."
            )
        elif margin > MARGIN[method]:
            yield (
                f"We raised that factor to {margin:.1f}, by which unmodelled causes of the "
                "network's triangles could have inflated η."
            )
    if second.network.by_target:
        yield f"It also took {FEWEST_TELLING} names that were given to one question alone."
    if method != "svi" and not analysis.settled:
        yield "Where chains had not converged, a conclusion had to hold in every chain alone."
