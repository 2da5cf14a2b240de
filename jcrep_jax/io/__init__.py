"""Files and other libraries' objects to a Network, and back out to files."""

from jcrep_jax.io.read import as_network, read_network
from jcrep_jax.io.side_tables import read_matrix, read_node_table, read_pairs
from jcrep_jax.io.write.atomic import atomic_write
from jcrep_jax.io.write.networks_and_tables import write_network, write_table

__all__ = [
    "as_network",
    "atomic_write",
    "read_matrix",
    "read_network",
    "read_node_table",
    "read_pairs",
    "write_network",
    "write_table",
]
