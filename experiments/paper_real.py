"""The paper's tables for the high school and the bats, with its own figures in brackets."""

from typing import Any

import numpy as np
import pandas as pd

import jcrep_jax as jc
from experiments import paper_figures
from experiments.study import SMALL_NETWORKS, Study

METHODS: dict[str, dict[str, Any]] = {
    "JointCRep": {"prior": None},
    "CRep": {"method": "crep"},
    "MultiTensor": {"method": "multitensor"},
    "MAP": {"prior": jc.Prior()},
    "Posterior": {"method": "nuts"},
}
QUICK_NUTS = {"chains": 1, "draws": 30, "warmup": 30}
SCORES = [
    f"{name}_{kind}"
    for name in ("auc", "log_loss", "l1_loss")
    for kind in ("marginal", "conditional")
]
# From Contisciani, Safdari and De Bacco 2022, for JointCRep, CRep and MultiTensor. A dash is none.
PUBLISHED = {
    ("High school", "cross_validation"): (
        ".610 .626 .825 .820 .133 .122",
        ".650 .786 .678 .492 .139 .125",
        ".668 - .726 - .132 -",
    ),
    ("Bats", "cross_validation"): (
        ".687 .715 1.514 1.391 .277 .229",
        ".627 .772 .961 .812 .340 .296",
        ".629 - 1.804 - .291 -",
    ),
    ("High school", "reconstruction"): (
        ".144 .128 .093 .077",
        ".307 .185 .137 .120",
        ".165 - .106 -",
    ),
    ("Bats", "reconstruction"): (".173 .159 .110 .103", ".466 .414 .308 .275", ".302 - .207 -"),
    ("High school", "modularity"): (".74 .65 .55", ".72 .62 .53", ".75 .48 .73"),
    ("High school", "samples"): (
        "30.8 90.8 5.89 .47 .20",
        "30.6 77.8 5.08 .49 .11",
        "31 79.8 5.15 .21 .24",
    ),
    ("Bats", "samples"): (
        "18.4 100.4 10.92 .61 .55",
        "18.2 74.2 8.16 .51 .27",
        "17.4 70.0 8.06 .36 .37",
    ),
}


def cross_validation(study: Study, name: str, model: str, k: int) -> dict[str, Any]:
    options = METHODS[model] | (QUICK_NUTS if study.quick and model == "Posterior" else {})
    return jc.cross_validate(study.network(SMALL_NETWORKS[name][0]), k, **options).scores.to_dict(
        "list"
    )


def whole_fit(study: Study, net: jc.Network, name: str, model: str) -> Any:
    path, k = study.folder / f"{name} {model}.npz", SMALL_NETWORKS[name][1]
    if not path.exists():
        if model == "Posterior":
            result = jc.sample_posterior(net, k, **study.size({}, QUICK_NUTS))
        else:
            fitter = {"CRep": jc.fit_crep, "MultiTensor": jc.fit_multitensor}.get(model, jc.fit)
            result = fitter(
                net,
                k,
                restarts=study.size(100, 2),
                **METHODS[model] if fitter is jc.fit else {},
            )
        result.save(path)
    return jc.load(path)


def reconstruction(net: jc.Network, fit: Any) -> dict[str, float]:
    off = ~np.eye(net.n_nodes, dtype=bool)
    return {
        f"{metric.__name__}_{kind}": metric(
            net.to_scipy().toarray()[off], fit.matrix(kind).to_numpy()[off]
        )
        for metric in (jc.metrics.log_loss, jc.metrics.l1_loss)
        for kind in ("marginal", "conditional")
    }


def structure(net: jc.Network) -> dict[str, float]:
    """As in the paper, isolates are not counted."""
    active = int((net.in_degrees + net.out_degrees > 0).sum())
    return {
        "nodes": active,
        "edges": net.n_edges,
        "degree": 2 * net.n_edges / active,
        "reciprocity": net.reciprocity,
        "clustering": jc.metrics.clustering(net) * net.n_nodes / active,
    }


def beside_published(
    study: Study, name: str, table: str, rows: dict[str, Any], digits: int = 3
) -> None:
    cells = pd.DataFrame(rows).T.map(lambda value: f"{value:.{digits}f}")
    for model, published in zip(METHODS, PUBLISHED[name, table], strict=False):
        cells.loc[model] += [
            "" if x == "-" else f" ({'0' * x.startswith('.')}{x})" for x in published.split()
        ]
    study.table(f"{_slug(name)}_{table}", cells.reset_index(names="Model"))


def _slug(name: str) -> str:
    return name.lower().replace(" ", "")


def run(study: Study) -> None:
    choices = []
    for name in study.size(("High school", "Bats"), ("High school",)):
        net, k = study.network(SMALL_NETWORKS[name][0]), SMALL_NETWORKS[name][1]
        for model in list(METHODS)[:4]:
            tried = study.size(range(1, 7), (k,))
            means = pd.DataFrame(
                {
                    x: pd.DataFrame(study.once(cross_validation, name, model, x)).mean()
                    for x in tried
                }
            ).T
            best = {f"By {score}": means[score].idxmax() for score in SCORES[:2]}
            choices.append(
                {
                    "Network": name,
                    "Model": model,
                    **best,
                    "By log_loss_joint": means["log_loss_joint"].idxmin(),
                }
            )
        scores = {
            model: pd.DataFrame(study.once(cross_validation, name, model, k))[SCORES].mean()
            for model in METHODS
        }
        beside_published(study, name, "cross_validation", scores)

        fits = {model: whole_fit(study, net, name, model) for model in METHODS}
        beside_published(
            study,
            name,
            "reconstruction",
            {model: reconstruction(net, fit) for model, fit in fits.items()},
        )
        drawn = {
            model: pd.DataFrame([structure(fit.sample(seed)) for seed in range(100)]).mean()
            for model, fit in fits.items()
        }
        beside_published(study, name, "samples", drawn | {"Data": structure(net)}, 2)
        study.figure(f"{_slug(name)}_reconstructions", paper_figures.reconstructions(net, fits))
        if name == "Bats":
            study.figure(
                "bats_precision_recall", paper_figures.precision_and_recall(net, fits["JointCRep"])
            )
            continue
        modularity = {
            model: {
                x: jc.metrics.modularity(net, fit, aggregate=x) for x in ("mean", "max", "product")
            }
            for model, fit in fits.items()
        }
        beside_published(study, name, "modularity", modularity, 2)
        papers = {model: fits[model] for model in list(METHODS)[:3]}
        study.figure("highschool_overview", paper_figures.overview(fits["Posterior"]))
        study.figure("highschool_memberships", paper_figures.memberships(papers))
        study.figure("highschool_samples", paper_figures.samples(net, papers))
    study.table("choice_of_k", pd.DataFrame(choices))
