"""The commands that fit a model to a file."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer import Option

import jcrep_jax as jc
from jcrep_jax.cli import common
from jcrep_jax.cli.common import (
    Assortative,
    Communities,
    Engine,
    File,
    Folder,
    Json,
    Names,
    Precision,
    Quiet,
    Seed,
    Threads,
)
from jcrep_jax.cli.options import (
    matrix_files,
    model_options,
    read,
    reads_a_file,
    takes_covariates,
    takes_model_terms,
)
from jcrep_jax.errors import tell

Restarts = Annotated[int | None, Option(help="Runs from different starts. By default, by size.")]
Devices = Annotated[str | None, Option(help="How many devices to shard the work over, or all.")]
Bonds = Annotated[bool, Option("--bonds", help="In a panel, give each pair a lasting cause.")]
Closeness = Annotated[bool, Option("--closeness", help="Allow for nodes being near each other.")]
Circles = Annotated[bool, Option("--circles", help="Allow for small circles, such as households.")]
Checkpoint = Annotated[Path | None, Option(help="A scratch folder to resume from if stopped.")]
Centred = Annotated[
    bool, Option("--blocks", help="Centre the memberships' prior on those of fit --blocks.")
]
WithPrior = Annotated[
    bool | None,
    Option(
        "--prior/--no-prior",
        help="Fixed Gamma priors, or the paper's maximum likelihood. By default a prior is learned "
        "from the network, and η is guarded against overfitting.",
    ),
]


def _keeps_checkpoints(command: Callable[..., None]) -> Callable[..., None]:
    """Until the command has saved its result."""

    @functools.wraps(command)
    def keeping(**arguments: Any) -> None:
        from jcrep_jax.fitting.checkpoints import checkpoints_kept

        with checkpoints_kept():
            command(**arguments)

    return keeping


@reads_a_file
@takes_covariates
@_keeps_checkpoints
def fit(
    reading: dict[str, Any],
    terms: dict[str, Any],
    file: File,
    k: Annotated[
        int | None, Option("-k", help="The number of communities. --blocks can find it.")
    ] = None,
    output: Folder = None,
    blocks: Annotated[
        bool, Option("--blocks", help="Put each node in one community, and find K by search.")
    ] = False,
    restarts: Restarts = None,
    seed: Seed = 0,
    method: Annotated[str, Option(help="em or gradient.")] = "em",
    prior: WithPrior = None,
    optimizer: Annotated[str | None, Option(help="For gradients: lbfgs or adam.")] = None,
    max_iter: Annotated[int | None, Option(help="The most iterations of a run.")] = None,
    tol: Annotated[float | None, Option(help="The relative change at which a run stops.")] = None,
    accelerate: Annotated[bool, Option(help="Without it, the paper's plain iteration.")] = True,
    init: Annotated[Path | None, Option(help="A saved fit or theta.npz to start from.")] = None,
    fixed: Annotated[Names, Option(help="u, v, w or eta, held as in --init. Repeatable.")] = None,
    eta: Annotated[float | None, Option(help="Hold η at this value.")] = None,
    assortative: Assortative = False,
    engine: Engine = "auto",
    sparse_error: Annotated[float | None, Option(help="The sparse engine's error target.")] = None,
    exact_steps: Annotated[int, Option(help="Exact iterations to finish a sparse fit with.")] = 0,
    precision: Precision = "auto",
    devices: Devices = None,
    threads: Threads = None,
    distributed: Annotated[bool, Option("--distributed", help="Join a cluster job.")] = False,
    checkpoint: Annotated[Path | None, Option(help="A file to resume from if killed.")] = None,
    graphml: Annotated[bool, Option("--graphml", help="Also save memberships for Gephi.")] = False,
    theta: Annotated[bool, Option("--theta", help="Also save ProbINet's theta.npz.")] = False,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Fit K communities and the reciprocity η."""
    import jax

    from jcrep_jax import workers

    if blocks:
        is_given = {
            "--method": method != "em",
            "--prior" if prior else "--no-prior": prior is not None,
            "--optimizer": optimizer is not None,
            "--max-iter": max_iter is not None,
            "--tol": tol is not None,
            "--no-accelerate": not accelerate,
            "--init": init is not None,
            "--fixed": bool(fixed),
            "--eta": eta is not None,
            "--assortative": assortative,
            "--engine": engine != "auto",
            "--sparse-error": sparse_error is not None,
            "--exact-steps": exact_steps != 0,
            "--precision": precision != "auto",
            "--devices": devices is not None,
            "--distributed": distributed,
            "--checkpoint": checkpoint is not None,
        }
        if flag := next(filter(is_given.get, is_given), None):
            raise jc.InputError(f"{flag} is for overlapping communities. Drop it, or --blocks.")
    elif terms:
        raise jc.InputError(f"--{next(iter(terms))} needs --blocks, or `jcrep posterior`.")
    elif k is None:
        raise jc.InputError("Give the number of communities as -k K, or let --blocks find it.")
    if (graphml or theta) and output is None:
        raise jc.InputError("--graphml and --theta save into the output folder. Give -o DIR.")
    if distributed:
        try:
            jax.distributed.initialize()
        except (ValueError, RuntimeError) as error:
            raise jc.InputError(f"--distributed could not join a cluster job: {error}") from error
    net = read(file, reading)
    if theta and (terms or net.exposure is not None):
        raise jc.InputError("A theta.npz has no place for covariates or exposure. Drop --theta.")
    inputs = [*net.origin.files, *filter(None, [init]), *matrix_files(terms)]
    extras = (["memberships.graphml"] if graphml else []) + (["theta.npz"] if theta else [])
    common.prepare(output, ["fit.npz", "memberships.csv", *extras], inputs)
    start: Any = init
    held = [name.strip() for names in fixed or () for name in names.split(",")]
    if eta is not None:
        from jcrep_jax.fitting.point.settings import read_init

        values, advice = read_init(init, net)
        tell(advice)
        start, held = values | {"eta": eta}, [*held, "eta"]
    shared = _of_every_fit(reading, seed, threads, quiet)
    shared["restarts"] = restarts
    if blocks or k is None:
        result = jc.fit_blocks(net, k, **shared, **model_options(terms))
    else:
        result = jc.fit(
            net,
            k,
            method=method,
            prior=_prior(prior),
            optimizer=optimizer,
            accelerate=accelerate,
            init=start,
            fixed=held,
            assortative=assortative,
            engine=engine,
            exact_steps=exact_steps,
            precision=precision,
            devices=_devices(devices or ("all" if distributed else None)),
            checkpoint=checkpoint,
            **shared,
            **_given(max_iter=max_iter, tol=tol, sparse_error=sparse_error),
        )
    if jax.process_index() == 0:
        with workers.limited(threads):
            _finish(result, output, inputs, as_json, extras)
    if result.interrupted:
        raise typer.Exit(130)


