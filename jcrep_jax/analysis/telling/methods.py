"""A paragraph for a paper's methods, read off the settings of what was run."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from jcrep_jax._version import __version__
from jcrep_jax.analysis.judging import association
from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.judging.responses import LEAST_FALL, SURE_OF_A_RISE
from jcrep_jax.analysis.judging.verdict import MARGIN, SURE, loose_margin
from jcrep_jax.analysis.planning.request import FEWEST_TO_SPLIT
from jcrep_jax.analysis.planning.separate_parts import n_groups, strays
from jcrep_jax.analysis.telling.effects import TARGETS
from jcrep_jax.analysis.telling.reports import reports_for_methods
from jcrep_jax.analysis.wording import quoted
from jcrep_jax.labels import counted, listed
from jcrep_jax.results.convergence import ROUGH, has_settled
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.summary import remainder
from jcrep_jax.terms.circles import MOST_MEMBERS

_REFERENCES = {
    "Betancourt et al. 2022": "Betancourt, B., Zanella, G. and Steorts, R. C. (2022). Random "
    "partition models for microclustering tasks. Journal of the American Statistical Association "
    "117, 1215–1227.",
    "Contisciani et al. 2022": "Contisciani, M., Safdari, H. and De Bacco, C. (2022). Community "
    "detection and reciprocity in networks by jointly modeling pairs of edges. Journal of Complex "
    "Networks 10, cnac034.",
    "De Bacco et al. 2018": "De Bacco, C., Larremore, D. B. and Moore, C. (2018). A physical model "
    "for efficient ranking in networks. Science Advances 4, eaar8260.",
    "Hoff et al. 2002": "Hoff, P. D., Raftery, A. E. and Handcock, M. S. (2002). Latent space "
    "approaches to social network analysis. Journal of the American Statistical Association 97, "
    "1090–1098.",
    "Hennig 2007": "Hennig, C. (2007). Cluster-wise assessment of cluster stability. Computational "
    "Statistics & Data Analysis 52, 258–271.",
    "Hoffman and Gelman 2014": "Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn sampler: "
    "adaptively setting path lengths in Hamiltonian Monte Carlo. Journal of Machine Learning "
    "Research 15, 1593–1623.",
    "Karrer and Newman 2011": "Karrer, B. and Newman, M. E. J. (2011). Stochastic blockmodels and "
    "community structure in networks. Physical Review E 83, 016107.",
    "Kucukelbir et al. 2017": "Kucukelbir, A., Tran, D., Ranganath, R., Gelman, A. and Blei, D. M. "
    "(2017). Automatic differentiation variational inference. Journal of Machine Learning Research "
    "18(14), 1–45.",
    "Phan et al. 2019": "Phan, D., Pradhan, N. and Jankowiak, M. (2019). Composable effects for "
    "flexible and accelerated probabilistic programming in NumPyro. arXiv:1912.11554.",
    "Vehtari et al. 2021": "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. "
    "(2021). Rank-normalization, folding, and localization: an improved R-hat for assessing "
    "convergence of MCMC. Bayesian Analysis 16, 667–718.",
    "Westfall and Young 1993": "Westfall, P. H. and Young, S. S. (1993). Resampling-Based Multiple "
    "Testing. Wiley.",
}
_FOLD_METHODS = {
    "hmc": "the posterior, sampled by HMC",
    "nuts": "the posterior, sampled by NUTS",
    "svi": "a variational posterior",
    "em": "point estimates",
    "gradient": "point estimates",
}
_HELD_ETA = (
    "η was held at the ratio of mutual pairs to the number that the one-way ties alone predict."
)
_ENGINES = {
    "sparse": " The sum over pairs without a tie was partly replaced by a bound.",
    "sampled": " Pairs without a tie were subsampled at each step.",
}
_UNSETTLED = " It did not pass its checks of convergence, so its intervals are unreliable."
_MOST_COVARIATES = 12


class Methods(NamedTuple):
    paragraph: str
    references: list[str]

    def as_text(self) -> str:
        return "\n\n".join([self.paragraph, "References", *self.references]) + "\n"


def methods_of(analysis: Findings) -> Methods:
    parts = (_data, reports_for_methods, _model, _choice_of_k, _inference, _claims)
    paragraph = " ".join(sentence for part in parts for sentence in part(analysis))
    return Methods(paragraph, [full for cited, full in _REFERENCES.items() if cited in paragraph])


def is_undirected(result: Fit | Posterior) -> bool:
    """Where every tie is returned but the amounts differ, the two directions are still two ties."""
    return result.eta is None and not result.settings.get("amounts")


def ties_in_words(result: Fit | Posterior) -> str:
    if is_undirected(result):
        return counted(result.network.n_edges // 2, "undirected tie")
    return counted(result.network.n_edges, "directed tie")


def k_was_given(analysis: Findings) -> bool:
    is_too_small = analysis.result.network.n_nodes < FEWEST_TO_SPLIT
    return analysis.cv is None and (analysis.settings.get("k") is not None or is_too_small)


def rests_on_blocks(result: Fit | Posterior) -> bool:
    return bool(result.settings.get("blocks") or result.settings.get("method") == "blocks")


def _data(analysis: Findings) -> Iterator[str]:
    result, net = analysis.result, analysis.result.network
    layers = f", in {len(net.layers)} layers that shared their communities" * bool(net.layers)
    layers = f", in any of {len(net.layers)} waves" if net.is_panel else layers
    yield f"The network had {counted(net.n_nodes, 'node')} and {ties_in_words(result)}{layers}."
    yield from net.origin.account.values()
    if len(net.group_names) > 1:
        outside = f", beside {counted(strays(net).sum(), 'stray node')}" * bool(strays(net).any())
        yield (
            f"The nodes fell into {n_groups(net):,} groups{outside}. Ties between groups were "
            "treated as impossible, and communities were found within each group."
        )
    if n_impossible := len(net.impossible_sources) // (2 if is_undirected(result) else 1):
        yield f"We ruled out {counted(n_impossible, 'tie')} as impossible."
    if net.n_unobserved:
        how = "summed" if net.is_panel else "left"
        yield f"Unobserved ties were {how} out of the likelihood, and not counted as absent."


def _model(analysis: Findings) -> Iterator[str]:
    result, net = analysis.result, analysis.result.network
    why = "Each pair had one tie" if is_undirected(result) else "Every tie was returned"
    meaning = (
        f"{why}, so the model had no term for reciprocity."
        if result.eta is None
        else "It models the two ties of a pair jointly, so that a tie multiplies the odds of the "
        "reverse tie by η."
    )
    yield (
        "We fitted JointCRep (Contisciani et al. 2022), a model of overlapping communities, with "
        f"jcrep_jax {__version__}. {meaning}"
    )
    if isinstance(result, Posterior) and "group_eta" in result.trace:
        yield "Each group had its own density and η, drawn around common values."
    for acts_on, target in TARGETS.items():
        effects = result.settings.get("effects", ())
        if names := [quoted(name) for name, place in effects if place == acts_on]:
            told = listed(names) if len(names) <= _MOST_COVARIATES else f"{len(names)} covariates"
            yield f"The logarithm of {target} was linear in {told}."
    if any(term["kind"] == "changing" for term in result.settings.get("terms", ())):
        yield (
            "A covariate that changed explained each wave by its values in the wave before, and "
            "the first by its own. A gap took the node's last known value, or else its next."
        )
    for gap in result.settings.get("imputed", ()):
        missing = counted(len(gap["rows"]), "missing value")
        yield f"The model imputed {missing} of {quoted(gap['attribute'])}."
    if result.settings.get("amounts"):
        is_count = result.settings["amounts"] == "counts"
        yield (
            f"The amount of a tie that exists was {'a zero-truncated Poisson-' * is_count}lognormal"
            f"{' count' * is_count}, with effects of its sender and receiver, and with a "
            "correlation ρ between the noise of a pair's two directions."
        )
    elif net.weights is not None and "min_weight" in net.origin.account:
        yield "Above that threshold, every tie counted alike."
    elif net.weights is not None:
        yield "Ties were treated as present or absent, whatever their weights."
    if net.exposure is not None and isinstance(result, Posterior):
        unit = "node" if net.exposure.ndim == 1 else "tie"
        yield f"We allowed for how long each {unit} was observed."
    if analysis.bonds is not None:
        yield (
            "The waves shared their communities. In each after the first, a tie's odds also "
            "depended on the pair's two ties in the wave before, and on its shared partners and "
            "two-step paths there. A second model gave each pair a lasting random effect (a bond), "
            "normal but for a small share of strong ones, which was integrated out. It had "
            f"K = {analysis.bonds.k}, and communities are reported from the first. A response is "
            "the odds ratio of a tie after having been named against after not, as a geometric "
            "mean over the pairs that ever had a tie."
        )
    if (near := analysis.closeness) is not None:
        yield (
            "A second model added closeness: each node had a latent position in "
            f"{near.samples['closeness.positions'].shape[-1]} dimensions, and distance lowered the "
            "odds of a tie in both directions alike (compare Hoff et al. 2002). It had "
            f"{near.k} communities, with a prior that favoured ties between them, so that clusters "
            "were left to the positions. Communities are reported from the first model."
        )
    if analysis.with_circles is not None:
        yield (
            f"A third added to the first a partition into circles of up to {MOST_MEMBERS} nodes, "
            "under a microclustering prior (Betancourt et al. 2022). Each circle added to the odds "
            "of the ties within it."
        )


def _choice_of_k(analysis: Findings) -> Iterator[str]:
    search = (
        "a search for the partition of greatest evidence under a degree-corrected stochastic block "
        "model (compare Karrer and Newman 2011) in which a mutual pair counts once"
    )
    if given := remainder(analysis.result):
        search += f", {given}"
    if k_was_given(analysis):
        yield f"The number of communities was fixed at K = {analysis.k}."
    elif (cv := analysis.cv) is None:
        yield f"The number of communities, K = {analysis.k}, came from {search}."
    else:
        folds = cv.scores["fold"].nunique()
        yield (
            f"The number of communities, K = {analysis.k}, was chosen among "
            f"{listed([str(k) for k in cv.means.index])} by the log loss on hidden pairs of nodes "
            f"in {counted(folds, 'fold')}, predicted by {_FOLD_METHODS.get(cv.method, cv.method)}. "
            f"Those values lay around the one from {search}."
        )
    if rests_on_blocks(analysis.result):
        use = "were held at" if isinstance(analysis.result, Fit) else "had a prior centred on"
        origin = search if k_was_given(analysis) else "that search"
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


def _inference(analysis: Findings) -> Iterator[str]:
    result, settings = analysis.result, analysis.result.settings
    if isinstance(result, Fit):
        if "method" not in settings:
            yield "The parameters were supplied, and not estimated here."
            return
        if settings["method"] == "blocks":
            yield (
                "The other parameters were point estimates by an EM algorithm, under Gamma priors "
                f"fitted to the data (seed {settings['seed']})."
            )
            yield from [_HELD_ETA] if result.eta is not None else []
            return
        kind = "a posteriori, under Gamma priors," if settings["prior"] else "likelihood,"
        yield (
            f"Parameters were estimated by maximum {kind} with "
            f"{'an EM algorithm' if settings['method'] == 'em' else 'gradient ascent'} and "
            f"{counted(settings['restarts'], 'start')} (seed {settings['seed']}). The best run "
            f"{'converged' if result.converged else 'had not converged'} after "
            f"{counted(result.n_iter, 'iteration')}.{_ENGINES.get(result.engine, '')}"
        )
        if settings["prior"] == "auto":
            yield "The priors of the memberships were centred on a first fit (empirical Bayes)."
            yield from [_HELD_ETA] if result.eta is not None else []
        return
    how = {
        "hmc": "",
        "nuts": "sampled by the No-U-Turn sampler (NUTS; Hoffman and Gelman 2014)",
        "svi": "approximated by stochastic variational inference (compare Kucukelbir et al. 2017)",
    }[settings["method"]]
    yield (
        f"The posterior, under hierarchical priors written in NumPyro (Phan et al. 2019), was "
        f"{how}, with seed {settings['seed']}."
    )
    if analysis.second is None:
        yield f"The run {_run(result, True)}"
    else:
        yield f"The first model {_run(result, True)} The second {_run(analysis.second, False)}"
    if (circles := analysis.with_circles) is not None:
        r_hat, effective = circles.diagnostics.loc["log_eta", ["r_hat", "ess"]]
        yield (
            "The third was sampled over draws of the first, by Metropolis-within-Gibbs on the "
            f"circles, the density and η, in {counted(circles.settings['chains'], 'chain')} of "
            f"{circles.settings['draws']:,} sweeps; for log η, R-hat was {r_hat:.2f} and the "
            f"effective sample size {effective:,.0f}.{'' if has_settled(circles) else _UNSETTLED}"
        )


def _run(post: Posterior, cites: bool) -> str:
    settings = post.settings
    if settings["method"] == "svi":
        start = ", on from an earlier fit," * post.has_closeness
        text = f"took {settings['steps']:,} steps{start} and {settings['draws']:,} draws."
    else:
        name = "log_likelihood" if post.eta is None else "log_eta"
        r_hat, effective = post.diagnostics.loc[name, ["r_hat", "ess"]]
        text = (
            f"had {counted(settings['chains'], 'chain')} of {settings['draws']:,} draws after "
            f"{settings['warmup']:,} of warm-up, with {counted(post.divergences, 'divergence')}; "
            f"for {'the log-likelihood' if post.eta is None else 'log η'}, R-hat was {r_hat:.2f} "
            f"and the effective sample size {effective:,.0f}{' (Vehtari et al. 2021)' * cites}."
        )
    return text + _UNSETTLED * (not has_settled(post)) + _ENGINES.get(settings["engine"], "")


def _claims(analysis: Findings) -> Iterator[str]:
    if isinstance(analysis.result, Posterior):
        yield "Estimates are posterior medians, with central 90% intervals."
    near = analysis.second
    method = near.settings["method"] if near else ""
    if analysis.bonds is not None:
        yield (
            "We claimed a response only if both models put it above 1 with a probability of "
            f"{SURE_OF_A_RISE[method]} and a median over {MARGIN[method]}, or below 1/{LEAST_FALL} "
            f"with a probability of {SURE[method]}."
        )
    elif near is not None and near.eta is not None:
        both = "both" if near.network.has_reporting else "the second"
        yield (
            "We claimed reciprocity, or its opposite, only if the first two models put η on the "
            f"same side of 1 with a probability of {SURE[method]}, {both} by a factor of "
            f"{MARGIN[method]}. For reciprocity, the third had to do so too."
        )
        if (margin := loose_margin(analysis.result, analysis.check)) > MARGIN[method]:
            yield (
                f"We raised that factor to {margin:.1f}, by which hidden causes of the network's "
                "triangles could have inflated η."
                if math.isfinite(margin)
                else "Hidden causes of the network's triangles could have given all its mutual "
                "pairs, which ruled out a claim of reciprocity."
            )
    if near is not None and near.settings["method"] == "nuts":
        yield (
            f"Chains were extended, within a budget, until R-hat was at most {ROUGH.r_hat} and the "
            f"effective sample size at least {ROUGH.effective} for each quantity reported."
            + " Where that failed, a claim had to hold in every chain alone."
            * (not analysis.settled)
        )
    yield (
        f"The fit{' of the first model' * (near is not None)} was checked by comparing the "
        f"network's {'changes, ' * bool(analysis.bonds)}degrees, clustering and triad census with "
        "those of "
        f"{len(analysis.check.draws):,} networks drawn from it."
    )
    if "against_ranking" in analysis.check.table.index:
        yield (
            "So was the share of one-way ties that ran against their SpringRank order (De Bacco et "
            "al. 2018). We took it for a hierarchy, which rules out a claim that η is below 1, if "
            "it lay below the draws' 90% interval, and their mean was over "
            f"{MARGIN['nuts']} times it."
        )
    net = analysis.result.network
    if tested := analysis.roster.tests["p_value"].count():
        sample = f", on at most about {association.MOST_NODES:,} nodes drawn at random"
        yield (
            f"The nodes' main communities{', at each level apart,' * bool(analysis.roster.coarse)} "
            f"were compared with {counted(tested, 'attribute')} by "
            f"{association.SHUFFLES} permutations{' within groups' * (len(net.group_names) > 1)}"
            f"{sample * (net.n_nodes > association.MOST_NODES)}, using χ² for categories and the "
            "variance of ranks for numbers, at a family-wise error rate of "
            f"{association.LEVEL} (Westfall and Young 1993). We named an attribute only if its "
            "chance-corrected Cramér's V, or correlation ratio, was at least "
            f"{association.WEAKEST}."
        )
