"""One matrix, or those of a survey's questions, as a Draft."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jcrep_jax.io.common import column_names, tools
from jcrep_jax.io.common.attribute_cells import attribute_column
from jcrep_jax.io.common.draft import Answer, Draft, TieRows, choose_relations, joined, merged
from jcrep_jax.io.common.label_cells import cell_text
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.options import Options
from jcrep_jax.io.edge_lists.survey_rows import unfinished_rows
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
    semicolons = block.separator == ";"
    names, values = square_values(block, options, log)
    log.note("The table is an adjacency matrix, read from row to column.")
    if not names and options.nodes is None:
        log.note("It has no names, so its nodes are numbered from 0.")
    beside = list(block.beside)
    attributes = {
        name: attribute_column(name, block.beside[name], log, options.decimal, semicolons)
        for name in (
            beside[at] for at in tools.without_bookkeeping(beside, range(len(beside)), log)
        )
        if not column_names.is_row_names(name)
    }
    ties = dense_ties(values, log, block.place)
    return Draft(
        names or range(len(values)),
        {"": _with_answers(ties, block) if block.by_respondent else ties},
        pd.DataFrame(attributes, index=range(len(values))) if attributes else None,
        numbered=not names or (is_numbering(names) and not cell_text(names[0]).isdecimal()),
    )


def _with_answers(ties: TieRows, block: Block) -> TieRows:
    """With a further row for each respondent, which names nobody and shows who answered."""
    assert ties.values is not None
    own = np.arange(len(block.cells))
    is_quiet = np.bincount(ties.sources[ties.values > 0], minlength=len(own))[own] == 0
    shown = np.where(unfinished_rows(block.beside, is_quiet), Answer.UNFINISHED, Answer.NOBODY)
    answers = np.r_[np.full(len(ties.sources), Answer.SOMEBODY), shown]
    whole = joined([ties, TieRows.marked(own, own, 0.0)])
    return replace(whole, place=ties.place, answers=answers, by_respondent=True)
