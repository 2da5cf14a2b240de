"""A paper's methods section, read off the settings of what was run, in the field's terms."""

import math
import platform
from collections.abc import Iterator
from importlib import metadata
from typing import NamedTuple

import numpy as np

from jcrep_jax._version import __version__
from jcrep_jax.analysis.judging import roster
from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.judging.verdict import (
    FEWEST_TELLING,
    LEAST_FALL,
    MARGIN,
    SURE,
    SURE_OF_A_RISE,
    blurred_circles,
    loose_margin,
)
from jcrep_jax.analysis.planning import n_groups, strays
from jcrep_jax.analysis.wording import is_undirected, quoted, ties_in_words
from jcrep_jax.inference.circles import LEAST_TIGHTNESS
from jcrep_jax.inference.observing import KEPT_BY_CAP, PRIORS
from jcrep_jax.inference.svi import RELIEF
from jcrep_jax.labels import counted, listed, percent
from jcrep_jax.model.hierarchical import eta_prior_spread
from jcrep_jax.model.model_data import Groups, facts_of
from jcrep_jax.results.convergence import ROUGH, has_converged
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.reported import ReportedPosterior
from jcrep_jax.results.summary import remainder
from jcrep_jax.terms.circles import MOST_MEMBERS

# The data and the likelihood, for a paper.

_MOST_COVARIATES = 12
_TARGETS = {"lambda": "λ_ij", "eta": "η", "amount": "a tie's weight"}


def data(analysis: Findings) -> Iterator[str]:
    result, net = analysis.result, analysis.result.network
    layers = f", in {len(net.layers)} layers that shared their communities" if net.layers else ""
    layers = f", in any of {len(net.layers)} waves" if net.is_panel else layers
    yield f"The network had {counted(net.n_nodes, 'node')} and {ties_in_words(result)}{layers}."
    if net.by_target:
        yield f"Those were the senders' reports, and receivers reported {net.by_target.n_edges:,}."
    yield from net.origin.account.values()
    if len(net.group_names) > 1:
        n_outside = strays(net).sum()
        outside = f", beside {counted(n_outside, 'node')} outside them" if n_outside else ""
        yield (
            f"The nodes fell into {n_groups(net):,} groups{outside}. Ties between groups were "
            "structural zeros, and communities were found within each group."
        )
    if n_impossible := len(net.impossible_sources) // (2 if is_undirected(result) else 1):
        yield f"We treated {counted(n_impossible, 'tie')} as impossible (structural zeros)."
    if net.n_unobserved:
        yield (
            "Unobserved ties were assumed missing at random. They were marginalised out of the "
            "likelihood, and not counted as absent."
        )
    if result.settings.get("amounts") or net.weights is None:
        return
    if "min_weight" in net.origin.account:
        yield "Above that threshold, every tie counted alike."
    else:
        yield "Ties were treated as present or absent, whatever their weights."


def likelihood(analysis: Findings) -> Iterator[str]:
    result, net = analysis.result, analysis.result.network
    yield (
        "We fitted JointCRep (Contisciani et al. 2022), a mixed-membership stochastic block model "
        "in which dyads are independent given the parameters."
    )
    if result.eta is None:
        why = "Each dyad had one tie" if is_undirected(result) else "Every tie was reciprocated"
        yield (
            f"{why}, so the model had no term for reciprocity, and a tie was Bernoulli with odds "
            "λ_ij."
        )
    else:
        yield (
            "The two ties of a dyad followed a bivariate Bernoulli distribution: P(A_ij, A_ji) = "
            "λ_ij^A_ij λ_ji^A_ji η^(A_ij A_ji) / (1 + λ_ij + λ_ji + η λ_ij λ_ji). So η is the odds "
            "ratio between the two ties, and η = 1 means no reciprocity."
        )
    yield (
        "Here λ_ij = Σ_kq u_ik w_kq v_jq, where u_i and v_i are node i's out-going and in-coming "
        "memberships, and w is the affinity matrix."
    )
    if not isinstance(result, Posterior):
        if net.cap:
            yield "Lists at the cap on names were taken as complete."
        return
    if "group_eta" in result.trace:
        yield "Each group had its own density and η, as partially pooled random effects."
    yield from _covariates(result)
    yield from _measurement(result)
    if kind := result.settings.get("amounts"):
        family = "a zero-truncated Poisson-lognormal count" if kind == "counts" else "lognormal"
        yield (
            f"The weight of a tie that exists was {family}. Its logarithm had random effects of "
            "sender and receiver, slopes on log λ_ij and on whether the tie was reciprocated, and "
            "residuals with a correlation ρ between a dyad's two directions."
        )
    if net.exposure is not None:
        unit = "node" if net.exposure.ndim == 1 else "tie"
        yield (
            f"We allowed for how long each {unit} was observed: λ_ij was proportional to a power "
            "of the exposure, relative to its geometric mean."
        )
    if net.is_panel:
        yield (
            "The waves shared their communities, and formed a first-order Markov chain. After the "
            "first wave, log λ_ij also had a wave intercept, and terms for the previous wave's tie "
            "(stability), its reverse (lagged reciprocity, apart for absent and present ties), and "
            "log(1 + x) of the shared partners and of the two-paths. We report lagged reciprocity "
            "as the marginal odds ratio of tie formation, or of tie retention, with and without "
            "the reverse tie in the previous wave, as a geometric mean over dyads that were ever "
            "tied."
        )


