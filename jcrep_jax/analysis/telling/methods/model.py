"""The data and the likelihood, for a paper."""

from collections.abc import Iterator

from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.planning.separate_parts import n_groups, strays
from jcrep_jax.analysis.wording import is_undirected, quoted, ties_in_words
from jcrep_jax.labels import counted, listed
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.reported import ReportedPosterior
from jcrep_jax.terms.circles import MOST_MEMBERS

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
        yield from ["Lists at the cap on names were taken as complete."] if net.cap else ()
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
