"""`jc.sample_posterior`: NUTS or SVI over all the parameters."""

from collections.abc import Iterable
from os import PathLike

from jcrep_jax.covariates import Covariate
from jcrep_jax.fitting.job import SPARSE_ERROR, Compute, Devices, run_job
from jcrep_jax.fitting.posterior.job import PosteriorJob
from jcrep_jax.fitting.posterior.settings import PosteriorModel, Sampler
from jcrep_jax.inference.target import Model
from jcrep_jax.io import as_network
from jcrep_jax.results.posterior import Posterior


def sample_posterior(
    net: object,
    k: int,
    *,
    method: str = "nuts",
    seed: int = 0,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int = 300,
    steps: int = 1500,
    model: Model | None = None,
    covariates: Iterable[Covariate] = (),
    eta_covariates: Iterable[Covariate] = (),
    node_reciprocity: bool = False,
    closeness: bool = False,
    circles: bool = False,
    amounts: bool | str = False,
    impute: bool = False,
    blocks: bool = False,
    bonds: bool = False,
    assortative: bool = False,
    undirected: bool | None = None,
    target_accept: float = 0.85,
    max_tree_depth: int = 8,
    thin: int | None = None,
    engine: str = "auto",
    sparse_error: float = SPARSE_ERROR,
    precision: str = "auto",
    devices: Devices = None,
    threads: int | None = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool | None = None,
) -> Posterior:
    """Draw from the posterior of every parameter, under a hierarchical prior or your own model.

    Args:
        method: "nuts", or "svi" for networks too large for it. "hmc" is Hamiltonian Monte Carlo
            with paths of up to about 2 ** `max_tree_depth` steps, which `analyze` uses.
        chains, draws, warmup: NUTS runs 4 chains by default, each after `warmup`. With
            `draws=None` they make 500, and 500 more if they disagree or are too correlated.
        steps: SVI's optimisation steps. It then makes `draws` independent draws.
        model: a NumPyro `model(data, k)` that ends with `jc.observe(data, params, terms=...)`.
            It says for itself whether it has closeness, reciprocity by node or assortativity.
        covariates: from `jc.covariates`. Each multiplies λ_ij by exp(β x_ij).
        eta_covariates: symmetric pair covariates. Each multiplies η by exp(γ z_ij).
        node_reciprocity: let η_ij = η exp(r_i + r_j).
        closeness: give the nodes latent positions, whose distance thins both directions of a pair.
            η is then the reciprocity that is left beyond closeness too. The positions take the
            clusters, so `k` counts only sides whose ties run between them, and 2 is enough.
        circles: then sample a division into small circles, such as households, together with η.
            It leans low, so take it as a floor. `circles()` lists them.
        amounts: also model the weights. `rho` is then how far a pair's two amounts match. True
            takes whole numbers as "counts" and others as "continuous"; either word decides it.
        impute: let the model impute the missing values of node covariates, up to a quarter.
        blocks: centre the prior of the memberships on those of `fit_blocks`. With many
            communities and few ties to a node, free memberships would fit noise.
        bonds: in a panel, give each pair a lasting cause of its own, such as unrecorded kinship.
            `responses` then tells a response from it. A panel needs no other option.
        engine: also "sampled", for SVI on large networks with groups or terms that vary by pair.
        thin: keep u, v and w at every `thin`-th draw. None keeps about 100 MB. η keeps all.
        threads: how many chains run at once. None is one for each core.
        checkpoint: a scratch folder. After Ctrl-C or a kill, the same call resumes from it.

    The other options are those of `fit`.
    """
    settings = PosteriorModel(
        model=model,
        covariates=covariates,
        eta_covariates=eta_covariates,
        node_reciprocity=node_reciprocity,
        closeness=closeness,
        circles=circles,
        assortative=assortative,
        amounts=amounts,
        impute=impute,
        blocks=blocks,
        bonds=bonds,
    )
    sampler = Sampler(
        method=method,
        seed=seed,
        chains=chains,
        draws=draws,
        warmup=warmup,
        steps=steps,
        target_accept=target_accept,
        max_tree_depth=max_tree_depth,
        thin=thin,
        checkpoint=checkpoint,
    )
    compute = Compute(
        engine=engine, sparse_error=sparse_error, precision=precision, devices=devices
    )
    job = PosteriorJob.of(
        as_network(net), undirected, model=settings, sampler=sampler, compute=compute
    )
    return run_job(job, k, progress, threads)
