"""Pure JAX: the loop, the steps that it repeats, starts, NUTS and SVI.

There are no host callbacks, which would defeat `jax.export` and the compilation cache.

`target.py` turns a NumPyro model into a density over one vector. `observe` records each term's
fields as sites, and `Declared` notes the terms' kinds and the effects' names. NumPyro's handlers
are not thread-safe, so a model is traced under a lock. SVI moves each coordinate by Adam, and also
shifts and stretches whole sites, without which η is still drifting at the end. Circles are
discrete, so they are a second stage over a finished `Posterior`, and add one more term to it.
"""
