"""The paper's two baselines: CRep and MultiTensor."""

from jcrep_jax.baselines.entry import fit_crep, fit_multitensor

__all__ = ["fit_crep", "fit_multitensor"]
