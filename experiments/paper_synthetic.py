"""The paper's synthetic experiments, by reciprocity and by average degree, for its three models."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jcrep_jax as jc
from experiments.study import Study
from jcrep_jax.evaluate.folds import make_folds, score_fold
from jcrep_jax.fitting.baseline import CRepJob, MultiTensorJob
from jcrep_jax.fitting.point.job import PointJob
from jcrep_jax.plot.style import community_colours

MODELS = {"JointCRep": PointJob, "CRep": CRepJob, "MultiTensor": MultiTensorJob}
ETAS = (0.1, 10, 20, 40, 80, 140, 280, 500, 1500)
PANELS = {
    "cosine": "Cosine similarity",
    "auc_marginal": "Marginal AUC",
    "auc_conditional": "Conditional AUC",
    "joint_accuracy": "Joint accuracy",
    "drawn_reciprocity": "Reciprocity of samples",
    "drawn_degree": "Average degree of samples",
}
REFERENCES = {
    "joint_accuracy": {
        "joint_accuracy_random": "random",
        "joint_accuracy_most_frequent": "most frequent",
    },
    "drawn_reciprocity": {"reciprocity": "input"},
    "drawn_degree": {"degree": "input"},
}


def one_network(study: Study, eta: float, degree: int, seed: int) -> dict[str, Any]:
    net, truth = jc.generate(study.size(1000, 100), 2, avg_degree=degree, eta=eta, seed=seed)
    folds, rows = list(make_folds(net, 5, seed)), []
    options = {"restarts": 1, "tol": 1e-6, "max_iter": 500, "seed": seed, "undirected": False}
    for name, kind in MODELS.items():
        job = kind.from_options(net, options | ({"prior": None} if kind is PointJob else {}))
        whole = job.run(2, None).result
        draws = [whole.sample(draw) for draw in range(5)]
        scores = pd.DataFrame(
            [score_fold(job.run(2, None, fold.training).result, net, fold) for fold in folds]
        )
        rows.append(
            {
                "Model": name,
                "eta": eta,
                "planted_degree": degree,
                "reciprocity": net.reciprocity,
                "degree": net.avg_degree,
                "cosine": jc.metrics.cosine_similarity(whole, truth),
                "drawn_reciprocity": np.mean([draw.reciprocity for draw in draws]),
                "drawn_degree": np.mean([draw.avg_degree for draw in draws]),
                **scores.mean(),
            }
        )
    return {"rows": rows}


def report(
    study: Study, name: str, rows: pd.DataFrame, setting: str, across: str, label: str
) -> None:
    figure = Figure((11, 6.2), layout="constrained")
    places = rows.groupby(setting)[across].mean()
    for (column, title), ax in zip(PANELS.items(), figure.subplots(2, 3).flat, strict=True):
        for model, colour, marker in zip(MODELS, community_colours(3), "os^", strict=True):
            values = rows[rows["Model"] == model].groupby(setting)[column]
            ax.errorbar(
                places,
                values.mean(),
                values.std().fillna(0),
                color=colour,
                marker=marker,
                markersize=4,
                label=model,
            )
        lines = [
            ax.plot(
                places,
                rows.groupby(setting)[other].mean(),
                dashes,
                color="black",
                label=text,
                zorder=3,
            )[0]
            for (other, text), dashes in zip(
                REFERENCES.get(column, {}).items(), (":", "--"), strict=False
            )
        ]
        if lines:
            ax.margins(y=0.12)
            ax.legend(handles=lines, frameon=False)
        ax.set(xlabel=label, title=title)
    figure.axes[0].legend(frameon=False)
    study.figure(name, figure)
    means = rows.groupby(["Model", setting], sort=False)[[across, *PANELS]].mean()
    study.table(
        name, means.reset_index().rename(columns=PANELS | {"eta": "η", "planted_degree": "Planted"})
    )


def run(study: Study) -> None:
    def gathered(settings: list[tuple[float, int]]) -> pd.DataFrame:
        seeds = range(study.size(10, 1))
        return pd.DataFrame(
            [
                row
                for seed in seeds
                for setting in settings
                for row in study.once(one_network, *setting, seed)["rows"]
            ]
        )

    rows = gathered([(eta, 20) for eta in study.size(ETAS, ETAS[:2])])
    report(study, "synthetic_reciprocity", rows, "eta", "reciprocity", "Reciprocity")
    rows = gathered([(1000, degree) for degree in study.size(range(2, 20, 2), (4, 8))])
    report(study, "synthetic_degree", rows, "planted_degree", "degree", "Average degree")
