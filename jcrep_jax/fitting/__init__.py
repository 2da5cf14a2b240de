"""Jobs: what model, on what data, by what method, and the host's side of running them.

For `prior="auto"` the loop gets a second problem, of the same shapes, for a last stage. XLA runs a
loop on one core, so for a large EM run a round calls the same step uncompiled, and
`engines/shares.py` shares each sweep among threads. On an accelerator, tasks that call a
`tuned_jit` program with `lanes=` wait for each other, and run as one `vmap`.

A user's model is first run on shapes alone, which picks its engine and its start. A posterior
starts at the blocks if K ≥ 5, else at a MAP fit if N ≥ 300, else at a spectral clustering.
Positions always start from a layout. On small networks posteriors pad K, so that several values
share a program. A job's `Extension` says when chains take more draws.
"""