def _covariates(post: Posterior) -> Iterator[str]:
    for acts_on, target in _TARGETS.items():
        if names := [quoted(name) for name, on in post.settings["effects"] if on == acts_on]:
            told = listed(names) if len(names) <= _MOST_COVARIATES else f"{len(names)} covariates"
            yield f"The logarithm of {target} was linear in {told}."
    if post.settings["effects"]:
        yield (
            "Nodal covariates were centred on their mean over nodes, and dyadic ones on their mean "
            "over possible ties. Effects are conditional odds ratios, per unit and per standard "
            "deviation."
        )
    if any(term["kind"] == "changing" for term in post.settings.get("terms", ())):
        yield (
            "A time-varying covariate was lagged by one wave, and the first wave took its own "
            "values. A missing value was the node's last known one, or else its next."
        )
    for gap in post.settings.get("imputed", ()):
        yield (
            f"The model imputed {counted(len(gap['rows']), 'missing value')} of "
            f"{quoted(gap['attribute'])}, with the observed distribution as the prior."
        )


def _measurement(post: Posterior) -> Iterator[str]:
    if not isinstance(post, ReportedPosterior):
        return
    if post.network.by_target:
        yield (
            "The true ties were latent, and were marginalised out. A respondent named a true tie "
            "with one probability (recall) and anyone else with another (false positives), and "
            "copied a name to the other question with a third (duplication)."
        )
    if post.network.at_cap.any():
        yield (
            f"The design was fixed-choice: each list of {counted(post.network.cap or 0, 'name')}, "
            "the cap, was taken as a random subset of a longer one."
        )


def further_models(analysis: Findings) -> Iterator[str]:
    if (bonds := analysis.bonds) is not None:
        yield (
            f"A second model, with K = {bonds.k}, added a time-constant dyadic random effect to "
            "log λ_ij and log λ_ji. It was normal but for a small share of dyads with a large one, "
            "and was integrated out by quadrature."
        )
    if (near := analysis.closeness) is not None:
        yield (
            "A second model added a latent space (compare Hoff et al. 2002) of "
            f"{near.samples['closeness.positions'].shape[-1]} dimensions. It multiplied λ_ij and "
            "λ_ji by the same factor: a constant background, plus a kernel that fell with the "
            f"nodes' distance. It had {near.k} disassortative blocks, so that clusters were left "
            "to the latent positions."
        )
    if analysis.with_circles is not None:
        yield (
            f"A third added to the first a partition into clusters of up to {MOST_MEMBERS} nodes, "
            "under a microclustering prior (Betancourt et al. 2022). Each cluster added to λ_ij "
            "within it."
        )
    if analysis.second is not None:
        yield "Communities are reported from the first model."


# The priors with their values, for a paper. A test holds them against the models' own.


