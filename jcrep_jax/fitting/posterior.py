"""`jc.sample_posterior`: NUTS or SVI over all the parameters."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jcrep_jax import checks
from jcrep_jax.covariates import Covariate, build
from jcrep_jax.errors import InputError, warn
from jcrep_jax.fitting import advice, resources
from jcrep_jax.fitting.chains import Chain, run_nuts, run_svi
from jcrep_jax.fitting.planner import Planner
from jcrep_jax.fitting.point import SPARSE_ERROR, fit
from jcrep_jax.fitting.posterior_start import start_values
from jcrep_jax.fitting.preparation import network_to_fit, settle_direction, structure_for
from jcrep_jax.inference.nuts import Tuning
from jcrep_jax.inference.starts import Starts
from jcrep_jax.inference.target import Model, Target
from jcrep_jax.model import effects
from jcrep_jax.model.data import NetworkData, place
from jcrep_jax.model.numpyro_models import DefaultModel
from jcrep_jax.model.params import NAMES, Params
from jcrep_jax.model.prior import Prior
from jcrep_jax.network import Network
from jcrep_jax.progress import Progress
from jcrep_jax.results.posterior import Posterior

_KEPT_NUMBERS = 12_000_000
_FEWEST_KEPT = 10
_ROUGH_START_BELOW = 300


def sample_posterior(
    net: Any,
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
    assortative: bool = False,
    undirected: bool | None = None,
    target_accept: float = 0.85,
    max_tree_depth: int = 8,
    thin: int | None = None,
    engine: str = "auto",
    sparse_error: float = SPARSE_ERROR,
    precision: str = "auto",
    devices: int | str | Sequence[Any] | None = None,
    progress: bool | None = None,
    _fold_of: Network | None = None,
) -> Posterior:
    """Draw from the posterior of every parameter, under a hierarchical prior or your own model.

    Args:
        method: "nuts", or "svi" for networks too large for it.
        chains, draws, warmup: NUTS runs 4 chains by default, each after `warmup`. With
            `draws=None` they make 500, and 500 more if they disagree or are too correlated.
        steps: SVI's optimisation steps. It then makes `draws` independent draws.
        model: a NumPyro `model(data, k)` that ends with `jc.observe(data, params)`.
        covariates: from `jc.covariates`. Each multiplies λ_ij by exp(β x_ij).
        eta_covariates: symmetric pair covariates. Each multiplies η by exp(γ z_ij).
        node_reciprocity: let η_ij = η exp(r_i + r_j).
        thin: keep u, v and w at every `thin`-th draw. None keeps about 100 MB. η keeps all.

    The other options are those of `fit`.
    """
    net = network_to_fit(net)
    checks.n_communities(k, net.n_nodes)
    checks.one_of("method", method, ("nuts", "svi"))
    net, undirected = settle_direction(net, undirected)
    structure = structure_for(net, k, assortative, undirected)
    k, seed = structure.k, checks.whole_number("seed", seed, 0)
    stacks, effect_names = build(net, covariates, eta_covariates, undirected)
    if model is not None and (node_reciprocity or assortative or not callable(model)):
        raise InputError(
            "model must be a function model(data, k). It replaces the default model, and with it "
            "node_reciprocity and assortative."
        )
    by_pair = node_reciprocity or (stacks is not None and any(x is not None for x in stacks[2:]))
    if by_pair:
        effects.require_small(net.n_nodes)
        if engine == "sparse":
            raise InputError("Pair covariates and reciprocity by node need the exact engine.")
    engine = "exact" if by_pair else resources.choose_engine(_fold_of or net, engine)
    if (precision, method, engine, model) == ("auto", "svi", "sparse", None):
        precision = "float32"  # Twice as fast, and SVI's own noise dwarfs the rounding.
    precision, mesh = resources.choose_precision(precision), resources.choose_mesh(devices)

    if method == "svi" and chains not in (None, 1):
        raise InputError("SVI has no chains. Leave chains out, or use NUTS.")
    chains = checks.whole_number(
        "chains", (4 if method == "nuts" else 1) if chains is None else chains, 1
    )
    may_extend = draws is None and method == "nuts"
    if draws is None:
        draws = 500 if method == "nuts" else int(np.clip(2e7 / (net.n_nodes * k), 100, 1000))
    draws = checks.whole_number("draws", draws, 4)
    if thin is None:
        room = max(_KEPT_NUMBERS // (2 * net.n_nodes * k), _FEWEST_KEPT)
        thin = -(-chains * draws // room)
    thin = checks.whole_number("thin", thin, 1)
    copies = 60 * chains + 3 * chains * draws * (1 + may_extend) / thin
    resources.require_room_to_fit(net, k, engine, precision, copies, "a larger thin")
    tuning = Tuning(
        checks.whole_number("warmup", warmup, 0),
        checks.number("target_accept", target_accept, 0, 1, open_ends=True),
        checks.whole_number("max_tree_depth", max_tree_depth, 1),
    )
    settings = {
        "method": method,
        "k": k,
        "seed": seed,
        "chains": chains,
        "draws": draws,
        "thin": thin,
        **(
            tuning._asdict()
            if method == "nuts"
            else {"steps": checks.whole_number("steps", steps, 8)}
        ),
        "model": None if model is None else getattr(model, "__name__", "custom"),
        "effects": effect_names if model is None else [],
        "node_reciprocity": bool(node_reciprocity),
        "assortative": structure.assortative,
        "undirected": undirected,
        "engine": engine,
        "sparse_error": checks.number("sparse_error", sparse_error, 0),
        "precision": precision,
    }

    if net.n_nodes < _ROUGH_START_BELOW and engine == "exact":
        starts = Starts(net, structure, seed)
        guesses = [starts.draw(chain) for chain in range(chains)]
    else:
        # On a large network no chain would find its way out of a poor arrangement of communities.
        shared = {name: settings[name] for name in ("seed", "assortative", "undirected", "engine")}
        mode = fit(
            net,
            k,
            prior=Prior(),
            tol=1e-5,
            devices=devices,
            progress=progress,
            _fold_of=_fold_of or net,
            **shared,  # type: ignore[arg-type]
        )
        if mode.interrupted:
            raise KeyboardInterrupt
        guesses = [mode.params] * chains

    dense = by_pair or (
        model is not None and engine == "exact" and net.n_nodes <= effects.MOST_NODES
    )
    error = sparse_error if engine == "sparse" else None
    planner = Planner(net, error, undirected=undirected, mesh=mesh, shapes_of=_fold_of, dense=dense)

    def data_for(params: Params) -> NetworkData:
        return replace(planner.data_for(params), covariates=place(stacks, mesh))

    def replan(sites: dict[str, Any]) -> NetworkData:
        return data_for(Params._make(sites.get(f"params.{name}") for name in NAMES))

    paths = {"elbo": np.empty(0)}

    def needs_more(found: list[Chain]) -> bool:
        return may_extend and bool(advice.mixing_faults(_collect(net, found, paths, settings)))

    with jax.enable_x64(precision == "float64"), Progress("Sampling", progress) as bar:
        data = data_for(guesses[0])
        target = Target.of(
            model or DefaultModel(structure.assortative, bool(node_reciprocity)), k, data
        )
        rng = np.random.default_rng(seed)
        positions = [
            target.start(
                start_values(target, guess, undirected), 0.3 if method == "nuts" else 0.02, rng
            ).astype(precision)
            for guess in guesses
        ]
        if method == "nuts":
            found = run_nuts(target, data, positions, tuning, draws, thin, seed, bar, needs_more)
        else:
            found, paths = run_svi(
                target, data, positions[0], steps, draws, thin, seed, bar, replan
            )

    posterior = _collect(net, found, paths, settings)
    notes = advice.posterior_advice(posterior)
    for message, category in notes if _fold_of is None else ():
        warn(message, category)
    return replace(posterior, warnings=tuple(message for message, _ in notes))


def _collect(
    net: Network, chains: list[Chain], paths: dict[str, np.ndarray], settings: dict[str, Any]
) -> Posterior:
    def stacked(rows: list[list[dict[str, Any]]]) -> dict[str, np.ndarray]:
        return {
            name: np.array([[draw[name] for draw in row] for row in rows]) for name in rows[0][0]
        }

    return Posterior(
        net,
        samples=stacked([chain.samples for chain in chains]),
        trace=stacked([chain.traces for chain in chains]),
        constants=chains[0].constants | paths,
        settings=settings | {"draws": len(chains[0].traces)},
    )
