"""A level of λ and an η for each group, drawn around common values that follow the group's size."""

import jax

from jcrep_jax.model.groups import Groups
from jcrep_jax.model.sites import half_normal, normals


def group_shifts(groups: Groups, has_eta: bool) -> tuple[jax.Array, jax.Array | None]:
    """Of log λ and of log η.

    If nodes have as many ties in any group, λ falls as 1 / size, and η must rise with size for the
    same share of ties to be returned. For the same reason a group of higher η has a lower level.
    Held independent, the two would pull the groups' η too close together.
    """
    level = _trend("level", groups, -1.0) + own_shifts("level", groups)
    if not has_eta:
        return level, None
    own = own_shifts("eta", groups, 1.0)
    level += (-0.25 + 0.25 * normals("group_level_by_eta")) * own
    return level, _trend("eta", groups, 0.5) + own


def own_shifts(name: str, groups: Groups, size: float = 0.5) -> jax.Array:
    spread = half_normal(f"group_{name}_spread", size)
    return spread * normals(f"_group_{name}", len(groups.log_size))


def _trend(name: str, groups: Groups, usual_slope: float) -> jax.Array:
    return (usual_slope + 0.5 * normals(f"group_{name}_trend")) * groups.log_size
