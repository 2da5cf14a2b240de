from jcrep_jax.cli import main

main()
