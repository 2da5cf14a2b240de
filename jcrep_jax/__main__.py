from jcrep_jax.cli import run

run()
