"""The search for blocks: a degree-corrected stochastic block model that counts each pair once.

Its arrays change shape at every merge and split, so it is not compiled. `evidence.py` lays out each
group's tied pairs beside what the null model expects of them, and scores a `Partition`. `search.py`
improves that, and `parameters.py` turns it into `Params`, from which on it is a fit like any other.
"""
