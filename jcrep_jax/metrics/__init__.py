"""The paper's measures of prediction, of recovered communities, and of network structure."""

from jcrep_jax.metrics.prediction import (
    auc,
    confusion_matrix,
    joint_accuracy,
    joint_baselines,
    l1_loss,
    log_loss,
    pair_states,
    precision_recall,
)
from jcrep_jax.metrics.structure import (
    clustering,
    cosine_similarity,
    modularity,
    reciprocity,
    triad_census,
)

__all__ = [
    "auc",
    "clustering",
    "confusion_matrix",
    "cosine_similarity",
    "joint_accuracy",
    "joint_baselines",
    "l1_loss",
    "log_loss",
    "modularity",
    "pair_states",
    "precision_recall",
    "reciprocity",
    "triad_census",
]