def priors(analysis: Findings) -> Iterator[str]:
    if not isinstance(post := analysis.result, Posterior):
        return
    log_odds = float(facts_of(post.network).log_odds)
    yield (
        f"{_normal('m', 's')} is normal with mean m and standard deviation s, and HN(s) is "
        "half-normal with scale s. Random effects were normal around 0, and non-centred."
    )
    yield from _of_the_blocks(post, log_odds)
    if post.settings["effects"]:
        yield f"Each coefficient was {_normal(0, 1)} per standard deviation of its covariate."
    if len(post.network.group_names) > 1:
        yield from _of_groups(post)
    if post.network.exposure is not None:
        yield f"The power of the exposure was {_normal(1, 0.3)}."
    if post.has_amounts:
        yield (
            "For the weights, ρ was uniform on (−0.999, 0.999). In units of the log weights' "
            f"standard deviation, the intercept was {_normal(0, 1)} around their mean, the two "
            f"slopes {_normal(0, 0.5)}, the standard deviations of sender and receiver effects "
            f"HN(0.7), the loading of one on the other {_normal(0, 0.5)}, and the log of the "
            f"residual standard deviation {_normal(-0.5, 1)}."
        )
    if isinstance(post, ReportedPosterior):
        yield from _of_reporting(post)
    if post.network.is_panel:
        yield from _of_waves(log_odds, analysis.bonds is not None)
    if (near := analysis.closeness) is not None:
        yield from _of_the_latent_space(near)
    if analysis.with_circles is not None:
        yield (
            "In the third model, the share of nodes in a cluster was uniform, the log of a "
            f"cluster's mean size less 3 {_normal(0.7, 0.6)}, the log of the typical added odds "
            f"{_normal(0, 0.6)}, truncated at odds of {LEAST_TIGHTNESS}, and their log's standard "
            f"deviation HN(0.4). The log of a factor on the first model's λ was {_normal(0, 2)}."
        )


def _normal(mean: float | str, spread: float | str) -> str:
    shown = (x if isinstance(x, str) else f"{x:.3g}".replace("-", "−") for x in (mean, spread))
    return f"N({', '.join(shown)})"


def _of_the_blocks(post: Posterior, log_odds: float) -> Iterator[str]:
    if post.eta is not None:
        groups = Groups.of(post.network.group_codes)
        size = post.network.n_nodes if groups is None else groups.typical_size
        yield f"For reciprocity, log η was {_normal(0, float(eta_prior_spread(size)))}."
    yield (
        f"The log of the typical λ was {_normal(log_odds, 3)}, centred on the observed log odds of "
        "a tie. A node's memberships were its shares in the communities times its activity, whose "
        "log was a random effect with standard deviation HN(1)."
    )
    if post.eta is not None:
        yield (
            "A second random effect, with standard deviation HN(0.5) and a slope "
            f"{_normal(0, 0.5)} on the first, was added for sending and subtracted for receiving."
        )
    if post.k == 1:
        return
    yield "The shares were the softmax of random effects with standard deviation HN(1.5)."
    if "role_spread" in post.samples:
        yield "Sending and receiving departed from those with standard deviation HN(0.5)."
    if post.settings.get("blocks"):
        yield (
            "They were centred on the log membership probabilities of the block model below "
            f"(empirical Bayes), times a factor whose log was {_normal(0, 0.3)}."
        )
    yield (
        "The log affinities were random effects with standard deviation HN(1), plus "
        f"{_normal(2, 3)} on the diagonal."
    )


def _of_groups(post: Posterior) -> Iterator[str]:
    yield (
        f"A group's log density had a slope {_normal(-1, 0.5)} on its centred log size, and a "
        "random effect with standard deviation HN(0.5)."
    )
    if post.eta is not None:
        yield (
            f"Its log η had a slope {_normal(0.5, 0.5)}, and a random effect with standard "
            f"deviation HN(1), which entered the density with a slope {_normal(-0.25, 0.25)}."
        )


def _of_reporting(post: Posterior) -> Iterator[str]:
    if post.network.by_target:
        recall, false, again = (_normal(*prior) for prior in PRIORS.values())
        yield (
            f"For each question, the logit of recall was {recall}, that of false positives {false} "
            f"beside the log odds of a tie, and that of duplication {again}. Each had a random "
            "effect of the respondent, with standard deviation HN(1)."
        )
    if post.network.at_cap.any():
        yield (
            "The log of the mean share of ties kept in a full list was "
            f"{_normal(np.log(KEPT_BY_CAP[0]), KEPT_BY_CAP[1])}."
        )


def _of_waves(log_odds: float, has_bonds: bool) -> Iterator[str]:
    yield (
        f"Lagged reciprocity was {_normal(0, max(1.5, -log_odds / 2))} for an absent tie, and "
        f"{_normal(0, 1.5)} for a present one. The log of the stability coefficient was "
        f"{_normal(np.log(max(2, -1 - log_odds)), 0.4)}, and those of shared partners and "
        f"two-paths were HN(1). Wave intercepts were a random walk with steps {_normal(0, 0.7)}. "
        f"In a tied dyad, the time-constant part of log λ_ij had a loading {_normal(0.7, 0.4)}. "
        f"The first wave had its own intercept, {_normal(0, 2)}, log loading, {_normal(0, 0.3)}, "
        f"and shift of log η, {_normal(0, 1.5)}."
    )
    if has_bonds:
        yield (
            "The dyadic random effect had standard deviation HN(1). The large one was "
            f"{_normal(1 - log_odds, 1)}, and the logit of its share {_normal(log_odds - 1.5, 1)}."
        )


