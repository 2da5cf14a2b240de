"""The search for blocks: a degree-corrected stochastic block model that counts each pair once."""
