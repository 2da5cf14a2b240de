"""Files and other libraries' objects to a Network, and back out to files.

`source.py` takes one input through the four steps: load, infer, build and check. `read.py` adds
waves, the roster and the side tables. Graph files have our own parsers, so that a fault names its
line and a declared size is checked before it is allocated.
"""

from jcrep_jax.io.read import as_network, read_network
from jcrep_jax.io.side_tables import read_matrix, read_node_table, read_pairs
from jcrep_jax.io.write import atomic_write, write_network, write_table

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
