"""A level of λ and an η for each group, drawn around common values that follow the group's size."""

import jax

from jcrep_jax.model.groups import Groups
from jcrep_jax.model.sites import half_normal, normals


def level_shifts(groups: Groups) -> jax.Array:
    """Of log λ. If nodes have as many ties in any group, λ falls as 1 / size."""
    return _pooled("level", groups, usual_slope=-1.0)


def eta_shifts(groups: Groups) -> jax.Array:
    """Of log η, which must rise with size for the same share of ties to be returned."""
    return _pooled("eta", groups, usual_slope=0.5)


def _pooled(name: str, groups: Groups, usual_slope: float) -> jax.Array:
    slope = usual_slope + 0.5 * normals(f"group_{name}_trend")
    own = half_normal(f"group_{name}_spread", 0.5) * normals(f"_group_{name}", len(groups.log_size))
    return slope * groups.log_size + own
