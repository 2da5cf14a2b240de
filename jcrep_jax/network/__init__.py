"""The immutable Network, and the states that a tie can have."""

from jcrep_jax.network.core import Network
from jcrep_jax.network.pairs import HiddenBlocks
from jcrep_jax.network.ties import IMPOSSIBLE, UNOBSERVED

__all__ = ["IMPOSSIBLE", "UNOBSERVED", "HiddenBlocks", "Network"]
