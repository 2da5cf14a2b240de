"""One matrix, or those of a survey's questions, as a Draft."""

from dataclasses import replace

import pandas as pd

from jcrep_jax.io.common import column_names
from jcrep_jax.io.common.attribute_cells import attribute_column
from jcrep_jax.io.common.draft import Draft, choose_relations, merged
from jcrep_jax.io.common.label_cells import cell_text
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.options import Options
from jcrep_jax.io.matrices.block import Block, is_numbering
from jcrep_jax.io.matrices.margins import without_margins
from jcrep_jax.io.matrices.matrix_cells import dense_ties, square_values


def questions_draft(blocks: dict[str, Block], options: Options, log: Log) -> Draft:
    names = list(blocks)
    plain = replace(options, source=None, target=None, relation=None, layers=None, waves=None)
    chosen = [names[at] for at in choose_relations(names, options, log)]
    return merged({x: block_draft(blocks[x], plain, log) for x in chosen})


def block_draft(block: Block, options: Options, log: Log) -> Draft:
    options.refuse_for_matrix()
    block = without_margins(block, options, log)
    names, values = square_values(block, options, log)
    log.note("The table is an adjacency matrix, read from row to column.")
    if not names and options.nodes is None:
        log.note("It has no names, so its nodes are numbered from 0.")
    attributes = {
        name: attribute_column(name, cells, log, options.decimal, block.separator == ";")
        for name, cells in block.beside.items()
        if not column_names.is_row_names(name)
    }
    return Draft(
        names or range(len(values)),
        {"": dense_ties(values, log, block.place)},
        pd.DataFrame(attributes, index=range(len(values))) if attributes else None,
        numbered=not names or (is_numbering(names) and not cell_text(names[0]).isdecimal()),
    )
