"""Sums over pairs, and the likelihood that they add up to.

The gain comes from the pairs listed one by one, such as edges. The cost comes from all pairs, which
an `Engine` sums exactly in tiles, or bounds in its far field. Gradients never store a tile. An
array may be traced, so `data.py` can lay it out as matrices in place of lists, for the same sums.

Terms that vary by pair leave λ without a low rank. `pair_odds` multiplies them, and is the one
formula that `by_pair.py` sums over the tiles or over a sample, and that predictions call in NumPy.
Swapping its two nodes must only swap the two directions, since diagonal tiles and samples are
differentiated from one side.

A measurement has a pair's four true states summed out. A sparse one lists its pairs, and has the
engine sum the rest as a network without edges. Both sides' reports and caps are one such, and
`Result.as_reported` gives folds and checks the model of the answers.

A panel's `Waves` term acts on neither λ nor η: `pair_odds` gives the lasting part, and
`model/waves.py` turns that and a pair's `History` into its probability, for the engines, the
results and the sampler alike. Covariates that change reach it through `Between.over_time`. Starts
and the search for blocks see the waves merged.
"""