def _of_the_latent_space(near: Posterior) -> Iterator[str]:
    last = 2 / min(near.samples["closeness.positions"].shape[-1], 6)
    yield (
        "In the second model, latent coordinates were random effects, whose standard deviations "
        f"fell geometrically from HN(2) in the first dimension to HN({last:.2g}) in the last. The "
        "odds of the background's share were χ²₁ / 80, the log of the kernel's steepness "
        f"{_normal(np.log(2), 0.7)}, and the diagonal term of the log affinities "
        f"{_normal(-1.5, 1)}."
    )
    if len(near.network.group_names) > 1:
        yield f"Their logs had a slope {_normal(0.25, 0.25)} on the group's centred log size."


# How K was chosen, how the models were fitted, and what a claim took, for a paper.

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
            f"{effective:,.0f}.{'' if has_converged(circles) else _UNCONVERGED}"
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
        if post.has_closeness:
            text += (
                " The Kullback–Leibler term of the latent positions had a weight of "
                f"{1 - RELIEF:g}, as their posterior is otherwise too diffuse."
            )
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
    caveat = "" if has_converged(post) else _UNCONVERGED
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
        if net.n_nodes > roster.MOST_NODES:
            how += f", on at most about {roster.MOST_NODES:,} nodes drawn at random"
        yield (
            f"The nodes' main communities{levels} were compared with "
            f"{counted(tested, 'attribute')} by {roster.SHUFFLES} permutations{how}, using χ² "
            "for categories and the variance of ranks for numbers, at a family-wise error rate of "
            f"{roster.LEVEL} (Westfall and Young 1993). We named an attribute only if its "
            "chance-corrected Cramér's V, or correlation ratio, was at least "
            f"{roster.WEAKEST}."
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
        if round(blur := blurred_circles(analysis.result, analysis.with_circles), 1) > 1:
            yield (
                f"For the second model it was multiplied by {blur:.1f}, for the fall in η from the "
                "first to the third, since a latent space can miss small clusters."
            )
    if second.network.by_target:
        yield f"It also took {FEWEST_TELLING} names that were given to one question alone."
    if method != "svi" and not analysis.settled:
        yield "Where chains had not converged, a conclusion had to hold in every chain alone."


# A paper's methods section, read off the settings of what was run, in the field's own terms.

_LIBRARIES = ("JAX", "NumPyro", "NumPy", "SciPy", "pandas")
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
    "Neal 2011": "Neal, R. M. (2011). MCMC using Hamiltonian dynamics. In Handbook of Markov Chain "
    "Monte Carlo, 113–162. Chapman and Hall/CRC.",
    "Phan et al. 2019": "Phan, D., Pradhan, N. and Jankowiak, M. (2019). Composable effects for "
    "flexible and accelerated probabilistic programming in NumPyro. arXiv:1912.11554.",
    "Vehtari et al. 2021": "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. "
    "(2021). Rank-normalization, folding, and localization: an improved R-hat for assessing "
    "convergence of MCMC. Bayesian Analysis 16, 667–718.",
    "Westfall and Young 1993": "Westfall, P. H. and Young, S. S. (1993). Resampling-Based Multiple "
    "Testing. Wiley.",
}


class Methods(NamedTuple):
    paragraphs: list[str]
    references: list[str]

    def as_text(self) -> str:
        return "\n\n".join([*self.paragraphs, "References", *self.references]) + "\n"


def methods_of(analysis: Findings) -> Methods:
    sections = {
        "Data": data(analysis),
        "Model": likelihood(analysis),
        "Further models": further_models(analysis),
        "Priors": priors(analysis),
        "Number of communities": choice_of_k(analysis),
        "Estimation": estimation(analysis),
        "Inference and model checks": decisions(analysis),
        "Software": [software()],
    }
    texts = {title: " ".join(sentences) for title, sentences in sections.items()}
    paragraphs = [f"{title}. {text}" for title, text in texts.items() if text]
    whole = " ".join(paragraphs)
    return Methods(paragraphs, [full for cited, full in _REFERENCES.items() if cited in whole])


def software() -> str:
    libraries = [f"{name} {metadata.version(name)}" for name in _LIBRARIES]
    return (
        f"We used jcrep_jax {__version__} on Python {platform.python_version()}, with "
        f"{listed(libraries)}."
    )
