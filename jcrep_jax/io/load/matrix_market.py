"""Matrix Market files, whose nodes are numbered from 1."""

import io

from jcrep_jax.errors import InputError
from jcrep_jax.io import limits
from jcrep_jax.io.draft import Draft, TieRows
from jcrep_jax.io.layout import Layout
from jcrep_jax.io.load.bytes import damage_refused
from jcrep_jax.io.log import Log
from jcrep_jax.io.value_cells import decoded


def read(text: str, layout: Layout, log: Log) -> Draft:
    import scipy.io

    layout.refuse_for_matrix()
    # Network Repository starts its files with a single %.
    data = f"%%{text.lstrip().lstrip('%')}\n".encode()
    with damage_refused("Matrix Market file"):
        n, width, count, _, field, symmetry = scipy.io.mminfo(io.BytesIO(data))
        if field == "complex" or symmetry not in ("general", "symmetric"):
            raise InputError(f"The matrix on line 1 is {field} {symmetry}, which is no network.")
        if n != width:
            raise InputError(f"The matrix has {n} rows and {width} columns, but must be square.")
        limits.check_nodes(n)
        if count > len(data):  # SciPy would allocate them first.
            raise InputError(f"The file declares {count:,} entries, but is too short for them.")
        cells = scipy.sparse.coo_array(scipy.io.mmread(io.BytesIO(data)))
    cells = scipy.sparse.tril(cells) if symmetry == "symmetric" else cells
    values = None if field == "pattern" else decoded(cells.data.astype(float), layout)
    ties = TieRows(cells.row, cells.col, values, symmetry == "symmetric")
    return Draft([str(at + 1) for at in range(n)], {"": ties}, numbered=True)
