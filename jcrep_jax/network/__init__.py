"""The immutable Network, and the states that a tie can have."""

from jcrep_jax.network.core import IMPOSSIBLE, UNOBSERVED, Network
from jcrep_jax.network.partitions import HiddenBlocks

__all__ = ["IMPOSSIBLE", "UNOBSERVED", "HiddenBlocks", "Network"]