@reads_a_file
@takes_model_terms
@_keeps_checkpoints
def posterior(
    reading: dict[str, Any],
    terms: dict[str, Any],
    file: File,
    k: Communities,
    output: Folder = None,
    seed: Seed = 0,
    method: Annotated[str, Option(help="nuts, hmc, or svi for large networks.")] = "nuts",
    chains: Annotated[int | None, Option(help="Markov chains.")] = None,
    draws: Annotated[int | None, Option(help="Draws per chain.")] = None,
    warmup: Annotated[int | None, Option(help="Tuning steps per chain.")] = None,
    target_accept: Annotated[float | None, Option(help="Raise it against divergences.")] = None,
    steps: Annotated[int | None, Option(help="SVI's optimisation steps.")] = None,
    node_reciprocity: Annotated[
        bool, Option("--node-reciprocity", help="Let η vary by node.")
    ] = False,
    closeness: Closeness = False,
    circles: Circles = False,
    blocks: Centred = False,
    bonds: Bonds = False,
    assortative: Assortative = False,
    engine: Engine = "auto",
    precision: Precision = "auto",
    devices: Devices = None,
    threads: Threads = None,
    checkpoint: Checkpoint = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Sample the posterior: η with an interval, memberships with uncertainty, and effects."""
    from jcrep_jax.results.folder import posterior_files

    net = read(file, reading)
    inputs = [*net.origin.files, *matrix_files(terms)]
    names = posterior_files(
        effects=bool(model_options(terms).keys() & {"covariates", "eta_covariates"}),
        node_reciprocity=node_reciprocity,
        imputed="impute" in terms,
        positions=closeness,
        circles=circles,
        groups=bool(net.group_names),
        responses=net.is_panel,
        true_ties=bool(net.by_target),
        reporters=net.has_reporting,
    )
    common.prepare(output, names, inputs)
    result = jc.sample_posterior(
        net,
        k,
        method=method,
        **_of_every_fit(reading, seed, threads, quiet),
        **model_options(terms),
        node_reciprocity=node_reciprocity,
        closeness=closeness,
        circles=circles,
        blocks=blocks,
        bonds=bonds,
        checkpoint=checkpoint,
        assortative=assortative,
        engine=engine,
        precision=precision,
        devices=_devices(devices),
        **_given(
            chains=chains, draws=draws, warmup=warmup, steps=steps, target_accept=target_accept
        ),
    )
    _finish(result, output, inputs, as_json)


@reads_a_file
@takes_model_terms
@_keeps_checkpoints
def cv(
    reading: dict[str, Any],
    terms: dict[str, Any],
    file: File,
    k: Annotated[
        Names, Option("-k", help="Values to try, as 2,3,5 or 2-6. By default, upwards from 1.")
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="A folder for scores.csv.")
    ] = None,
    folds: Annotated[int, Option(help="The number of folds.")] = 5,
    max_folds: Annotated[int | None, Option(help="Score only this many folds.")] = None,
    max_k: Annotated[int | None, Option(help="The largest K to try.")] = None,
    seed: Seed = 0,
    method: Annotated[
        str, Option(help="em, gradient, nuts, hmc, svi, blocks, crep or multitensor.")
    ] = "em",
    prior: WithPrior = None,
    score: Annotated[str | None, Option(help="The column that chooses K.")] = None,
    rule: Annotated[str | None, Option(help="one_se or best.")] = None,
    restarts: Restarts = None,
    assortative: Assortative = False,
    closeness: Closeness = False,
    circles: Circles = False,
    blocks: Centred = False,
    bonds: Bonds = False,
    hide: Annotated[str | None, Option(help="In a panel: pairs, or last_wave.")] = None,
    threads: Threads = None,
    checkpoint: Checkpoint = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Choose K by how well each value predicts held-out pairs."""
    from jcrep_jax.io import atomic_write, write_table
    from jcrep_jax.results.folder import set_aside

    if restarts is not None and method in ("nuts", "hmc", "svi"):
        raise jc.InputError(f"--method {method} has no restarts.")
    switches = _given(
        closeness=closeness or None,
        circles=circles or None,
        blocks=blocks or None,
        bonds=bonds or None,
    )
    if (given := [*terms, *switches]) and method not in ("nuts", "hmc", "svi"):
        raise jc.InputError(f"--{given[0].replace('_', '-')} needs --method nuts or --method svi.")
    values = _whole_numbers(k) if k else None
    net = read(file, reading)
    if output:
        common.prepare(output, ["scores.csv"], [*net.origin.files, *matrix_files(terms)])
    found = jc.cross_validate(
        net,
        values,
        folds=folds,
        method=method,
        assortative=assortative,
        prior=_prior(prior),
        checkpoint=checkpoint,
        **_of_every_fit(reading, seed, threads, quiet),
        **switches,
        **model_options(terms),
        **_given(score=score, rule=rule, hide=hide and hide.replace("-", "_")),
        **_given(restarts=restarts, max_folds=max_folds, max_k=max_k),
    )
    if output:
        with atomic_write(path := output / "scores.csv") as temporary:
            write_table(found.scores, temporary)
            set_aside(path, temporary)
    if as_json:
        return common.print_json(
            {"best_k": found.best_k, "score": found.score, "scores": found.scores}
        )
    common.show(found)


def _finish(
    result: "jc.Fit | jc.Posterior",
    output: Path | None,
    inputs: list[Path],
    as_json: bool,
    extras: Sequence[str] = (),
) -> None:
    from jcrep_jax import workers
    from jcrep_jax.results.folder import new_run, save_with_tables

    def save() -> str:
        if output is None:
            return ""
        with new_run(output, inputs) as staged:
            if "memberships.graphml" in extras:
                result.save_graphml(staged / "memberships.graphml")
            if "theta.npz" in extras and isinstance(result, jc.Fit):
                result.save_theta(staged / "theta.npz")
            return ", ".join([*save_with_tables(result, staged), *extras])

    # The summary draws from the model, which takes longer than saving.
    saved, summary = workers.in_parallel([save, lambda: "" if as_json else str(result)])
    if output:
        common.say(f"Saved {saved} in {output}.")
    if as_json:
        return common.print_json(common.result_facts(result))
    common.show(summary)


def _of_every_fit(
    reading: dict[str, Any], seed: int, threads: int | None, quiet: bool
) -> dict[str, Any]:
    undirected = reading.get("undirected") or None
    return {"seed": seed, "threads": threads, "undirected": undirected, "progress": not quiet}


def _prior(flag: bool | None) -> 'jc.Prior | Literal["auto"] | None':
    return "auto" if flag is None else jc.Prior() if flag else None


def _given(**options: object) -> dict[str, Any]:
    """Leave defaults to the library."""
    return {name: value for name, value in options.items() if value is not None}


def _devices(text: str | None) -> int | str | None:
    return int(text) if text and text.isdecimal() else text


def _whole_numbers(texts: list[str]) -> list[int]:
    values: list[int] = []
    for part in ",".join(texts).split(","):
        ends = [end.strip() for end in part.split("-")]
        valid = len(ends) <= 2 and all(end.isdecimal() and len(end) < 7 for end in ends)
        if not valid or int(ends[0]) > int(ends[-1]):
            raise jc.InputError(f"-k takes whole numbers, as 2,3,5 or 2-6, not {part!r}.")
        values += range(int(ends[0]), int(ends[-1]) + 1)
    return values
